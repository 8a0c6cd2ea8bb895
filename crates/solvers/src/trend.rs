//! Judging a run's progress from its residuals.

/// Below this residual, a lack of progress is put down to rounding.
const NEAR_FLOOR: f64 = 1e-9;

/// How a method's residual behaves when all is well.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Habit {
    /// The paper's methods: the error falls, perhaps very slowly, while the residual zigzags.
    Creeping,
    /// Methods with memory: long plateaus and high peaks, but true divergence once the error is
    /// no longer orthogonal to the memory. Forgetting it cures that.
    Remembering,
    /// Each step lowers the residual, and the method itself says when it cannot.
    Descending,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Go,
    /// A good moment for the caller to reconsider the plan.
    Pause,
    /// Going on from this point, with this memory, is useless.
    Lost,
    /// The method found no direction to go on in.
    Exhausted,
}

/// The residuals of one stage.
pub(crate) struct Trend {
    pub(crate) habit: Habit,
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

impl Trend {
    pub(crate) fn new(habit: Habit) -> Self {
        let none = f64::INFINITY;
        Self {
            habit,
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
    pub(crate) fn review(&mut self, residual: f64, absolute: f64) -> Verdict {
        self.lowest = self.lowest.min(residual);
        self.lowest_absolute = self.lowest_absolute.min(absolute);
        if residual < 0.9 * self.gain.0 {
            self.gain = (residual, self.age);
        }
        if self.age <= 2 {
            // The first steps only remove what is easy, and say little about the pace.
            self.checkpoint = (self.lowest, self.age);
        }
        let idle = self.age - self.gain.1;
        let near_floor = self.is_near_floor();
        let lost = match self.habit {
            Habit::Creeping => near_floor && idle > (self.age / 2).max(100),
            Habit::Remembering => {
                near_floor && (idle > (self.age / 4).max(30) || residual > 1e4 * self.lowest)
            }
            Habit::Descending => false,
        };
        // Written so that NaN is lost too.
        if lost || !absolute.lt(&(1e9 * self.lowest_absolute).max(f64::MIN_POSITIVE)) {
            return Verdict::Lost;
        }
        let span = self.age - self.checkpoint.1;
        if span < (self.age / 3).max(if self.habit == Habit::Creeping { 50 } else { 4 }) {
            return Verdict::Go;
        }
        self.pace = (self.checkpoint.0 / self.lowest).ln() / span as f64;
        self.checkpoint = (self.lowest, self.age);
        Verdict::Pause
    }

    /// Whether to forget the memory and go on from the best point: yes while that keeps paying.
    pub(crate) fn restarts(&mut self, verdict: Verdict) -> bool {
        // Divergence far above the rounding floor comes from equations that contradict each other.
        let paid = (self.lowest <= 1e-6 || verdict == Verdict::Exhausted)
            && self.lowest < 0.5 * self.lowest_at_restart;
        self.lowest_at_restart = self.lowest;
        self.gain.1 = self.age;
        self.habit == Habit::Remembering && paid
    }

    /// The sweeps still needed to reach `goal` at the recent pace; infinite on a plateau.
    pub(crate) fn sweeps_to(&self, goal: f64) -> f64 {
        if self.pace > 0.0 { (self.lowest / goal).ln().max(0.0) / self.pace } else { f64::INFINITY }
    }

    pub(crate) fn is_near_floor(&self) -> bool {
        self.lowest <= NEAR_FLOOR
    }
}
