//! A page as comma-separated text.

use super::{Content, Page};
use crate::CellKind;
use crate::labels::as_plain_text;
use std::io::{self, BufWriter, Write};

/// Without this mark Excel takes UTF-8 for a Windows code page.
const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

impl Page<'_> {
    /// Writes CSV in which every number reads back exactly.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        let mut cells = Vec::new();
        let mut is_ascii = |row| {
            self.row(row, &mut cells).iter().all(|cell| cell.text().is_none_or(str::is_ascii))
        };
        if !(0..self.rows).all(&mut is_ascii) {
            out.write_all(UTF8_MARK)?;
        }
        for row in 0..self.rows {
            for (column, cell) in self.row(row, &mut cells).iter().enumerate() {
                if column > 0 {
                    out.write_all(b",")?;
                }
                match &cell.content {
                    Content::Number(value) if value.is_nan() => {}
                    Content::Number(value) => write!(out, "{value:?}")?,
                    Content::Label(text) => write_text(&mut out, &as_plain_text(text))?,
                    Content::Kept(text, CellKind::Text) => {
                        write_text(&mut out, &as_plain_text(text))?
                    }
                    Content::Kept(text, _) => write_text(&mut out, text)?,
                }
            }
            out.write_all(b"\n")?;
        }
        out.flush()
    }
}

fn write_text(out: &mut impl Write, text: &str) -> io::Result<()> {
    // Other locales split at semicolons and tabs, and many readers take # and % for comments.
    if text.contains([',', ';', '\t', '"', '\n', '\r', '#', '%']) {
        write!(out, "\"{}\"", text.replace('"', "\"\""))
    } else {
        out.write_all(text.as_bytes())
    }
}
