//! Polyhedral sets as further equations, bounds and inequalities.

use crate::driver::Call;
use crate::problem::{Case, List, Member, Model, Sides, checks};
use crate::system::sparse;
use crate::verify::{Judged, Verified, VerifiedSolver, heaviest};
use crate::{Error, Multipliers};
use pcrm_geom::internal::Structure;
use pcrm_geom::linalg::dot;
use pcrm_kernels::internal::Csr;

/// Right-hand sides, and the set that each came from.
#[derive(Default)]
struct Added {
    sides: Vec<f64>,
    sets: Vec<usize>,
}

impl Added {
    fn push(&mut self, set: usize, rows: &mut Csr, row: &[f64], side: f64) {
        row.iter()
            .enumerate()
            .filter(|entry| *entry.1 != 0.0)
            .for_each(|(j, &value)| rows.push(j, value));
        rows.end_row();
        self.sides.push(side);
        self.sets.push(set);
    }
}

pub(crate) struct Merged<'a> {
    equations: Added,
    inequalities: Added,
    /// The boxes, each with its set.
    boxes: Vec<(usize, Sides)>,
    is_bounded: bool,
    inner: VerifiedSolver<'a>,
    /// The exact solver proves that the sets of a bare list do not meet, but only this measures their gap.
    gap: Option<VerifiedSolver<'a>>,
}

impl<'a> Merged<'a> {
    pub(crate) fn around(
        model: &Model<'a>,
        list: &List<'a>,
        iterated: &[usize],
        gap: Option<VerifiedSolver<'a>>,
        inner: impl FnOnce(&Model<'a>) -> Result<VerifiedSolver<'a>, Error>,
    ) -> Result<VerifiedSolver<'a>, Error> {
        let n = model.ncols();
        let mut a = sparse::stacked(n, [model.entries()])?;
        let mut g = model.inequality_rows()?;
        let (mut equations, mut inequalities, mut boxes) =
            (Added::default(), Added::default(), Vec::new());
        for (number, member) in
            list.members.iter().enumerate().filter(|member| !iterated.contains(&member.0))
        {
            match (member, member.structure()) {
                (Member::Equations(rows, b), _) => {
                    rows.append_to(&mut a)?;
                    equations.sides.extend_from_slice(b);
                    equations.sets.resize(equations.sides.len(), number);
                }
                (_, Some(Structure::Bounds(lower, upper))) => {
                    boxes.push((number, Sides { lower, upper }.owned()))
                }
                (_, Some(Structure::Halfspace(normal, at_most))) => {
                    inequalities.push(number, &mut g, normal, at_most)
                }
                (_, Some(Structure::Simplex(total))) => {
                    boxes.push((number, (0..n).map(|_| (0.0, f64::INFINITY)).collect()));
                    equations.push(number, &mut a, &vec![1.0; n], total);
                }
                (_, other) => {
                    let subspace = other
                        .and_then(|other| other.affine()?.as_subspace())
                        .expect("only polyhedral sets are merged");
                    let (normals, anchor) =
                        (subspace.normals(), crate::AffineSet::projection(subspace, &vec![0.0; n]));
                    for normal in (0..normals.ncols()).map(|j| normals.col_as_slice(j)) {
                        equations.push(number, &mut a, normal, dot(normal, &anchor));
                    }
                }
            }
        }
        let mut merged =
            if equations.sides.is_empty() { model.clone() } else { model.with_rows(&a)? };
        merged.is_bounded |= !(boxes.is_empty() && inequalities.sides.is_empty());
        if !inequalities.sides.is_empty() {
            merged.g = Some(sparse::to_matrix(&g)?);
        }
        Ok(Box::new(Self {
            equations,
            inequalities,
            boxes,
            is_bounded: merged.is_bounded,
            inner: inner(&merged)?,
            gap,
        }))
    }
}

impl Verified for Merged<'_> {
    fn solve(&self, case: &Case<'_>, call: &mut Call<'_>) -> Result<Judged, Error> {
        let (m, own_rows) = (case.b.len(), case.sides.lower.len());
        let mut bounds =
            case.bounds.owned().widened(if self.is_bounded { case.x0.len() } else { 0 });
        for (j, (lower, upper)) in
            self.boxes.iter().flat_map(|(_, sides)| sides.pairs().enumerate())
        {
            (bounds.lower[j], bounds.upper[j]) =
                (bounds.lower[j].max(lower), bounds.upper[j].min(upper));
        }
        checks::check_sides("bound", bounds.view())?;
        let sides: Sides = case
            .sides
            .pairs()
            .chain(self.inequalities.sides.iter().map(|&side| (f64::NEG_INFINITY, side)))
            .collect();
        let b = [case.b, &self.equations.sides].concat();
        let mut judged = self
            .inner
            .solve(&Case { b: &b, bounds: bounds.view(), sides: sides.view(), ..*case }, call)?;

        let answer = &mut judged.answer;
        if let Some(proof) = &mut judged.inconsistency {
            let owner = |j: usize| {
                let multiplier = answer.multipliers.as_ref()?.bounds[j];
                self.boxes
                    .iter()
                    .find(|(_, own)| own.of(j, multiplier) == bounds.of(j, multiplier))
                    .map(|own| own.0)
            };
            let mut shares = std::collections::BTreeMap::from_iter(proof.sets.iter().copied());
            let mut is_own = |set: Option<usize>, share: f64| {
                set.map(|set| *shares.entry(set).or_insert(0.0) += share).is_none()
            };
            proof.rows.retain(|&(i, share)| {
                is_own(i.checked_sub(m).map(|i| self.equations.sets[i]), share)
            });
            proof.inequalities.retain(|&(i, share)| {
                is_own(i.checked_sub(own_rows).map(|i| self.inequalities.sets[i]), share)
            });
            proof.bounds.retain(|&(j, share)| is_own(owner(j), share));
            proof.sets = heaviest(shares.into_iter());
            if let Some(gap) = &self.gap {
                proof.rows.clone_from(&proof.sets);
                let measured = gap.solve(case, call)?;
                if measured.inconsistency.is_some() {
                    return Ok(measured);
                }
            }
        }
        // A set's part of x − x0 is no multiplier of the caller's rows, but a box's counts among the bounds.
        if let Some(Multipliers { equations, inequalities, .. }) = &mut answer.multipliers {
            equations.truncate(m);
            inequalities.truncate(own_rows);
        }
        answer.statistics.iter_mut().for_each(|statistics| statistics.equation_scores.truncate(m));
        Ok(judged)
    }
}
