//! One prepared problem on many cases, on threads or processes. Nothing here knows which solver runs.

mod block;
mod faults;
mod gaps;
mod reports;

mod run;

pub use faults::Fault;
pub use reports::{CaseReports, CaseStatistics, Solutions};

pub(crate) use run::Run;

use crate::problem::Checked;
use crate::{Error, FactorCovariance, Feature};
use faer::MatRef;

/// What may differ by case, in the order of [`Cases::parts`].
const PARTS: [&str; 7] = ["b", "sigma", "b_sigma", "lower", "upper", "at_least", "at_most"];

/// Many points for one problem, a case in each column, with whatever else differs by case.
///
/// Every further matrix has a column for each case too. What is not given is the problem's own.
///
/// ```
/// use pcrm_solvers::{Cases, Matrix, Problem, faer::{Mat, mat}};
///
/// let junction = Problem::new(Matrix::from_row_major(1, 3, &[1.0, -1.0, -1.0])?, &[0.0]);
/// let (readings, mut x) = (mat![[100.0, 90.0], [60.0, f64::NAN], [37.0, 40.0]], Mat::zeros(3, 2));
/// let reports = junction.project_cases(&Cases::new(readings.as_ref()).missing_as_unmeasured(), x.as_mut())?;
/// assert!(reports.is_trustworthy(1) && (x[(1, 1)] - 50.0).abs() < 1e-12);
/// # Ok::<(), pcrm_solvers::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Cases<'c> {
    points: MatRef<'c, f64>,
    parts: [Option<MatRef<'c, f64>>; 7],
    is_relative: Option<&'c [bool]>,
    pub(crate) allows_gaps: bool,
    ranks_meters: bool,
    pub(crate) covariances: &'c [FactorCovariance],
}

impl<'c> Cases<'c> {
    /// One x0 in each column.
    pub fn new(points: MatRef<'c, f64>) -> Self {
        Self {
            points,
            parts: [None; 7],
            is_relative: None,
            allows_gaps: false,
            ranks_meters: false,
            covariances: &[],
        }
    }

    fn with(mut self, name: &str, values: MatRef<'c, f64>) -> Self {
        PARTS
            .iter()
            .zip(&mut self.parts)
            .filter(|part| *part.0 == name)
            .for_each(|part| *part.1 = Some(values));
        self
    }

