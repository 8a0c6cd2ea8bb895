//! The exact maximum of the dual function along a line, where it is concave and piecewise quadratic.

use crate::system::polyhedron::Sides;
use pcrm_geom::linalg::scattered;

/// A slope this small beside the first leaves nothing worth a search.
const FLAT: f64 = 1e-3;

/// A line from the current multipliers.
pub(super) struct Line<'a> {
    pub(super) bounds: &'a Sides,
    /// The point before it is clipped to its bounds.
    pub(super) unclipped: &'a [f64],
    pub(super) variances: &'a [f64],
    /// Cᵀ times the direction.
    pub(super) pull: &'a [f64],
    /// The slope at the start, which is positive.
    pub(super) slope: f64,
    /// The curvature of the proximal term, which is positive.
    pub(super) curvature: f64,
}

/// How far to go, and how much the dual function rises.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) length: f64,
    pub(super) gain: f64,
}

impl Line<'_> {
    /// Calls `visit` with the step lengths between which each value is free, and its curvature.
    #[inline]
    fn for_free_spans(&self, mut visit: impl FnMut(f64, f64, f64)) {
        for (j, &pull) in self.pull.iter().enumerate() {
            let speed = self.variances[j] * pull;
            if speed != 0.0 {
                let time = speed.recip();
                let lower = (self.bounds.lower[j] - self.unclipped[j]) * time;
                let upper = (self.bounds.upper[j] - self.unclipped[j]) * time;
                let (enters, leaves) = if speed > 0.0 { (lower, upper) } else { (upper, lower) };
                let enters = if enters > 0.0 { enters } else { 0.0 };
                if leaves > enters {
                    visit(enters, leaves, speed * pull);
                }
            }
        }
    }

    /// The best step that is no longer than `longest`.
    pub(super) fn maximize(&self, longest: f64) -> Step {
        // Values that are free throughout stay out of the search.
        let (mut steady, mut spans) = (self.curvature, Vec::new());
        self.for_free_spans(|enters, leaves, curvature| {
            if enters == 0.0 && leaves >= longest {
                steady += curvature;
            } else if enters < longest {
                spans.push([enters, leaves, curvature]);
            }
        });
        // The maximum lies between `low` and `high`. Each round looks at one length and drops the
        // spans that no longer end in between, so no curvature is ever subtracted.
        let (mut low, mut high) = (0.0, longest);
        let (mut slope, mut gain) = (self.slope, 0.0);
        let mut trial = longest.min(1.0);
        loop {
            if spans.is_empty() {
                let rest = (slope / steady).min(high - low);
                return Step {
                    length: low + rest,
                    gain: gain + rest * (slope - 0.5 * steady * rest),
                };
            }
            let width = trial - low;
            let (mut drop, mut loss) = (steady * width, 0.5 * steady * width * width);
            for &[enters, leaves, curvature] in &spans {
                let (from, to) = (enters.max(low), leaves.min(trial));
                let free = (to - from).max(0.0);
                drop += curvature * free;
                loss += curvature * free * (0.5 * free + (trial - to));
            }
            let reached = Step { length: trial, gain: gain + slope * width - loss };
            if (slope - drop).abs() <= FLAT * self.slope && trial == 1.0 {
                return reached;
            } else if slope > drop {
                (low, slope, gain) = (trial, slope - drop, reached.gain);
            } else {
                high = trial;
            }
            spans.retain(|&[enters, leaves, curvature]| {
                let is_steady = enters <= low && leaves >= high;
                steady += if is_steady { curvature } else { 0.0 };
                !is_steady && enters < high && leaves > low
            });
            if let Some(&[enters, leaves, _]) = pick(&spans) {
                trial = if enters > low { enters } else { leaves };
            }
        }
    }
}

/// A span chosen as if at random, so that no order of the values makes the search slow.
fn pick(spans: &[[f64; 3]]) -> Option<&[f64; 3]> {
    let share = 0.5 + 0.25 * scattered(spans.len());
    spans.get((share * spans.len() as f64) as usize)
}
