//! An operator that is known by its products, from the checks to the answer.

use super::composed::Transposed;
use super::reading::{is_readable, read_off};
use super::stages::{Checked, STAGES, Scaling, Task};
use super::{Survey, least_squares};
use crate::driver::{Call, plan};
use crate::equations::Scaled;
use crate::equations::prepared::add_multipliers;
use crate::interface::Form;
use crate::pipeline::Prepared;
use crate::problem::{Case, Model, Reuse};
use crate::verdict::{Answer, Goal};
use crate::{Alone, Error, LinearOperator, Matrix, Options};
use std::sync::Arc;

/// The operator's entries, unless there are too many or `gives_up` ends the reading.
pub(crate) fn entries(
    operator: &Arc<dyn LinearOperator + '_>,
    options: &Options,
    gives_up: &mut dyn FnMut() -> bool,
) -> Result<Option<Matrix<'static>>, Error> {
    let shape @ (rows, columns) = operator.shape();
    if rows == 0 || columns == 0 {
        return Ok(Some(Matrix::from_row_major(rows, columns, &[])?));
    } else if !is_readable(shape, options) {
        return Ok(None);
    }
    let checked = Checked::new(&**operator, shape);
    read_off(&checked, &Survey::new(&checked)?.noise_rows, gives_up)
}

/// An operator that is ready for any number of solves.
pub(crate) struct Surveyed<'a> {
    operator: Arc<dyn LinearOperator + 'a>,
    survey: Survey,
    model: Model<'a>,
}

impl<'a> Surveyed<'a> {
    pub(crate) fn new(operator: Arc<dyn LinearOperator + 'a>) -> Result<Self, Error> {
        let survey = Survey::new(&Checked::new(&*operator, operator.shape()))?;
        Ok(Self {
            model: Model::plain(Form::Products(operator.clone()), Reuse::Once),
            operator,
            survey,
        })
    }

    pub(crate) fn for_model(self, model: &Model<'a>) -> Self {
        Self { model: model.clone(), ..self }
    }

    /// Estimates, and a stand-in for a row of zeros.
    pub(crate) fn row_lengths(&self) -> &[f64] {
        &self.survey.unit_rows.divisors
    }
}

impl Prepared for Surveyed<'_> {
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Answer, Error> {
        let (Case { x0, b, .. }, pool, is_fit) = (*case, call.context.pool, self.model.is_fit);
        let operator = &Checked::new(&*self.operator, self.operator.shape());
        let Survey { unit_rows, even, is_uneven, .. } = &self.survey;
        let divided = |scaling: &Scaling, unit: f64| -> Vec<f64> {
            b.iter().zip(&scaling.divisors).map(|(value, divisor)| value / divisor / unit).collect()
        };
        let task = |scaling, rhs| Task {
            operator,
            scaling,
            rhs,
            pool,
            scratch: vec![0.0; b.len()].into(),
        };
        let Scaled { rhs, start, unit, data_size } =
            Scaled::of_rhs(divided(unit_rows, 1.0), (b, x0), is_fit, &Alone)?;
        let (even_rhs, exact) = (is_fit.then(|| divided(even, unit)), task(unit_rows, &rhs));
        let answer = call.drive(&start, unit, data_size, |driver| match &even_rhs {
            Some(even_rhs) => {
                least_squares(is_uneven.then_some(&exact), &task(even, even_rhs), driver)
            }
            None => plan::execute(STAGES, (&exact, &()), Goal::Solve, driver),
        });
        operator.check()?;
        let transposed = || Ok(Form::Products(Arc::new(Transposed(self.operator.clone()))));
        add_multipliers(&self.model, transposed, case, answer?, call)
    }
}
