//! Turns equations, inequalities, bounds and weights into one polyhedron in a diagonal metric.
//!
//! An uncertain equation gains a column of its own. With a covariance L Lᵀ, the values x are
//! unmeasured, and further rows x − L u = x0 tie them to new values u of unit variance. Bounds on x
//! thus stay bounds, which hold to the last bit.

use super::weights::{Model, Root};
use crate::polyhedron::check::Witness;
use crate::polyhedron::data::{Constraints, Parts, Polyhedron, Sides, power_of_two};
use crate::{Error, Matrix, Multipliers};
use pcrm_geom::linalg::norm;
use pcrm_kernels::internal::Csr;

/// The widest ratio of two standard deviations whose squares and products stay in range.
const WIDEST_SIGMAS: f64 = 1e100;

/// The part of the polyhedron that depends on neither x0 nor b.
pub(crate) struct Reduction {
    pub(crate) model: Model,
    constraints: Constraints,
    /// The caller's, and those of the inequalities.
    bounds: Sides,
    sides: Sides,
}

impl Reduction {
    /// The sizes and sides must have been checked.
    pub(crate) fn new(
        a: &Matrix<'_>,
        g: Option<&Matrix<'_>>,
        sides: Sides,
        bounds: Sides,
        model: Model,
    ) -> Result<Self, Error> {
        let parts =
            Parts { equations: a.nrows(), inequalities: sides.lower.len(), unknowns: a.ncols() };
        let mut rows = Csr::empty(parts.unknowns, 0);
        a.append_to(&mut rows)?;
        let mut sigma = model.sigma.clone();
        if let Some(b_sigma) = &model.b_sigma {
            rows = with_errors(&rows, b_sigma, &mut sigma);
        }
        if let Some(g) = g {
            g.append_to(&mut rows).map_err(Error::Inequalities)?;
        }
        if let Root::Factor(root) = &model.root {
            link(&mut rows, root, &model, &mut sigma);
        }
        rows.ncols = sigma.len();
        let measured = sigma.iter().filter(|&&sigma| sigma > 0.0 && sigma.is_finite());
        let (least, most) = measured
            .fold((f64::MAX, 0.0), |(least, most), sigma| (sigma.min(least), sigma.max(most)));
        if most / least > WIDEST_SIGMAS {
            return Err(Error::Option(format!(
                "standard deviations from {least:e} to {most:e} are too far apart; use 0 for a fixed value and inf for an unmeasured one"
            )));
        }
        let constraints =
            Constraints::new(rows, parts, &sigma, |j| j < parts.unknowns && bounds.are_equal(j));
        Ok(Self { model, constraints, bounds, sides })
    }

