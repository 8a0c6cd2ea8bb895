//! Judging a run's progress from its residuals.

/// Below this residual, a lack of progress is put down to rounding.
const NEAR_FLOOR: f64 = 1e-9;
/// A residual below this share of the last gain is the next one; less could be noise.
const CLEAR_GAIN: f64 = 0.9;
/// Near the floor, a peak this many times the lowest residual is divergence.
const PEAK_NEAR_FLOOR: f64 = 1e4;
/// Anywhere, so is this: conjugate gradients' peaks stay below the condition number.
const PEAK: f64 = 1e9;
/// Divergence from above this residual comes from equations that contradict each other.
const RESTARTABLE: f64 = 1e-6;

/// How a method's residual behaves when all is well.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Convergence {
    /// The paper's methods: the error falls, perhaps very slowly, while the residual zigzags.
    Linear,
    /// Methods with memory: long plateaus and high peaks, but true divergence once the error is
    /// no longer orthogonal to the memory. Forgetting it cures that.
    Krylov,
    /// Each step lowers the residual, and the method itself says when it cannot.
    Monotone,
    /// Likewise, with a factor that reveals how the error relates to the residual.
    Direct,
    /// Each step improves something other than the residual, so the latest point is the best.
    Descent,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trend {
    Go,
    /// A good moment for the caller to reconsider the plan.
    Pause,
    /// Going on from this point, with this memory, is useless.
    Lost,
    /// The method found no direction to go on in.
    Exhausted,
}

/// The residuals of one stage.
pub(crate) struct StagnationTest {
    pub(crate) convergence: Convergence,
    /// Sweeps in this stage.
    pub(crate) age: usize,
    lowest: f64,
    lowest_absolute: f64,
    /// The last residual that was a clear gain, and the age at which it was reached.
    gain: (f64, usize),
    lowest_at_restart: f64,
    /// The lowest residual at the last pause, and its age.
    checkpoint: (f64, usize),
    /// How much the logarithm of the residual fell per sweep between the last two pauses.
    pace: f64,
}

impl StagnationTest {
    pub(crate) fn new(convergence: Convergence) -> Self {
        let none = f64::INFINITY;
        Self {
            convergence,
            age: 0,
            lowest: none,
            lowest_absolute: none,
            gain: (none, 0),
            lowest_at_restart: none,
            checkpoint: (none, 0),
            pace: 0.0,
        }
    }

    /// Takes the residual at the current age, both relative and absolute.
    pub(super) fn review(&mut self, residual: f64, absolute: f64) -> Trend {
        self.lowest = self.lowest.min(residual);
        self.lowest_absolute = self.lowest_absolute.min(absolute);
        if residual < CLEAR_GAIN * self.gain.0 {
            self.gain = (residual, self.age);
        }
        if self.age <= 2 {
            // The first steps only remove what is easy, and say little about the pace.
            self.checkpoint = (self.lowest, self.age);
        }
        let idle = self.age - self.gain.1;
        let near_floor = self.is_near_floor();
        let lost = match self.convergence {
            Convergence::Linear => near_floor && idle > (self.age / 2).max(100),
            Convergence::Krylov => {
                near_floor
                    && (idle > (self.age / 4).max(30) || residual > PEAK_NEAR_FLOOR * self.lowest)
            }
            Convergence::Monotone | Convergence::Direct | Convergence::Descent => false,
        };
        // Written so that NaN is lost too.
        if lost || !absolute.lt(&(PEAK * self.lowest_absolute).max(f64::MIN_POSITIVE)) {
            return Trend::Lost;
        }
        let span = self.age - self.checkpoint.1;
        if span < (self.age / 3).max(if self.convergence == Convergence::Linear { 50 } else { 4 }) {
            return Trend::Go;
        }
        self.pace = (self.checkpoint.0 / self.lowest).ln() / span as f64;
        self.checkpoint = (self.lowest, self.age);
        Trend::Pause
    }

    /// Whether to forget the memory and go on from the best point: yes while that keeps paying.
    pub(super) fn restarts(&mut self, trend: Trend) -> bool {
        let paid = (self.lowest <= RESTARTABLE || trend == Trend::Exhausted)
            && self.lowest < 0.5 * self.lowest_at_restart;
        self.lowest_at_restart = self.lowest;
        self.gain.1 = self.age;
        self.convergence == Convergence::Krylov && paid
    }

    /// The sweeps still needed to reach `goal` at the recent pace; infinite on a plateau.
    pub(crate) fn sweeps_to(&self, goal: f64) -> f64 {
        if self.pace > 0.0 { (self.lowest / goal).ln().max(0.0) / self.pace } else { f64::INFINITY }
    }

    pub(crate) fn is_near_floor(&self) -> bool {
        self.lowest <= NEAR_FLOOR
    }
}
