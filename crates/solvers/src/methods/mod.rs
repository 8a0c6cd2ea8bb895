//! CRM, P-CRM and F-SPM as the paper states them, and P-CRM's memory. The loop is in `driver`.

mod conjugate;
mod crm;
pub(crate) mod cuts;
mod fspm;
mod memory;
mod pcrm;
mod run;
mod step;

pub(crate) use conjugate::Conjugate;
pub(crate) use run::run;
pub(crate) use step::Step;

use crate::driver::{Convergence, Iteration};
use crate::{Error, Method, Options, Weights};
use pcrm_kernels::Team;

/// A method, with what the loop and the report need to know about it.
pub(crate) struct Chosen {
    pub(crate) method: Box<dyn Step>,
    pub(crate) convergence: Convergence,
    pub(crate) memory: usize,
}

impl Chosen {
    /// P-CRM with up to `memory` directions kept, and the sets added up into at most `groups`.
    pub(crate) fn remembering(
        dimension: usize,
        groups: usize,
        memory: usize,
        budget: usize,
    ) -> Self {
        let fitting = (budget / (8 * dimension.max(1))).max(1);
        let memory = memory.min(dimension + 1).min(fitting);
        let method = Box::new(memory::RememberingCrm::new(dimension, groups.min(fitting), memory));
        Self { method, convergence: Convergence::Krylov, memory }
    }

    /// The method that `options` names, for `sets` sets. The automatic one has all the memory.
    pub(crate) fn named(
        options: &Options,
        dimension: usize,
        sets: usize,
        budget: usize,
    ) -> Result<Self, Error> {
        let memory =
            options.memory.unwrap_or(if options.method == Method::Auto { usize::MAX } else { 0 });
        if memory > 0 {
            return Ok(Self::remembering(dimension, sets.min(128), memory, budget));
        }
        let averages = matches!(options.method, Method::Fspm | Method::Cimmino);
        if !averages && sets.saturating_mul(dimension) / 4 > budget / 8 {
            let problem = format!(
                "the circumcenter of {sets} reflections in {dimension} dimensions needs too much memory"
            );
            return Err(Error::TooLarge(format!(
                "{problem}; use fewer blocks, or memory, which adds them up in groups"
            )));
        }
        let method: Box<dyn Step> = match options.method {
            Method::Auto | Method::Pcrm => Box::new(pcrm::ParallelCrm::new(dimension, sets)),
            Method::Crm => Box::new(crm::Crm::new(dimension, sets)),
            Method::Cimmino => Box::new(fspm::Fspm(Weights::cimmino(sets))),
            Method::Fspm => Box::new(fspm::Fspm(
                options.weights.clone().unwrap_or_else(|| Weights::uniform(sets)),
            )),
        };
        Ok(Self { method, convergence: Convergence::Linear, memory: 0 })
    }
}

/// Measures the residual of a point, in full or in part.
pub(crate) trait ResidualNorm {
    fn residual(&mut self, sets: &Team<'_>, point: &[f64]) -> f64;
    fn residual_at_least(&mut self, sets: &Team<'_>, point: &[f64]) -> Option<f64>;
}

/// A method, the sets that it works on, and the measure of its progress.
pub(crate) struct Projecting<'a, G> {
    pub(crate) method: Box<dyn Step>,
    pub(crate) sets: Team<'a>,
    pub(crate) norm: G,
}

impl<G: ResidualNorm> Iteration for Projecting<'_, G> {
    fn residual(&mut self, point: &[f64]) -> f64 {
        self.norm.residual(&self.sets, point)
    }

    fn residual_at_least(&mut self, point: &[f64]) -> Option<f64> {
        self.norm.residual_at_least(&self.sets, point)
    }

    fn step(&mut self, point: &mut [f64]) -> Option<f64> {
        self.method.step(&mut self.sets, point)
    }

    fn forget(&mut self) {
        self.method.forget();
    }
}
