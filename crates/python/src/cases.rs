//! Many cases, and their reports, for which no Python object is made until it is asked for.

use crate::matrix::view;
use crate::options::{Demands, Options};
use crate::report::Report;
use crate::watch::watched;
use numpy::ndarray::ArrayView1;
use numpy::{
    PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2, PyUntypedArrayMethods,
};
use pcrm_solvers::faer::MatMut;
use pcrm_solvers::{Error, FactorCovariance, Observer, Status};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// The attributes of `_cases.Cases`. Each matrix has a case in each column.
#[derive(FromPyObject)]
pub(crate) struct Cases<'py> {
    points: PyReadonlyArray2<'py, f64>,
    /// b, sigma, b_sigma, lower, upper, at_least and at_most.
    parts: [Option<PyReadonlyArray2<'py, f64>>; 7],
    is_relative: Option<PyReadonlyArray1<'py, bool>>,
    allows_gaps: bool,
    finds_faults: bool,
    /// σ and the factors for each group of cases.
    covariances: Vec<(PyReadonlyArray1<'py, f64>, PyReadonlyArray2<'py, f64>)>,
}

type Solve<'s> = dyn Fn(
        &pcrm_solvers::Cases<'_>,
        MatMut<'_, f64>,
        &mut dyn Observer,
    ) -> Result<pcrm_solvers::CaseReports, Error>
    + Sync
    + 's;

impl Cases<'_> {
    pub(crate) fn run(
        &self,
        mut results: PyReadwriteArray2<'_, f64>,
        options: &Options,
        callback: Option<Py<PyAny>>,
        solve: &Solve<'_>,
    ) -> PyResult<CaseReports> {
        type Given<'c> = pcrm_solvers::Cases<'c>;
        let mut covariances = Vec::new();
        for (sigma, factors) in &self.covariances {
            covariances.push(
                FactorCovariance::new(sigma.as_slice()?, view(factors)?)
                    .map_err(crate::solver_error)?,
            );
        }
        let mut cases = Given::new(view(&self.points)?).covariances(&covariances);
        let setters = [
            Given::b,
            Given::sigma,
            Given::b_sigma,
            Given::lower,
            Given::upper,
            Given::at_least,
            Given::at_most,
        ];
        for (part, set) in
            self.parts.iter().zip(setters).filter_map(|(part, set)| Some((part.as_ref()?, set)))
        {
            cases = set(cases, view(part)?);
        }
        if let Some(marks) = &self.is_relative {
            cases = cases.relative_sigma(marks.as_slice()?);
        }
        cases = if self.allows_gaps { cases.missing_as_unmeasured() } else { cases };
        cases = if self.finds_faults { cases.find_faults() } else { cases };
        let (rows, columns) = (results.shape()[0], results.shape()[1]);
        let shaped = if results.is_c_contiguous() {
            MatMut::from_row_major_slice_mut
        } else {
            MatMut::from_column_major_slice_mut
        };
        let target = shaped(results.as_slice_mut()?, rows, columns);
        let reports =
            watched(self.points.py(), callback, |observer| solve(&cases, target, observer))?;
        Ok(CaseReports { reports, demands: options.demands })
    }
}

#[pyclass(frozen, module = "pcrm._native")]
pub(crate) struct CaseReports {
    reports: pcrm_solvers::CaseReports,
    demands: Demands,
}

/// The unknown with the first and last case; the score, the bias and that in sigmas; and the meters alike.
type Fault = ((usize, usize, usize), [f64; 3], Vec<usize>);

/// An array that shows `values` and keeps their `owner` alive. A copy would double a large table's memory.
#[expect(unsafe_code, reason = "NumPy has no safe way to borrow from a Rust object")]
fn lent<'py>(values: &[f64], owner: &Bound<'py, CaseReports>) -> Bound<'py, PyArray1<f64>> {
    // SAFETY: the values belong to the owner, which is frozen, so they never move or change size.
    unsafe { PyArray1::borrow_from_array(&ArrayView1::from(values), owner.clone().into_any()) }
}

#[pymethods]
impl CaseReports {
    fn __len__(&self) -> usize {
        self.reports.len()
    }

    fn report(&self, py: Python<'_>, case: usize) -> Report {
        Report::new(py, self.reports.report(case), self.demands)
    }

    /// What kept the case from being solved at all.
    fn error(&self, case: usize) -> Option<String> {
        self.reports.error(case).map(ToString::to_string)
    }

