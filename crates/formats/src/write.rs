//! Writing arrays so that they read back exactly.

use faer::MatRef;
use std::io::{self, BufWriter, Write};
use std::path::Path;

/// A format that can be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A Matrix Market array.
    MatrixMarket,
    /// NumPy's `.npy`. A single column has one dimension.
    Npy,
    /// Values separated by commas, with no header.
    Csv,
    /// Values separated by spaces.
    Text,
}

impl Format {
    /// The format that the extension `.mtx`, `.npy`, `.csv` or `.txt` names.
    pub fn of_path(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "mtx" => Some(Self::MatrixMarket),
            "npy" => Some(Self::Npy),
            "csv" => Some(Self::Csv),
            "txt" => Some(Self::Text),
            _ => None,
        }
    }
}

/// Writes a dense matrix, or a vector as one column.
pub fn write(out: impl Write, format: Format, matrix: MatRef<'_, f64>) -> io::Result<()> {
    let (mut out, (rows, columns)) = (BufWriter::with_capacity(1 << 16, out), matrix.shape());
    match format {
        Format::MatrixMarket => {
            writeln!(out, "%%MatrixMarket matrix array real general\n{rows} {columns}")?;
            matrix
                .col_iter()
                .flat_map(|column| column.iter())
                .try_for_each(|value| writeln!(out, "{value:?}"))?;
        }
        Format::Npy => {
            let shape =
                if columns == 1 { format!("({rows},)") } else { format!("({rows}, {columns})") };
            let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': {shape}, }}");
            // The data begins at a multiple of 64 bytes.
            let len = (header.len() + 11).next_multiple_of(64) - 10;
            out.write_all(&[crate::npy::MAGIC, &[1, 0], &(len as u16).to_le_bytes()].concat())?;
            writeln!(out, "{header:0$}", len - 1)?;
            matrix
                .row_iter()
                .flat_map(|row| row.iter())
                .try_for_each(|value| out.write_all(&value.to_le_bytes()))?;
        }
        Format::Csv | Format::Text => {
            let separator = if format == Format::Csv { ',' } else { ' ' };
            for (j, value) in matrix.row_iter().flat_map(|row| row.iter().enumerate()) {
                write!(out, "{value:?}{}", if j + 1 == columns { '\n' } else { separator })?;
            }
        }
    }
    out.flush()
}

/// Writes (row, column, value), counted from 0, as a Matrix Market coordinate file.
pub fn write_sparse(
    out: impl Write,
    rows: usize,
    columns: usize,
    entries: &[(usize, usize, f64)],
) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    writeln!(
        out,
        "%%MatrixMarket matrix coordinate real general\n{rows} {columns} {}",
        entries.len()
    )?;
    entries.iter().try_for_each(|(row, column, value)| {
        writeln!(out, "{} {} {value:?}", row + 1, column + 1)
    })?;
    out.flush()
}
