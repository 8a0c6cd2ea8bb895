//! The generators. The same arguments and seed give the same problem on every machine.

mod angles;
mod coherent;
mod divergence;
mod tomography;

pub use angles::prescribed_angle;
pub use coherent::{coherent, for_matrix};
pub use divergence::divergence_free;
pub use tomography::tomography;

use pcrm_formats::{Destination, Error, Format};
use pcrm_solvers::Matrix;
use pcrm_solvers::faer::{ColRef, MatRef};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use std::path::Path;

#[derive(Clone, Debug)]
enum Entries {
    /// Row after row.
    Dense(Vec<f64>),
    Sparse(Vec<(usize, usize, f64)>),
}

/// A matrix, a right-hand side and a start, with the nearest solution where it is known.
#[derive(Clone, Debug)]
pub struct Problem {
    entries: Entries,
    b: Vec<f64>,
    start: Vec<f64>,
    solution: Option<Vec<f64>>,
}

impl Problem {
    /// A. A sparse one is assembled by each call.
    pub fn matrix(&self) -> Matrix<'_> {
        let (rows, columns) = (self.b.len(), self.start.len());
        let matrix = match &self.entries {
            Entries::Dense(values) => Matrix::from_row_major(rows, columns, values),
            Entries::Sparse(entries) => {
                Matrix::from_triplets(rows, columns, entries.iter().copied())
            }
        };
        matrix.expect("a generator's entries fit its shape")
    }

    /// The right-hand side.
    pub fn b(&self) -> &[f64] {
        &self.b
    }

    /// x0.
    pub fn start(&self) -> &[f64] {
        &self.start
    }

    /// The solution nearest to the start, if the construction gives it.
    pub fn solution(&self) -> Option<&[f64]> {
        self.solution.as_deref()
    }

    /// The error of `x` relative to the solution, likewise.
    pub fn error_of(&self, x: &[f64]) -> Option<f64> {
        let solution = self.solution()?;
        Some(
            length(&x.iter().zip(solution).map(|(x, solution)| x - solution).collect::<Vec<_>>())
                / length(solution),
        )
    }

    /// Writes `A.npy` or `A.mtx`, `b.npy`, `point.npy` and, if known, `expected.npy` into `folder`.
    pub fn save(&self, folder: &Path) -> Result<(), Error> {
        let (rows, columns) = (self.b.len(), self.start.len());
        let save = |name: &str, values: MatRef<'_, f64>| {
            Destination::new(folder.join(name))?
                .write(|out| pcrm_formats::write(out, Format::Npy, values))
        };
        match &self.entries {
            Entries::Dense(values) => {
                save("A.npy", MatRef::from_row_major_slice(values, rows, columns))?
            }
            Entries::Sparse(entries) => Destination::new(folder.join("A.mtx"))?
                .write(|out| pcrm_formats::write_sparse(out, rows, columns, entries))?,
        }
        let vectors = [
            ("b.npy", Some(self.b())),
            ("point.npy", Some(self.start())),
            ("expected.npy", self.solution()),
        ];
        vectors.into_iter().try_for_each(|(name, values)| {
            values.map_or(Ok(()), |values| save(name, ColRef::from_slice(values).as_mat()))
        })
    }
}

/// A source of standard normal numbers.
fn gaussian(seed: u64) -> impl FnMut() -> f64 {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    move || StandardNormal.sample(&mut generator)
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

fn length(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

fn add_scaled(sum: &mut [f64], factor: f64, vector: &[f64]) {
    sum.iter_mut().zip(vector).for_each(|(sum, value)| *sum += factor * value);
}
