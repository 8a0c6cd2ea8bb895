//! An `.xlsx` workbook as a stream, in constant memory and with no temporary file.

use super::Page;
use super::sheet::{self, FORMATS, Look};
use std::io::{self, BufWriter, Write};
use zip::write::{SimpleFileOptions, StreamWriter};
use zip::{CompressionMethod, ZipWriter};

const XML: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\" standalone=\"yes\"?>\n";
const SCHEMAS: &str = "http://schemas.openxmlformats.org";
const CONTENT: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml";
/// The numbers below this belong to Excel's own formats.
const FIRST_FORMAT: usize = 164;
/// A sheet with more cells may exceed the 4 GiB of a plain zip member.
const MOST_PLAIN_CELLS: usize = 40_000_000;
/// Higher levels take twice as long for a tenth less.
const COMPRESSION: i64 = 2;

/// Takes everything after its first error. A zip that is dropped tries to finish, and would print a second one.
struct FailsOnce<W>(Option<W>);

impl<W: Write> Write for FailsOnce<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.0.as_mut().map_or(Ok(()), |out| out.write_all(bytes));
        written.inspect_err(|_| self.0 = None).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.as_mut().map_or(Ok(()), Write::flush).inspect_err(|_| self.0 = None)
    }
}

/// Writes pages as the sheets of a workbook.
pub struct WorkbookWriter<W: Write> {
    zip: ZipWriter<StreamWriter<FailsOnce<W>>>,
    names: Vec<String>,
    shortened: usize,
}

impl<W: Write> WorkbookWriter<W> {
    /// The most rows and columns of a sheet.
    pub const MOST: (usize, usize) = (1_048_576, 16_384);

    /// A workbook with no sheet yet.
    pub fn new(out: W) -> Self {
        Self { zip: ZipWriter::new_stream(FailsOnce(Some(out))), names: Vec::new(), shortened: 0 }
    }

    fn begin(&mut self, member: &str, is_large: bool) -> io::Result<()> {
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Deflated)
            .compression_level(Some(COMPRESSION))
            .large_file(is_large);
        self.zip.start_file(member, options)?;
        self.zip.write_all(XML.as_bytes())
    }

    /// Adds a sheet, and tells `progress` of each row that is done.
    pub fn add(&mut self, name: &str, page: &Page<'_>, progress: &dyn Fn(usize)) -> io::Result<()> {
        let (rows, columns) = (page.nrows(), page.ncols());
        if rows > Self::MOST.0 || columns > Self::MOST.1 {
            return Err(io::Error::other(format!(
                "a sheet cannot hold {rows} rows and {columns} columns"
            )));
        }
        self.names.push(name.into());
        self.begin(
            &format!("xl/worksheets/sheet{}.xml", self.names.len()),
            rows * columns > MOST_PLAIN_CELLS,
        )?;
        let mut out = BufWriter::with_capacity(1 << 16, &mut self.zip);
        write!(out, "<worksheet xmlns=\"{SCHEMAS}/spreadsheetml/2006/main\">")?;
        self.shortened += sheet::write(&mut out, page, progress)?;
        write!(out, "</worksheet>")?;
        out.flush()
    }

    /// Completes the file. Returns how many texts were cut to the 32,767 characters that a cell holds.
    pub fn finish(mut self) -> io::Result<usize> {
        let [mut types, mut sheets, mut links] = [const { String::new() }; 3];
        let relation = format!("{SCHEMAS}/officeDocument/2006/relationships");
        for (name, k) in self.names.iter().zip(1..) {
            types += &format!(
                "<Override PartName=\"/xl/worksheets/sheet{k}.xml\" ContentType=\"{CONTENT}.worksheet+xml\"/>"
            );
            sheets += &format!(
                "<sheet name=\"{}\" sheetId=\"{k}\" r:id=\"rId{k}\"/>",
                sheet::escaped(name)
            );
            links += &format!(
                "<Relationship Id=\"rId{k}\" Type=\"{relation}/worksheet\" Target=\"worksheets/sheet{k}.xml\"/>"
            );
        }
        let relationships = |list: String| {
            format!(
                "<Relationships xmlns=\"{SCHEMAS}/package/2006/relationships\">{list}</Relationships>"
            )
        };
        let members = [
            (
                "[Content_Types].xml",
                format!(
                    "<Types xmlns=\"{SCHEMAS}/package/2006/content-types\">\
                 <Default Extension=\"rels\" ContentType=\"application/vnd.openxmlformats-package.relationships+xml\"/>\
                 <Default Extension=\"xml\" ContentType=\"application/xml\"/>\
                 <Override PartName=\"/xl/workbook.xml\" ContentType=\"{CONTENT}.sheet.main+xml\"/>\
                 <Override PartName=\"/xl/styles.xml\" ContentType=\"{CONTENT}.styles+xml\"/>{types}</Types>"
                ),
            ),
            (
                "_rels/.rels",
                relationships(format!(
                    "<Relationship Id=\"rId1\" Type=\"{relation}/officeDocument\" Target=\"xl/workbook.xml\"/>"
                )),
            ),
            (
                "xl/workbook.xml",
                format!(
                    "<workbook xmlns=\"{SCHEMAS}/spreadsheetml/2006/main\" xmlns:r=\"{relation}\">\
                 <bookViews><workbookView/></bookViews><sheets>{sheets}</sheets></workbook>"
                ),
            ),
            (
                "xl/_rels/workbook.xml.rels",
                relationships(format!(
                    "{links}<Relationship Id=\"rId0\" Type=\"{relation}/styles\" Target=\"styles.xml\"/>"
                )),
            ),
            ("xl/styles.xml", styles()),
        ];
        for (member, text) in members {
            self.begin(member, false)?;
            self.zip.write_all(text.as_bytes())?;
        }
        if self.zip.finish()?.into_inner().0.is_none() {
            return Err(io::Error::other("an earlier write failed"));
        }
        Ok(self.shortened)
    }
}

