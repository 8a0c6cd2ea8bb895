//! The nearest solution of some of a tall dense matrix's rows.

use super::{Gram, Inverse, Ordering, Purpose, Work};
use crate::system::{ORDINARY_SIZES, System, agree, scaled_rhs, split_norm};
use crate::{Error, Exchange, Matrix, Options};
use pcrm_geom::linalg::{add_scaled, norm};
use pcrm_kernels::ThreadPool;
use pcrm_kernels::internal::Rows;

pub(crate) struct Sample {
    /// This process's rows in the sample.
    pub(crate) chosen: Vec<usize>,
    pub(crate) point: Vec<f64>,
    /// A lower bound on A's smallest singular value, if the sample has full column rank.
    pub(crate) weakest: Option<f64>,
    /// The sample's condition number with equally long columns, if so.
    pub(crate) condition: Option<f64>,
}

impl Sample {
    /// `None` unless the `chosen` rows clearly have a nearest solution.
    pub(crate) fn solve(
        (a, b, x0): (&Matrix<'_>, &[f64], &[f64]),
        chosen: Vec<usize>,
        options: &Options,
        pool: &ThreadPool<'_>,
        exchange: &dyn Exchange,
    ) -> Option<Self> {
        let rows = Rows::new(&a.select_rows(&chosen), pool).map_err(Error::from);
        let rows = agree(exchange, rows).ok()?;
        let rhs = scaled_rhs(&rows, &chosen.iter().map(|&i| b[i]).collect::<Vec<_>>(), false);
        let scale = Some(split_norm(exchange, &rhs).max(norm(x0)))
            .filter(|scale| ORDINARY_SIZES.contains(scale))?;
        let system = System { rows: &rows, pool, exchange };
        let ordering = Ordering::new(&rows, system.size(), options.budget(0))?;
        let gram = Gram::new(system, &ordering, Purpose::Solving, &mut || false)?
            .filter(Gram::resolves_all)?;

        // The other rows magnify the sample's error, so it is solved well beyond the tolerance.
        const MARGIN: f64 = 1e-3;
        let goal = (options.tolerance * gram.weakest.min(MARGIN)).max(4.0 * f64::EPSILON) * scale;
        let (mut point, mut residual, mut step, mut work) =
            (x0.to_vec(), system.per_row(), system.per_column(), Work::default());
        let (mut length, mut before) =
            (system.residual(&point, &rhs, &mut residual), f64::INFINITY);
        while length > goal && length < 0.5 * before {
            gram.step_for(system, &residual, &mut step, &mut work);
            add_scaled(&mut point, 1.0, &step);
            before = std::mem::replace(&mut length, system.residual(&point, &rhs, &mut residual));
        }
        // Along a direction that the sample misses, the other rows may be too weak to show in the residual.
        let weakest = (gram.rank == Some(a.ncols())).then_some(gram.weakest);
        let condition = weakest.and(gram.condition);
        (length <= options.tolerance * scale.max(norm(&point))).then_some(Self {
            chosen,
            point,
            weakest,
            condition,
        })
    }
}
