//! The plain problem, from the arrays to the report: solved once, or factored for many solves.

use super::call;
use crate::driver::plan::next_stage;
use crate::driver::{Context, Driver};
use crate::equations::stages::{AUTOMATIC, Shape, Task, sampled_rows};
use crate::equations::{self, Prepared};
use crate::interface::check_vector;
use crate::system::{Layout, Size, System, agree};
use crate::verdict::{Evidence, Goal};
use crate::{Error, Exchange, Matrix, Observer, Options, Solution};
use pcrm_kernels::internal::Rows;
use pcrm_kernels::{Alone, ThreadPool};
use std::ops::Range;
use std::time::Instant;

/// Solves with this process's share of a matrix of `total_rows` rows.
pub(super) fn solve_once(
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

/// Checks and factors `a`.
pub(super) fn prepare<'a>(
    a: &Matrix<'a>,
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Prepared<'a>, Error> {
    let began = Instant::now();
    let layout = Layout::new((a.nrows(), a.ncols()), options, 0, 1)?;
    ThreadPool::with_threads(options.thread_count(), |pool| {
        let (rows, context) =
            (Rows::new(a, pool)?, Context { options, pool, exchange: &Alone, began });
        let size = System::local(&rows, pool).size();
        let mut prepared = Prepared::new(rows, layout, size, options, pool, &Alone);
        prepared.is_reused = true;
        let origin = vec![0.0; a.ncols()];
        let mut driver = Driver::new(context, &origin, 1.0, 0.0, observer);
        let evidence = equations::prepare(&Task::new(&prepared, context), &mut driver)?;
        prepared.is_factored = evidence.found.factored.is_some();
        Ok(prepared)
    })
}

/// Solves with a prepared matrix and a checked b.
pub(super) fn solve_prepared(
    prepared: &Prepared<'_>,
    (b, x0): (&[f64], &[f64]),
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    let began = Instant::now();
    ThreadPool::with_threads(options.thread_count(), |pool| {
        solve_in(prepared, (b, x0), Context { options, pool, exchange: &Alone, began }, observer)
    })
}

/// Like [`solve_prepared`], with threads and a clock that several solves share.
pub(super) fn solve_in(
    prepared: &Prepared<'_>,
    (b, x0): (&[f64], &[f64]),
    context: Context<'_>,
    observer: &mut dyn Observer,
) -> Result<Solution, Error> {
    check_vector("x0", prepared.size.columns, x0)?;
    call::solve(Task::new(prepared, context), (b, x0), context, observer)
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
