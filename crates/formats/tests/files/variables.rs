//! MATLAB's and Octave's files.

use crate::{read, rows_of};
use pcrm_formats::Reader;
use pcrm_formats::faer::Mat;
use std::io::Write;

fn words(words: &[usize]) -> Vec<u8> {
    words.iter().flat_map(|&word| (word as u32).to_be_bytes()).collect()
}

fn by_columns(matrix: &Mat<f64>) -> Vec<u8> {
    matrix
        .col_iter()
        .flat_map(|column| column.iter())
        .flat_map(|value| value.to_be_bytes())
        .collect()
}

/// Big-endian, which SciPy does not write.
pub(crate) fn as_level4(matrix: &Mat<f64>) -> Vec<u8> {
    [words(&[1000, matrix.nrows(), matrix.ncols(), 0, 2]), b"A\0".into(), by_columns(matrix)]
        .concat()
}

fn level5_header() -> Vec<u8> {
    [format!("{:124}", "MATLAB 5.0 MAT-file").as_bytes(), b"\x01\x00MI"].concat()
}

/// Big-endian too.
pub(crate) fn as_level5(matrix: &Mat<f64>) -> Vec<u8> {
    let (values, (m, n)) = (by_columns(matrix), matrix.shape());
    let name = [0x1_0001, usize::from(b'A') << 24];
    let tags = [&[14, 48 + values.len(), 6, 8, 6, 0, 5, 8, m, n][..], &name, &[9, values.len()]];
    [level5_header(), words(&tags.concat()), values].concat()
}

pub(crate) fn as_octave(matrix: &Mat<f64>) -> Vec<u8> {
    let (m, n) = matrix.shape();
    let entries: String = (0..m * n)
        .map(|k| format!("{} {} {:?}\n", k % m + 1, k / m + 1, matrix[(k % m, k / m)]))
        .collect();
    format!(
        "# name: A\n# type: sparse matrix\n# nnz: {}\n# rows: {m}\n# columns: {n}\n{entries}",
        m * n
    )
    .into()
}

fn saved(variable: &str) -> String {
    format!("# Created by Octave 9.2.0\n# name: A\n# type: {variable}\n\n\n")
}

#[test]
fn each_of_octaves_types_gives_its_matrix() {
    let files: [(&str, &[&[f64]]); 11] = [
        ("matrix\n# rows: 2\n# columns: 2\n 0 1\n 3 4", &[&[0.0, 1.0], &[3.0, 4.0]]),
        ("int32 matrix\n# ndims: 2\n 2 2\n 1\n 2\n 3\n 4", &[&[1.0, 3.0], &[2.0, 4.0]]),
        ("bool matrix\n# ndims: 2\n 1 2\n 0\n 1", &[&[0.0, 1.0]]),
        ("sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n2 1 5", &[&[0.0, 0.0], &[5.0, 0.0]]),
        ("diagonal matrix\n# rows: 2\n# columns: 3\n7\n8", &[&[7.0, 0.0, 0.0], &[0.0, 8.0, 0.0]]),
        (
            "permutation matrix\n# size: 3\n# orient: c\n2\n3\n1",
            &[&[0.0, 0.0, 1.0], &[1.0, 0.0, 0.0], &[0.0, 1.0, 0.0]],
        ),
        ("range\n# base, limit, increment\n7 2 -2", &[&[7.0, 5.0, 3.0]]),
        ("double_range\n# base, limit, increment\n0 0.3 0.1", &[&[0.0, 0.1, 0.2, 0.3]]),
        ("range\n# base, length, increment\n5 2 0", &[&[5.0, 5.0]]),
        ("global scalar\n2.5", &[&[2.5]]),
        ("matrix\n1,2\n3,4", &[&[1.0, 2.0], &[3.0, 4.0]]),
    ];
    for (variable, expected) in files {
        assert_eq!(rows_of(&read(Reader::matrix(), saved(variable))), expected, "{variable}");
    }
}

#[test]
fn octaves_variables_and_fields_are_chosen_by_name() {
    let member = |name: &str, rest: &str| format!("\n# name: {name}\n# type: {rest}\n");
    let text = [
        saved("scalar struct\n# ndims: 2\n 1 1\n# length: 2"),
        member("list", "cell\n# rows: 1\n# columns: 1"),
        member("<cell-element>", "scalar\n1"),
        member("inner", "scalar\n2"),
        member("title", "string\n# elements: 1\n# length: 3\n1 2"),
        member("b", "scalar\n3"),
    ]
    .concat();
    for (name, value) in [("A.inner", 2.0), ("inner", 2.0), ("b", 3.0)] {
        assert_eq!(rows_of(&read(Reader::vector().part(name), &text)), [[value]]);
    }
    let error = Reader::vector().read_bytes("file", text.as_bytes()).unwrap_err();
    assert_eq!(error.cause, "the file holds 2 variables: \"A.inner\", \"b\"");
}

#[test]
fn what_cannot_be_read_is_named() {
    let mut zeros = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::default());
    zeros.write_all(&vec![0; 1 << 20]).unwrap();
    let zeros = zeros.finish().unwrap();
    let bomb = [level5_header(), [words(&[15, zeros.len()]), zeros].concat().repeat(300)].concat();
    let hdf5 = [format!("{:124}", "MATLAB 7.3 MAT-file").as_bytes(), b"\x00\x02IM"].concat();
    for (bytes, cause) in [
        (saved("complex scalar\n(1,2)").into_bytes(), "complex"),
        (saved("sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n2 1 5").into(), "truncated"),
        (saved("sparse matrix\n# nnz: 0\n# rows: 2000000000\n# columns: 2").into(), "impossible"),
        (saved("range\n# base, limit, increment\n1 1e12 1").into(), "too large"),
        (saved("matrix\n# ndims: 3\n 1 1 2\n 1\n 2").into(), "3 dimensions"),
        (hdf5, "-v7"),
        (bomb, "expands"),
    ] {
        let error = Reader::matrix().read_bytes("file", &bytes).unwrap_err();
        assert!(format!("{error} {:?}", error.hint).contains(cause), "{error}");
    }
}
