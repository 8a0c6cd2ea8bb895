//! One solve, from the user's arrays to the report.

use super::call;
use crate::driver::Context;
use crate::factors::Prepared;
use crate::interface::check_vector;
use crate::plan::next_stage;
use crate::stages::equations::{AUTOMATIC, Shape, Task, sampled_rows};
use crate::system::{Layout, Size, agree};
use crate::verdict::{Evidence, Goal};
use crate::{Error, Exchange, Matrix, Observer, Options, Solution, Unobserved};
use pcrm_kernels::internal::Rows;
use pcrm_kernels::{Alone, ThreadPool};
use std::ops::Range;
use std::time::Instant;

/// The solution of `a x = b` nearest to `x0`, with the default [`Options`].
pub fn project<'a>(a: impl Into<Matrix<'a>>, b: &[f64], x0: &[f64]) -> Result<Solution, Error> {
    project_with(a, b, x0, &Options::new(), &mut Unobserved)
}

/// Like [`project`], with options, and an observer that may watch and stop the run.
pub fn project_with<'a>(
    a: impl Into<Matrix<'a>>,
    b: &[f64],
    x0: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    let a = a.into();
    project_distributed(&a, b, a.nrows(), x0, options, &Alone, observer)
}

/// Like [`project_with`], for a matrix of `total_rows` rows that several processes share.
///
/// Every process calls this with its [`row_share`](crate::row_share) of A and b, and with the same
/// `x0` and options. All return the same point. If one fails, all do.
pub fn project_distributed(
    own_rows: &Matrix<'_>,
    own_b: &[f64],
    total_rows: usize,
    x0: &[f64],
    options: &Options,
    exchange: &dyn Exchange,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    let began = Instant::now();
    let checked = options.check_for(own_rows.ncols()).and_then(|()| {
        let layout =
            Layout::new((total_rows, own_rows.ncols()), options, exchange.rank(), exchange.size())?;
        if layout.own_rows().len() != own_rows.nrows() {
            return Err(Error::Size {
                what: "this process's share of the rows",
                expected: layout.own_rows().len(),
                found: own_rows.nrows(),
            });
        }
        check_vector("b", own_rows.nrows(), own_b)?;
        check_vector("x0", own_rows.ncols(), x0)?;
        Ok(layout)
    });
    let layout = agree(exchange, checked)?;
    let size = Size::new(
        (own_rows.nrows(), own_rows.ncols()),
        own_rows.stored(),
        own_rows.is_dense(),
        exchange,
    );
    ThreadPool::with_threads(options.thread_count(), |pool| {
        let context = Context { options, pool, exchange, began };
        // The pass that checks and scales the matrix can test a sample's solution for free.
        let sample = next_stage(
            AUTOMATIC,
            &Shape::new(size, options),
            &Evidence::new(Goal::Solve, options.tolerance),
        )
        .filter(|stage| stage.name == sampled_rows::STAGE.name)
        .and_then(|_| sampled_rows::first_sample(own_rows, own_b, x0, context));
        let rows = match &sample {
            Some(sample) => Rows::with_product(own_rows, &sample.point, pool),
            None => Rows::new(own_rows, pool).map(|rows| (rows, Vec::new())),
        };
        let (rows, product) =
            agree(exchange, rows.map_err(|error| error.below(layout.own_rows().start).into()))?;
        let prepared = Prepared::new(rows, layout, size, options, pool, exchange);
        let sample = sample.as_ref().map(|sample| (sample, &product[..]));
        call::solve(
            Task { sample, ..Task::new(&prepared, context) },
            (own_b, x0),
            context,
            observer,
        )
    })
}

/// The rows of a matrix of this `shape` that the calling process must hold for
/// [`project_distributed`](crate::project_distributed). They are whole blocks, and may be none.
pub fn row_share(
    shape: (usize, usize),
    options: &Options,
    exchange: &dyn Exchange,
) -> Result<Range<usize>, Error> {
    options.check()?;
    Ok(Layout::new(shape, options, exchange.rank(), exchange.size())?.own_rows())
}
