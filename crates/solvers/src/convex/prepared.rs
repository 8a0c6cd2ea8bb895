//! Sets that are iterated over, from the list to the answer.

use super::affine;
use super::audit::audit;
use super::linear::LinearPart;
use super::methods::{Family, Rescaled};
use super::stages::{self, Task, Wanted};
use crate::driver::{Call, ROUNDING};
use crate::interface::Form;
use crate::methods::ResidualNorm;
use crate::prepared::{Answer, Layer, Prepared, Solver};
use crate::problem::{Case, List, Member, Model, Reuse};
use crate::system::ORDINARY_SIZES;
use crate::{AffineSet, ConvexSet, Error, Options, plan};
use pcrm_geom::linalg::{distance, divide, norm};

pub(crate) struct Intersection<'a> {
    model: Model<'a>,
    list: List<'a>,
    /// The places of the sets in the list.
    places: Vec<usize>,
    /// The problem without the sets, unless they are all there is.
    linear: Option<Solver<'a>>,
    /// Projects onto linear constraints, at every sweep.
    layer: Layer,
}

impl<'a> Intersection<'a> {
    /// `first` projects onto the linear constraints before any sweep, and `layer` does at every sweep.
    pub(crate) fn new(
        model: &Model<'a>,
        list: &List<'a>,
        places: Vec<usize>,
        [first, layer]: [Layer; 2],
        call: &mut Call<'_>,
    ) -> Result<Self, Error> {
        let options = for_linear_part(call.options());
        let linear = if model.is_bare() {
            None
        } else {
            Some(first(model, &mut call.with_options(&options))?)
        };
        Ok(Self { model: model.clone(), list: list.clone(), places, linear, layer })
    }

    /// Runs the stages for `sets`. With `weighted`, they find the nearest point in its metric.
    fn iterate(
        &self,
        sets: &[&dyn ConvexSet],
        weighted: Option<&LinearPart<'_>>,
        x0: &[f64],
        call: &mut Call<'_>,
    ) -> Result<Answer, Error> {
        if x0.is_empty() {
            return Err(pcrm_geom::Error::NoneGiven("coordinate").into());
        }
        let (pool, mut nearest) = (call.context.pool, vec![0.0; sets.len() * x0.len()]);
        pcrm_kernels::internal::project_each(pool, sets, x0, &mut nearest);
        let lengths: Vec<f64> = nearest.chunks(x0.len()).map(norm).collect();
        if let Some(set) = lengths.iter().position(|length| !length.is_finite()) {
            return Err(Error::Projection(set));
        }
        let set_size = lengths.into_iter().fold(0.0, f64::max);
        let size = set_size.max(norm(x0));
        // A power of two, so that dividing by it changes no digit.
        let unit = if size == 0.0 || ORDINARY_SIZES.contains(&size) {
            1.0
        } else {
            size.log2().floor().exp2()
        };
        let mut start = x0.to_vec();
        divide(&mut start, unit);
        divide(&mut nearest, unit);
        let rescaled: Vec<Rescaled<'_>> = sets.iter().map(|&set| Rescaled { set, unit }).collect();
        let rescaled: Vec<&dyn ConvexSet> = rescaled.iter().map(|set| set as _).collect();
        for (number, nearest) in nearest
            .chunks(x0.len())
            .enumerate()
            .filter(|set| sets[set.0].structure().is_users_own())
        {
            audit(number, rescaled[number], &start, nearest, size / unit)?;
        }
        let (wanted, correlation) = (
            if self.list.wants_any { Wanted::Any } else { Wanted::Nearest },
            self.list.correlation.as_deref(),
        );
        let is_flat_part = |k: usize| k == self.places.len() && !self.model.is_bounded;
        let not_affine = (0..sets.len())
            .filter(|&k| sets[k].structure().affine().is_none() && !is_flat_part(k))
            .count();
        let family = Family::new(&rescaled, pool, &start, set_size / unit);
        let data_size = family.data_size;
        let task = Task::new(
            family,
            wanted,
            correlation,
            weighted.map(|linear| (linear, self.places.len())),
            nearest,
        );
        let answer = plan::drive(call, &start, unit, data_size, |driver| {
            stages::run(&task, not_affine, driver)
        })?;
        task.family.check().map(|()| answer)
    }

