//! MPS files, good and damaged.

use pcrm_formats::Model;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::io::Write;

const INF: f64 = f64::INFINITY;

/// Fixed format, with spaces in its names and a blank name for its right-hand sides.
const FIXED: &str = "\
NAME          MILL
* Two products share a saw.
ROWS
 N  PROFIT
 L  SAW TIME
 G  ORDERS
 E  WOOD
COLUMNS
    OAK TOP   PROFIT              3.   SAW TIME           2.5
    OAK TOP   WOOD                1.
    PINE      SAW TIME            1.   ORDERS              1.
    PINE      WOOD            -1.D+0   $ a comment
RHS
              SAW TIME           40.   ORDERS              5.
RANGES
    RNG       SAW TIME           10.
BOUNDS
 UP BND       OAK TOP             8.
ENDATA
";

fn read(text: &str) -> Model {
    Model::read_bytes("model", text.as_bytes()).unwrap_or_else(|error| panic!("{error} in {text}"))
}

fn entries(model: &Model) -> Vec<(usize, usize, f64)> {
    model.matrix.as_sparse().expect("MPS is sparse").collect()
}

#[test]
fn fixed_format_keeps_the_spaces_in_its_names() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(FIXED.as_bytes()).unwrap();
    let zipped = Model::read_bytes("model", &gzip.finish().unwrap()).unwrap();
    for model in [read(FIXED), read(&FIXED.replace('\n', "\r\n")), zipped] {
        assert_eq!(model.row_labels, ["SAW TIME", "ORDERS", "WOOD"]);
        assert_eq!(model.column_labels, ["OAK TOP", "PINE"]);
        assert_eq!(
            entries(&model),
            [(0, 0, 2.5), (2, 0, 1.0), (0, 1, 1.0), (1, 1, 1.0), (2, 1, -1.0)]
        );
        assert_eq!((model.at_least, model.at_most), (vec![30.0, 5.0, 0.0], vec![40.0, INF, 0.0]));
        assert_eq!((model.lower, model.upper), (vec![0.0, 0.0], vec![8.0, INF]));
        assert_eq!(model.notes, ["the objective was ignored"]);
    }
}

#[test]
fn a_range_extends_each_type_of_row_its_own_way() {
    let cases = [
        ("E", 3, 10, 13),
        ("E", -3, 7, 10),
        ("G", 3, 10, 13),
        ("G", -3, 10, 13),
        ("L", 3, 7, 10),
        ("L", -3, 7, 10),
        ("L", 0, 10, 10),
    ];
    for (kind, range, at_least, at_most) in cases {
        let model = read(&format!(
            "ROWS\n {kind} r\nCOLUMNS\n x r 1\nRHS\n r 10\nRANGES\n set r {range}\nENDATA"
        ));
        assert_eq!(
            (model.at_least[0], model.at_most[0]),
            (at_least.into(), at_most.into()),
            "{kind} {range}"
        );
    }
}

#[test]
fn every_bound_type_is_read_with_or_without_a_sets_name() {
    let cases = [
        ("UP # 4", 0.0, 4.0),
        ("UP # -4", -INF, -4.0),
        ("UP # -4\n LO # -9", -9.0, -4.0),
        ("UP # 1e30\n LO # -Infinity", -INF, INF),
        ("LO # 2", 2.0, INF),
        ("FX # -1.5", -1.5, -1.5),
        ("FR #", -INF, INF),
        ("FR # 0", -INF, INF),
        ("UP # 4\n MI #", -INF, 4.0),
        ("UP # 4\n PL #", 0.0, INF),
        ("BV #", 0.0, 1.0),
        ("LI # 2\n UI # 7", 2.0, 7.0),
        ("LO # 2\n SC # 7", 0.0, 7.0),
    ];
    for ((lines, lower, upper), name) in
        cases.into_iter().flat_map(|case| [(case, "x"), (case, "set x")])
    {
        let model = read(&format!(
            "ROWS\n E r\nCOLUMNS\n x r 1\nBOUNDS\n {}\nENDATA",
            lines.replace('#', name)
        ));
        assert_eq!((model.lower[0], model.upper[0]), (lower, upper), "{lines} with {name}");
    }
}

#[test]
fn the_objective_and_integer_markers_share_one_note() {
    let model = read(
        "NAME\nOBJSENSE\n MAX\nROWS\n N cost\n N spare\n G r\nCOLUMNS\n M 'MARKER' 'INTORG'\n x cost 2 r 1\n \
         M 'MARKER' 'INTEND'\n y spare 1\nRHS\n rhs cost -7 r 1\nQUADOBJ\n x x 2\nENDATA\n",
    );
    assert_eq!(
        model.notes,
        [
            "the objective and the integer markers were ignored",
            "integer columns without bounds were taken to lie between 0 and 1"
        ]
    );
    assert_eq!(
        (entries(&model), model.at_least, model.upper),
        (vec![(0, 0, 1.0)], vec![1.0], vec![1.0, INF])
    );
}

