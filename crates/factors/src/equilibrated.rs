//! A sparse factor of the matrix in units that make its columns alike.
//!
//! If the columns are independent there is one answer, so their units cannot change it.

use super::equilibration::Scales;
use super::{Augmented, Gram, Ordering, Purpose, Saddle};
use crate::system::{Size, System};
use pcrm_kernels::internal::{Entries, Rows};

/// Above this condition number a fit would be warned of, so a second factor is worth its cost.
const WORTH_UNIT_ROWS: f64 = 1e7;

pub struct Equilibrated {
    pub rows: Rows<'static>,
    /// x is these times the unknowns of `rows`.
    pub column_scales: Vec<f64>,
    pub factor: Box<dyn Saddle + Send + Sync>,
    pub rank: usize,
    pub condition: f64,
}

impl Equilibrated {
    /// `None` unless the columns prove independent. In a fit, the rows keep their proportions.
    pub fn new(system: System<'_>, is_fit: bool, budget: usize) -> Option<Self> {
        let Entries::Sparse { by_row, .. } = system.rows.entries() else { return None };
        let shape = (by_row.nrows(), by_row.ncols);
        [Scales::by_logarithms, Scales::by_lengths].into_iter().find_map(|find| {
            let column_scales = find(by_row, shape).columns;
            let scaled = system.rows.source().with_column_scales(&column_scales).into_owned();
            let factored =
                |rows: &Rows<'_>| factor_columns(System::local(rows, system.pool), budget);
            let mut rows = Rows::new(&scaled, system.pool).ok()?;
            let unit_rows = is_fit.then(|| {
                let longest = rows.lengths().iter().copied().fold(f64::MIN_POSITIVE, f64::max);
                let even = rows.evenly_scaled(longest);
                std::mem::replace(&mut rows, even)
            });
            let (factor, rank, mut condition) = factored(&rows)?;
            // The rows' weights make the factor's work harder, but not the answer less sure.
            if let Some(unit_rows) = unit_rows.filter(|_| condition > WORTH_UNIT_ROWS) {
                condition = factored(&unit_rows).map_or(condition, |found| condition.min(found.2));
            }
            Some(Self { rows, column_scales, factor, rank, condition })
        })
    }
}

fn factor_columns(
    system: System<'_>,
    budget: usize,
) -> Option<(Box<dyn Saddle + Send + Sync>, usize, f64)> {
    // One more row makes a square matrix tall, so that it is the columns that are factored.
    let size = Size { rows: system.rows.nrows().max(system.rows.ncols()) + 1, ..system.size() };
    let ordering = Ordering::new(system.rows, size, budget)?;
    let gram = Gram::new(system, &ordering, Purpose::Solving, &mut || false)??;
    if let Some((rank, condition)) = gram.rank.zip(gram.condition) {
        return Some((Box::new(gram), rank, condition));
    }
    let lu = ordering
        .leaves_room_for_lu(system.rows, budget)
        .then(|| Augmented::new(system, true))??;
    let (rank, condition) = lu.full_rank?;
    Some((Box::new(lu), rank, condition))
}
