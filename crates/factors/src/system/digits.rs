//! Recognizes entries that were printed with few digits, or stored in 32 bits.

use super::System;

/// Fewer digits are probably exact, and more are within the rank's own cutoff.
const DIGITS: std::ops::RangeInclusive<usize> = 5..=13;
/// A 32-bit number whose last eight bits are zero is probably exact.
const LAST_BITS: u32 = 0xff;

/// The significant decimal digits of `value`, if it has few.
fn digits_of(value: f64) -> Option<usize> {
    let most = *DIGITS.end();
    let shifted = value * 10.0_f64.powi(most as i32 - 1 - value.log10().floor() as i32);
    let whole = shifted.round();
    // Scaling the row and shifting have each cost a few roundings.
    ((shifted - whole).abs() <= 4.0 * f64::EPSILON * shifted).then(|| {
        most - (1..most)
            .take_while(|&zeros| (whole as u64).is_multiple_of(10_u64.pow(zeros as u32)))
            .count()
    })
}

impl System<'_> {
    /// The relative rounding error of the entries, if they plainly have one. Whole numbers are exact.
    pub fn precision_of_entries(&self) -> Option<f64> {
        // Entries; those that are not short decimals, or not 32-bit; those that fill 32 bits; by digits.
        let mut counts = [0.0; 5 + *DIGITS.end()];
        for i in 0..self.rows.nrows() {
            self.rows.for_each_in_row(i, |_, entry| {
                let value = (entry * self.rows.divisor(i)).abs();
                if value.is_normal() && (counts[1] == 0.0 || counts[2] == 0.0) {
                    let is_near = |other: f64| (value - other).abs() <= 4.0 * f64::EPSILON * value;
                    let (single, is_whole) = (value as f32, is_near(value.round()));
                    counts[0] += 1.0;
                    counts[digits_of(value)
                        .map_or(1, |digits| if is_whole { 4 } else { 4 + digits })] += 1.0;
                    counts[2] += f64::from(!is_near(single.into()));
                    counts[3] += f64::from(!is_whole && single.to_bits() & LAST_BITS != 0);
                }
            });
            if counts[1] > 0.0 && counts[2] > 0.0 {
                break;
            }
        }
        self.exchange.sum(&mut counts);
        // Rounding fills the digits of most entries.
        let is_most = |count: f64| 2.0 * count > counts[0];
        if counts[2] == 0.0 && is_most(counts[3]) {
            return Some(f32::EPSILON.into());
        }
        let digits = DIGITS.rev().find(|&digits| is_most(counts[4 + digits..].iter().sum()))?;
        (counts[1] == 0.0).then(|| 0.5 * 10.0_f64.powi(1 - digits as i32))
    }
}