#[test]
fn only_the_first_of_several_right_hand_sides_counts() {
    let model = read("ROWS\n E r\nCOLUMNS\n x r 1\nRHS\n one r 1\n two r 2\nENDATA");
    assert_eq!(model.at_most, [1.0]);
    assert!(model.notes[0].contains("first set"));
}

#[test]
fn a_fault_is_named_with_its_line() {
    let cases = [
        ("ROWS\n X r\n", 2, "not a row type"),
        ("ROWS\n E r\n G r\n", 3, "two rows named \"r\""),
        ("ROWS\n E r\nCOLUMNS\n x s 1\n", 4, "no row named \"s\""),
        ("ROWS\n E r\nCOLUMNS\n x r nan\n", 4, "not a finite number"),
        ("ROWS\n E r\nCOLUMNS\n x r 1 r 2\n", 4, "two values"),
        ("ROWS\n E r\nCOLUMNS\n x r 1\nBOUNDS\n UP b y 1\n", 6, "no column named \"y\""),
        ("ROWS\n E r\nCOLUMNS\n x r 1\nBOUNDS\n UP b x\n", 6, "no value"),
        ("ROWS\n E r\nCOLUMNS\n x r 1\nSOS\n", 5, "\"SOS\" is not supported"),
        ("ROWS\n L r\nCOLUMNS\n x r 1\nQCMATRIX r\n", 5, "quadratic"),
        ("1,2\n3,4\n", 1, "not an MPS file"),
        (
            &FIXED.replace("ORDERS              5.", "ORDERS              5x"),
            14,
            "\"5x\" is not a number",
        ),
    ];
    for (text, line, cause) in cases {
        let error = Model::read_bytes("model", text.as_bytes()).expect_err(text);
        assert!(error.line == Some(line) && error.cause.contains(cause), "{error} in {text}");
    }
}

#[test]
fn a_truncated_file_is_never_read() {
    for end in 0..FIXED.trim_end().len() {
        assert!(Model::read_bytes("model", &FIXED.as_bytes()[..end]).is_err(), "{end} bytes");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(16), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_gives_an_error_or_a_sound_model(
        is_free: bool,
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..4usize, prop::sample::select(
            vec!["", " ", "\n", "\t", "é", "$", "*", "-", "1e999", "nan", "RHS", "\nBOUNDS\n", "'MARKER'", "\0", " FR ", "PINE"],
        )), 1..4),
    ) {
        let text = if is_free { FIXED.replace("SAW TIME", "SAW").replace("OAK TOP", "OAK") } else { FIXED.into() };
        let mut bytes = text.into_bytes();
        for (place, removed, inserted) in edits {
            let at = place.index(bytes.len() - removed);
            bytes.splice(at..at + removed, inserted.bytes());
        }
        match Model::read_bytes("model", &bytes) {
            Err(error) => prop_assert!(error.file == "model" && !error.cause.is_empty()),
            Ok(model) => {
                let (rows, columns) = (model.matrix.nrows(), model.matrix.ncols());
                prop_assert_eq!([model.at_least.len(), model.at_most.len(), model.row_labels.len()], [rows; 3]);
                prop_assert_eq!([model.lower.len(), model.upper.len(), model.column_labels.len()], [columns; 3]);
                prop_assert!(entries(&model).iter().all(|&(i, j, value)| i < rows && j < columns && value.is_finite()));
                prop_assert!(![model.at_least, model.at_most, model.lower, model.upper].concat().iter().any(|side| side.is_nan()));
            }
        }
    }
}

#[test]
fn what_other_solvers_write_is_read_as_they_read_it() {
    let bounded = read(
        "ROWS\n G r\nCOLUMNS\n M 'MARKER' 'INTORG'\n x r 1\n y r 1\n M 'MARKER' 'INTEND'\nBOUNDS\n LO b x 2\nENDATA\n",
    );
    assert_eq!((bounded.lower, bounded.upper), (vec![2.0, 0.0], vec![INF, 1.0]));
    let continued = read(
        "ROWS\n G  r\n G  s\nCOLUMNS\n    x         r         1\n              s         2\nENDATA\n",
    );
    assert_eq!(entries(&continued), [(0, 0, 1.0), (1, 0, 2.0)]);
    let noted = read("ROWS\n G r $first\n G $s\nCOLUMNS\n x r 1 $note on it\n x $s 2\nENDATA\n");
    assert_eq!(entries(&noted), [(0, 0, 1.0), (1, 0, 2.0)]);
    let error = Model::read_bytes("m", b"ROWS\n G r\nCOLUMNS\n x r 1,500\nENDATA\n").unwrap_err();
    assert!(error.cause.contains("thousands"), "{error}");
}
