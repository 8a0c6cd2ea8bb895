//! Workbooks that no program of ours writes.

use crate::{read, rows_of, zipped};
use pcrm_formats::Reader;

fn ods(rows: usize, columns: usize) -> Vec<u8> {
    let content = format!(
        r#"<office:document-content><table:table table:name="A"><table:table-row table:number-rows-repeated="{rows}"><table:table-cell table:number-columns-repeated="{columns}" office:value-type="float" office:value="1.5"/><table:table-cell table:number-columns-repeated="16000"/></table:table-row><table:table-row table:number-rows-repeated="1000000"><table:table-cell table:number-columns-repeated="16000"/></table:table-row></table:table></office:document-content>"#
    );
    zipped(&[
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<manifest:manifest/>"),
        ("content.xml", &content),
    ])
}

#[test]
fn repeated_cells_are_expanded_unless_there_are_millions() {
    assert_eq!(rows_of(&read(Reader::matrix(), ods(2, 3))), [[1.5; 3]; 2]);
    let error = Reader::matrix().read_bytes("file", &ods(9000, 9000)).unwrap_err();
    assert!(error.cause.contains("too large"), "{error}");
}

#[test]
fn a_truncated_workbook_or_another_archive_is_refused() {
    let whole = ods(2, 3);
    assert!(
        (0..whole.len()).all(|len| Reader::matrix().read_bytes("file", &whole[..len]).is_err())
    );
    let error = Reader::matrix().read_bytes("file", &zipped(&[("A.csv", "1")])).unwrap_err();
    assert!(error.cause.contains("zip archive"), "{error}");
}
