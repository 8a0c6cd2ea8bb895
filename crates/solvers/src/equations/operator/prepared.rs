//! An operator that is known by its products, from the checks to the answer.

use super::{Task, least_squares, solve};
use crate::driver::Call;
use crate::equations::Scaled;
use crate::equations::prepared::add_multipliers;
use crate::interface::Form;
use crate::operator::{Checked, Scaling, Survey, Transposed};
use crate::prepared::{Answer, Prepared};
use crate::problem::{Case, Model};
use crate::{Alone, Error, LinearOperator, plan};
use std::sync::Arc;

/// An operator that is ready for any number of solves.
pub(crate) struct Surveyed<'a> {
    operator: Arc<dyn LinearOperator + 'a>,
    survey: Survey,
    model: Model<'a>,
}

impl<'a> Surveyed<'a> {
    pub(crate) fn new(
        operator: Arc<dyn LinearOperator + 'a>,
        model: &Model<'a>,
    ) -> Result<Self, Error> {
        let survey = Survey::new(&Checked::new(&*operator, operator.shape()))?;
        Ok(Self { operator, survey, model: model.clone() })
    }
}

impl Prepared for Surveyed<'_> {
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Answer, Error> {
        let (Case { x0, b, .. }, pool, is_fit) = (*case, call.context.pool, self.model.is_fit);
        let options = call.options().clone().least_squares(is_fit);
        let call = &mut call.with_options(&options);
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
        let answer = plan::drive(call, &start, unit, data_size, |driver| match &even_rhs {
            Some(even_rhs) => {
                least_squares(is_uneven.then_some(&exact), &task(even, even_rhs), driver)
            }
            None => solve(&exact, driver),
        });
        operator.check()?;
        let transposed = || Ok(Form::Products(Arc::new(Transposed(self.operator.clone()))));
        add_multipliers(&self.model, transposed, case, answer?, call)
    }
}
