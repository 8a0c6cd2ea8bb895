//! What is new in pcrm-formats.

use super::{INF, Outcome, READINGS, RELEASE};
use crate::{is_plain_data, stored};
use pcrm_formats::faer::mat;
use pcrm_formats::{Array, Loaded, Model, PossibleIndex, Reader};

fn column(file: Loaded) -> Vec<f64> {
    file.array.as_dense().unwrap().col(0).iter().copied().collect()
}

fn entries(array: &Array) -> Vec<(usize, usize, f64)> {
    let mut entries: Vec<_> = array.as_sparse().unwrap().collect();
    entries.sort_by_key(|&(row, column, _)| (row, column));
    entries
}

#[test]
fn parts_gaps_and_streams_are_read() -> Outcome {
    let book = stored(RELEASE).join("plant.xlsx");
    assert_eq!(column(Reader::vector().part("Meters:reading").read(&book)?), READINGS);
    let sheet = Reader::matrix().part(Some("Balances")).read(&book)?;
    assert_eq!(sheet.column_labels, ["total", "north", "south"]);

    let table = &b"pipe,most,least\na,inf,1\nb,NA,2\nc,3,0.5\n"[..];
    let reader = Reader::vector().part("most");
    let most = column(reader.allowing_infinite(true).allowing_missing(true).read_from("t", table)?);
    assert!(most[0] == INF && most[1].is_nan() && most[2] == 3.0);
    assert!(reader.allowing_infinite(false).allowing_missing(false).read_from("t", table).is_err());

    let sides = Reader::right_hand_sides().part(None).read_bytes("b", b"1.5 2\n3.5 4\n")?.array;
    let turned = sides.reordered(Some(&[1, 0]), None).reordered(None, Some(&[1, 0]));
    assert!(turned.as_dense() == Some(mat![[4.0, 3.5], [2.0, 1.5]].as_ref()));
    Ok(())
}

#[test]
fn a_first_column_of_numbers_can_become_labels() -> Outcome {
    let _ = is_plain_data::<PossibleIndex>;
    let mut file = Reader::matrix().read_bytes("A.csv", b"tag,u\n7,4\n\n3,5\n9,6\n")?;
    assert_eq!((file.array.ncols(), &file.after_empty_rows), (2, &vec![1_usize]));
    let PossibleIndex { name, labels, is_likely, .. } = file.possible_index.clone().unwrap();
    assert!(name == "tag" && labels == ["7", "3", "9"] && !is_likely);
    file.take_index();
    assert!(file.index_name == "tag" && file.other_row_labels[0] == labels);
    assert_eq!(column(file), [4.0, 5.0, 6.0]);
    Ok(())
}

#[test]
fn a_model_keeps_its_fields() -> Outcome {
    let _ = is_plain_data::<Model>;
    let path = stored(RELEASE).join("plant.mps");
    for model in [Model::read(&path)?, Model::read_bytes("plant.mps", &std::fs::read(&path)?)?] {
        let (equations, inequalities) = (model.equations(), model.inequalities());
        assert_eq!(entries(&equations.matrix), [(0, 0, 1.0), (0, 1, -1.0), (0, 2, -1.0)]);
        assert_eq!(entries(&inequalities.matrix), [(0, 1, 1.0), (0, 2, -1.0)]);
        assert!(equations.row_labels == ["junction"] && inequalities.at_most == [21.0]);
        let Model {
            matrix, at_least, at_most, lower, upper, row_labels, column_labels, notes, ..
        } = model;
        assert_eq!((matrix.nrows(), matrix.ncols()), (2, 3));
        assert_eq!((at_least, at_most), (vec![0.0, -INF], vec![0.0, 21.0]));
        assert_eq!((lower, upper), (vec![0.0; 3], vec![200.0, INF, INF]));
        assert!(row_labels == ["junction", "lead"] && column_labels == ["total", "north", "south"]);
        assert!(notes.iter().any(|note: &String| !note.is_empty()));
    }
    Ok(())
}
