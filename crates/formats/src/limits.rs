//! How much memory a file may claim. docs/files.md states these figures.

use crate::Error;

/// Checks a sparse matrix's shape: even empty rows and columns take memory in a solve.
pub(crate) fn check_sparse_shape(rows: usize, columns: usize, entries: usize) -> Result<(), Error> {
    let most = entries.saturating_mul(100).saturating_add(50_000_000).min(i32::MAX as usize);
    if rows.max(columns) > most {
        return Err(Error::new(format!(
            "a size of {rows} × {columns} is impossible for {entries} entries; the limit is {most} each way"
        )));
    }
    Ok(())
}

/// The number of values in a dense array.
pub(crate) fn dense_len(rows: usize, columns: usize) -> Result<usize, Error> {
    let len = rows.checked_mul(columns).filter(|&len| len < 1 << 56);
    let len =
        len.ok_or_else(|| Error::new(format!("a size of {rows} × {columns} is impossible")))?;
    if len == 0 { check_sparse_shape(rows, columns, 0).map(|()| 0) } else { Ok(len) }
}

/// The most values that a sparse file may be expanded to when a dense array is needed.
pub(crate) fn most_expanded(entries: usize) -> usize {
    entries.saturating_mul(100).saturating_add(100_000_000)
}

/// Checks that `packed` compressed bytes may stand for `unpacked`.
pub(crate) fn check_expansion(packed: u64, unpacked: u64) -> std::io::Result<()> {
    if unpacked > packed.saturating_mul(200).max(256 << 20) {
        return Err(std::io::Error::other(
            "the archive expands to over 256 MiB and over 200 times its size; if that is right, unpack it first",
        ));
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
