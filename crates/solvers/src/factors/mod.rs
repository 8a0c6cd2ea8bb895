//! Approximate inverses of the scaled matrix. faer does the exact factorizations.

mod augmented;
mod blocks;
mod conjugate;
mod equilibrated;
mod equilibration;
mod gram;
mod inverse;
mod network;
pub(crate) mod normal;
mod orthogonal;
mod relaxation;
mod sample;
mod square;
mod svd;

pub(crate) use augmented::Augmented;
pub(crate) use blocks::{Accuracy, Block, BoxedSet, references};
pub(crate) use conjugate::Solver;
pub(crate) use equilibrated::Equilibrated;
pub(crate) use gram::{Gram, Ordering, Purpose, Side};
pub(crate) use inverse::{Inverse, Saddle, Work};
pub(crate) use network::{Elimination, Laplacian, Multigrid};
pub(crate) use orthogonal::{Orthogonal, RankRule};
pub(crate) use relaxation::Relaxation;
pub(crate) use sample::{Sample, Span, spread_rows};
pub(crate) use square::Square;
pub(crate) use svd::Decomposition;
