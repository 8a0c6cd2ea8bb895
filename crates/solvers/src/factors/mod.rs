//! Approximate inverses of the scaled matrix. faer does the factorizations.

mod augmented;
mod blocks;
mod equilibrated;
mod equilibration;
mod gram;
mod inverse;
mod multigrid;
pub(crate) mod normal;
mod orthogonal;
mod prepared;
mod sample;
mod square;
mod svd;

pub(crate) use augmented::Augmented;
pub(crate) use blocks::{Accuracy, Block, BoxedSet, references};
pub(crate) use equilibrated::Equilibrated;
pub(crate) use gram::{Gram, Ordering, Purpose, Side};
pub(crate) use inverse::{Inverse, Saddle, Work};
pub(crate) use multigrid::{Multigrid, Solver};
pub(crate) use orthogonal::{Orthogonal, RankRule};
pub(crate) use prepared::{Factors, Prepared};
pub(crate) use sample::{Sample, spread_rows};
pub(crate) use square::Square;
pub(crate) use svd::Decomposition;
