//! What the lengths of the columns say about directions that a residual cannot show.

use super::System;
use pcrm_geom::linalg::norm;
use pcrm_kernels::internal::Entries;

/// A residual of 1e-12 allows an error of 1e-7 along a column this much shorter than the longest.
pub const WEAK: f64 = 1e-5;
/// A Gram factor sees singular values down to about 1e-13, and so do columns this short leave them.
const VERY_WEAK: f64 = 1e-7;
/// In a sparse matrix, single entries in this range can hide such units. Smaller ones are noise.
const TINY_ENTRIES: std::ops::Range<f64> = 1e-15..1e-9;
/// It takes a chain of seven entries this small in their unit rows to hide a direction in rounding.
const ALIKE: f64 = 1e-2;
/// An entry with this share of its unit row can stand for it as a pivot.
const LARGER: f64 = 0.1;
/// The rows that are looked at first. Most matrices have no weak column even among these.
const GLANCED_ROWS: usize = 16;
/// Entries this small beside their rows may be rounding errors, such as sin π.
const NOISE: f64 = 8.0 * f64::EPSILON;
/// Unless they are larger than this in themselves, like ones beside times in nanoseconds.
const PLAINLY_DATA: f64 = 1e-12;

impl System<'_> {
    /// For each column, the length of the entries in `rows` after `weight` has multiplied each row.
    fn lengths_in(
        &self,
        rows: impl Iterator<Item = usize>,
        weight: impl Fn(usize) -> f64,
    ) -> Vec<f64> {
        let mut squares = self.per_column();
        for i in rows {
            let weight = weight(i);
            // A nonzero column must not pass for a zero one because its squares underflow.
            let floor = |entry: f64| f64::from(entry != 0.0) * f64::MIN_POSITIVE;
            self.rows.for_each_in_row(i, |j, entry| {
                squares[j] += (weight * entry).powi(2) + floor(entry)
            });
        }
        self.exchange.sum(&mut squares);
        squares.into_iter().map(f64::sqrt).collect()
    }

    /// The lengths of a square matrix's columns, or ones if a few rows reach them all about equally.
    pub fn rough_column_lengths(&self) -> Vec<f64> {
        if self.glance_shows_short(1.0 / GLANCED_ROWS as f64) {
            self.column_lengths()
        } else {
            vec![1.0; self.rows.ncols()]
        }
    }

    fn glance_shows_short(&self, share: f64) -> bool {
        let glanced =
            (0..self.rows.nrows()).step_by(self.rows.nrows().div_ceil(GLANCED_ROWS).max(1));
        let lengths = self.lengths_in(glanced, |_| 1.0);
        let longest = lengths.iter().copied().fold(0.0, f64::max);
        lengths.iter().any(|&length| length <= share * longest)
    }

    pub fn column_lengths(&self) -> Vec<f64> {
        self.lengths_in(0..self.rows.nrows(), |_| 1.0)
    }

    fn has_columns_below(&self, share: f64) -> bool {
        self.glance_shows_short(share) && {
            let lengths = self.column_lengths();
            let longest = lengths.iter().copied().fold(0.0, f64::max);
            let is_short: Vec<bool> =
                lengths.iter().map(|&length| length > 0.0 && length <= share * longest).collect();
            is_short.contains(&true) && !self.are_rows_independent_without(&is_short)
        }
    }

    /// Whether the rows that have entries in the short columns are plainly independent without those, so that
    /// no direction rests on them. A row is, if one of its larger entries is the last in its column.
    fn are_rows_independent_without(&self, is_short: &[bool]) -> bool {
        if self.is_distributed() {
            return false;
        }
        let Entries::Sparse { by_row, by_column } = self.rows.entries() else { return false };
        let mut counts: Vec<usize> = (0..is_short.len()).map(|j| by_column.span(j).len()).collect();
        let mut singles: Vec<usize> = (0..counts.len()).filter(|&j| counts[j] == 1).collect();
        let mut is_left = vec![true; by_row.nrows()];
        while let Some(j) = singles.pop() {
            let last = by_column.row(j).find(|entry| is_left[entry.0]);
            let Some((i, _)) = last.filter(|entry| entry.1.abs() >= LARGER && !is_short[j]) else {
                continue;
            };
            is_left[i] = false;
            for (other, _) in by_row.row(i) {
                counts[other] -= 1;
                singles.extend((counts[other] == 1).then_some(other));
            }
        }
        counts.iter().zip(is_short).all(|(&count, &is_short)| count == 0 || !is_short)
    }

    /// Whether the units of the columns may hide a direction from a run without a factor.
    pub fn has_weak_columns(&self) -> bool {
        self.has_columns_below(WEAK)
    }

    /// Whether they may make a real direction look null to a Gram factor.
    pub fn has_very_weak_columns(&self) -> bool {
        let has_tiny_entries = matches!(self.rows.entries(), Entries::Sparse { by_row, .. }
            if by_row.values.iter().any(|value| TINY_ENTRIES.contains(&value.abs())));
        self.total(f64::from(has_tiny_entries)) > 0.0 || self.has_columns_below(VERY_WEAK)
    }

    /// Whether the nonzero entries are so alike that no choice of units is likely to reveal more.
    pub fn has_alike_entries(&self) -> bool {
        !self.has_entry(|entry| entry != 0.0 && entry.abs() < ALIKE)
    }

    /// Whether a zero is among the stored entries.
    pub fn has_zeros(&self) -> bool {
        self.has_entry(|entry| entry == 0.0)
    }

    fn has_entry(&self, matches: impl Fn(f64) -> bool) -> bool {
        let mut is_found = false;
        for i in 0..self.rows.nrows() {
            self.rows.for_each_in_row(i, |_, entry| is_found |= matches(entry));
        }
        self.total(f64::from(is_found)) > 0.0
    }

    /// For each column, whether all of it may be rounding errors.
    pub fn noise_columns(&self) -> Vec<bool> {
        let (rows, count) = (self.rows, self.total(self.rows.nrows() as f64).sqrt());
        let to_unit = |i: usize| rows.divisor(i) / rows.lengths()[i].max(f64::MIN_POSITIVE);
        let relative = self.lengths_in(0..rows.nrows(), |i| {
            if rows.lengths()[i] > 0.0 { to_unit(i) } else { 0.0 }
        });
        let absolute = self.lengths_in(0..rows.nrows(), |i| rows.divisor(i));
        let is_noise = |(&relative, &absolute): (&f64, &f64)| {
            relative > 0.0 && relative <= NOISE * count && absolute <= PLAINLY_DATA * count
        };
        // Noise stands apart. The shortest of ever shorter columns, such as powers, is data.
        let stands_apart = relative.iter().all(|&length| length <= NOISE * count || length > WEAK);
        relative.iter().zip(&absolute).map(|pair| stands_apart && is_noise(pair)).collect()
    }
}

/// The length of `x` with each value weighted by its column's share of the longest of `lengths`.
pub fn in_column_units(x: &[f64], lengths: &[f64]) -> f64 {
    let longest = lengths.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    norm(&x.iter().zip(lengths).map(|(x, length)| x * (length / longest)).collect::<Vec<_>>())
}
