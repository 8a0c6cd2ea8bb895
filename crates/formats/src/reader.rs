//! Telling a file's format, and reading it for a purpose.

use crate::archive::{self, Archive};
use crate::input::Input;
use crate::matlab::{level4, level5};
use crate::request::{Allowed, Request, Role};
use crate::{Cells, Error, Loaded, market, npy, npz, octave, parts, text, unsupported, workbook};
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

/// A banner this far down, below other comments, still marks a damaged Matrix Market file.
const LINES_SEARCHED_FOR_BANNER: usize = 100;

/// Reads files of any supported format. What a file is for helps to settle how to read it.
#[derive(Clone, Copy)]
#[must_use]
pub struct Reader<'a>(Request<'a>);

impl<'a> Reader<'a> {
    fn new(role: Role) -> Self {
        Self(Request {
            role,
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            ..Request::WHOLE
        })
    }

    /// For a matrix, dense or sparse as the file has it.
    pub fn matrix() -> Self {
        Self::new(Role::Matrix)
    }

    /// For one vector, written as a row or as a column. The result is one dense column.
    pub fn vector() -> Self {
        Self::new(Role::Vector)
    }

    /// For one vector, or for several with one in each column. The result is dense.
    pub fn vectors() -> Self {
        Self::new(Role::Vectors)
    }

    /// Like [`Self::vectors`], but a table that could be one vector or several is one.
    pub fn right_hand_sides() -> Self {
        Self::new(Role::RightHandSides)
    }

    /// Reads only the table's column, the workbook's sheet or the variable of this name.
    ///
    /// `SHEET:COLUMN` names a column of a sheet. Letter case is ignored where that is unambiguous.
    pub fn part(self, name: impl Into<Option<&'a str>>) -> Self {
        Self(Request { part: name.into(), ..self.0 })
    }

    /// Whether values may be infinite, as bounds may.
    pub fn allowing_infinite(self, infinite: bool) -> Self {
        Self(Request { allowed: Allowed { infinite, ..self.0.allowed }, ..self.0 })
    }

    /// Whether a vector's empty cells, and marks such as `NA`, become NaN rather than errors.
    pub fn allowing_missing(self, missing: bool) -> Self {
        Self(Request { allowed: Allowed { missing, ..self.0.allowed }, ..self.0 })
    }

    /// Whether a table's cells may say or show `2%`. That is read as 0.02, and listed in [`Loaded::shares`].
    pub fn allowing_shares(self, shares: bool) -> Self {
        Self(Request { allowed: Allowed { shares, ..self.0.allowed }, ..self.0 })
    }

    /// The rows that the result should have. This only settles doubts; the caller checks the size.
    pub fn expecting_rows(self, rows: impl Into<Option<usize>>) -> Self {
        Self(Request { expected: rows.into(), ..self.0 })
    }

    /// The most threads that parse; by default one per core.
    pub fn threads(self, threads: impl Into<Option<usize>>) -> Self {
        Self(Request {
            threads: threads
                .into()
                .map_or(self.0.threads, |threads| threads.clamp(1, self.0.threads)),
            ..self.0
        })
    }

    /// Keeps only the rows of a matrix that `choice` picks, given the file's rows and columns.
    ///
    /// From `.npy` and Matrix Market files the other rows are never held. Vectors are kept whole.
    pub fn only_rows(self, choice: &'a dyn Fn(usize, usize) -> Range<usize>) -> Self {
        Self(Request { choice: (self.0.role == Role::Matrix).then_some(choice), ..self.0 })
    }