    fn beside_linear(
        &self,
        linear: &Solver<'_>,
        sets: &[&dyn ConvexSet],
        case: &Case<'_>,
        call: &mut Call<'_>,
    ) -> Result<Answer, Error> {
        let (model, options) = (&self.model, call.options());
        let first = linear.solve(case, &mut call.with_options(&for_linear_part(options)))?;
        let is_inside = |set: &&dyn ConvexSet| {
            distance(&set.projection(&first.x), &first.x) <= ROUNDING * norm(&first.x)
        };
        if !first.account.has_finished() || sets.iter().all(is_inside) {
            return Ok(first);
        }
        let own = LinearPart::new(model.clone(), *case, self.layer, options);
        let hard = LinearPart::new(model.unweighted(), *case, self.layer, options);
        let is_even = model.root.is_none() && model.b_sigma.is_none() && model.spread() == 1.0;
        let all: Vec<&dyn ConvexSet> =
            sets.iter().copied().chain(hard.constrains().then_some(&hard as _)).collect();
        let mut answer =
            self.iterate(&all, (!(is_even || self.list.wants_any)).then_some(&own), case.x0, call)?;
        own.snap(&mut answer.x);
        answer.distance = own.distance(&answer.x, call)?;
        Ok(answer)
    }
}

/// The method that the caller named, or P-CRM with memory.
fn of_affine_sets(
    sets: &[&dyn AffineSet],
    x0: &[f64],
    call: &mut Call<'_>,
) -> Result<Answer, Error> {
    let (context, dimension) = (call.context, x0.len());
    context.options.weights.as_ref().map_or(Ok(()), |weights| weights.check_count(sets.len()))?;
    let task = affine::Task { sets, dimension, context, broken: None.into() };
    let check_sets = || task.broken.get().map_or(Ok(()), |set| Err(Error::Projection(set)));
    let data_size =
        task.distances(false).residual(&task.team(), &vec![0.0; dimension]).max(norm(x0));
    check_sets()?;
    let answer = plan::drive(call, x0, 1.0, data_size, |driver| affine::run(&task, driver))?;
    check_sets().map(|()| answer)
}

impl Prepared for Intersection<'_> {
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Answer, Error> {
        let members = || self.places.iter().map(|&place| &self.list.members[place]);

        let parts: Vec<LinearPart<'_>> = members()
            .filter_map(|member| match member {
                Member::Equations(a, b) => {
                    let model = Model::plain(Form::Entries(a.clone()), Reuse::Often);
                    Some(LinearPart::new(
                        model,
                        Case { b, ..Case::default() },
                        self.layer,
                        call.options(),
                    ))
                }
                _ => None,
            })
            .collect();
        let mut parts = parts.iter();
        let sets: Vec<&dyn ConvexSet> = members()
            .filter_map(|member| member.as_set().or_else(|| Some(parts.next()?)))
            .collect();
        let affine: Vec<&dyn AffineSet> =
            sets.iter().filter_map(|set| set.structure().affine()).collect();
        let answer = match &self.linear {
            Some(linear) => self.beside_linear(linear, &sets, case, call),
            None if affine.len() == sets.len() => of_affine_sets(&affine, case.x0, call),
            None => self.iterate(&sets, None, case.x0, call),
        };
        let place = |set: usize| self.places.get(set).copied();
        answer.map_err(|error| match error {
            Error::Projection(set) => place(set).map_or(Error::OutOfRange, Error::Projection),
            Error::NotAProjection { set, reason } => {
                Error::NotAProjection { set: self.places[set], reason }
            }
            other => other,
        })
    }
}

/// The memory is for the sets, and the linear constraints choose their own routes.
fn for_linear_part(options: &Options) -> Options {
    let mut options = options.clone().memory(None);
    options.routes = None;
    options
}
