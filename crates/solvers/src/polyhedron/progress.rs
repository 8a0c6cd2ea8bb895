//! What ends the stages: a point that is optimal, or a ray that shows the polyhedron empty.
//! They measure this in their own scaling, and verification has the last word.

use crate::polyhedron::data::{Polyhedron, cancels, nearly_cancels};

use pcrm_geom::linalg::norm;

/// A contradiction must be this many times what rounding could account for.
const MARGIN: f64 = 100.0;

/// The multipliers of the scaled rows, and of the bounds.
#[derive(Clone)]
pub(crate) struct Witness {
    pub(crate) rows: Vec<f64>,
    pub(crate) bounds: Vec<f64>,
}

/// The relative residual of feasibility, signs, complementarity and stationarity together.
pub(crate) fn check_optimality(
    polyhedron: &Polyhedron<'_>,
    x: &[f64],
    rows: &[f64],
) -> (f64, Witness) {
    let constraints = polyhedron.constraints;
    let mut values = vec![0.0; rows.len()];
    constraints.rows.apply(x, &mut values);
    let (pulls, magnitudes) = constraints.transpose_accurately(rows, &[]);
    let (bounds, unbalanced): (Vec<f64>, Vec<f64>) = (0..x.len())
        .map(|j| {
            let (multiplier, excess) = polyhedron.balance(j, x[j], pulls[j]);
            // No multipliers of 64 bits could do better than this.
            let rounding = f64::EPSILON * constraints.variances[j] * magnitudes[j];
            let outside = (x[j] - polyhedron.bounds.clip(j, x[j])).abs();
            (multiplier, excess.abs() - rounding.min(excess.abs()) + outside)
        })
        .unzip();
    let size = polyhedron.size(x);
    let of_rows = polyhedron.row_residual(&values, rows, &polyhedron.magnitudes(x), size);
    let residual = of_rows.hypot(norm(&unbalanced) / size);
    (
        if residual.is_nan() { f64::INFINITY } else { residual },
        Witness { rows: rows.to_vec(), bounds },
    )
}

/// Multipliers that seem to prove a polyhedron empty, by Farkas' lemma.
#[derive(Clone)]
pub(crate) struct Proof {
    pub(crate) witness: Witness,
}

impl Proof {
    /// `None` unless `rows` proves that no point of the size of `x` comes within `tolerance`, and
    /// that no point at all satisfies the constraints.
    pub(crate) fn check(
        polyhedron: &Polyhedron<'_>,
        rows: Vec<f64>,
        x: &[f64],
        tolerance: f64,
    ) -> Option<Self> {
        let constraints = polyhedron.constraints;
        let (pulls, magnitudes) = constraints.transpose_accurately(&rows, &[]);
        let (size, scales) = (polyhedron.size(x), polyhedron.magnitudes(x));
        let weight = norm(&rows);
        let is_zero = |j: usize| match polyhedron.bounds.of(j, -pulls[j]).is_finite() {
            true => cancels(pulls[j], magnitudes[j]),
            false => nearly_cancels(pulls[j], magnitudes[j], weight),
        };
        let bounds: Vec<f64> =
            (0..x.len()).map(|j| if is_zero(j) { 0.0 } else { -pulls[j] }).collect();
        let on_bounds = (0..x.len())
            .filter(|&j| bounds[j] != 0.0)
            .map(|j| bounds[j] * polyhedron.bounds.of(j, bounds[j]));
        // A multiplier on an infinite side makes the sum −∞.
        let (sum, magnitude) = polyhedron
            .side_products(&rows)
            .chain(on_bounds)
            .fold((0.0, 0.0), |(sum, magnitude), term| (sum + term, magnitude + term.abs()));
        let left_over: f64 = (0..x.len()).map(|j| (pulls[j] + bounds[j]).abs() * scales[j]).sum();
        let allowed = |i: usize| {
            let terms =
                constraints.rows.magnitude(i, &scales).max(polyhedron.sides.of(i, rows[i]).abs());
            rows[i] * polyhedron.row_scale(i, terms, size)
        };
        let misfit = sum
            / norm(&(0..rows.len()).filter(|&i| rows[i] != 0.0).map(allowed).collect::<Vec<_>>());
        // The least misfit is hard to reach, so the two statuses overlap rather than leave a gap.
        let is_proof =
            sum > MARGIN * (f64::EPSILON * magnitude + left_over) && misfit > 0.5 * tolerance;
        is_proof.then_some(Self { witness: Witness { rows, bounds } })
    }

    /// The proof that a value with σ = 0 lies outside its bounds, if one does.
    pub(crate) fn of_fixed_value(polyhedron: &Polyhedron<'_>, tolerance: f64) -> Option<Self> {
        let Polyhedron { constraints, start, bounds, .. } = polyhedron;
        let gap = |j: usize| bounds.lower[j] - start[j];
        let fixed = (0..start.len()).filter(|&j| constraints.variances[j] == 0.0);
        let misfit = |j: usize| gap(j).abs() / start[j].abs().max(bounds.lower[j].abs());
        let j = fixed
            .filter(|&j| misfit(j) > tolerance)
            .max_by(|&a, &b| gap(a).abs().total_cmp(&gap(b).abs()))?;
        let mut witness =
            Witness { rows: vec![0.0; constraints.nrows()], bounds: vec![0.0; start.len()] };
        witness.bounds[j] = gap(j).signum();
        Some(Self { witness })
    }
}
