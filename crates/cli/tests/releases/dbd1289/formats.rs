//! All of pcrm-formats.

use super::Outcome;
use crate::{is_error, is_plain_data, is_small_value};
use pcrm_formats::faer::mat;
use pcrm_formats::{Array, Destination, Error, Format, Loaded, Reader, write, write_sparse};

#[test]
fn files_are_read() -> Outcome {
    let _ = (is_plain_data::<(Array, Loaded, Destination)>, is_error::<Error>);
    let reader = Reader::matrix().threads(1).threads(None).expecting_rows(2).expecting_rows(None);
    let table = b"node,a,b\nfirst,1,2\nsecond,3,4\n";
    let Loaded { array, total_rows, notes, row_labels, column_labels, .. } =
        reader.only_rows(&|rows, _| 1..rows).read_bytes("A.csv", table)?;
    assert_eq!((array.nrows(), array.ncols(), total_rows), (1, 2, 2));
    assert!(array.as_dense() == Some(mat![[3.0, 4.0]].as_ref()) && notes[0].contains("header"));
    assert!(row_labels == ["first", "second"] && column_labels == ["a", "b"]);
    assert_eq!(reader.read_bytes("A.csv", table)?.array.nrows(), 2);
    assert_eq!(Reader::vector().read_bytes("b", b"1 2 3")?.array.nrows(), 3);
    assert_eq!(Reader::vectors().read_bytes("x", b"1 2\n3 4")?.array.ncols(), 2);

    let Error { file, line, cause, hint, .. } =
        Reader::vector().read_bytes("b", b"1 2\n3 4").unwrap_err();
    assert!(file == "b" && line.is_none() && !cause.is_empty());
    let _: Option<String> = hint;
    Ok(())
}

#[test]
fn files_are_written() -> Outcome {
    let _ = is_small_value::<Format>;
    let (folder, matrix) = (tempfile::tempdir()?, mat![[1.5, 2.0], [3.0, 4.0]]);
    let formats = [Format::MatrixMarket, Format::Npy, Format::Csv, Format::Text];
    for (name, format) in ["x.mtx", "x.npy", "x.csv", "x.txt"].into_iter().zip(formats) {
        let path = folder.path().join(name);
        assert_eq!(Format::of_path(&path), Some(format));
        let destination = Destination::new(&path)?;
        destination.write(|out| write(out, format, matrix.as_ref()))?;
        let file = Reader::matrix().read(destination.file().unwrap())?;
        assert!(file.array.as_dense() == Some(matrix.as_ref()));
    }
    let mut bytes = Vec::new();
    write_sparse(&mut bytes, 2, 3, &[(1, 2, 5.0)])?;
    let file = Reader::matrix().read_bytes("A.mtx", &bytes)?;
    assert!(file.array.as_sparse().unwrap().clone().eq([(1, 2, 5.0)]));
    Ok(())
}
