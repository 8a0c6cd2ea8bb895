//! Linear forms, rewritten in some of their own number as coordinates.

use pcrm_geom::linalg::vectorized;
use pcrm_kernels::internal::Csr;

/// An entry below this share of the terms that went into it is zero.
const ZERO_ENTRY_SHARE: f64 = 64.0 * f64::EPSILON;
/// A pivot that has lost more than this factor to cancellation may be a zero's rounding, or too
/// weak to be worth more than a factor with refinement.
const MOST_LOSS: f64 = 1e7;

#[derive(Clone)]
pub(super) struct PivotedForms {
    pub(super) width: usize,
    /// Row after row, each with its entries and then, for each, the largest term that went into it.
    rows: Vec<f64>,
    /// For each column, the row that has become its coordinate.
    pub(super) pivots: Vec<Option<usize>>,
    /// The units in which the columns are alike.
    units: Vec<f64>,
    loss: f64,
}

impl PivotedForms {
    pub(super) fn new(forms: &Csr) -> Self {
        let (width, mut largest) = (forms.ncols, vec![0.0_f64; forms.ncols]);
        let mut rows = vec![0.0; 2 * width * forms.nrows()];
        for (i, row) in rows.chunks_mut(2 * width).enumerate() {
            forms.row(i).for_each(|(j, value)| (row[j], row[width + j]) = (value, value.abs()));
            let longest = row[width..].iter().copied().fold(0.0, f64::max);
            if row[width..].iter().filter(|&&size| size > 0.0).count() > 1 {
                largest
                    .iter_mut()
                    .zip(&row[width..])
                    .for_each(|(largest, size)| *largest = largest.max(size / longest));
            }
        }
        let units =
            largest.iter().map(|&size| if size > 0.0 { size.recip() } else { 1.0 }).collect();
        Self { width, rows, pivots: vec![None; width], units, loss: 1.0 }
    }

    /// The first `count` rows, among which all pivots are, and then the `others`.
    pub(super) fn select(&self, count: usize, others: impl Iterator<Item = usize>) -> Self {
        let mut rows = self.rows[..2 * self.width * count].to_vec();
        others.for_each(|i| {
            rows.extend_from_slice(&self.rows[2 * self.width * i..][..2 * self.width])
        });
        Self { rows, pivots: self.pivots.clone(), units: self.units.clone(), ..*self }
    }

    #[inline]
    pub(super) fn row(&self, i: usize) -> &[f64] {
        &self.rows[2 * self.width * i..][..self.width]
    }

    #[inline]
    pub(super) fn magnitudes(&self, i: usize) -> &[f64] {
        &self.rows[(2 * i + 1) * self.width..][..self.width]
    }

    /// Gives an entry at least the rounding error of a number of this size.
    pub(super) fn blur(&mut self, i: usize, j: usize, size: f64) {
        let magnitude = &mut self.rows[(2 * i + 1) * self.width + j];
        *magnitude = magnitude.max(size);
    }

    pub(super) fn is_sound(&self) -> bool {
        self.loss <= MOST_LOSS
    }

    pub(super) fn is_pivot(&self, i: usize) -> bool {
        self.pivots.contains(&Some(i))
    }

    /// Makes as many of the `candidates` coordinates as are independent, and leaves the others in it.
    pub(super) fn pivot_exact(&mut self, candidates: &mut Vec<usize>) {
        let size = |i: usize| {
            self.magnitudes(i)
                .iter()
                .zip(&self.units)
                .zip(&self.pivots)
                .filter(|column| column.1.is_none())
                .map(|((size, unit), _)| size * unit)
                .fold(f64::MIN_POSITIVE, f64::max)
        };
        let mut sized = candidates.iter().map(|&i| (i, size(i).recip())).collect();
        self.pivot_heaviest(&mut sized);
        *candidates = sized.into_iter().map(|candidate| candidate.0).collect();
    }

    /// Likewise, always with the largest entry times its row's weight.
    pub(super) fn pivot_heaviest(&mut self, candidates: &mut Vec<(usize, f64)>) {
        loop {
            let mut best = (0.0, 0, 0);
            for j in (0..self.width).filter(|&j| self.pivots[j].is_none()) {
                for (place, &(i, weight)) in candidates.iter().enumerate() {
                    let size = self.row(i)[j].abs() * self.units[j] * weight;
                    best = if size > best.0 { (size, place, j) } else { best };
                }
            }
            if best.0 == 0.0 {
                return;
            }
            let i = candidates.remove(best.1).0;
            vectorized(
                #[inline(always)]
                || self.pivot(i, best.2),
            );
        }
    }

    #[inline(always)]
    fn pivot(&mut self, i: usize, column: usize) {
        let width = self.width;
        let (before, rest) = self.rows.split_at_mut(2 * width * i);
        let (own, after) = rest.split_at_mut(2 * width);
        let ((entries, sizes), pivot) = (own.split_at(width), own[column]);
        for row in before
            .chunks_mut(2 * width)
            .chain(after.chunks_mut(2 * width))
            .filter(|row| row[column] != 0.0)
        {
            let (values, magnitudes) = row.split_at_mut(width);
            let factor = values[column] / pivot;
            let size = magnitudes[column].max(factor.abs() * sizes[column]) / pivot.abs();
            // Unlike `f64::max` this has no rule for NaN, so it is one vector instruction.
            let larger = |left: f64, right: f64| if left > right { left } else { right };
            for ((value, magnitude), (entry, entry_size)) in
                values.iter_mut().zip(&mut *magnitudes).zip(entries.iter().zip(sizes))
            {
                let sum = *value - factor * entry;
                let terms =
                    larger(larger(*magnitude, factor.abs() * entry_size), size * entry.abs());
                // What has cancelled is taken as exact from then on.
                let is_kept = sum.abs() > ZERO_ENTRY_SHARE * terms;
                *value = if is_kept { sum } else { 0.0 };
                *magnitude = if is_kept { terms } else { 0.0 };
            }
            (values[column], magnitudes[column]) = (factor, size);
        }
        self.loss = self.loss.max(own[width + column] / pivot.abs());
        own.fill(0.0);
        (own[column], own[width + column], self.pivots[column]) = (1.0, 1.0, Some(i));
    }
}
