//! The banner and the size line.

use crate::chunks::LONGEST_LINE;
use crate::error::quoted;
use crate::{Error, limits};
use std::io::{BufRead, Read};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Symmetry {
    General,
    Symmetric,
    Skew,
}

impl Symmetry {
    pub(super) fn mirrored(self, value: f64) -> f64 {
        if self == Self::Skew { -value } else { value }
    }
}

pub(super) struct Header {
    pub(super) is_vector: bool,
    pub(super) is_sparse: bool,
    pub(super) is_pattern: bool,
    pub(super) symmetry: Symmetry,
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// The lines of data that must follow.
    pub(super) entries: usize,
    /// The lines up to and including the size line.
    pub(super) lines: usize,
}

/// Whether a file that begins with `head` is in this format.
pub(crate) fn is_banner(head: &[u8]) -> bool {
    let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii_start();
    let name = head[head.iter().take_while(|&&byte| byte == b'%').count()..].trim_ascii_start();
    name.get(..12).is_some_and(|name| name.eq_ignore_ascii_case(b"MatrixMarket"))
}

impl Header {
    pub(super) fn read(input: &mut (dyn BufRead + Send)) -> Result<Self, Error> {
        let mut lines = 0;
        let mut next_line = |skips_comments: bool| loop {
            let mut line = Vec::new();
            if input.take(LONGEST_LINE).read_until(b'\n', &mut line)? == 0 {
                return Err(
                    Error::new("the file ends before its size line; it may be truncated").at(lines)
                );
            }
            lines += 1;
            let line = String::from_utf8_lossy(&line)
                .trim_matches(|letter: char| letter.is_whitespace() || letter == '\u{feff}')
                .to_lowercase();
            if !(line.is_empty() || (skips_comments && line.starts_with(['%', '#']))) {
                return Ok((line, lines));
            }
        };
        let (banner, line) = next_line(false)?;
        let header = Self::from_banner(&banner).map_err(|error| error.at(line))?;
        let (sizes, lines) = next_line(true)?;
        Self { lines, ..header }.with_sizes(&sizes).map_err(|error| error.at(lines))
    }

    fn from_banner(banner: &str) -> Result<Self, Error> {
        let words: Vec<&str> = banner.trim_start_matches('%').split_whitespace().skip(1).collect();
        if words.get(2) == Some(&"complex") {
            return Err(Error::complex());
        }
        let choose = |position: usize, known: &[&str]| {
            let word = words.get(position).copied().unwrap_or("");
            let unknown = || {
                Error::new(format!(
                    "the banner has {} where {} is expected",
                    quoted(word),
                    known.join(" or ")
                ))
            };
            known.iter().position(|&name| name == word).ok_or_else(unknown)
        };
        let (is_vector, is_sparse) =
            (choose(0, &["matrix", "vector"])? == 1, choose(1, &["array", "coordinate"])? == 1);
        let is_pattern =
            choose(2, &["real", "double", "float", "integer", "unsigned-integer", "pattern"])? == 5;
        let symmetry = match if is_vector {
            0
        } else {
            choose(3, &["general", "symmetric", "hermitian", "skew-symmetric"])?
        } {
            0 => Symmetry::General,
            3 => Symmetry::Skew,
            _ => Symmetry::Symmetric,
        };
        if is_pattern && !is_sparse {
            return Err(Error::new("an array cannot be a pattern"));
        }
        Ok(Self {
            is_vector,
            is_sparse,
            is_pattern,
            symmetry,
            rows: 0,
            columns: 1,
            entries: 0,
            lines: 0,
        })
    }

    fn with_sizes(mut self, line: &str) -> Result<Self, Error> {
        let sizes: Option<Vec<usize>> =
            line.split_whitespace().map(|word| word.parse().ok()).collect();
        match (sizes.as_deref(), self.is_vector, self.is_sparse) {
            (Some(&[rows]), true, false) => self.rows = rows,
            (Some(&[rows, entries]), true, true) => (self.rows, self.entries) = (rows, entries),
            (Some(&[rows, columns]), false, false) => (self.rows, self.columns) = (rows, columns),
            (Some(&[rows, columns, entries]), false, true) => {
                (self.rows, self.columns, self.entries) = (rows, columns, entries)
            }
            _ => {
                let expected = format!(
                    "rows{}{}",
                    if self.is_vector { "" } else { ", columns" },
                    if self.is_sparse { ", entries" } else { "" }
                );
                return Err(Error::new(format!(
                    "the size line must give whole numbers ({expected}), but it is {}",
                    quoted(line)
                )));
            }
        }
        if self.symmetry != Symmetry::General && self.rows != self.columns {
            return Err(Error::new(format!(
                "a symmetric matrix must be square, but this one is {} × {}",
                self.rows, self.columns
            )));
        }
        if self.is_sparse {
            limits::check_sparse_shape(self.rows, self.columns, self.entries)?;
        } else {
            let all = limits::dense_len(self.rows, self.columns)?;
            self.entries = [all, (all + self.rows) / 2, all.saturating_sub(self.rows) / 2]
                [self.symmetry as usize];
        }
        Ok(self)
    }
}
