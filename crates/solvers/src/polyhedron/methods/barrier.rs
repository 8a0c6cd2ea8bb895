//! The slacks and duals that an interior point keeps positive.

/// A side this far away is never met, and the square of its slack would overflow.
const UNREACHABLE: f64 = 1e100;

/// One finite side of a value or of an inequality.
#[derive(Clone, Copy, Default)]
pub(super) struct Barrier {
    /// The values come first, and then the rows.
    pub(super) place: usize,
    /// 1 for a lower side, −1 for an upper one.
    pub(super) sign: f64,
    pub(super) side: f64,
    pub(super) slack: f64,
    pub(super) dual: f64,
    /// How far the slack is from what the point makes it.
    pub(super) defect: f64,
    /// What the next direction should add to slack × dual.
    pub(super) wanted: f64,
    pub(super) slack_change: f64,
    pub(super) dual_change: f64,
}

/// The lengths of a step in the slacks and in the duals.
#[derive(Clone, Copy)]
pub(super) struct Lengths {
    pub(super) primal: f64,
    pub(super) dual: f64,
}

impl Barrier {
    /// Those of a `value` between two sides, with the slacks that it has, which may be negative.
    pub(super) fn around(
        place: usize,
        value: f64,
        lower: f64,
        upper: f64,
    ) -> impl Iterator<Item = Self> {
        let sides =
            [(1.0, lower), (-1.0, upper)].into_iter().filter(|side| side.1.abs() < UNREACHABLE);
        sides.map(move |(sign, side)| Self {
            place,
            sign,
            side,
            slack: sign * (value - side),
            ..Self::default()
        })
    }

    pub(super) fn product_after(&self, lengths: Lengths) -> f64 {
        (self.slack + lengths.primal * self.slack_change)
            * (self.dual + lengths.dual * self.dual_change)
    }
}

impl Lengths {
    pub(super) const ZERO: Self = Self { primal: 0.0, dual: 0.0 };

    /// `fraction` of the steps at which the first slack and the first dual reach zero, up to 1.
    pub(super) fn within(barriers: &[Barrier], fraction: f64) -> Self {
        let (mut primal, mut dual) = (fraction.recip(), fraction.recip());
        for barrier in barriers {
            if barrier.slack + primal * barrier.slack_change < 0.0 {
                primal = -barrier.slack / barrier.slack_change;
            }
            if barrier.dual + dual * barrier.dual_change < 0.0 {
                dual = -barrier.dual / barrier.dual_change;
            }
        }
        Self { primal: fraction * primal, dual: fraction * dual }
    }

    pub(super) fn shorter(self) -> f64 {
        self.primal.min(self.dual)
    }

    /// The mean of slack × dual after these steps.
    pub(super) fn gap(self, barriers: &[Barrier]) -> f64 {
        barriers.iter().map(|barrier| barrier.product_after(self)).sum::<f64>()
            / barriers.len().max(1) as f64
    }
}
