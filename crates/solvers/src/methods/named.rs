//! The method that a name stands for.

use super::{
    Alternating, CentralizedCrm, Crm, DouglasRachford, Dykstra, Fspm, Method, ParallelCrm,
    ProductCrm, RememberingCrm,
};
use crate::{Error, Method as Name, Options, Weights};

/// The method that `options` name, with their memory and weights, for `sets` sets of this `dimension`.
///
/// [`Auto`](crate::Method::Auto) is P-CRM with all the memory that the budget allows.
pub fn named(
    options: &Options,
    dimension: usize,
    sets: usize,
) -> Result<Box<dyn Method + Send>, Error> {
    options.check()?;
    named_within(options, dimension, sets, options.budget(0))
}

/// The same within `budget` bytes, on all processes together.
pub(crate) fn named_within(
    options: &Options,
    dimension: usize,
    sets: usize,
    budget: usize,
) -> Result<Box<dyn Method + Send>, Error> {
    let memory =
        options.memory.unwrap_or(if options.method == Name::Auto { usize::MAX } else { 0 });
    if memory > 0 {
        return Ok(Box::new(remembering_within(dimension, sets, memory, budget)));
    }
    let has_vector_for_each_set = matches!(
        options.method,
        Name::Auto | Name::Pcrm | Name::Crm | Name::DouglasRachford | Name::Dykstra
    );
    if has_vector_for_each_set && sets.saturating_mul(dimension) / 4 > budget / 8 {
        return Err(Error::TooLarge(format!(
            "the {sets} reflections in {dimension} dimensions need too much memory; \
             use fewer blocks, or P-CRM with memory, which adds them up in groups"
        )));
    }
    let method: Box<dyn Method + Send> = match options.method {
        Name::Auto | Name::Pcrm => Box::new(ParallelCrm::new()),
        Name::Crm => Box::new(Crm::new()),
        Name::Cimmino => Box::new(Fspm::new(Weights::cimmino(sets))),
        Name::Fspm => {
            Box::new(Fspm::new(options.weights.clone().unwrap_or_else(|| Weights::uniform(sets))))
        }
        Name::Alternating => Box::new(Alternating),
        Name::DouglasRachford => Box::new(DouglasRachford::new()),
        Name::ProductCrm => Box::new(ProductCrm),
        Name::CentralizedCrm => Box::new(CentralizedCrm),
        Name::Dykstra => Box::new(Dykstra::new()),
        Name::Custom => {
            return Err(Error::Option("a method of your own is given to methods::run".into()));
        }
    };
    method.check(sets)?;
    Ok(method)
}

/// P-CRM with up to `memory` directions kept, and the sets added up into at most `groups`.
pub(crate) fn remembering_within(
    dimension: usize,
    groups: usize,
    memory: usize,
    budget: usize,
) -> RememberingCrm {
    let fitting = (budget / (size_of::<f64>() * dimension.max(1))).max(1);
    RememberingCrm::with_groups(memory.min(dimension + 1).min(fitting), groups.min(fitting))
}
