//! Files of every format, good and bad. Files that NumPy, SciPy and pandas really wrote are tried
//! by the Python package's tests.

mod labels;
mod market;
mod mps;
mod robustness;
mod rules;
mod tables;
mod variables;
mod workbooks;

use pcrm_formats::{Loaded, Reader};
use std::io::{Cursor, Write};

fn zipped(members: &[(impl ToString, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        zip.start_file(name.to_string(), zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes.as_ref()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn rows_of(file: &Loaded) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; file.array.ncols()]; file.array.nrows()];
    if let Some(dense) = file.array.as_dense() {
        rows = dense.row_iter().map(|row| row.iter().copied().collect()).collect();
    }
    file.array.as_sparse().into_iter().flatten().for_each(|(i, j, value)| rows[i][j] += value);
    rows
}

#[track_caller]
fn read(reader: Reader<'_>, text: impl AsRef<[u8]>) -> Loaded {
    reader
        .read_bytes("file", text.as_ref())
        .unwrap_or_else(|error| panic!("{error} in {:?}", String::from_utf8_lossy(text.as_ref())))
}

#[track_caller]
fn assert_refused(reader: Reader<'_>, text: &str, line: usize, cause: &str) {
    let error =
        reader.read_bytes("file", text.as_bytes()).map(|file| rows_of(&file)).expect_err(text);
    assert!(error.line == Some(line) && error.cause.contains(cause), "{error} in {text:?}");
}
