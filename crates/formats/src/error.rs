//! What is wrong with a file.

use std::fmt;

/// The letters of a quotation that leave room for the rest of a message on one line.
const LONGEST_QUOTE: usize = 40;

/// Why a file could not be read or written.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub struct Error {
    /// The file's name.
    pub file: String,
    /// The line at fault, from 1, in a text file.
    pub line: Option<usize>,
    /// The cause.
    pub cause: String,
    /// What to do about it.
    pub hint: Option<String>,
}

impl Error {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self { file: String::new(), line: None, cause: cause.into(), hint: None }
    }

    pub(crate) fn at(self, line: usize) -> Self {
        Self { line: Some(line), ..self }
    }

    pub(crate) fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    pub(crate) fn in_file(self, file: impl fmt::Display) -> Self {
        Self { file: file.to_string(), ..self }
    }

    /// For NaN or an infinity at a place counted from 0.
    pub(crate) fn unusable(value: f64, row: usize, column: usize) -> Self {
        let (row, column) = (row + 1, column + 1);
        Self::new(format!("the value at row {row}, column {column} (counting from 1) is {value}"))
    }

    pub(crate) fn damaged() -> Self {
        Self::new("the file is damaged or truncated")
    }

    pub(crate) fn miscounted(found: usize, promised: usize) -> Self {
        Self::new(format!(
            "there are {found} values where {promised} are promised; the file may be truncated"
        ))
    }

    pub(crate) fn dimensions(count: usize) -> Self {
        Self::new(format!("the array has {count} dimensions, but a matrix has 2"))
    }

    pub(crate) fn complex() -> Self {
        Self::new("complex values are not supported")
            .hint("write the real system [Re A, −Im A; Im A, Re A] instead")
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(formatter, "{}, line {line}: {}", self.file, self.cause),
            None => write!(formatter, "{}: {}", self.file, self.cause),
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        if error.kind() == std::io::ErrorKind::UnexpectedEof {
            return Self::new("the file ends too soon; it may be truncated");
        }
        let text = error.to_string();
        Self::new(text.split(" (os error").next().unwrap_or(&text))
    }
}

/// A piece of a file, short and safe to print.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(LONGEST_QUOTE).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}
