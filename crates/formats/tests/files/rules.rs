//! Rules in words.

use pcrm_formats::{Error, Model};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const INF: f64 = f64::INFINITY;

fn read(text: &str) -> Result<Model, Error> {
    Model::of_rules("file", text.as_bytes())
}

#[test]
fn rules_give_rows_and_a_rule_on_one_name_a_bound() {
    let model =
        read("mixer: a + b = \"c d\" # sum\n\nb <= 0.5 * (a - 6)\n0 <= 2 * a <= 1e3\n").unwrap();
    assert_eq!(
        model.matrix.entries().collect::<Vec<_>>(),
        [(0, 0, 1.0), (0, 1, 1.0), (0, 2, -1.0), (1, 0, -0.5), (1, 1, 1.0)]
    );
    assert_eq!((model.at_least, model.at_most), (vec![0.0, -INF], vec![0.0, -3.0]));
    assert_eq!((model.lower, model.upper), (vec![0.0, -INF, -INF], vec![500.0, INF, INF]));
    assert!(
        model.row_labels == ["mixer", "b <= 0.5 * (a - 6)"]
            && model.column_labels == ["a", "b", "c d"]
    );
}

#[test]
fn a_mistake_gives_its_line_and_place() {
    let deep = format!("a = {}b", "(".repeat(100_000));
    for (rule, column, cause) in [
        ("a * b = 1", 3, "not linear"),
        ("a + = 1", 5, "name"),
        ("a != 1", 3, "not convex"),
        ("if (a > 1) b = 0", 1, "split the records"),
        ("if a > 1 then b = 0", 1, "split the records"),
        ("a = lag(b)", 5, "another record"),
        ("a = b[t-1]", 6, "another record"),
        ("abs(a) >= 1", 8, "not convex"),
        ("abs(abs(a) - 1) <= 1", 1, "not convex"),
        (&deep, 105, "100"),
    ] {
        let error = read(&format!("x = y\n{rule}")).unwrap_err();
        assert!(
            error.line == Some(2)
                && error.cause.starts_with(&format!("column {column}:"))
                && error.cause.contains(cause),
            "{error}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 20_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_text_gives_a_sound_model_or_a_place(pieces in prop::collection::vec(prop::sample::select(vec![
        "a", "b", "é", "\"c d\"", "\"", "“", "`", "1", "0", "1e308", "1e", ".", "inf", "nan", "+", "-", "−", "*", "/", "(", ")", "=", "<=", ">=", "≤", "<", ":", "#", " ", "\n", "\t", ",", "%",
    ]), 0..14)) {
        match read(&pieces.concat()) {
            Ok(model) => {
                prop_assert!(model.matrix.entries().all(|entry| entry.2.is_finite()));
                prop_assert!(model.lower.iter().zip(&model.upper).chain(model.at_least.iter().zip(&model.at_most)).all(|(low, high)| low <= high));
            }
            Err(error) => prop_assert!(error.line.is_some() || error.cause.contains("no rule"), "{error}"),
        }
    }
}
