//! One solve, from the user's arrays to the report.

use crate::auto::{self, Guess};
use crate::driver::{Abort, Driver, Setting};
use crate::error::check_vector;
use crate::layout::Layout;
use crate::prepared::Prepared;
use crate::problem::Problem;
use crate::system::{System, agree};
use crate::{Error, Exchange, Matrix, Method, Observer, Options, Solution, Unobserved, named};
use pcrm_geom::internal::{divide, norm};
use pcrm_kernels::internal::Rows;
use pcrm_kernels::{Alone, Crew};
use std::borrow::Cow;
use std::ops::Range;
use std::time::Instant;

/// Points of these lengths need no rescaling for their squares to be safe.
pub(crate) const ORDINARY_SIZES: Range<f64> = 1e-50..1e50;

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
    Crew::with_threads(options.thread_count(), |crew| {
        let sampled = (exchange.size() == 1)
            .then(|| auto::sample(own_rows, own_b, x0, options, crew))
            .flatten();
        let (rows, guess) = match sampled {
            Some((rows, guess)) => (rows, Some(guess)),
            None => {
                let rows = Rows::new(own_rows, crew)
                    .map_err(|error| error.below(layout.own_rows().start).into());
                (agree(exchange, rows)?, None)
            }
        };
        let prepared = Prepared::new(rows, layout, options, crew, exchange);
        Call { options, crew, exchange, began }.run(
            &prepared,
            own_b,
            x0,
            observer,
            |driver, problem| match guess.map(|guess: Guess| guess.adopt(driver)).transpose()? {
                Some(true) => Ok(()),
                _ => solve(driver, problem),
            },
        )
    })
}

pub(crate) fn solve(driver: &mut Driver<'_>, problem: &Problem<'_>) -> Result<(), Abort> {
    if driver.setting.options.method == Method::Auto {
        auto::solve(driver, problem)
    } else {
        named::solve(driver, problem)
    }
}

/// The circumstances of one call.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(crate) options: &'a Options,
    pub(crate) crew: &'a Crew<'a>,
    pub(crate) exchange: &'a dyn Exchange,
    pub(crate) began: Instant,
}

impl Call<'_> {
    /// Scales checked vectors, runs `work` on them, and reports.
    pub(crate) fn run(
        self,
        prepared: &Prepared<'_>,
        b: &[f64],
        x0: &[f64],
        observer: &mut dyn Observer,
        work: impl FnOnce(&mut Driver<'_>, &Problem<'_>) -> Result<(), Abort>,
    ) -> Result<Solution, Error> {
        let Self { options, crew, exchange, began } = self;
        let system = System { rows: &prepared.rows, crew, exchange };
        let mut rhs = scaled_rhs(&prepared.rows, b, options);
        let rhs_size = system.careful_norm_of_rows(&rhs);
        let size = rhs_size.max(norm(x0));
        let lost = size < 1e-295
            && (size > 0.0 || (!options.least_squares && system.careful_norm_of_rows(b) > 0.0));
        if lost || !rhs_size.is_finite() {
            return Err(Error::OutOfRange);
        }
        // A power of two changes no digit.
        let unit = if size == 0.0 || ORDINARY_SIZES.contains(&size) {
            1.0
        } else {
            2.0_f64.powi(size.log2().floor().min(1023.0) as i32)
        };
        let mut start = Cow::Borrowed(x0);
        if unit != 1.0 {
            divide(&mut rhs, unit);
            divide(start.to_mut(), unit);
        }
        let mut driver = Driver::new(
            Setting { options, crew, exchange, began, start: &start, unit, data_size: size / unit },
            observer,
        );
        let problem = Problem { system, rhs: &rhs, prepared, factors: &prepared.factors };
        let outcome = work(&mut driver, &problem);
        auto::measure_if_unmeasured(&mut driver, &problem);
        driver.finish(outcome)
    }
}

/// D b. In least squares a zero row has no say, whatever its right-hand side.
pub(crate) fn scaled_rhs(rows: &Rows<'_>, b: &[f64], options: &Options) -> Vec<f64> {
    let ignored = |i: usize| options.least_squares && rows.lengths()[i] == 0.0;
    b.iter()
        .enumerate()
        .map(|(i, value)| if ignored(i) { 0.0 } else { value / rows.divisor(i) })
        .collect()
}
