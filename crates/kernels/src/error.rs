//! What can be wrong with a matrix.

/// What is wrong with a matrix. Rows and columns count from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum MatrixError {
    /// An entry is NaN or infinite.
    #[error(
        "the matrix holds NaN or an infinite value at row {row}, column {column} (counting from 0)"
    )]
    #[non_exhaustive]
    NotFinite {
        /// Its row.
        row: usize,
        /// Its column.
        column: usize,
    },
    /// A row's length is beyond the range of 64-bit floats.
    #[error(
        "row {row} of the matrix (counting from 0) is too long for 64-bit floating point; rescale it"
    )]
    #[non_exhaustive]
    Overflow {
        /// The row.
        row: usize,
    },
    /// A sparse entry lies outside the matrix.
    #[error(
        "a sparse entry at row {row}, column {column} (counting from 0) lies outside the matrix"
    )]
    #[non_exhaustive]
    OutOfRange {
        /// Its row.
        row: usize,
        /// Its column.
        column: usize,
    },
    /// A sparse matrix has 2³¹ or more rows or columns.
    #[error(
        "a sparse matrix of {rows} × {columns} is too large: the limit is 2,147,483,647 each way"
    )]
    #[non_exhaustive]
    TooLarge {
        /// Its rows.
        rows: usize,
        /// Its columns.
        columns: usize,
    },
    /// The arrays do not describe a matrix of the stated shape.
    #[error("the matrix's arrays do not fit its shape: {0}")]
    Malformed(&'static str),
}

impl MatrixError {
    /// The same error, in a larger matrix that has `rows` more rows above this one.
    #[doc(hidden)]
    pub fn below(mut self, rows: usize) -> Self {
        if let Self::NotFinite { row, .. } | Self::Overflow { row } | Self::OutOfRange { row, .. } =
            &mut self
        {
            *row += rows;
        }
        self
    }
}
