//! Conjugate gradients on a large sparse Gram matrix, whose preconditioner's cycle also gives the product.

use crate::{ConjugateGradients, PositiveSystem};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{copy, dots, update};

/// The nodes that one thread takes at a time.
pub(super) const PIECE: usize = 2048;
/// A node and its links cost about this many dense multiplications.
pub(super) const WORK: usize = 24;

/// Calls `task` with each piece of `values` and its first node, which for all of them is `first`.
pub(super) fn in_pieces(
    pool: &ThreadPool<'_>,
    first: usize,
    values: &mut [f64],
    task: impl Fn(usize, &mut [f64]) + Sync,
) {
    pool.for_each(
        WORK * values.len(),
        values.chunks_mut(PIECE).enumerate(),
        |(index, piece), _| task(first + index * PIECE, piece),
    );
}

/// A rough inverse of a Gram matrix.
pub(super) trait Preconditioner {
    /// One cycle: writes about the inverse times `rhs`, and the matrix times that.
    fn apply(&mut self, pool: &ThreadPool<'_>, rhs: &[f64], values: &mut [f64], image: &mut [f64]);
}

/// How a preconditioner numbers and scales the lines.
#[derive(Clone, Copy)]
pub(super) struct Order<'a> {
    /// The line at each place, and the place of each line.
    pub(super) nodes: &'a [u32],
    pub(super) places: &'a [u32],
    pub(super) gains: &'a [f64],
}

pub struct Solver<'a> {
    order: Option<Order<'a>>,
    preconditioner: Box<dyn Preconditioner + 'a>,
    steps: ConjugateGradients,
    /// The residual, the solution and the image of a cycle's result.
    vectors: [Vec<f64>; 3],
}

struct Cycles<'c, 'a> {
    pool: &'c ThreadPool<'c>,
    preconditioner: &'c mut (dyn Preconditioner + 'a),
    guide_image: &'c mut [f64],
    /// The squared residual that will do.
    goal: f64,
}

impl PositiveSystem for Cycles<'_, '_> {
    fn precondition(&mut self, residual: &[f64], guide: &mut [f64]) {
        self.preconditioner.apply(self.pool, residual, guide, self.guide_image);
    }

    fn multiply(&mut self, direction: &[f64], kept: f64, image: &mut [f64]) -> f64 {
        update(self.pool, image, self.guide_image, |old, new| new + kept * old);
        dots(self.pool, [(direction, image)])[0]
    }

    fn is_solved(&mut self, _length: f64, residual: &[f64]) -> bool {
        dots(self.pool, [(residual, residual)])[0] <= self.goal
    }
}

impl<'a> Solver<'a> {
    pub(super) fn new(
        lines: usize,
        order: Option<Order<'a>>,
        preconditioner: impl Preconditioner + 'a,
    ) -> Self {
        let vectors = std::array::from_fn(|_| vec![0.0; lines]);
        Self {
            order,
            preconditioner: Box::new(preconditioner),
            steps: ConjugateGradients::new(lines),
            vectors,
        }
    }

    pub fn forget(&mut self) {
        self.steps.forget();
    }

    /// Replaces `values` by about the Gram matrix's inverse times them. It takes `most` cycles, or
    /// as many as shrink the residual to `share`, and goes on from the last call's direction.
    ///
    /// Returns the last cycle's share of the result, or `None` if there was no direction to go in.
    pub fn solve(
        &mut self,
        pool: &ThreadPool<'_>,
        values: &mut [f64],
        share: f64,
        most: usize,
    ) -> Option<f64> {
        let [residual, solution, guide_image] = &mut self.vectors;
        match self.order {
            Some(Order { nodes, gains, .. }) => in_pieces(pool, 0, residual, |first, residual| {
                for (own, &node) in residual.iter_mut().zip(&nodes[first..]) {
                    *own = values[node as usize] * gains[node as usize];
                }
            }),
            None => copy(pool, residual, values),
        }
        solution.fill(0.0);
        let goal = share * share * dots(pool, [(residual, residual)])[0];
        let mut cycles =
            Cycles { pool, preconditioner: &mut *self.preconditioner, guide_image, goal };
        let last = self.steps.improve(pool, &mut cycles, residual, solution, most);
        match self.order {
            Some(Order { places, gains, .. }) => in_pieces(pool, 0, values, |first, values| {
                for ((value, &place), gain) in
                    values.iter_mut().zip(&places[first..]).zip(&gains[first..])
                {
                    *value = solution[place as usize] * gain;
                }
            }),
            None => copy(pool, values, solution),
        }
        last.map(|length| {
            length / dots(pool, [(solution, solution)])[0].sqrt().max(f64::MIN_POSITIVE)
        })
    }
}
