//! CSV and other delimited text.

use crate::{assert_refused, read, rows_of};
use pcrm_formats::Reader;

#[test]
fn every_dialect_gives_the_same_matrix_and_says_what_it_skipped() {
    let plain = [
        "1.5,-2,3\n4,5,6e0",
        " 1.5  -2 3 \r\n4\t5 6\r\n",
        "1.5\t-2\t3\t\r4\t5\t6\t\r",
        "\u{feff}\"1.5\",\"-2\",\"3\",\n4, 5, 6,\n\n",
        "1.5 –2 3;\n4 5 6;\n",
        "1.5|−2|+3\n4|5|6D0 # note\n",
    ];
    let noted = [
        "1,5;-2;3\n4;5;6\n",
        "\"1,5\",-2,3\n4,5,6\n",
        "sep=;\na;b;c\n1.5;-2;3\n4;5;6\n",
        "Flows, 2024,,\n,,\nx1,\"x\n2\",x3\n1.5,-2,3\n,,\n4,5,6\n",
        "Test run 3\n# made by hand\n1.5 -2 3\n% more\n4 5 6\n",
        "node,a,b,c\nPipe #1,1.5,-2,3\n\"B, north\",4,5,6\n",
        "2024-01-01\t1.5\t-2\t3\n2024-01-02\t4\t5\t6\n",
        ",0,1,2\n0,1.5,-2.0,3.0\n1,4.0,5.0,6.0\n",
        ",Unnamed: 0,a,b,c\n0,7,1.5,-2,3\n1,9,4,5,6\n",
        ",0,1,2\nfirst,1.5,-2,3\nsecond,4,5,6\n",
        "index,0,1,2\n0,1.5,-2,3\n1,4,5,6\n",
        "0,1,2\n1.5,-2.0,3.0\n4.0,5.0,6.0\n",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,-2,3\n\"2\",4,5,6\n",
        "\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 -2 3\n\"2\" 4 5 6\n",
        ",1.5,-2,3\n,4,5,6\n",
        "\"1\" 1.5 -2 3\n\"2\" 4 5 6\n",
        "id,a,b,c\n31,1.5,-2,3\n7,4,5,6\n",
        "tab\tand &amp; here,1.5,-2,3\nplain,4,5,6\n",
    ];
    for text in plain.iter().chain(&noted) {
        let file = read(Reader::matrix(), text);
        assert_eq!(rows_of(&file), [[1.5, -2.0, 3.0], [4.0, 5.0, 6.0]], "{text:?}");
        assert_eq!(file.notes.is_empty(), plain.contains(text), "{text:?}: {:?}", file.notes);
    }
}

#[test]
fn every_encoding_gives_the_same_labels() {
    let units = || "größe\tb\r\n1\t2\r\n".encode_utf16();
    let little: Vec<u8> = units().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = [0xfeff].into_iter().chain(units()).flat_map(u16::to_be_bytes).collect();
    for bytes in
        [[b"\xff\xfe", &little[..]].concat(), little, big, units().map(|unit| unit as u8).collect()]
    {
        let file = read(Reader::matrix(), bytes);
        assert_eq!(
            (rows_of(&file), file.column_labels[0].as_str()),
            (vec![vec![1.0, 2.0]], "größe")
        );
    }
}

#[test]
fn a_vector_may_be_a_row_or_a_column() {
    let files = [
        "0\n2.5\n3\n",
        "0,2.5,3",
        "a;b;c\n0;2,5;3",
        "0\n2,5\n3\n",
        "0\n0.0\n2.5\n3.0\n",
        ",0\n0,0.0\n1,2.5\n2,3.0\n",
        "0,0.0\n1,2.5\n2,3.0\n",
        "0,1,2\n0.0,2.5,3.0\n",
        "x\n1\t0\n2\t2.5\n3\t3\n",
        "x,0\ny,2.5\nz,3\n",
    ];
    for text in files {
        assert_eq!(
            rows_of(&read(Reader::vector().expecting_rows(3), text)),
            [[0.0], [2.5], [3.0]],
            "{text:?}"
        );
    }
}

#[test]
fn the_other_files_size_settles_a_first_row_of_0_1_2() {
    let text = "0,1,2\n5,6,7\n8,9,1\n";
    for rows in [2, 3] {
        let file = read(Reader::matrix().expecting_rows(rows), text);
        assert_eq!((file.array.nrows(), file.notes.len()), (rows, 1));
    }
    assert_refused(Reader::matrix(), text, 1, "pandas");
}

#[test]
fn broken_and_ambiguous_tables_are_refused() {
    let tables = [
        ("1,2,3\n4,,6\n", 2, "empty (column 2)"),
        (",2,3\n4,5,6\n7,8,9\n", 1, "empty"),
        ("1,2,3\n,5,6\n", 2, "empty"),
        ("1,2,3\n4,5,\n7,8,9\n", 2, "after cell 2"),
        ("1,2\n3,4\n5\n", 3, "after cell 1"),
        ("a,b,c\n1,2,\n3,4,\n", 2, "empty (column 3)"),
        ("1/2 1\n1/3 2\n", 1, "not a number"),
        ("a,b\nTRUE,2\nFALSE,5\n", 2, "not a number"),
        ("a,b,name\n1,2,u\n3,4,v\n", 2, "not a number"),
        ("1.000;2\n2.000;5\n", 1, "thousands"),
        ("0,1,2,3,4\n1,1,1,1,1\n", 1, "pandas"),
        ("0,1\n1.5,2.5\n", 1, "pandas"),
        ("1,2\n3,NaN\n", 2, "finite"),
        ("NA,2\n3,4\n", 1, "missing"),
        ("1,2\n#N/A,4\n", 2, "missing"),
        ("1,2x,3\n4,5,6\n", 1, "not a number"),
        ("1x,2,3\n4,5,6\n7,8,9\n", 1, "not a number"),
        ("1,2,3\n4x,5,6\n", 2, "not a number"),
        ("5%,2\n7%,4\n", 1, "not a number"),
        ("1,2\n3,4\ntotal,6\n", 3, "not a number"),
        ("(1+2j),(3+0j)\n", 1, "complex"),
        ("1.5;2,5\n3;4\n", 1, "point"),
        ("\"1,250\",3\n\"12,000\",4\n", 1, "thousands"),
        ("1,\"2\n3,4\n", 1, "quote"),
        ("0,1.5,2.5\n1,3.5,4.5\n2,5.5,6.5\n", 1, "index"),
    ];
    tables
        .into_iter()
        .for_each(|(text, line, cause)| assert_refused(Reader::matrix(), text, line, cause));
    assert_refused(Reader::vector().expecting_rows(3), "0,5\n1,7\n2,9\n", 1, "decimal comma");
    assert_refused(Reader::vector().expecting_rows(3), "b\n1.0\n\"\"\n2.0\n", 3, "empty");
}
