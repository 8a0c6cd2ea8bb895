//! Scales for a matrix's rows and columns under which its units no longer matter.

/// Alternating passes even out a dense matrix at once, and a sparse one's neighbours in this many.
const MOST_PASSES: usize = 8;
/// Lengths within this factor of each other cost no digit.
const EVEN: f64 = 2.0;
/// Logarithms spread through a sparse pattern like heat, so they need more passes.
const GEOMETRIC_PASSES: usize = 100;
/// At this pace, all those passes would not move a scale by a factor of two.
const SETTLED: f64 = 1.0 / GEOMETRIC_PASSES as f64;
/// An entry below this share of its unit row may be noise, and gets no say in the scales.
const NEGLIGIBLE: f64 = 1e-15;

/// Powers of two, which change no digit.
pub(super) struct Scales {
    pub(super) rows: Vec<f64>,
    pub(super) columns: Vec<f64>,
    /// Whether the passes made the lengths alike.
    pub(super) is_even: bool,
}

/// Calls its argument with each nonzero entry's row, column and value.
pub(super) trait Entries {
    fn visit(&self, visit: impl FnMut(usize, usize, f64));
}

impl Entries for faer::MatRef<'_, f64> {
    fn visit(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for (j, column) in self.col_iter().enumerate() {
            column
                .iter()
                .enumerate()
                .filter(|entry| *entry.1 != 0.0)
                .for_each(|(i, &value)| visit(i, j, value));
        }
    }
}

impl Entries for pcrm_kernels::internal::Csr {
    fn visit(&self, mut visit: impl FnMut(usize, usize, f64)) {
        self.triplets().for_each(|(i, j, value)| visit(i, j, value));
    }
}

impl Scales {
    /// Makes the rows about equally long, and the columns too.
    pub(super) fn by_lengths(matrix: &impl Entries, (rows, columns): (usize, usize)) -> Self {
        Self::evened([vec![1.0; rows], vec![1.0; columns]], matrix)
    }

    /// Brings the logarithms of the entries near zero first (Curtis and Reid). That finds the units
    /// of a sparse matrix whatever they are, but tiny entries mislead it.
    pub(super) fn by_logarithms(matrix: &impl Entries, (rows, columns): (usize, usize)) -> Self {
        let mut largest = vec![0.0_f64; rows];
        matrix.visit(|i, _, value| largest[i] = largest[i].max(value.abs()));
        let mut logarithms = Vec::new();
        matrix.visit(|i, j, value| {
            if value.abs() > NEGLIGIBLE * largest[i] {
                logarithms.push(([i, j], value.abs().log2()));
            }
        });
        let mut shifts = [vec![0.0; rows], vec![0.0; columns]];
        for side in (0..2).cycle().take(2 * GEOMETRIC_PASSES) {
            let mut sums = vec![(0.0, 0.0_f64); shifts[side].len()];
            for (place, logarithm) in &logarithms {
                sums[place[side]].0 -= logarithm + shifts[1 - side][place[1 - side]];
                sums[place[side]].1 += 1.0;
            }
            let mut moved = 0.0_f64;
            for (shift, (sum, count)) in shifts[side].iter_mut().zip(sums) {
                let mean = sum / count.max(1.0);
                moved = moved.max((std::mem::replace(shift, mean) - mean).abs());
            }
            if side == 1 && moved < SETTLED {
                break;
            }
        }
        Self::evened(shifts.map(|shifts| shifts.into_iter().map(f64::exp2).collect()), matrix)
    }

    fn evened(mut scales: [Vec<f64>; 2], matrix: &impl Entries) -> Self {
        let mut is_even = false;
        for (pass, side) in (0..2).cycle().take(2 * MOST_PASSES).enumerate() {
            // Sums of magnitudes, since squares could underflow.
            let mut sums = vec![0.0; scales[side].len()];
            matrix.visit(|i, j, value| {
                sums[[i, j][side]] += (value * scales[0][i] * scales[1][j]).abs()
            });
            let live = || sums.iter().copied().filter(|sum| sum.is_normal());
            is_even = live().fold(0.0, f64::max) <= EVEN * live().fold(f64::INFINITY, f64::min);
            scales[side]
                .iter_mut()
                .zip(&sums)
                .filter(|pair| pair.1.is_normal())
                .for_each(|(scale, sum)| *scale /= sum);
            if is_even && pass > 0 {
                break;
            }
        }
        let [rows, columns] = scales
            .map(|scales| scales.into_iter().map(|scale| scale.log2().round().exp2()).collect());
        Self { rows, columns, is_even }
    }
}
