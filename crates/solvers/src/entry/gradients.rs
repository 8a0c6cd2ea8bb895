//! The derivative of a projection, which is the projection onto the null space of its active constraints.

use super::Projector;
use crate::driver::Call;
use crate::interface::{Form, check_vector};
use crate::pipeline::{self, Lazy, Prepared};
use crate::problem::{Case, Feature, Model, Reuse, is_measured};
use crate::reductions::Held;
use crate::system::sparse;
use crate::verdict::Answer;
use crate::{Alone, Error, Multipliers, Solution, Unobserved};
use pcrm_geom::linalg::add_scaled;
use pcrm_kernels::internal::Csr;

/// A loss's gradients for a projection's inputs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradients {
    /// For the point.
    pub for_x0: Vec<f64>,
    /// For the right-hand side.
    pub for_b: Vec<f64>,
}

impl Projector<'_> {
    /// A loss's gradients for x0 and b, given its `gradient` for the x of this projector's `solution`.
    ///
    /// A constraint that is touched without a multiplier counts as inactive, which gives one of the
    /// one-sided derivatives there.
    ///
    /// ```
    /// use pcrm_solvers::{Matrix, Projector};
    ///
    /// let shares = Projector::new(Matrix::from_row_major(1, 2, &[1.0, 1.0])?, &[1.0])?;
    /// let gradients = shares.vjp(&shares.project(&[0.2, 0.4])?, &[1.0, 0.0])?;
    /// assert!((gradients.for_x0[1] + 0.5).abs() < 1e-12 && (gradients.for_b[0] - 0.5).abs() < 1e-12);
    /// # Ok::<(), pcrm_solvers::Error>(())
    /// ```
    pub fn vjp(&self, solution: &Solution, gradient: &[f64]) -> Result<Gradients, Error> {
        let found = solution.report.multipliers.clone().unwrap_or_default();
        self.vjp_at(&solution.x, [&found.inequalities, &found.bounds], gradient)
    }

    /// The same from a solution's x and the multipliers of its inequalities and its bounds.
    #[doc(hidden)]
    pub fn vjp_at(
        &self,
        x: &[f64],
        [inequalities, bounds]: [&[f64]; 2],
        gradient: &[f64],
    ) -> Result<Gradients, Error> {
        let (problem, model) = (&self.solver.problem, &self.solver.problem.model);
        problem.refuse(&[
            Feature::Gradients,
            if problem.sets.members.is_empty() { Feature::Gradients } else { Feature::CurvedSets },
        ])?;
        check_vector("the gradient", model.ncols(), gradient)?;
        check_vector("x", model.ncols(), x)?;
        let mut held = Held::default();
        if model.is_bounded {
            check_vector("the inequalities' multipliers", model.inequalities(), inequalities)?;
            check_vector("the bounds' multipliers", model.ncols(), bounds)?;
            // A bound that only settles an open unmeasured value has no multiplier, but holds it all the same.
            let is_open = |j: usize| {
                model.sigma_of(j).is_infinite()
                    && [problem.bounds.lower[j], problem.bounds.upper[j]].contains(&x[j])
            };
            let bounds = (0..x.len()).map(|j| if is_open(j) { 1.0 } else { bounds[j] }).collect();
            let multipliers = Some(Multipliers {
                equations: Vec::new(),
                inequalities: inequalities.to_vec(),
                bounds,
            });
            held =
                Held::active(&problem.case(&[], &[]), &Answer { multipliers, ..Answer::default() });
        }
        let fixed = if problem.has_covariance() { &problem.fixed[..] } else { &[] };
        held.values.retain(|(j, _)| !fixed.contains(j));
        held.values.extend(fixed.iter().map(|&j| (j, 0.0)));
        let equations =
            Model { has_multipliers: true, has_statistics: false, ..held.equations(model)? };
        let (rows, own) = (
            sparse::stacked(x.len(), [equations.entries()])?,
            Lazy::new(Model { reuse: Reuse::Once, ..equations.clone() }, pipeline::linear),
        );
        let solver = if held.is_empty() {
            self.adjoint.get_or_init(|| Lazy::new(equations.clone(), pipeline::linear))
        } else {
            &own
        };

        Call::open(&self.options.automatic(), &Alone, &mut Unobserved, |call| {
            let (mut for_x0, mut for_sides) =
                (gradient.to_vec(), through_unmeasured(&equations, &rows, gradient, call)?);
            add_scaled(&mut for_x0, -1.0, &sparse::transpose_times(&rows, &for_sides));
            let uncertain = |i: usize| {
                Some(equations.b_sigma_of(i))
                    .filter(|&sigma| is_measured(sigma))
                    .map_or(0.0, |sigma| sigma * sigma * for_sides[i])
            };
            let case = Case {
                x0: &equations.covariance_times(&for_x0),
                b: &(0..rows.nrows()).map(uncertain).collect::<Vec<_>>(),
                ..Case::default()
            };
            let answer = solver.solve(&case, call)?;
            let found = answer.multipliers.filter(|_| answer.grounds.is_converged());
            let y = found
                .ok_or_else(|| {
                    Error::Option(format!(
                        "the solve for the gradients ended as {}",
                        answer.grounds.status().name()
                    ))
                })?
                .equations;
            add_scaled(&mut for_x0, 1.0, &sparse::transpose_times(&rows, &y));
            add_scaled(&mut for_sides, -1.0, &y);
            fixed.iter().rev().zip(for_sides.iter().rev()).for_each(|(&j, own)| for_x0[j] += own);
            for_sides.truncate(model.nrows());
            Ok(Gradients { for_x0, for_b: for_sides })
        })
    }
}

/// The combination of the rows that takes over the unmeasured values' part of the `gradient`, as far
/// as the rows determine those values.
fn through_unmeasured(
    model: &Model<'_>,
    rows: &Csr,
    gradient: &[f64],
    call: &mut Call<'_>,
) -> Result<Vec<f64>, Error> {
    let (unmeasured, origin): (Vec<usize>, _) = (
        (0..gradient.len()).filter(|&j| model.sigma_of(j).is_infinite()).collect(),
        vec![0.0; rows.nrows()],
    );
    if unmeasured.is_empty() {
        return Ok(origin);
    }
    let columns = rows.transposed();
    let counted = unmeasured
        .iter()
        .map(|&j| columns.row(j).filter(|entry| model.b_sigma_of(entry.0).is_finite()));
    let fit = Model {
        is_fit: true,
        ..Model::plain(
            Form::Entries(sparse::to_matrix(&sparse::from_rows(rows.nrows(), counted))?),
            Reuse::Once,
        )
    };
    let b: Vec<f64> = unmeasured.iter().map(|&j| gradient[j]).collect();
    Ok(pipeline::ask(
        &fit,
        pipeline::whitened,
        &Case { x0: &origin, b: &b, ..Case::default() },
        call,
    )?
    .x)
}
