//! Matrix Market.

use crate::{assert_refused, read, rows_of};
use pcrm_formats::Reader;

const COORDINATES: &str = "%%MatrixMarket matrix coordinate real general\n";

#[test]
fn every_kind_and_spelling_gives_its_matrix() {
    let files = [
        (
            "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 2 1\n1 2 2\n2 1 -4",
            [[0.0, 3.0], [-4.0, 0.0]],
        ),
        (
            "\u{feff}\n  %matrixmarket MATRIX Coordinate REAL General\r\n% note\r\n\r\n 2\t2 2 \r\n\r\n1 1 +1.5D+1\r\n% more\r\n2 2 .5d0\r\n",
            [[15.0, 0.0], [0.0, 0.5]],
        ),
        (
            "%%MatrixMarket matrix coordinate pattern symmetric\r2 2 2\r1 1\r2 1\r",
            [[1.0, 1.0], [1.0, 0.0]],
        ),
        (
            "%%MatrixMarket matrix coordinate integer skew-symmetric\n2 2 1\n2 1 7\n",
            [[0.0, -7.0], [7.0, 0.0]],
        ),
        ("%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4\n", [[1.0, 3.0], [2.0, 4.0]]),
        ("%%MatrixMarket matrix array float general\n2 2\n1\n2\n3\n4\n", [[1.0, 3.0], [2.0, 4.0]]),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n3\n", [[1.0, 2.0], [2.0, 3.0]]),
        ("%%MatrixMarket matrix array real skew-symmetric\n2 2\n5\n", [[0.0, -5.0], [5.0, 0.0]]),
    ];
    for (text, expected) in files {
        assert_eq!(rows_of(&read(Reader::matrix(), text)), expected, "{text}");
        assert_eq!(
            rows_of(&read(Reader::matrix().only_rows(&|_, _| 1..2), text)),
            expected[1..],
            "{text}"
        );
    }
    for text in [
        "%%MatrixMarket vector coordinate real general\n3 1\n2 5\n",
        "%%MatrixMarket vector array real general\n3\n0\n5\n0\n",
        &format!("{COORDINATES}1 3 1\n1 2 5\n"),
    ] {
        assert_eq!(rows_of(&read(Reader::vector(), text)), [[0.0], [5.0], [0.0]]);
    }
}

#[test]
fn faults_are_named_with_their_line() {
    let bodies = [
        ("2 2 2\n1 1 1\n", 3, "ends after 1 of its 2"),
        ("2 2 1\n1 1 1\n\n2 2 1\n", 5, "more entries"),
        ("2 2 1\n3 1 1\n", 3, "row index 3 is out of range"),
        ("2 2 1\n1 0 1\n", 3, "column index 0"),
        ("2 2 1\n1 1\n", 3, "too few"),
        ("2 2 1\n1 1 1 2\n", 3, "one number more"),
        ("2 2 1\n1 1 nan\n", 3, "not a finite"),
        ("2 2 1\n1 1 1e999\n", 3, "not a finite"),
        ("2 2 1\n1 1 1,5\n", 3, "not a number"),
        ("2 2\n", 2, "size line"),
        ("2000000000 2 1\n1 1 1\n", 2, "impossible"),
    ];
    bodies.into_iter().for_each(|(body, line, cause)| {
        assert_refused(Reader::matrix(), &format!("{COORDINATES}{body}"), line, cause)
    });
    assert_refused(
        Reader::matrix(),
        "%%MatrixMarket matrix coordinate complex general\n1 1 1\n1 1 1 1\n",
        1,
        "complex",
    );
    assert_refused(
        Reader::matrix(),
        "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n",
        1,
        "both sides",
    );
    assert_refused(
        Reader::matrix(),
        "%%MatrixMarket matrix array real general\n100000000 100000000\n1\n",
        3,
        "truncated",
    );
    assert!(
        Reader::matrix()
            .read_bytes("A.mtx", b"2 2 1\n1 1 5\n")
            .unwrap_err()
            .cause
            .contains("banner")
    );
}

#[test]
fn a_long_file_keeps_its_order_and_its_line_numbers() {
    let body: String = (1..=400_000).map(|k| format!("{k} 1 {k}.5\n")).collect();
    let file = read(Reader::matrix(), format!("{COORDINATES}400000 1 400000\n{body}"));
    assert!(file.array.as_sparse().unwrap().eq((0..400_000).map(|k| (k, 0, k as f64 + 1.5))));
    let error = Reader::matrix()
        .read_bytes("file", format!("{COORDINATES}399999 1 400000\n{body}").as_bytes())
        .unwrap_err();
    assert_eq!(error.line, Some(400_002));
}
