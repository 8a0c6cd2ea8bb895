//! What is new in pcrm-formats.

use super::{INF, Outcome, RELEASE};
use crate::{is_plain_data, stored};
use pcrm_formats::labels::{self, Labels, Pairing};
use pcrm_formats::{Array, Model, Reader};

fn texts(words: &[&str]) -> Vec<String> {
    words.iter().map(|&word| word.to_owned()).collect()
}

fn labelled(words: &[&str]) -> Labels {
    Labels::new(texts(words))
}

/// All entries, row after row.
fn dense(array: &Array) -> Vec<f64> {
    let mut values = vec![0.0; array.nrows() * array.ncols()];
    for (row, column, value) in array.entries() {
        values[row * array.ncols() + column] += value;
    }
    values
}

#[test]
fn labels_have_levels() {
    let _ = is_plain_data::<Labels>;
    let levels = vec![texts(&["north", "south"]), texts(&["oil", "oil"])];
    let both = Labels::of_levels(levels.clone(), texts(&["region", "product"]));
    assert_eq!(both.len(), 2);
    assert!(!both.is_empty() && Labels::default().is_empty());
    assert_eq!(both.texts(), ["north oil", "south oil"]);
    assert!(both.levels().eq([("region", &levels[0][..]), ("product", &levels[1][..])]));
    assert_eq!(both.reordered(&[1, 0]).texts(), ["south oil", "north oil"]);
    assert!(both.are_distinct() && !labelled(&["oil", "oil"]).are_distinct());
    assert!(labelled(&["V1", "V2"]).is_numbering() && !both.is_numbering());
    assert_eq!(
        Labels::without_repeats(vec![both.clone(), Labels::default(), both.clone()]),
        [both]
    );
}

#[test]
fn labels_pair_as_a_person_would_pair_them() {
    let _ = is_plain_data::<Pairing>;
    let own = labelled(&["north site", "south"]);
    assert_eq!(own.pair(&labelled(&["South", "north.site"])), Pairing::Paired(vec![1, 0]));
    assert_eq!(own.pair(&labelled(&["0", "1"])), Pairing::ByPosition);
    assert_eq!(own.pair(&labelled(&["gold", "oil"])), Pairing::Unrelated);
    let partly = labelled(&["south", "east"]);
    assert_eq!(own.pair(&partly), Pairing::Mismatched);
    assert_eq!(own.locate(&partly), [None, Some(0)]);
    let faults: [Option<String>; 2] = own.faults(&partly);
    assert!(faults[0].as_ref().unwrap().contains("north site"));
    assert_eq!(faults[1], None);
}

#[test]
fn single_labels_are_folded_guarded_and_listed() {
    let names = texts(&["north", "south"]);
    assert_eq!(labels::folded(" North  Site "), "north site");
    assert_eq!(labels::as_plain_text("=total"), "'=total");
    assert_eq!(labels::as_plain_text("total"), "total");
    assert_eq!(labels::nearest("suoth", &names), Some(&names[1]));
    assert!(labels::is_numbering(&texts(&["1", "2"])) && !labels::is_numbering(&names));
    assert!(labels::listed(names.iter()).unwrap().contains("south"));
    assert_eq!(labels::listed(names.iter().take(0)), None);
}

#[test]
fn a_table_is_named_turned_and_mirrored() -> Outcome {
    let mut file =
        Reader::matrix().read_bytes("t.csv", b"site,oil,gas\nnorth,1.5,2\nsouth,3,4\n")?;
    assert_eq!(file.row_namings()[0].texts(), ["north", "south"]);
    assert_eq!(file.column_namings()[0].texts(), ["oil", "gas"]);
    assert_eq!(file.warnings, Vec::<String>::new());
    assert!(file.routine_notes <= file.notes.len());
    file.transpose();
    assert_eq!(dense(&file.array), [1.5, 3.0, 2.0, 4.0]);
    assert_eq!(file.row_labels, ["oil", "gas"]);
    assert_eq!(file.column_labels, ["north", "south"]);

    let reader = Reader::matrix().allowing_missing(true);
    let triangle = reader.read_bytes("C.csv", b"asset,oil,gas\noil,1,\ngas,0.5,1\n")?;
    assert_eq!(dense(&triangle.mirrored().unwrap().array), [1.0, 0.5, 0.5, 1.0]);
    Ok(())
}

#[test]
fn a_percentage_is_a_share() -> Outcome {
    let reader = Reader::vector().allowing_shares(true);
    let text = reader.read(stored(RELEASE).join("accuracy.csv"))?;
    let sheet = reader.part("Meters:sigma").read(stored(RELEASE).join("book.xlsx"))?;
    for file in [text, sheet] {
        assert_eq!(dense(&file.array), [0.02, 1.0, 1.0]);
        assert_eq!(file.shares, [(0_usize, 0_usize)]);
    }
    Ok(())
}

#[test]
fn rules_are_read_from_text_and_from_a_workbook() -> Outcome {
    let text = std::fs::read(stored(RELEASE).join("limits.rules"))?;
    let model = Model::of_rules("limits.rules", &text)?;
    assert_eq!(model.column_labels, ["total", "north", "south"]);
    assert_eq!(model.row_labels, ["junction", "lead"]);
    assert_eq!(dense(&model.matrix), [1.0, -1.0, -1.0, 0.0, 0.5, -0.5]);
    assert_eq!(model.at_least, [0.0, -INF]);
    assert_eq!(model.at_most, [0.0, 10.5]);
    assert_eq!(model.lower, [0.0, -INF, 0.0]);
    assert_eq!(model.upper, [200.0, INF, INF]);
    assert!(Model::of_rules("bad.rules", b"a = b *").is_err());

    let book = std::fs::read(stored(RELEASE).join("book.xlsx"))?;
    for part in [None, Some("Rules")] {
        let model = Model::of_rules_in_workbook("book.xlsx", &book, part)?;
        assert_eq!(dense(&model.matrix), [1.0, -1.0, -1.0, 0.0, 1.0, -1.0]);
        assert_eq!(model.at_most, [0.0, 21.0]);
    }
    Ok(())
}

#[test]
fn a_model_takes_the_order_of_its_readings() -> Outcome {
    let model = Model::of_rules("rules", b"total = north + 2 * south")?;
    let (ordered, lacking) = model.for_readings(&labelled(&["south", "staff", "total"]));
    assert_eq!(ordered.column_labels, ["south", "staff", "total", "north"]);
    assert_eq!(dense(&ordered.matrix), [-2.0, 0.0, 1.0, -1.0]);
    assert_eq!(lacking, ["north"]);
    Ok(())
}

#[test]
fn a_summing_matrix_gives_a_model() -> Outcome {
    let entries = [(0, 0, 1.0), (0, 1, 1.0)].into_iter();
    let model = Model::of_hierarchy(
        (1, 2),
        entries,
        &labelled(&["total"]),
        &labelled(&["north", "south"]),
    )?;
    assert_eq!(model.column_labels, ["total", "north", "south"]);
    assert_eq!(dense(&model.equations().matrix), [1.0, -1.0, -1.0]);
    assert_eq!(model.at_most, [0.0]);
    assert_eq!(model.lower, [-INF; 3]);
    Ok(())
}
