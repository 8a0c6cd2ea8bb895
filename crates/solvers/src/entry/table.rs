//! The nearest table with given row and column totals.

use crate::driver::Call;
use crate::interface::check_vector;
use crate::operator::Margins;
use crate::{Alone, Distance, Error, Observer, Options, Problem, Solution, Unobserved};
use faer::MatRef;
use std::borrow::Cow;

/// The table with these totals that is nearest to `table` by the entropy: RAS, or with negative cells GRAS.
///
/// The solution's `x` holds the cells row after row. Its equations are the rows, and then the columns.
///
/// ```
/// use pcrm_solvers::{balance, faer::mat};
///
/// let x = balance(mat![[1.0, 1.0], [1.0, 1.0]].as_ref(), &[1.0, 3.0], &[2.0, 2.0])?.x;
/// assert!((x[0] - 0.5).abs() < 1e-12 && (x[3] - 1.5).abs() < 1e-12);
/// # Ok::<(), pcrm_solvers::Error>(())
/// ```
pub fn balance(
    table: MatRef<'_, f64>,
    row_totals: &[f64],
    column_totals: &[f64],
) -> Result<Solution, Error> {
    Table::new(table, row_totals, column_totals).balance(&Options::new(), &mut Unobserved)
}

/// A table to [`balance`], with another distance, fixed cells or bounds. Cells count row after row.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Table<'a> {
    cells: MatRef<'a, f64>,
    totals: [&'a [f64]; 2],
    distance: Distance,
    sigma: Option<&'a [f64]>,
    fixed: Option<&'a [bool]>,
    bounds: Option<[&'a [f64]; 2]>,
}

impl<'a> Table<'a> {
    /// With the entropy distance. A total that is NaN is unknown, and leaves its row or column free.
    pub fn new(cells: MatRef<'a, f64>, row_totals: &'a [f64], column_totals: &'a [f64]) -> Self {
        Self {
            cells,
            totals: [row_totals, column_totals],
            distance: Distance::Entropy,
            sigma: None,
            fixed: None,
            bounds: None,
        }
    }

    /// Like [`Problem::distance`].
    pub fn distance(self, distance: Distance) -> Self {
        Self { distance, ..self }
    }

    /// Like [`Problem::sigma`]. Standard deviations belong to the Euclidean distance, so this chooses that.
    pub fn sigma(self, sigma: &'a [f64]) -> Self {
        Self { sigma: Some(sigma), distance: Distance::Euclidean, ..self }
    }

    /// Like [`Problem::fixed`].
    pub fn fixed(self, is_fixed: &'a [bool]) -> Self {
        Self { fixed: Some(is_fixed), ..self }
    }

    /// Like [`Problem::bounds`].
    pub fn bounds(self, lower: &'a [f64], upper: &'a [f64]) -> Self {
        Self { bounds: Some([lower, upper]), ..self }
    }

    /// Like [`balance`], with options and an observer.
    pub fn balance(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        let ((m, n), [rows, columns]) = (self.cells.shape(), self.totals);
        options.check_for(m * n)?;
        let totals = self.totals.concat();
        let known: Vec<f64> =
            totals.iter().map(|&total| if total.is_nan() { 0.0 } else { total }).collect();
        check_vector("the row totals", m, &known[..rows.len()])?;
        check_vector("the column totals", n, &known[rows.len()..][..columns.len()])?;
        let options = &*crate::system::memory::within_room(options, 5 * m * n, 0)?;
        let cells = self.cells_by_rows();
        let margins = Margins { rows: m, columns: n };
        let mut problem = if self.sigma.is_some() || known != totals {
            Problem::new(margins.matrix_without(|i| totals[i].is_nan())?, &known)
        } else {
            Problem::of_table(margins, &known)
        };
        problem = problem.distance(self.distance);
        if let Some(sigma) = self.sigma {
            problem = problem.sigma(sigma);
        }
        if let Some(fixed) = self.fixed {
            problem = problem.fixed(fixed);
        }
        if let Some([lower, upper]) = self.bounds {
            problem = problem.bounds(lower, upper);
        }
        let solution = Call::open(options, &Alone, observer, |call| {
            problem.judge(m + n, &cells, call)?.conclude(call)
        });
        solution.map_err(|error| match error {
            Error::NotFinite { what: "x0", index } => {
                Error::NotFinite { what: "the table, read row after row,", index }
            }
            other => other,
        })
    }

    fn cells_by_rows(&self) -> Cow<'a, [f64]> {
        let mut cells = Vec::with_capacity(self.cells.nrows() * self.cells.ncols());
        for row in self.cells.row_iter() {
            match row.try_as_row_major() {
                Some(row) => cells.extend_from_slice(row.as_slice()),
                None => cells.extend(row.iter()),
            }
        }
        cells.into()
    }
}
