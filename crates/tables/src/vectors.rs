//! A file's values in the order of the unknowns or the equations.

use crate::axis::Axis;
use pcrm_solvers::faer::Mat;

/// Vectors in the order of an axis, one in each column.
pub struct Vectors {
    /// A vector in each column.
    pub values: Mat<f64>,
    /// What the vectors are called.
    pub columns: Axis,
    /// Whether each item is given as a percentage. It is empty if none is.
    pub is_share: Vec<bool>,
    /// If the file has a vector in each row: its header, and the item in each of its columns.
    pub across: Option<(Axis, Vec<usize>)>,
}

impl Vectors {
    /// One vector without a label.
    pub fn single(len: usize, value: impl Fn(usize) -> f64) -> Self {
        Self {
            values: Mat::from_fn(len, 1, |i, _| value(i)),
            columns: Axis::new("", "column", 1, &[]),
            is_share: Vec::new(),
            across: None,
        }
    }

    /// The values of one case, which may be those of all.
    pub fn case(&self, case: usize) -> &[f64] {
        self.values.col_as_slice(case.min(self.values.ncols() - 1))
    }

    /// The values, if they differ by case.
    pub fn by_case(&self) -> Option<pcrm_solvers::faer::MatRef<'_, f64>> {
        (self.values.ncols() > 1).then(|| self.values.as_ref())
    }
}
