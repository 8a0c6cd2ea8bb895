//! The caller's operator, with every product checked.

use crate::{Error, LinearOperator};
use std::cell::OnceCell;

/// Which of the two products.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    Plain,
    Transposed,
}

/// The caller's operator. Once a product has failed, it is not called again.
pub(crate) struct Checked<'a> {
    operator: &'a dyn LinearOperator,
    pub(crate) shape: (usize, usize),
    fault: OnceCell<Error>,
}

impl<'a> Checked<'a> {
    pub(crate) fn new(operator: &'a dyn LinearOperator, shape: (usize, usize)) -> Self {
        Self { operator, shape, fault: OnceCell::new() }
    }

    /// The lengths of a product's input and output.
    pub(crate) fn lengths(&self, side: Side) -> (usize, usize) {
        if side == Side::Plain { (self.shape.1, self.shape.0) } else { self.shape }
    }

    /// A failure leaves NaN in `out`, which ends any method; [`Self::check`] then tells why.
    pub(crate) fn product(&self, side: Side, input: &[f64], out: &mut [f64]) {
        let is_finite =
            |values: &[f64]| values.iter().fold(true, |all, value| all & value.is_finite());
        // A method that has diverged is not the operator's fault.
        if self.fault.get().is_none() && is_finite(input) {
            out.fill(0.0);
            let name = match side {
                Side::Plain => {
                    self.operator.apply(input, out);
                    "A x"
                }
                Side::Transposed => {
                    self.operator.apply_transpose(input, out);
                    "Aᵀ y"
                }
            };
            let Some(index) = (!is_finite(out))
                .then(|| out.iter().position(|value| !value.is_finite()))
                .flatten()
            else {
                return;
            };
            self.fault.get_or_init(|| spoilt(name, index));
        }
        out.fill(f64::NAN);
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.fault.get().cloned().map_or(Ok(()), Err)
    }
}

/// The error for the product with this `name`, whose value at `index` is not finite.
pub(crate) fn spoilt(name: &str, index: usize) -> Error {
    Error::Operator(format!(
        "the operator's product {name} holds NaN or an infinite value at position {index} (counting from 0)"
    ))
}