/// A style for every [`Look`], in the order of their numbers.
fn styles() -> String {
    let format = |k: usize| {
        format!("<numFmt numFmtId=\"{}\" formatCode=\"{}\"/>", FIRST_FORMAT + k, FORMATS[k])
    };
    let formats: String = (1..FORMATS.len()).map(format).collect();
    let style = |look: Look| {
        let format = if look.format == 0 { 0 } else { FIRST_FORMAT + look.format };
        let (font, fill) = (u8::from(look.is_bold), 2 * u8::from(look.is_marked));
        let side = if look.is_left { "left" } else { "right" };
        format!(
            "<xf numFmtId=\"{format}\" fontId=\"{font}\" fillId=\"{fill}\" borderId=\"0\" xfId=\"0\" applyNumberFormat=\"1\" \
             applyFont=\"1\" applyFill=\"1\" applyAlignment=\"1\"><alignment horizontal=\"{side}\"/></xf>"
        )
    };
    let (looks, font) =
        (Look::all().map(style).collect::<Vec<_>>(), "<sz val=\"11\"/><name val=\"Calibri\"/>");
    let plain = "<xf numFmtId=\"0\" fontId=\"0\" fillId=\"0\" borderId=\"0\"/>";
    format!(
        "<styleSheet xmlns=\"{SCHEMAS}/spreadsheetml/2006/main\"><numFmts count=\"{}\">{formats}</numFmts>\
         <fonts count=\"2\"><font>{font}</font><font><b/>{font}</font></fonts>\
         <fills count=\"3\"><fill><patternFill patternType=\"none\"/></fill><fill><patternFill patternType=\"gray125\"/></fill>\
         <fill><patternFill patternType=\"solid\"><fgColor rgb=\"FFFFC7CE\"/><bgColor indexed=\"64\"/></patternFill></fill></fills>\
         <borders count=\"1\"><border><left/><right/><top/><bottom/><diagonal/></border></borders>\
         <cellStyleXfs count=\"1\">{plain}</cellStyleXfs><cellXfs count=\"{}\">{plain}{}</cellXfs>\
         <cellStyles count=\"1\"><cellStyle name=\"Normal\" xfId=\"0\" builtinId=\"0\"/></cellStyles></styleSheet>",
        FORMATS.len() - 1,
        looks.len() + 1,
        looks.concat()
    )
}
