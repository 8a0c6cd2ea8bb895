//! Errors as the user sees them, and printing that cannot panic.

use pcrm_solvers::internal::gather;
use pcrm_solvers::{Error, Exchange};
use std::io::{self, Write};

/// Bad usage or input.
pub(crate) struct Failure {
    /// `None` if another process tells it.
    message: Option<String>,
    hints: Vec<String>,
    code: u8,
}

impl Failure {
    pub(crate) const CODE: u8 = 2;
    pub(crate) const INTERRUPTED: u8 = 130;
    const TOLD_ELSEWHERE: Self = Self { message: None, hints: Vec::new(), code: Self::CODE };

    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { message: Some(message.into()), ..Self::TOLD_ELSEWHERE }
    }

    pub(crate) fn interrupted() -> Self {
        Self {
            code: Self::INTERRUPTED,
            ..Self::new("the writing was interrupted, so no file was changed")
        }
    }

    pub(crate) fn hint(self, hint: impl Into<String>) -> Self {
        self.hints([hint.into()])
    }

    pub(crate) fn hints(mut self, hints: impl IntoIterator<Item = String>) -> Self {
        self.hints.extend(hints);
        self
    }

    pub(crate) fn print(self) -> u8 {
        if let Some(message) = self.message {
            // A mistake in a rule is shown on lines of its own.
            format!("error: {message}")
                .split("\n    ")
                .enumerate()
                .for_each(|(k, line)| say(&format!("{}{line}", if k > 0 { "    " } else { "" })));
            self.hints.iter().for_each(|hint| say(&format!("  hint: {hint}")));
        }
        self.code
    }
}

impl From<pcrm_formats::Error> for Failure {
    fn from(error: pcrm_formats::Error) -> Self {
        Self::new(error.to_string()).hints(error.hint)
    }
}

impl From<pcrm_tables::Error> for Failure {
    fn from(error: pcrm_tables::Error) -> Self {
        Self::new(error.message).hints(error.hints)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        if matches!(error, Error::OtherProcess(_)) {
            Self::TOLD_ELSEWHERE
        } else {
            Self::new(error.to_string())
        }
    }
}

/// Fails unless all processes read the same `sizes`, which are described by `describe`.
pub(crate) fn agree_on<const N: usize>(
    exchange: &dyn Exchange,
    sizes: [usize; N],
    describe: impl Fn([f64; N]) -> String,
) -> Result<(), Failure> {
    let all = gather(exchange, &sizes.map(|size| size as f64));
    let all = all.as_chunks::<N>().0;
    let Some(rank) = all.iter().position(|sizes| *sizes != all[0]) else { return Ok(()) };
    let (first, other) = (describe(all[0]), describe(all[rank]));
    let message = format!(
        "the ranks see files of different shapes: rank 0 read {first}, but rank {rank} read {other}"
    );
    agree(exchange, Err(Failure::new(message).hint("give every rank the same files")))
}

/// Makes one process's failure everybody's. The first that has a message keeps it.
pub(crate) fn agree<T>(exchange: &dyn Exchange, own: Result<T, Failure>) -> Result<T, Failure> {
    let has_message = own.as_ref().is_err_and(|failure| failure.message.is_some());
    let can_tell = gather(exchange, &[f64::from(has_message)]);
    match can_tell.iter().position(|&flag| flag > 0.0) {
        Some(rank) if rank != exchange.rank() => Err(Failure::TOLD_ELSEWHERE),
        _ => own,
    }
}

/// Text from a file or a file's name must not act on a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars()
        .map(|letter| {
            if letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}') {
                '\u{fffd}'
            } else {
                letter
            }
        })
        .collect()
}

/// Prints a line to standard error, which may be closed.
pub(crate) fn say(line: &str) {
    let _ = io::stderr().write_all(format!("{}\n", printable(line)).as_bytes());
}

/// Writes to standard output. A reader that has gone away is no error.
pub(crate) fn to_stdout(
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::new(format!("standard output cannot be written: {error}")))
        }
        _ => Ok(()),
    }
}
