//! The iterations for equations. Each is a small type with a `step`; the loop is in `driver`.

mod craig;
mod fit;
mod mixed;
mod precise;
mod preconditioned;
mod products;
mod refinement;
mod residual;

pub(crate) use craig::Craig;
pub(crate) use fit::{Fit, sensitivity_of_fit};
pub(crate) use mixed::{Fitting, MixedPrecision};
pub(crate) use precise::{PreciseRefinement, Refined};
pub(crate) use preconditioned::{CYCLES, Preconditioned};
pub(crate) use products::Products;
pub(crate) use refinement::{Refinement, goal_for};
pub(crate) use residual::{Optimality, Residual, RowResidual};
