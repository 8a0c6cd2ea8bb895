//! The nearest table with given row and column totals.

use crate::driver::Call;
use crate::interface::check_vector;
use crate::polyhedron::scale_table;
use crate::system::sparse;
use crate::verdict::{Answer, Grounds, named_by_weight};
use crate::{
    Alone, Distance, Error, Multipliers, Observer, Options, Problem, Solution, Unobserved,
};
use faer::MatRef;
use pcrm_geom::linalg::{careful_norm, norm};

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
    fixed: Option<&'a [bool]>,
    bounds: Option<[&'a [f64]; 2]>,
}

impl<'a> Table<'a> {
    /// With the entropy distance.
    pub fn new(cells: MatRef<'a, f64>, row_totals: &'a [f64], column_totals: &'a [f64]) -> Self {
        Self {
            cells,
            totals: [row_totals, column_totals],
            distance: Distance::Entropy,
            fixed: None,
            bounds: None,
        }
    }

    /// Like [`Problem::distance`].
    pub fn distance(self, distance: Distance) -> Self {
        Self { distance, ..self }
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
        check_vector("the row totals", m, rows)?;
        check_vector("the column totals", n, columns)?;
        crate::system::memory::ensure_room(5 * m * n)?;
        let copy = (self.cells.col_stride() != 1).then(|| self.cells.transpose().to_owned());
        let cells = copy.as_ref().map_or(self.cells, |copy| copy.transpose());
        let lines: Vec<&[f64]> =
            cells.row_iter().filter_map(|row| Some(row.try_as_row_major()?.as_slice())).collect();
        let size = norm(&lines.iter().map(|line| norm(line)).collect::<Vec<_>>());
        if !size.is_finite() {
            check_vector("the table, read row after row,", m * n, &lines.concat())?;
        }
        Call::open(options, &Alone, observer, |call| {
            let is_plain = self.distance == Distance::Entropy
                && self.fixed.is_none()
                && self.bounds.is_none()
                && !(options.statistics || options.least_squares);
            let answer = match self.disagreement(&lines, size, options) {
                Some(answer) => Some(answer),
                None if is_plain && options.leaves_the_plan_open() => {
                    scale_table(&lines, size, self.totals, call)?
                }
                None => None,
            };
            let answer = answer.map_or_else(
                || {
                    crate::system::memory::ensure_room(60 * m * n)
                        .and_then(|()| self.problem()?.answer(m + n, &lines.concat(), call))
                },
                Ok,
            )?;
            call.conclude(answer)
        })
    }

    /// The proof that the two kinds of totals have different sums: all rows less all columns is zero.
    fn disagreement(&self, lines: &[&[f64]], start_size: f64, options: &Options) -> Option<Answer> {
        let ((m, n), [rows, columns]) = (self.cells.shape(), self.totals);
        let (excess, lengths) = (
            rows.iter().sum::<f64>() - columns.iter().sum::<f64>(),
            [n, m].map(|count| (count as f64).sqrt()),
        );
        let terms: f64 = rows.iter().chain(columns).map(|total| total.abs()).sum();
        let size = careful_norm(
            rows.iter()
                .map(|total| total / lengths[0])
                .chain(columns.iter().map(|total| total / lengths[1])),
        );
        (excess.abs() > options.tolerance * terms && m * n > 0 && !options.least_squares).then(
            || {
                let ray = |[of_rows, of_columns]: [f64; 2]| Multipliers {
                    equations: [
                        vec![excess.signum() * of_rows; m],
                        vec![-excess.signum() * of_columns; n],
                    ]
                    .concat(),
                    inequalities: Vec::new(),
                    bounds: vec![0.0; m * n],
                };
                let misfit = excess.abs() / (2.0 * (m * n) as f64).sqrt() / size.max(start_size);
                let grounds = Grounds {
                    residual: misfit,
                    proof: Some(named_by_weight(misfit, &ray(lengths)).into()),
                    ..Grounds::default()
                };
                Answer {
                    x: lines.concat(),
                    multipliers: Some(ray([1.0; 2])),
                    grounds,
                    ..Answer::default()
                }
            },
        )
    }

    /// The same as sparse equations, with two entries for each cell.
    fn problem(&self) -> Result<Problem<'static>, Error> {
        let (m, n) = self.cells.shape();
        let line = |first: usize, step: usize, count: usize| {
            (0..count).map(move |k| (first + k * step, 1.0))
        };
        let sums = sparse::from_rows(
            m * n,
            (0..m).map(|i| line(i * n, 1, n)).chain((0..n).map(|j| line(j, n, m))),
        );
        let mut problem =
            Problem::new(sparse::to_matrix(&sums)?, &self.totals.concat()).distance(self.distance);
        if let Some(fixed) = self.fixed {
            problem = problem.fixed(fixed);
        }
        Ok(self
            .bounds
            .into_iter()
            .fold(problem, |problem, [lower, upper]| problem.bounds(lower, upper)))
    }
}