    /// The names of the statuses that occur, and each case's place among them.
    fn statuses<'py>(&self, py: Python<'py>) -> (Vec<&'static str>, Bound<'py, PyArray1<u8>>) {
        let mut names = Vec::new();
        let mut place = |name| {
            names
                .iter()
                .position(|known| *known == name)
                .unwrap_or_else(|| (names.len(), names.push(name)).0) as u8
        };
        let places = PyArray1::from_iter(
            py,
            (0..self.reports.len()).map(|case| place(self.reports.status(case).name())),
        );
        (names, places)
    }

    /// The worst case, one case for each kind of doubt, and the figures of all cases together.
    fn summary<'py>(&self, py: Python<'py>) -> PyResult<(usize, Vec<usize>, Bound<'py, PyDict>)> {
        let (mut worst, mut doubts, mut counts) =
            ((0, 0.0, 0), std::collections::BTreeMap::new(), [0; 3]);
        let (mut residual, mut distance, mut error, mut rank) =
            (0.0_f64, 0.0_f64, None::<f64>, Some(usize::MAX));
        let mut report = self.reports.brief(0);
        for case in 0..self.reports.len() {
            self.reports.write_figures(case, &mut report);
            let severity = match report.status {
                Status::Converged => 0,
                Status::Inconsistent => 2,
                Status::Interrupted => 3,
                _ => 1,
            };
            // A case that a limit kept from starting has no residual.
            let own = if report.residual.is_finite() { report.residual } else { 0.0 };
            worst =
                if (severity, own) > (worst.0, worst.1) { (severity, own, case) } else { worst };
            let kinds = report
                .warnings
                .iter()
                .map(|warning| warning.name())
                .chain(report.is_ill_conditioned(self.demands.tolerance).then_some(""));
            doubts.extend(kinds.map(|kind| (kind, case)));
            counts[0] += report.iterations;
            counts[1] += report.projections;
            counts[2] += report.evaluations;
            (residual, distance) = (residual.max(own), distance.max(report.distance));
            error = report.error_estimate.into_iter().chain(error).reduce(f64::max);
            rank = rank.zip(report.rank).map(|(least, own)| least.min(own));
        }
        let fields = PyDict::new(py);
        ["iterations", "projections", "evaluations"]
            .into_iter()
            .zip(counts)
            .try_for_each(|(name, count)| fields.set_item(name, count))?;
        [("residual", Some(residual)), ("distance", Some(distance)), ("error_estimate", error)]
            .into_iter()
            .try_for_each(|(name, value)| fields.set_item(name, value))?;
        fields.set_item("rank", rank)?;
        Ok((worst.2, doubts.into_values().collect(), fields))
    }

    /// All cases' y, z and w, one case after the other, and their three lengths.
    fn multipliers<'py>(this: &Bound<'py, Self>) -> (Bound<'py, PyArray1<f64>>, [usize; 3]) {
        let (values, lengths) = this.get().reports.multipliers();
        (lent(values, this), lengths)
    }

    /// All cases' sigma, z, χ², degrees of freedom, p-value and scores.
    fn statistics<'py>(this: &Bound<'py, Self>) -> Option<[Bound<'py, PyAny>; 6]> {
        let (py, all) = (this.py(), this.get().reports.statistics()?);
        let [sigma, z, chi_square, scores] = [
            &all.sigma,
            &all.z,
            &all.chi_square,
            if all.scores.is_empty() { &all.z } else { &all.scores },
        ]
        .map(|values| lent(values, this).into_any());
        let freedom =
            PyArray1::from_iter(py, all.degrees_of_freedom.iter().map(|&count| i64::from(count)));
        let p_value =
            PyArray1::from_iter(py, (0..all.chi_square.len()).map(|case| all.p_value(case)));
        Some([sigma, z, chi_square, freedom.into_any(), p_value.into_any(), scores])
    }

    /// The case and the unknown of each, one after the other.
    fn undetermined_gaps<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<usize>> {
        PyArray1::from_iter(
            py,
            self.reports.undetermined_gaps().iter().flat_map(|&(case, j)| [case, j]),
        )
    }

    fn faults(&self) -> Vec<Fault> {
        let of = |fault: &pcrm_solvers::Fault| {
            (
                (fault.value, fault.cases.start, fault.cases.end - 1),
                [fault.score, fault.bias, fault.bias_in_sigmas],
                fault.alike.clone(),
            )
        };
        self.reports.faults().iter().map(of).collect()
    }
}
