//! The lines of numbers in a Matrix Market body.

use crate::error::quoted;
use crate::request::Allowed;
use crate::{Error, number};

/// An index of more digits may have wrapped around in 64 bits.
const MOST_INDEX_DIGITS: usize = 18;

#[derive(Clone, Copy)]
pub(super) struct Tally {
    pub(super) lines: usize,
    pub(super) entries: usize,
}

/// The rest of a chunk, from somewhere in a line. The chunk ends with a line end.
pub(super) struct Line<'a>(&'a [u8]);

/// Calls `parse` on each line that is not blank or a comment. An error counts lines from 1.
#[inline]
pub(super) fn for_each_line(
    chunk: &[u8],
    mut parse: impl FnMut(&mut Line<'_>) -> Result<(), Error>,
) -> Result<Tally, Error> {
    let (mut line, mut tally) = (Line(chunk), Tally { lines: 0, entries: 0 });
    while !line.0.is_empty() {
        tally.lines += 1;
        line.skip_blanks();
        if !matches!(line.0.first(), Some(b'\n' | b'%')) {
            parse(&mut line)
                .and_then(|()| line.check_end())
                .map_err(|error| error.at(tally.lines))?;
            tally.entries += 1;
        }
        line.0 = &line.0
            [line.0.iter().position(|&byte| byte == b'\n').map_or(line.0.len(), |end| end + 1)..];
    }
    Ok(tally)
}

impl Line<'_> {
    #[inline(always)]
    fn skip_blanks(&mut self) {
        while let [b' ' | b'\t' | b'\r', rest @ ..] = self.0 {
            self.0 = rest;
        }
    }

    #[inline(always)]
    fn ends_word(&self, len: usize) -> bool {
        self.0.get(len).is_some_and(u8::is_ascii_whitespace)
    }

    #[cold]
    fn word(&mut self) -> Result<String, Error> {
        let (word, rest) =
            self.0.split_at(self.0.iter().take_while(|byte| !byte.is_ascii_whitespace()).count());
        self.0 = rest;
        if word.is_empty() {
            Err(Error::new("the line has too few numbers; the file may be truncated"))
        } else {
            Ok(String::from_utf8_lossy(word).into_owned())
        }
    }

    /// An index from 1 to `limit`, returned from 0.
    #[inline(always)]
    pub(super) fn index(&mut self, what: &str, limit: usize) -> Result<u32, Error> {
        self.skip_blanks();
        let (mut index, mut len) = (0_usize, 0);
        while let Some(digit @ b'0'..=b'9') = self.0.get(len) {
            index = index.wrapping_mul(10).wrapping_add(usize::from(digit - b'0'));
            len += 1;
        }
        if len <= MOST_INDEX_DIGITS && index.wrapping_sub(1) < limit && self.ends_word(len) {
            self.0 = &self.0[len..];
            return Ok(index as u32 - 1);
        }
        self.unusual_index(what, limit)
    }

    #[cold]
    fn unusual_index(&mut self, what: &str, limit: usize) -> Result<u32, Error> {
        let word = self.word()?;
        match fast_float2::parse::<f64, _>(&word).ok().filter(|index| index.fract() == 0.0) {
            Some(index) if (1.0..=limit as f64).contains(&index) => Ok(index as u32 - 1),
            Some(0.0) => Err(Error::new(format!("the {what} index 0 is out of range"))
                .hint("Matrix Market counts from 1")),
            Some(index) => Err(Error::new(format!(
                "the {what} index {index} is out of range: the matrix has {limit} {what}s"
            ))),
            None => Err(Error::new(format!("{} is not a {what} index", quoted(&word)))),
        }
    }

    #[inline(always)]
    pub(super) fn value(&mut self, allowed: Allowed) -> Result<f64, Error> {
        self.skip_blanks();
        match fast_float2::parse_partial::<f64, _>(self.0) {
            Ok((value, len)) if value.is_finite() && self.ends_word(len) => {
                self.0 = &self.0[len..];
                Ok(value)
            }
            _ => {
                let word = self.word()?;
                number::parse(&word)
                    .filter(|&value| allowed.accepts(value) && !word.contains(','))
                    .ok_or_else(|| number::fault(&word))
            }
        }
    }

    #[inline(always)]
    fn check_end(&mut self) -> Result<(), Error> {
        self.skip_blanks();
        if matches!(self.0.first(), Some(b'\n' | b'%')) {
            return Ok(());
        }
        Err(Error::new(format!(
            "{} is one number more than the banner allows on a line",
            quoted(&self.word()?)
        )))
    }
}
