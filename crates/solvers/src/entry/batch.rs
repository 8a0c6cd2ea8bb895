//! Many points through one projector.

use super::projector::{Kind, Projector};
use crate::driver::Context;
use crate::equations::stages::many_points::Products;
use crate::verdict::{self, Run};
use crate::{Alone, Error, Observer, Report};
use faer::reborrow::ReborrowMut;
use faer::{ColRef, MatMut, MatRef};
use pcrm_kernels::ThreadPool;
use std::time::{Duration, Instant};

/// The most points in one product.
const PANEL: usize = 256;

impl Projector<'_> {
    /// Projects each column of `points` into the same column of `results`, and reports on each.
    ///
    /// The time limit is for the whole call.
    pub fn project_columns(
        &self,
        points: MatRef<'_, f64>,
        mut results: MatMut<'_, f64>,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Report>, Error> {
        let began = Instant::now();
        let sizes = [
            ("each point", self.ncols(), points.nrows()),
            ("each result", self.ncols(), results.nrows()),
            ("each row of the results", points.ncols(), results.ncols()),
        ];
        if let Some(&(what, expected, found)) = sizes.iter().find(|size| size.1 != size.2) {
            return Err(Error::Size { what, expected, found });
        }
        ThreadPool::with_threads(self.options.thread_count(), |pool| {
            let context = Context { options: &self.options, pool, exchange: &Alone, began };
            let mut settled: Vec<_> = (0..points.ncols()).map(|_| None).collect();
            if let Kind::Plain(prepared) = &self.kind
                && let Some(products) = Products::new(prepared, &self.b, &self.options)
                    .filter(|_| points.ncols() > 1 && !observer.wants_sweeps())
            {
                let width =
                    points.ncols().div_ceil(points.ncols().div_ceil(PANEL).next_multiple_of(2));
                let mut panels = panels(points, results.rb_mut(), width)
                    .zip(settled.chunks_mut(width))
                    .peekable();
                while panels.peek().is_some()
                    && !observer.is_cancelled()
                    && !context.is_out_of_time()
                {
                    let round = panels.by_ref().take(4 * pool.threads());
                    pool.for_each(
                        prepared.size.stored * width,
                        round,
                        |((points, results), settled), _| {
                            products.project(points, results, settled)
                        },
                    );
                }
            }
            let shared_time = began.elapsed().div_f64(points.ncols().max(1) as f64);
            let mut earlier = Duration::ZERO;
            let finish = |(j, settled): (usize, Option<(_, Run)>)| {
                if let Some((evidence, run)) = settled {
                    return verdict::report(
                        evidence,
                        Run { elapsed: shared_time, ..run },
                        &self.options,
                    );
                }
                earlier = began.elapsed();
                let mut solution = self.project_on(
                    pool,
                    began,
                    &points.col(j).iter().copied().collect::<Vec<_>>(),
                    observer,
                )?;
                results.rb_mut().col_mut(j).copy_from(ColRef::from_slice(&solution.x));
                solution.report.setup_time = solution.report.setup_time.saturating_sub(earlier);
                Ok(solution.report)
            };
            settled.into_iter().enumerate().map(finish).collect()
        })
    }
}

fn panels<'a>(
    points: MatRef<'a, f64>,
    results: MatMut<'a, f64>,
    width: usize,
) -> impl Iterator<Item = (MatRef<'a, f64>, MatMut<'a, f64>)> + Send {
    let mut rest = Some(results);
    (0..points.ncols()).step_by(width).map_while(move |first| {
        let count = width.min(points.ncols() - first);
        let (panel, others) = rest.take()?.split_at_col_mut(count);
        rest = Some(others);
        Some((points.subcols(first, count), panel))
    })
}
