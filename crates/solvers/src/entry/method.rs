//! A method of the caller's choice or making, under the one loop and the one verification.

use super::functions::of_sets;
use crate::driver::Call;
use crate::interface::Route;
use crate::methods::Method;
use crate::problem::{Reuse, Share};
use crate::verify::Verifier;
use crate::{Alone, ConvexSet, Error, Observer, Options, Solution, convex};

/// Repeats the steps of `method` from `x0`, until the point lies in all the `sets` or the `options` end the run.
///
/// The residual is made of the distances to the sets, so [`Converged`](crate::Status::Converged)
/// promises a common point. Whether that is the nearest one depends on the method. Sets that do not
/// meet are [`Inconsistent`](crate::Status::Inconsistent), as for [`find_point`](crate::find_point).
/// An affine set joins the list inside [`Affine`](crate::sets::Affine).
///
/// # Errors
/// Besides those of `find_point`, options that name a method, its memory or its weights.
pub fn run(
    method: &mut dyn Method,
    sets: &[&dyn ConvexSet],
    x0: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    if options.method != crate::Method::Auto || options.memory.is_some() {
        let advice =
            "the method is given as a value, so leave its name and its memory out of the options";
        return Err(Error::Option(advice.into()));
    }
    let problem = of_sets(sets, x0)?.any_point();
    let options = problem.within_room(options, 1)?.into_owned().method(crate::Method::Custom);
    Call::open(&options, &Alone, observer, |call| {
        let checked = problem.checked(Reuse::Once, Share::default(), &options, &mut || false)?;
        let start = checked.start(x0)?;
        let answer = convex::by_method(method, sets, &start, call)?;
        call.log().stages.iter_mut().for_each(|stage| stage.route = Route::Sets.name());
        let verifier = Verifier::new(checked.model.clone(), (0..sets.len()).collect());
        verifier.judge(&checked.case(&start, &[]), answer.into(), call.context)?.conclude(call)
    })
}
