//! The pass that finds a dense matrix's row lengths, and its product with a vector.

use faer::MatRef;
use pcrm_geom::linalg::{dots_and_squares, vectorized};
use std::array::from_fn;

#[inline]
pub(crate) fn line<'a>(lines: MatRef<'a, f64>, j: usize) -> &'a [f64] {
    lines.col(j).try_as_col_major().expect("lines are contiguous by construction").as_slice()
}

#[inline]
pub(crate) fn four_lines<'a>(lines: MatRef<'a, f64>, first: usize) -> [&'a [f64]; 4] {
    from_fn(|k| line(lines, first + k))
}

/// Like [`dots_and_squares`], for lines whose entries are multiplied by `scales`.
#[inline(always)]
fn scaled_dots_and_squares<const N: usize>(
    lines: [&[f64]; N],
    vector: &[f64],
    scales: &[f64],
) -> ([f64; N], [f64; N]) {
    const LANES: usize = 4;
    let (mut dots, mut squares) = ([[0.0; LANES]; N], [[0.0; LANES]; N]);
    let (packs, packed_scales) = (vector.as_chunks::<LANES>().0, scales.as_chunks::<LANES>().0);
    let packed = lines.map(|line| &line.as_chunks::<LANES>().0[..packs.len()]);
    for (i, (vector, scales)) in packs.iter().zip(packed_scales).enumerate() {
        for k in 0..N {
            let entries: [f64; LANES] = from_fn(|lane| packed[k][i][lane] * scales[lane]);
            dots[k] = from_fn(|lane| dots[k][lane] + entries[lane] * vector[lane]);
            squares[k] = from_fn(|lane| squares[k][lane] + entries[lane] * entries[lane]);
        }
    }
    for j in LANES * packs.len()..vector.len() {
        for k in 0..N {
            dots[k][0] += lines[k][j] * scales[j] * vector[j];
            squares[k][0] += (lines[k][j] * scales[j]).powi(2);
        }
    }
    (dots.map(|lanes| lanes.iter().sum()), squares.map(|lanes| lanes.iter().sum()))
}

pub(crate) fn rows(
    rows: MatRef<'_, f64>,
    vector: &[f64],
    scales: Option<&[f64]>,
    products: &mut [f64],
    squares: &mut [f64],
) {
    fn of<const N: usize>(
        lines: [&[f64]; N],
        vector: &[f64],
        scales: Option<&[f64]>,
    ) -> ([f64; N], [f64; N]) {
        match scales {
            Some(scales) => vectorized(
                #[inline(always)]
                || scaled_dots_and_squares(lines, vector, scales),
            ),
            None => dots_and_squares(lines, vector),
        }
    }
    // Rows from four distant places make four long streams, which prefetch better than short ones.
    let quarter = products.len() / 4;
    for i in 0..quarter {
        let found = of::<4>(from_fn(|k| line(rows, i + k * quarter)), vector, scales);
        (0..4).for_each(|k| {
            (products[i + k * quarter], squares[i + k * quarter]) = (found.0[k], found.1[k])
        });
    }
    for i in 4 * quarter..products.len() {
        ([products[i]], [squares[i]]) = of([line(rows, i)], vector, scales);
    }
}

pub(crate) fn columns(
    columns: MatRef<'_, f64>,
    vector: &[f64],
    scales: Option<&[f64]>,
    products: &mut [f64],
    squares: &mut [f64],
) {
    fn add<const N: usize>(
        lines: [&[f64]; N],
        factors: [[f64; 2]; N],
        products: &mut [f64],
        squares: &mut [f64],
    ) {
        let lines = lines.map(|line| &line[..squares.len()]);
        vectorized(
            #[inline(always)]
            || {
                for (i, (product, square)) in products.iter_mut().zip(squares).enumerate() {
                    let entries: [f64; N] = from_fn(|k| lines[k][i] * factors[k][0]);
                    *product += (0..N).map(|k| entries[k] * factors[k][1]).sum::<f64>();
                    *square += entries.iter().map(|entry| entry * entry).sum::<f64>();
                }
            },
        );
    }
    products.fill(0.0);
    squares.fill(0.0);
    let factors = |j: usize| [scales.map_or(1.0, |scales| scales[j]), vector[j]];
    let grouped = vector.len() - vector.len() % 4;
    (0..grouped)
        .step_by(4)
        .for_each(|j| add(four_lines(columns, j), from_fn(|k| factors(j + k)), products, squares));
    (grouped..vector.len()).for_each(|j| add([line(columns, j)], [factors(j)], products, squares));
}
