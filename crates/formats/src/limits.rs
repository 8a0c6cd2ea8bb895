//! How much memory a file may claim. docs/files.md states these figures.

use crate::Error;

/// A sparse file may have this many rows or columns with no entries at all; a vector is then 400 MB.
const FREE_SPARSE_SIZE: usize = 50_000_000;
/// Likewise the values of a sparse file that is expanded to dense vectors.
const FREE_EXPANDED_VALUES: usize = 100_000_000;
/// Likewise the cells of a workbook, which take about 100 bytes each while they are read.
const FREE_CELLS: usize = 5_000_000;
/// What each real entry adds to those: useful matrices are never emptier.
const SIZE_PER_ENTRY: usize = 100;
/// Any archive may unpack to this many bytes.
const FREE_UNPACKED_BYTES: u64 = 256 << 20;
/// Real data packs by far less than this; deflate's own limit is about 1,000.
const MOST_EXPANSION: u64 = 200;
/// Beyond any memory, but still safe to multiply by a value's width.
const IMPOSSIBLE_LEN: usize = 1 << 56;

/// Checks a sparse matrix's shape: even empty rows and columns take memory in a solve.
pub(crate) fn check_sparse_shape(rows: usize, columns: usize, entries: usize) -> Result<(), Error> {
    let most = entries
        .saturating_mul(SIZE_PER_ENTRY)
        .saturating_add(FREE_SPARSE_SIZE)
        .min(i32::MAX as usize);
    if rows.max(columns) > most {
        return Err(Error::new(format!(
            "a size of {rows} × {columns} is impossible for {entries} entries; the limit is {most} each way"
        )));
    }
    Ok(())
}

/// The number of values in a dense array.
pub(crate) fn dense_len(rows: usize, columns: usize) -> Result<usize, Error> {
    let len = rows.checked_mul(columns).filter(|&len| len < IMPOSSIBLE_LEN);
    let len =
        len.ok_or_else(|| Error::new(format!("a size of {rows} × {columns} is impossible")))?;
    if len == 0 { check_sparse_shape(rows, columns, 0).map(|()| 0) } else { Ok(len) }
}

/// The most values that a sparse file may be expanded to when a dense array is needed.
pub(crate) fn most_expanded(entries: usize) -> usize {
    entries.saturating_mul(SIZE_PER_ENTRY).saturating_add(FREE_EXPANDED_VALUES)
}

/// The most bytes that `packed` compressed ones may stand for.
pub(crate) fn most_unpacked(packed: u64) -> u64 {
    packed.saturating_mul(MOST_EXPANSION).max(FREE_UNPACKED_BYTES)
}

pub(crate) fn too_expansive() -> std::io::Error {
    std::io::Error::other(
        "the file is too large: it expands to over 256 MiB and over 200 times its size; if that is right, unpack it first",
    )
}

pub(crate) fn check_expansion(packed: u64, unpacked: u64) -> std::io::Result<()> {
    if unpacked > most_unpacked(packed) { Err(too_expansive()) } else { Ok(()) }
}

/// Checks that `written` cells may span `area`, with empty and repeated ones.
pub(crate) fn check_sheet(area: usize, written: usize) -> Result<(), Error> {
    if area > written.saturating_mul(SIZE_PER_ENTRY).saturating_add(FREE_CELLS) {
        return Err(Error::new(format!(
            "the workbook is too large: {written} cells are spread or repeated over {area}"
        ))
        .hint("clear stray cells far from the table, or save it as CSV"));
    }
    Ok(())
}

/// An empty vector with room for `len` values, or an error rather than an abort.
pub(crate) fn room_for(len: usize) -> Result<Vec<f64>, Error> {
    let mut values = Vec::new();
    values
        .try_reserve_exact(len)
        .map_err(|_| Error::new(format!("there is not enough memory for {len} values")))?;
    Ok(values)
}
