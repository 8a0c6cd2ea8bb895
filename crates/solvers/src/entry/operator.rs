//! An operator that is known by its products, from the checks to the report.

use super::call::conclude;
use crate::driver::{Context, Driver, plan};
use crate::equations::Scaled;
use crate::equations::operator::stages::{Checked, STAGES, Scaling, Task};
use crate::equations::operator::{Survey, is_readable, least_squares, read_off};
use crate::interface::check_vector;
use crate::verdict::Goal;
use crate::{Alone, Error, LinearOperator, Matrix, Method, Observer, Options, Solution};
use std::sync::Arc;

/// What an operator turns out to be.
pub(super) enum Opened<'a> {
    Entries(Matrix<'a>),
    Products(Surveyed<'a>),
}

/// An operator that is ready for any number of solves.
pub(super) struct Surveyed<'a> {
    operator: Arc<dyn LinearOperator + 'a>,
    pub(super) shape: (usize, usize),
    survey: Survey,
}

/// The first of the `options` that sweeps over products cannot honour.
pub(super) fn option_that_needs_entries(options: &Options) -> Option<&'static str> {
    let needs = [
        (options.method != Method::Auto, "a named method"),
        (options.blocks.is_some() || options.memory.is_some(), "blocks or memory"),
        (options.rank_tolerance.is_some(), "a rank tolerance"),
        (options.certify, "certifying the rank"),
        (options.statistics, "statistics"),
    ];
    needs.into_iter().find(|need| need.0).map(|need| need.1)
}

/// Checks `operator`, and reads it off if it is small. `need` names what cannot do without entries.
///
/// Unless there is such a need, `gives_up` may end the reading.
pub(super) fn open<'a>(
    operator: &Arc<dyn LinearOperator + 'a>,
    need: Option<&str>,
    options: &Options,
    gives_up: &mut dyn FnMut() -> bool,
) -> Result<Opened<'a>, Error> {
    let shape @ (rows, columns) = operator.shape();
    if rows == 0 || columns == 0 {
        return Ok(Opened::Entries(Matrix::from_row_major(rows, columns, &[])?));
    }
    let is_readable = is_readable(shape, options);
    if let Some(need) = need.filter(|_| !is_readable) {
        return Err(Error::TooLarge(format!(
            "the entries of A are needed for {need}, and an operator of {rows} × {columns} is too large to read them off; give A as a sparse matrix"
        )));
    }
    let checked = Checked::new(&**operator, shape);
    let survey = Survey::new(&checked)?;
    if is_readable
        && let Some(matrix) =
            read_off(&checked, &survey.noise_rows, &mut || need.is_none() && gives_up())?
    {
        return Ok(Opened::Entries(matrix));
    }
    Ok(Opened::Products(Surveyed { operator: operator.clone(), shape, survey }))
}

impl Surveyed<'_> {
    /// Solves for a checked b.
    pub(super) fn solve(
        &self,
        (b, x0): (&[f64], &[f64]),
        context: Context<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        check_vector("x0", self.shape.1, x0)?;
        let (operator, Survey { unit_rows, even, is_uneven, .. }) =
            (&Checked::new(&*self.operator, self.shape), &self.survey);
        let divided = |scaling: &Scaling, unit: f64| -> Vec<f64> {
            b.iter().zip(&scaling.divisors).map(|(value, divisor)| value / divisor / unit).collect()
        };
        let task = |scaling, rhs| Task {
            operator,
            scaling,
            rhs,
            pool: context.pool,
            scratch: vec![0.0; b.len()].into(),
        };
        let is_fit = context.options.least_squares;
        let Scaled { rhs, start, unit, data_size } =
            Scaled::of_rhs(divided(unit_rows, 1.0), (b, x0), is_fit, &Alone)?;
        let even_rhs = is_fit.then(|| divided(even, unit));
        let (exact, mut driver) =
            (task(unit_rows, &rhs), Driver::new(context, &start, unit, data_size, observer));
        let evidence = match &even_rhs {
            Some(even_rhs) => {
                least_squares(is_uneven.then_some(&exact), &task(even, even_rhs), &mut driver)
            }
            None => plan::execute(STAGES, (&exact, &()), Goal::Solve, &mut driver),
        };
        operator.check()?;
        conclude(driver, evidence?)
    }
}
