//! Flexible conjugate gradients on a large sparse Gram matrix, with any preconditioner.

use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::{add_scaled, copy, dots, update};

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
    /// The residual, the solution, a cycle's result and its image, and the last direction and its image.
    vectors: [Vec<f64>; 6],
    /// That of the last direction, or 0 if there is none.
    curvature: f64,
}

impl<'a> Solver<'a> {
    pub(super) fn new(
        lines: usize,
        order: Option<Order<'a>>,
        preconditioner: impl Preconditioner + 'a,
    ) -> Self {
        let vectors = std::array::from_fn(|_| vec![0.0; lines]);
        Self { order, preconditioner: Box::new(preconditioner), vectors, curvature: 0.0 }
    }

    pub fn forget(&mut self) {
        self.curvature = 0.0;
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
        let [residual, solution, guide, guide_image, direction, image] = &mut self.vectors;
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
        let mut last = None;
        for _ in 0..most {
            self.preconditioner.apply(pool, residual, guide, guide_image);
            let [overlap] = dots(pool, [(guide, image)]);
            let kept = if self.curvature > 0.0 { -overlap / self.curvature } else { 0.0 };
            update(pool, direction, guide, |old, new| new + kept * old);
            update(pool, image, guide_image, |old, new| new + kept * old);
            let [curvature, along, squared] =
                dots(pool, [(direction, image), (direction, residual), (direction, direction)]);
            self.curvature = curvature;
            if !curvature.is_normal() || curvature < 0.0 {
                break;
            }
            add_scaled(pool, solution, along / curvature, direction);
            add_scaled(pool, residual, -along / curvature, image);
            last = Some((along / curvature).abs() * squared.sqrt());
            if dots(pool, [(residual, residual)])[0] <= goal {
                break;
            }
        }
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
