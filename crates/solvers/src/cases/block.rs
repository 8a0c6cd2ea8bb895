//! A few neighbouring cases, copied so that each one's vectors are contiguous, and checked.

use super::{Cases, Fault, PARTS};
use crate::Error;
use crate::interface::check_vector;
use crate::problem::{Case, Checked, Sides, checks};
use faer::Mat;
use std::ops::Range;

#[derive(Default)]
pub(super) struct Block {
    points: Option<Mat<f64>>,
    parts: [Option<Mat<f64>>; 7],
    /// Whether each case's standard deviations differ from the problem's.
    has_own_sigma: Vec<bool>,
}

fn fill(buffer: &mut Option<Mat<f64>>, source: faer::MatRef<'_, f64>) {
    let buffer = buffer.get_or_insert_with(Mat::new);
    buffer.resize_with(source.nrows(), source.ncols(), |_, _| 0.0);
    buffer.copy_from(source);
}

impl Block {
    /// The readings that the `ignored` faults cover count as unmeasured.
    pub(super) fn load(
        &mut self,
        cases: &Cases<'_>,
        range: Range<usize>,
        problem: &Checked<'_>,
        ignored: &[Fault],
    ) -> Result<(), Error> {
        fill(&mut self.points, cases.points.subcols(range.start, range.len()));
        for (buffer, part) in self.parts.iter_mut().zip(cases.parts) {
            part.into_iter().for_each(|part| fill(buffer, part.subcols(range.start, range.len())));
        }
        let (model, points) = (&problem.model, self.points.get_or_insert_with(Mat::new));
        let (is_given, is_varying) = (
            cases.parts[1].is_some(),
            cases.allows_gaps || cases.is_relative.is_some() || !ignored.is_empty(),
        );
        let [b, sigma, b_sigma, sides @ ..] = &mut self.parts;
        if is_varying && !is_given {
            *sigma = Some(Mat::from_fn(model.ncols(), range.len(), |j, _| model.sigma_of(j)));
        }
        self.has_own_sigma.clear();
        for (k, case) in range.enumerate() {
            let (x0, mut is_own) =
                (points.col_as_slice_mut(k), is_given || cases.is_relative.is_some());
            let mut check = || {
                if let Some(sigma) = sigma.as_mut().map(|sigma| sigma.col_as_slice_mut(k)) {
                    for j in 0..x0.len() {
                        let is_gap = (cases.allows_gaps && x0[j].is_nan())
                            || ignored
                                .iter()
                                .any(|fault| fault.value == j && fault.cases.contains(&case));
                        let is_share = cases.is_relative.is_some_and(|marks| marks[j])
                            && sigma[j].is_finite()
                            && x0[j].is_finite();
                        is_own |= is_gap && sigma[j].is_finite();
                        sigma[j] = if is_gap {
                            f64::INFINITY
                        } else if is_share {
                            sigma[j] * x0[j].abs()
                        } else {
                            sigma[j]
                        };
                    }
                    checks::check_deviations("sigma", sigma)?;
                    problem
                        .fixed
                        .iter()
                        .filter(|_| !problem.has_covariance())
                        .for_each(|&j| sigma[j] = 0.0);
                    problem.fill_gaps(x0, sigma);
                } else if let Some(sigma) = &model.sigma {
                    problem.fill_gaps(x0, sigma);
                }
                b.iter().try_for_each(|b| check_vector("b", b.nrows(), b.col_as_slice(k)))?;
                b_sigma.iter().try_for_each(|b_sigma| {
                    checks::check_deviations("b_sigma", b_sigma.col_as_slice(k))
                })?;
                for (what, sides) in PARTS[3..].iter().zip(&*sides) {
                    if let Some(index) = sides.as_ref().and_then(|sides| {
                        sides.col_as_slice(k).iter().position(|side| side.is_nan())
                    }) {
                        let (lower, upper) = (f64::NAN, f64::NAN);
                        return Err(Error::Sides {
                            what: if what.starts_with("at_") { "inequality" } else { "bound" },
                            index,
                            lower,
                            upper,
                        });
                    }
                }
                check_vector("x0", x0.len(), x0)
            };
            check().map_err(|error| Error::Case { case, source: error.into() })?;
            self.has_own_sigma.push(is_own);
        }
        Ok(())
    }

    /// Case `k` of the block. What does not differ by case comes from `shared`.
    #[inline]
    pub(super) fn case<'c>(&'c self, k: usize, shared: &Case<'c>) -> Case<'c> {
        let column = |part: &'c Option<Mat<f64>>| Some(part.as_ref()?.col_as_slice(k));
        let [b, sigma, b_sigma, lower, upper, at_least, at_most] = &self.parts;
        let (b, sigma, b_sigma) = (column(b), column(sigma), column(b_sigma));
        let (lower, upper, at_least, at_most) =
            (column(lower), column(upper), column(at_least), column(at_most));
        Case {
            x0: self.points.as_ref().map_or(shared.x0, |points| points.col_as_slice(k)),
            b: b.unwrap_or(shared.b),
            bounds: Sides {
                lower: lower.unwrap_or(shared.bounds.lower),
                upper: upper.unwrap_or(shared.bounds.upper),
            },
            sides: Sides {
                lower: at_least.unwrap_or(shared.sides.lower),
                upper: at_most.unwrap_or(shared.sides.upper),
            },
            sigma: sigma.filter(|_| self.has_own_sigma[k]),
            b_sigma,
            shift: 0.0,
        }
    }
}