    fn part(&self, name: &str) -> Option<MatRef<'c, f64>> {
        self.parts[PARTS.iter().position(|part| *part == name)?]
    }

    /// Divides the cases, in order, into equal groups that each have one of these covariances in
    /// place of the problem's, as the forecasts of several models do. A `Projector` refuses them.
    pub fn covariances(self, covariances: &'c [FactorCovariance]) -> Self {
        Self { covariances, ..self }
    }

    /// The `count` cases from `first` on, with the problem's covariance.
    pub(crate) fn group(&self, first: usize, count: usize) -> Self {
        // A part of the wrong size is left for the check to name.
        let own = |all: MatRef<'c, f64>| {
            if all.ncols() == self.len() { all.subcols(first, count) } else { all }
        };
        Self {
            points: own(self.points),
            parts: self.parts.map(|part| part.map(own)),
            covariances: &[],
            ..*self
        }
    }

    /// Each case's right-hand side.
    pub fn b(self, b: MatRef<'c, f64>) -> Self {
        self.with("b", b)
    }

    /// Each case's standard deviations of x0.
    pub fn sigma(self, sigma: MatRef<'c, f64>) -> Self {
        self.with("sigma", sigma)
    }

    /// Marks the unknowns whose standard deviation is a share of each case's reading, such as 0.02.
    pub fn relative_sigma(self, is_relative: &'c [bool]) -> Self {
        Self { is_relative: Some(is_relative), ..self }
    }

    /// Each case's standard deviations of b.
    pub fn b_sigma(self, b_sigma: MatRef<'c, f64>) -> Self {
        self.with("b_sigma", b_sigma)
    }

    /// Each case's lower bounds, for a problem that has bounds.
    pub fn lower(self, lower: MatRef<'c, f64>) -> Self {
        self.with("lower", lower)
    }

    /// Each case's upper bounds, likewise.
    pub fn upper(self, upper: MatRef<'c, f64>) -> Self {
        self.with("upper", upper)
    }

    /// Each case's lower sides of the inequalities.
    pub fn at_least(self, at_least: MatRef<'c, f64>) -> Self {
        self.with("at_least", at_least)
    }

    /// Each case's upper sides of the inequalities.
    pub fn at_most(self, at_most: MatRef<'c, f64>) -> Self {
        self.with("at_most", at_most)
    }

    /// Takes a reading that is NaN as unmeasured in its own case. Otherwise it is an error.
    ///
    /// The reports list the gaps that the constraints leave [undetermined](CaseReports::undetermined_gaps).
    pub fn missing_as_unmeasured(self) -> Self {
        Self { allows_gaps: true, ..self }
    }

    /// With statistics, also finds the [faults](CaseReports::faults) that last through cases in time order.
    pub fn find_faults(self) -> Self {
        Self { ranks_meters: true, ..self }
    }

    /// Lends `solve` a matrix for the results, and returns that with its reports.
    pub(crate) fn solutions(
        &self,
        solve: impl FnOnce(faer::MatMut<'_, f64>) -> Result<CaseReports, Error>,
    ) -> Result<Solutions, Error> {
        crate::system::memory::ensure_room(self.points.nrows().saturating_mul(self.len()))?;
        let mut x = faer::Mat::zeros(self.points.nrows(), self.len());
        let reports = solve(x.as_mut())?;
        Ok(Solutions { x, reports })
    }

    pub(crate) fn len(&self) -> usize {
        self.points.ncols()
    }

    pub(crate) fn has_own_weights(&self) -> bool {
        self.parts[1].or(self.parts[2]).is_some() || self.is_relative.is_some()
    }

    fn has_own_sides(&self) -> bool {
        self.parts[3..].iter().any(Option::is_some)
    }

    pub(crate) fn has_bounds(&self) -> bool {
        self.parts[3].or(self.parts[4]).is_some()
    }

    fn check(&self, problem: &Checked<'_>, results: (usize, usize)) -> Result<(), Error> {
        let (m, n, count) = (problem.model.nrows(), problem.model.ncols(), self.len());
        let (bounds, sides) = (problem.bounds.lower.len(), problem.sides.lower.len());
        let mut sizes = vec![
            ("each point", n, self.points.nrows()),
            ("each result", n, results.0),
            ("each row of the results", count, results.1),
            ("a projector's covariances by case", 0, self.covariances.len()),
            ("the marks of relative sigmas", n, self.is_relative.map_or(n, <[bool]>::len)),
        ];
        for ((name, part), length) in
            PARTS.into_iter().zip(self.parts).zip([m, n, m, bounds, bounds, sides, sides])
        {
            sizes.extend(part.into_iter().flat_map(|part| {
                [
                    (name, length, part.nrows()),
                    ("a row of what differs by case", count, part.ncols()),
                ]
            }));
        }
        if let Some(&(what, expected, found)) = sizes.iter().find(|size| size.1 != size.2) {
            return Err(Error::Size { what, expected, found });
        }
        let has_infinite = |sigma: MatRef<'_, f64>| {
            sigma.col_iter().any(|case| case.iter().any(|value| value.is_infinite()))
        };
        let features = [
            (Feature::Sigma, self.parts[1].is_some() || self.is_relative.is_some()),
            (Feature::Unmeasured, self.allows_gaps || self.parts[1].is_some_and(has_infinite)),
            (Feature::UncertainRows, self.parts[2].is_some()),
        ];
        problem.refuse(
            &features
                .into_iter()
                .filter(|feature| feature.1)
                .map(|feature| feature.0)
                .collect::<Vec<_>>(),
        )
    }
}
