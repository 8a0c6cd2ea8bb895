//! A 16-bit copy of a dense matrix, for sweeps that are bound by memory. It has a quarter of the
//! bytes, and each entry is right to about 2e-5 of the largest in its row.

use crate::ThreadPool;
use crate::pool::piece_len;
use crate::rows::{Entries, Rows};
use pcrm_geom::linalg::vectorized;
use std::array::from_fn;

/// The entries in one vector register of 32-bit numbers.
const LANES: usize = 8;
/// Rows that share each load of the vector and of the sum.
const GROUP: usize = 4;
/// Adding this to a number below 2²² leaves its nearest whole number in the low bits.
const ROUNDER: f32 = 12_582_912.0;

type Pack<T> = [T; LANES];

/// Ā by rows, padded with zeros to whole packs and groups.
pub struct Compact {
    entries: Vec<i16>,
    /// What each row's whole numbers are multiplied by.
    scales: Vec<f32>,
    width: usize,
}

#[inline(always)]
fn quantize(row: &[f32], target: &mut [i16]) -> f32 {
    // Magnitudes are ordered like their bits, whose maximum is vectorized.
    let largest = f32::from_bits(row.iter().fold(0, |most, value| most.max(value.abs().to_bits())));
    let factor = if largest > 1e-30 { f32::from(i16::MAX) / largest } else { 0.0 };
    target
        .iter_mut()
        .zip(row)
        .for_each(|(whole, value)| *whole = (value * factor + ROUNDER).to_bits() as i16);
    largest / f32::from(i16::MAX)
}

impl Compact {
    /// `None` for a sparse matrix. The entries of Ā must be at most about 1.
    pub fn new(rows: &Rows<'_>, pool: &ThreadPool<'_>) -> Option<Self> {
        let Entries::Dense { matrix, scales: row_scales, column_scales } = rows.entries() else {
            return None;
        };
        let ((m, n), ones) = (matrix.shape(), vec![1.0; matrix.ncols()]);
        let (width, column_scales) =
            (n.next_multiple_of(LANES).max(LANES), column_scales.unwrap_or(&ones));
        let mut scales = vec![0.0; m.next_multiple_of(GROUP)];
        let mut entries = vec![0; scales.len() * width];
        let piece = piece_len(m, 16).next_multiple_of(16);
        let pieces =
            entries.chunks_mut(piece * width).zip(scales[..m].chunks_mut(piece)).enumerate();
        pool.for_each(2 * m * n, pieces, |(index, (entries, scales)), _| {
            // A matrix stored by columns is read in bands of whole cache lines.
            let band = if matrix.col_stride() == 1 { 1 } else { 16 };
            let mut buffer = vec![0.0_f32; band * width];
            vectorized(
                #[inline(always)]
                || {
                    for (k, (entries, scales)) in
                        entries.chunks_mut(band * width).zip(scales.chunks_mut(band)).enumerate()
                    {
                        let first = index * piece + k * band;
                        if let Some(matrix) = matrix.try_as_row_major() {
                            let given = matrix.row(first).as_slice().iter().zip(column_scales);
                            let scale = row_scales[first];
                            buffer.iter_mut().zip(given).for_each(|(own, (value, unit))| {
                                *own = (value * unit * scale) as f32
                            });
                        } else {
                            for (j, unit) in column_scales.iter().enumerate() {
                                let column = matrix.col(j).subrows(first, scales.len());
                                for (i, (value, scale)) in
                                    column.iter().zip(&row_scales[first..]).enumerate()
                                {
                                    buffer[i * width + j] = (value * unit * scale) as f32;
                                }
                            }
                        }
                        for ((row, target), scale) in
                            buffer.chunks(width).zip(entries.chunks_mut(width)).zip(scales)
                        {
                            *scale = quantize(row, target);
                        }
                    }
                },
            );
        });
        Some(Self { entries, scales, width })
    }

    /// Writes `out` = `added` + Ā `vector`, and `back` = Āᵀ `out`, in one pass.
    ///
    /// The vectors must have lengths near 1, since the arithmetic has 32 bits.
    pub fn there_and_back(
        &self,
        pool: &ThreadPool<'_>,
        vector: &[f64],
        added: Option<&[f64]>,
        out: &mut [f64],
        back: &mut [f64],
    ) {
        let width = self.width;
        let mut short = vec![0.0_f32; width];
        short.iter_mut().zip(vector).for_each(|(short, &value)| *short = value as f32);
        let piece = piece_len(out.len(), 128);
        let mut partials = vec![0.0_f32; out.len().div_ceil(piece) * width];
        let pieces = out.chunks_mut(piece).zip(partials.chunks_mut(width)).enumerate();
        pool.for_each(self.entries.len(), pieces, |(index, (out, partial)), _| {
            let (vector, partial) =
                (short.as_chunks::<LANES>().0, partial.as_chunks_mut::<LANES>().0);
            vectorized(
                #[inline(always)]
                || {
                    for (first, out) in (index * piece..).step_by(GROUP).zip(out.chunks_mut(GROUP))
                    {
                        let rows: [&[Pack<i16>]; GROUP] =
                            from_fn(|k| self.entries[(first + k) * width..][..width].as_chunks().0);
                        let (products, mut factors) = (dots(rows, vector), [0.0; GROUP]);
                        for (k, out) in out.iter_mut().enumerate() {
                            let scale = self.scales[first + k];
                            *out = added.map_or(0.0, |added| added[first + k])
                                + f64::from(scale * products[k]);
                            factors[k] = scale * *out as f32;
                        }
                        add_rows(partial, factors, rows);
                    }
                },
            );
        });
        back.fill(0.0);
        for partial in partials.chunks(width) {
            back.iter_mut().zip(partial).for_each(|(sum, &part)| *sum += f64::from(part));
        }
    }
}

#[inline(always)]
fn dots(rows: [&[Pack<i16>]; GROUP], vector: &[Pack<f32>]) -> [f32; GROUP] {
    let (rows, mut sums) = (rows.map(|row| &row[..vector.len()]), [[0.0_f32; LANES]; GROUP]);
    for (j, vector) in vector.iter().enumerate() {
        for k in 0..GROUP {
            sums[k] =
                from_fn(|lane| f32::from(rows[k][j][lane]).mul_add(vector[lane], sums[k][lane]));
        }
    }
    // Keeps the compiler from vectorizing across the rows instead.
    std::hint::black_box(&mut sums).map(|lanes| lanes.iter().sum())
}

#[inline(always)]
fn add_rows(sum: &mut [Pack<f32>], factors: [f32; GROUP], rows: [&[Pack<i16>]; GROUP]) {
    let (sum, rows) = (sum.as_flattened_mut(), rows.map(<[_]>::as_flattened));
    let rows = rows.map(|row| &row[..sum.len()]);
    for (j, sum) in sum.iter_mut().enumerate() {
        *sum = (0..GROUP).fold(*sum, |sum, k| f32::from(rows[k][j]).mul_add(factors[k], sum));
    }
}
