//! Arguments that name a file, a part of one, or a number.

use clap::builder::{PathBufValueParser, TypedValueParser, ValueParser, ValueParserFactory};
use std::fmt;
use std::path::{Path, PathBuf};

/// `FILE` or `FILE:NAME`, where the file `-` is standard input.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub(crate) path: PathBuf,
    /// A table's column, a workbook's sheet or a variable.
    pub(crate) part: Option<String>,
}

fn names_stdin(path: &Path) -> bool {
    ["-", "/dev/stdin", "/dev/fd/0", "/proc/self/fd/0"].iter().any(|name| path.as_os_str() == *name)
}

impl Source {
    /// The longest beginning of `argument` that names a file is the file.
    pub(crate) fn new(argument: PathBuf) -> Self {
        let exists = |path: &Path| names_stdin(path) || (path.exists() && !path.is_dir());
        let text = argument.to_str().filter(|_| !exists(&argument)).unwrap_or("");
        let colon =
            text.rmatch_indices(':').map(|found| found.0).find(|&at| exists(text[..at].as_ref()));
        match colon {
            Some(at) => Self { path: text[..at].into(), part: Some(text[at + 1..].into()) },
            None => Self { path: argument, part: None },
        }
    }

    pub(crate) fn is_stdin(&self) -> bool {
        names_stdin(&self.path)
    }

    pub(crate) fn is_named_mps(&self) -> bool {
        let name = self.path.to_string_lossy().to_lowercase();
        [".mps", ".qps"].iter().any(|ending| name.trim_end_matches(".gz").ends_with(ending))
    }

    pub(crate) fn is_named_rules(&self) -> bool {
        self.path.to_string_lossy().to_lowercase().trim_end_matches(".gz").ends_with(".rules")
    }

    /// Whether it can be read only once.
    pub(crate) fn is_stream(&self) -> bool {
        self.is_stdin()
            || self.path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
    }
}

impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = if self.is_stdin() { Path::new("standard input") } else { &self.path };
        write!(formatter, "{}", file.display())?;
        self.part.iter().try_for_each(|part| write!(formatter, ":{part}"))
    }
}

impl pcrm_tables::internal::Origin for Source {
    fn file(&self) -> String {
        Self { part: None, ..self.clone() }.to_string()
    }
}

impl ValueParserFactory for Source {
    type Parser = ValueParser;

    fn value_parser() -> ValueParser {
        PathBufValueParser::new().map(Self::new).into()
    }
}

/// One number for all, or a file with one for each. Its flag needs `allow_hyphen_values` for `-inf`.
#[derive(Clone, Debug)]
pub(crate) enum Values {
    Same(f64),
    File(Source),
}

impl Values {
    /// A file of exactly that name wins over a number.
    pub(crate) fn new(argument: PathBuf) -> Self {
        let number = argument.to_str().and_then(|text| text.parse::<f64>().ok());
        match number.filter(|number| !number.is_nan() && !argument.is_file()) {
            Some(number) => Self::Same(number),
            None => Self::File(Source::new(argument)),
        }
    }

    pub(crate) fn source(&self) -> Option<&Source> {
        if let Self::File(source) = self { Some(source) } else { None }
    }
}

impl ValueParserFactory for Values {
    type Parser = ValueParser;

    fn value_parser() -> ValueParser {
        PathBufValueParser::new().map(Self::new).into()
    }
}
