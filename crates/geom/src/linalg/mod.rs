//! Vector arithmetic and faer's dense decompositions, for all the pcrm crates.
//!
//! They pin this crate's version. This module is not a stable interface.

mod dense;
mod pivoted;
mod vector;

pub(crate) use dense::{
    Pivoting, Qr, UnitColumns, complement, outside, product, reflect, reflection_scratch,
    singular_values,
};
pub use dense::{Svd, multiply, scattered};
pub use pivoted::{independent_columns, orthonormal_basis, pivoted_cholesky};
pub use vector::*;
