//! What a few inverse iterations with a Gram factor reveal about the matrix.

use super::{Gram, Side, SolveWork};
use crate::system::System;
use pcrm_geom::internal::{add_scaled, divide, norm, scattered};

/// The matrix C whose Gram matrix CᵀC was factored: Āᵀ for the rows, and Ā for the columns.
#[derive(Clone, Copy)]
struct Root<'a>(System<'a>, Side);

impl Root<'_> {
    /// Room for an argument, and for its image.
    fn vectors(self) -> (Vec<f64>, Vec<f64>) {
        let (per_row, per_column) = (self.0.per_row(), self.0.per_column());
        if self.1 == Side::Rows { (per_row, per_column) } else { (per_column, per_row) }
    }

    /// Writes C `vector`, and returns its length.
    fn apply(self, vector: &[f64], image: &mut [f64]) -> f64 {
        if self.1 == Side::Rows {
            self.0.apply_transpose(vector, image);
            return norm(image);
        }
        self.0.apply(vector, image);
        self.0.norm_of_rows(image)
    }

    fn apply_transpose(self, image: &[f64], vector: &mut [f64]) {
        if self.1 == Side::Rows {
            self.0.apply(image, vector)
        } else {
            self.0.apply_transpose(image, vector)
        }
    }
}

fn normalize(vector: &mut [f64]) {
    divide(vector, norm(vector).max(f64::MIN_POSITIVE));
}

impl Gram {
    /// Whether a solve undoes a product with the Gram matrix to several digits.
    pub(super) fn is_accurate(&self, system: System<'_>) -> bool {
        let root = Root(system, self.side);
        let (mut vector, mut image) = root.vectors();
        let start: Vec<f64> = (0..vector.len()).map(scattered).collect();
        let length = root.apply(&start, &mut image);
        root.apply_transpose(&image, &mut vector);
        self.solve(&mut vector, &mut SolveWork::default());
        add_scaled(&mut vector, -1.0, &start);
        root.apply(&vector, &mut image) <= 1e-5 * length
    }

    /// Whether the nonzero lines are independent, and the smallest nonzero singular value.
    pub(super) fn probe(&self, system: System<'_>, diagonal: &[f64]) -> (bool, f64) {
        if diagonal.iter().all(|&entry| entry == 0.0) {
            return (true, 1.0);
        }
        let (root, work) = (Root(system, self.side), &mut SolveWork::default());
        let mut image = root.vectors().1;
        let start: Vec<f64> = diagonal
            .iter()
            .enumerate()
            .map(|(i, &entry)| if entry > 0.0 { scattered(i) } else { 0.0 })
            .collect();
        let mut vector = start.clone();
        for _ in 0..2 {
            self.solve(&mut vector, work);
            normalize(&mut vector);
        }
        let mut smallest = root.apply(&vector, &mut image);
        if smallest.is_nan() || smallest.powi(2) > 10.0 * self.shift {
            return (true, smallest);
        }

        // The factor cannot tell a null vector from a weak one. The matrix itself can.
        let rounding = 100.0 * f64::EPSILON;
        let mut correction = vec![0.0; vector.len()];
        for _ in 0..6 {
            if smallest <= rounding {
                break;
            }
            root.apply_transpose(&image, &mut correction);
            self.solve(&mut correction, work);
            add_scaled(&mut vector, -1.0, &correction);
            normalize(&mut vector);
            let before = std::mem::replace(&mut smallest, root.apply(&vector, &mut image));
            if smallest > 0.5 * before {
                break;
            }
        }
        if smallest > 10.0 * rounding {
            // Below the shift all weak directions look alike, so the weakest may be well under this.
            return (false, if smallest.powi(2) < self.shift { 0.1 * smallest } else { smallest });
        }

        // C (CᵀC + δ)⁻² Cᵀ is blind to the null space, and stretches the weakest direction most.
        let (mut length, mut stretch) = (root.apply(&start, &mut image), 1.0);
        for _ in 0..2 {
            divide(&mut image, length.max(f64::MIN_POSITIVE));
            root.apply_transpose(&image, &mut vector);
            (0..2).for_each(|_| self.solve(&mut vector, work));
            length = root.apply(&vector, &mut image);
            stretch = length.max(1e-30);
        }
        (false, stretch.sqrt().recip())
    }
}
