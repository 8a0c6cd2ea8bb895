//! The statistics of a tableau's solution, in which the active constraints are exact lines already.

use super::solution::{SmallFactor, Solution};
use super::{Lines, Tableau, Tier};
use crate::Statistics;
use crate::prepared::Answer;
use crate::problem::Case;
use crate::system::chi_square;
use pcrm_geom::linalg::careful_norm;

impl Tableau {
    pub(super) fn statistics(
        &self,
        case: &Case<'_>,
        weighed: &Lines,
        solution: &Solution,
        answer: &Answer,
    ) -> Option<Statistics> {
        // A constraint without a multiplier is not active, even if it settles values that the readings leave open.
        let is_active = |k: usize| {
            let has_equal_sides = || {
                let (sides, place) = self.sides_of(weighed.all[k].form, case);
                sides.are_equal(place)
            };
            k < self.fixed_lines() || solution.forces[k][1] != 0.0 || has_equal_sides()
        };
        if !(0..weighed.all.len()).all(is_active) {
            let lines = Lines {
                all: (0..weighed.all.len())
                    .filter(|&k| is_active(k))
                    .map(|k| weighed.all[k])
                    .collect(),
                ..*weighed
            };
            return self.statistics(
                case,
                &lines,
                &self.minimum(&lines.all, self.eliminate_exact(&lines.all))?,
                answer,
            );
        }
        let (n, lines, Solution { elimination, free, basic, coupling, factor, misses, .. }) =
            (self.n, &weighed.all, solution);
        let (count, is_measured) = (free.len(), |k: usize| lines[k].tier == Tier::Measured);
        let (mut work, mut undetermined) = (vec![0.0; count], Vec::new());
        let sigma = (0..n).map(|j| {
            (0..count)
                .for_each(|q| work[q] = elimination.row(j)[free[q].0] * lines[free[q].1].sigma);
            if (0..count).any(|q| work[q] != 0.0 && !is_measured(free[q].1)) {
                undetermined.push(j);
                return f64::INFINITY;
            }
            factor.forward(&mut work);
            careful_norm(work.iter().copied()) * weighed.unit
        });
        let sigma: Vec<f64> = sigma.collect();

        // The redundant readings' offsets have the covariance I + T Tᵀ, and every test is a direction among them.
        let tests: Vec<usize> = (0..basic.len()).filter(|&k| is_measured(basic[k])).collect();
        let offsets = SmallFactor::new(tests.len(), count, |k, q| coupling[tests[k] * count + q]);
        let mut direction = vec![0.0; tests.len()];
        // Of the correction that these lines' targets need, each by its own share.
        let mut score = |shares: &mut dyn Iterator<Item = (usize, f64)>| {
            direction.fill(0.0);
            for (line, share) in shares {
                let column = elimination.pivots.iter().position(|&pivot| pivot == Some(line));
                for (value, own) in direction.iter_mut().zip(tests.iter().map(|&k| basic[k])) {
                    *value += share
                        * column
                            .map_or(f64::from(own == line), |column| -elimination.row(own)[column])
                        / lines[own].sigma;
                }
            }
            let along: f64 =
                direction.iter().zip(&tests).map(|(value, &k)| value * misses[basic[k]]).sum();
            offsets.forward(&mut direction);
            let length = careful_norm(direction.iter().copied());
            if length > 0.0 { along / length / weighed.unit } else { f64::NAN }
        };
        let mut of_line =
            |k: usize| if is_measured(k) { score(&mut [(k, 1.0)].into_iter()) } else { f64::NAN };
        let equation_scores =
            (n..n + self.m).filter(|_| self.has_equation_scores).map(|k| -of_line(k)).collect();
        let (z, scores) = match &self.coordinates {
            None => Some((0..n).map(of_line).collect::<Vec<_>>()).map(|z| (z.clone(), z))?,
            Some(_) => (0..n)
                .map(|j| {
                    let (link, is_read) =
                        (self.fixed_lines() - n + j, crate::problem::is_measured(self.sigma[j]));
                    let mut correction =
                        self.forms.row(link).skip(1).map(|(k, entry)| {
                            (k + self.m, -entry * lines[k + self.m].sigma.powi(2))
                        });
                    if is_read {
                        (score(&mut correction), score(&mut [(link, 1.0)].into_iter()))
                    } else {
                        (f64::NAN, f64::NAN)
                    }
                })
                .unzip(),
        };
        let (chi_square, degrees_of_freedom) =
            (answer.distance.hypot(answer.misfit).powi(2), tests.len());
        let p_value = chi_square::tail(chi_square, degrees_of_freedom);
        Some(Statistics {
            sigma,
            z,
            scores,
            equation_scores,
            chi_square,
            degrees_of_freedom,
            p_value,
            undetermined,
            is_of_fit: false,
        })
    }
}