    /// The projection of a checked `start`, with a checked right-hand side.
    pub(crate) fn polyhedron(&self, b: &[f64], start: &[f64]) -> Result<Polyhedron<'_>, Error> {
        let (m, n) = (self.constraints.nrows(), self.constraints.ncols());
        let is_void =
            |i: usize| self.model.b_sigma.as_ref().is_some_and(|b_sigma| b_sigma[i].is_infinite());
        let links = &start[..m - b.len() - self.sides.lower.len()];
        let side = |of_inequalities: &[f64], infinite: f64| {
            let of_equations =
                b.iter().enumerate().map(|(i, &value)| if is_void(i) { infinite } else { value });
            of_equations.chain(of_inequalities.iter().chain(links).copied()).collect()
        };
        let padded = |values: &[f64], filler: f64| {
            let mut all = values.to_vec();
            all.resize(n, filler);
            all
        };
        let sides = Sides {
            lower: side(&self.sides.lower, f64::NEG_INFINITY),
            upper: side(&self.sides.upper, f64::INFINITY),
        };
        let bounds = Sides {
            lower: padded(&self.bounds.lower, f64::NEG_INFINITY),
            upper: padded(&self.bounds.upper, f64::INFINITY),
        };
        let polyhedron = Polyhedron::new(&self.constraints, padded(start, 0.0), bounds, sides);
        if polyhedron.data_size.is_finite() { Ok(polyhedron) } else { Err(Error::OutOfRange) }
    }

    /// Restores the bits of the bounds, which dividing by a large unit may have lost.
    pub(crate) fn restore_bounds(&self, x: &mut [f64], unit: f64) {
        for (value, (lower, upper)) in x.iter_mut().zip(self.bounds.pairs()).filter(|_| unit != 1.0)
        {
            let reached = [lower, upper].into_iter().find(|bound| bound / unit * unit == *value);
            *value = reached.unwrap_or(*value).clamp(lower, upper);
        }
    }

    /// The distance of `x` from the start in the caller's weighted norm, in multiples of the unit.
    pub(crate) fn distance(&self, polyhedron: &Polyhedron<'_>, x: &[f64]) -> f64 {
        let Constraints { variances, unmeasured, sigma_unit, parts, .. } = &self.constraints;
        let weighed = match &self.model.root {
            Root::Diagonal(_) => 0..parts.unknowns,
            Root::Factor(root) => x.len() - root.ncols..x.len(),
        };
        let measured = weighed.filter(|&j| variances[j] > 0.0 && !unmeasured[j]);
        norm(
            &measured
                .map(|j| (x[j] - polyhedron.start[j]) / variances[j].sqrt())
                .collect::<Vec<_>>(),
        ) / sigma_unit
    }

    /// The multipliers of the caller's own rows and bounds. A proof's largest is about 1.
    pub(crate) fn multipliers(&self, witness: Witness, unit: f64, is_proof: bool) -> Multipliers {
        let Constraints { divisors, sigma_unit, parts, .. } = &self.constraints;
        let Witness { rows: mut equations, mut bounds } = witness;
        equations.truncate(parts.equations + parts.inequalities);
        bounds.truncate(parts.unknowns);
        equations.iter_mut().zip(divisors).for_each(|(multiplier, divisor)| *multiplier /= divisor);
        let largest = || {
            equations
                .iter()
                .chain(&bounds)
                .fold(0.0, |largest, multiplier| multiplier.abs().max(largest))
        };
        let (first, second) = if is_proof {
            (power_of_two(largest()).recip(), 1.0)
        } else {
            (unit / sigma_unit, sigma_unit.recip())
        };
        // Adding zero turns −0 into 0.
        equations
            .iter_mut()
            .chain(&mut bounds)
            .for_each(|multiplier| *multiplier = *multiplier * first * second + 0.0);
        Multipliers { inequalities: equations.split_off(parts.equations), equations, bounds }
    }
}

/// The equations, each uncertain one with a new column for its error in the units of x.
fn with_errors(equations: &Csr, b_sigma: &[f64], sigma: &mut Vec<f64>) -> Csr {
    let mut rows = Csr::empty(equations.ncols, equations.values.len() + b_sigma.len());
    for (i, &deviation) in b_sigma.iter().enumerate() {
        equations.row(i).for_each(|(j, value)| rows.push(j, value));
        if deviation > 0.0 && deviation.is_finite() {
            let length = power_of_two(norm(&equations.values[equations.span(i)]));
            rows.push(sigma.len(), length);
            sigma.push(deviation / length);
        }
        rows.end_row();
    }
    rows
}

/// Adds the rows x − L u = x0, with each u in the units of x. A value with no variance stays fixed.
fn link(rows: &mut Csr, root: &Csr, model: &Model, sigma: &mut Vec<f64>) {
    let mut units = vec![0.0; root.ncols];
    root.triplets().for_each(|(_, k, value)| units[k] = power_of_two(value.abs()).max(units[k]));
    for j in 0..root.nrows() {
        sigma[j] = if sigma[j] == 0.0 { 0.0 } else { f64::INFINITY };
        rows.push(j, 1.0);
        root.row(j).for_each(|(k, value)| rows.push(sigma.len() + k, -value / units[k]));
        rows.end_row();
    }
    sigma.extend(
        units
            .iter()
            .zip(&model.unmeasured)
            .map(|(&unit, &is_free)| if is_free { f64::INFINITY } else { unit }),
    );
}
