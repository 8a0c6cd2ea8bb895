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
        "a,b,c,name\n1.5,-2,3,u\n4,5,6,v\n",
        "a,b,c,remark\n1.5,-2,3,\n4,5,6,\"read twice, on 2 days\"\n",
        "a,b,c,remarks\n1.5,-2,3,\n4,5,6,\n",
        "a,b,c,tag\n1.5,-2,3,101-A\n4,5,6,2nd stage\n",
        "#2 feed,1.5,-2,3\n% loss,4,5,6\n",
        "1.5 -2 3 checked by hand\n4 5 6\n",
        "node,a,b,c\n#2 feed,1.5,-2,3\n% loss,4,5,6\n",
        "#1;1,5;-2;3\n#2;4;5;6\n",
        "first 1.5 -2 3\n# a comment\n#2 4 5 6\n",
        "first,1.5,-2,3\n## off,0,0,0\n\"# of units\",4,5,6\n",
        "1.5,-2,3\n#7,8,9\n4,5,6\n",
        "first,1.5,-2,3\n# last,7,8,9\nlast,4,5,6\n",
        "#,a,b,c\n10,1.5,-2,3\n20,4,5,6\n",
        "a b c\n10 1.5 -2 3\n20 4 5 6\n",
        "north,south,west\n2019,1.5,-2,3\n2017,4,5,6\n",
        "\"north\" \"south\" \"west\"\n\"0.5\" 1.5 -2 3\n\"-7\" 4 5 6\n",
        "node,a,b,c\n10,1.5,-2.0,3.0\n20,4.0,5.0,6.0\n",
        "year,0,1,2\n2019,1.5,-2.0,3.0\n2017,4.0,5.0,6.0\n",
        ",name,a,b,c\n0,first,1.5,-2,3\n1,second,4,5,6\n",
        "region,2020,2021,2022\nfirst,1.5,-2,3\nsecond,4,5,6\n",
        "1.5,(2),3\n4,5,6\n",
        "1,5;2-;3\n4;5;6\n",
        "(1),1.5,-2,3\n(2),4,5,6\n",
        "Na,Cl,K\n1.5,-2,3\n4,5,6\n",
        "NA,EU,Inf\n1.5,-2,3\n4,5,6\n",
        "-,a,b,c\nNA,1.5,-2,3\nEU,4,5,6\n",
        "Test run two\n\n1.5 -2 3\n4 5 6\n",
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
        ("a,b,c\n1,2,3\n3,4,v\n", 3, "not a number"),
        ("a,b,c\n1,2,3 kg\n3,4,5 kg\n", 2, "not a number"),
        ("1,2,3x\n", 1, "not a number"),
        ("a,b,c,name\n1,2,,u\n3,4,,v\n", 2, "empty (column 3)"),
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

#[test]
fn dashes_brackets_and_truth_values_are_numbers_in_any_column() {
    for text in [
        "-,1\n(1),-\n",
        "a;b\n–;1\n1,0-;0\n",
        "False,True\n-1,FALSE\n",
        "node,a,b\nfirst,-,true\nsecond,(1.0),-\n",
    ] {
        assert_eq!(rows_of(&read(Reader::matrix(), text)), [[0.0, 1.0], [-1.0, 0.0]], "{text:?}");
    }
    assert_eq!(
        rows_of(&read(Reader::matrix(), "True,False\nFalse,True\n")),
        [[1.0, 0.0], [0.0, 1.0]]
    );
    assert_eq!(rows_of(&read(Reader::vector(), "b\n-\n(1,5)\n2,25-\n")), [[0.0], [-1.5], [-2.25]]);
    assert_refused(Reader::vector().allowing_infinite(true), "1\n-\n", 2, "dash");
}

#[test]
fn the_other_files_size_tells_a_marked_row_from_a_comment() {
    for mark in ["# of units", "% loss"] {
        let text = format!("node,a\nfirst,1\n{mark},2\nlast,3\n");
        assert_eq!(rows_of(&read(Reader::matrix().expecting_rows(2), &text)), [[1.0], [3.0]]);
        assert_eq!(read(Reader::matrix().expecting_rows(3), &text).row_labels[1], mark);
    }
}

#[test]
fn a_named_column_is_read_whatever_the_others_hold() {
    for text in [
        "tag,flow,unit,sigma\nu,1.5,kg,\nv,2,kg,n/a\n",
        "Flow\n\ntag;unit;Flow \n;;kg/s\nu;kg;1,5\nv;kg;2\n",
        "tag,flow\n,-\nu,1.5\nv,2\n",
        "sigma flow\nu 7 1.5\nv 8 2\n",
        "flow,FLOW,tag\n1.5,9,u\n2,9,v\n",
    ] {
        let file = read(Reader::vector().part("flow"), text);
        assert_eq!(rows_of(&file), [[1.5], [2.0]], "{text:?}");
        assert_eq!(file.row_labels, ["u", "v"], "{text:?}");
    }
    let error = Reader::vector().part("c").read_bytes("file", b"a,b\n1,2\n").unwrap_err();
    assert_eq!(error.hint.unwrap(), "the columns are \"a\", \"b\"");
    assert_refused(Reader::vector().part("b"), "a,b\n1,2\n3,\n", 3, "empty");
    assert_refused(Reader::vector().part("b"), "a,b\n1,2\n3,4,5\n", 3, "after cell 3");
}