    /// Reads the file or pipe at `path`.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Loaded, Error> {
        let path = path.as_ref();
        self.load(&path.display().to_string(), File::open(path).and_then(Input::open))
    }

    /// Reads a file that is already in memory. Errors call it `name`.
    pub fn read_bytes(&self, name: &str, bytes: &[u8]) -> Result<Loaded, Error> {
        self.read_from(name, bytes)
    }

    /// Reads all that is left in `source`. Errors call it `name`.
    pub fn read_from(&self, name: &str, source: impl Read + Send) -> Result<Loaded, Error> {
        self.load(name, Input::stream(source))
    }

    /// Reads a text table or a sheet cell by cell, with no guess at what the cells mean.
    pub fn read_cells(&self, name: &str, source: impl Read + Send) -> Result<Cells, Error> {
        let read = || {
            let mut input = Input::stream(source)?;
            if input.bytes().fill_buf()?.starts_with(b"\x1f\x8b") {
                input = input.gunzipped()?;
            }
            let head = input.bytes().fill_buf()?;
            if archive::is_zip(head) {
                let bytes = input.into_vec()?;
                let has_rows = |cells: &Cells| cells.has_numbers();
                let (cells, column) =
                    workbook::cells(Archive::open(&bytes)?, self.0.part, ("numbers", &has_rows))?;
                return parts::refuse(column).map(|()| cells);
            }
            parts::refuse(self.0.part)?;
            unsupported::refuse(head)?;
            text::refuse_binary(head)?;
            Cells::of_text(&text::decode(input.into_vec()?)?)
        };
        read().map(|cells| cells.named(name)).map_err(|error| error.in_file(name))
    }

    fn load(&self, name: &str, input: std::io::Result<Input<'_>>) -> Result<Loaded, Error> {
        input
            .map_err(Error::from)
            .and_then(|input| self.parse(name, input))
            .and_then(|loaded| self.shaped(loaded))
            .map_err(|error| error.in_file(name))
    }

    fn parse(&self, name: &str, mut input: Input<'_>) -> Result<Loaded, Error> {
        if input.bytes().fill_buf()?.starts_with(b"\x1f\x8b") {
            input = input.gunzipped()?;
        }
        let head = input.bytes().fill_buf()?;
        let loaded = if head.starts_with(npy::MAGIC) {
            parts::refuse(self.0.part)?;
            return npy::Header::read(&mut input)?.load(input, &self.0);
        } else if market::is_banner(head) && head.contains(&b'\n') {
            return market::read(input, &self.0);
        } else if archive::is_zip(head) {
            let bytes = input.into_vec()?;
            let archive = Archive::open(&bytes)?;
            let read = if workbook::is_workbook(&archive) { workbook::read } else { npz::read };
            read(archive, &self.0)?
        } else if level5::is_header(head) {
            level5::read(&input.into_vec()?, &self.0)?
        } else if level4::is_header(head) {
            level4::read(&input.into_vec()?, &self.0)?
        } else {
            unsupported::refuse(head)?;
            text::refuse_binary(head)?;
            let text = text::decode(input.into_vec()?)?;
            if market::is_banner(text.as_bytes()) {
                return market::read(Input::stream(text.as_bytes())?, &self.0);
            }
            self.refuse_market_without_banner(name, &text)?;
            let read = if octave::is_saved(&text) { octave::read } else { text::read };
            read(&text, &self.0)?
        };
        let kept = self.0.kept_rows(loaded.array.nrows(), loaded.array.ncols());
        Ok(loaded.keep_rows(kept))
    }

    /// Its size line and its triples would pass for a table of three columns.
    fn refuse_market_without_banner(&self, name: &str, text: &str) -> Result<(), Error> {
        let is_named_market = name.to_lowercase().trim_end_matches(".gz").ends_with(".mtx");
        let is_late_banner =
            |line: &str| line.starts_with('%') && market::is_banner(line.as_bytes());
        if (is_named_market && self.0.role == Role::Matrix)
            || text.lines().take(LINES_SEARCHED_FOR_BANNER).any(is_late_banner)
        {
            return Err(Error::new(
                "a Matrix Market file must begin with its %%MatrixMarket banner",
            )
            .at(1)
            .hint("if this is a plain table, name it .txt"));
        }
        Ok(())
    }

    fn shaped(&self, mut loaded: Loaded) -> Result<Loaded, Error> {
        let (rows, columns) = (loaded.array.nrows(), loaded.array.ncols());
        match self.0.role {
            Role::Matrix => return Ok(loaded),
            Role::Vector if rows != 1 && columns != 1 => {
                return Err(Error::new(format!(
                    "one row or one column is needed, but this is {rows} × {columns}"
                )));
            }
            _ => loaded.array = loaded.array.into_dense()?,
        }
        if rows == 1 && columns != 1 && (self.0.role == Role::Vector || self.0.expected != Some(1))
        {
            loaded.transpose();
        }
        Ok(loaded)
    }
}
