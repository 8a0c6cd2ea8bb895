//! Writing a run's outputs so that all the files appear together, or none does.

use crate::failure::{Failure, say, to_stdout};
use crate::signals;
use crate::sinks::Sink;
use indicatif::{ProgressBar, ProgressStyle};
use pcrm_formats::{Draft, Page, WorkbookWriter};
use serde::Serialize;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// Fewer rows are written too quickly for a bar.
const FEWEST_ROWS_FOR_BAR: usize = 100_000;
const ROWS_PER_TICK: usize = 4096;
/// How often a write to a pipe, which may block, is checked for a signal.
const POLL: Duration = Duration::from_millis(200);

type Fill<'a> = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + 'a>;

#[derive(Default)]
#[must_use]
pub(crate) struct Delivery<'a> {
    outputs: Vec<(&'a Sink, Fill<'a>)>,
}

/// Fails once a signal has come after the `earlier` ones, which only ended the solve.
struct Interruptible<'w> {
    out: &'w mut dyn Write,
    earlier: usize,
}

impl Write for Interruptible<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if signals::count() > self.earlier {
            return Err(io::Error::other("interrupted"));
        }
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl<'a> Delivery<'a> {
    /// Does nothing if the output was not asked for.
    pub(crate) fn add(
        &mut self,
        sink: Option<&'a Sink>,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()> + 'a,
    ) {
        self.outputs.extend(sink.map(|sink| (sink, Box::new(fill) as Fill<'a>)));
    }

    pub(crate) fn add_json(&mut self, sink: Option<&'a Sink>, value: &'a impl Serialize) {
        self.add(sink, move |out| {
            let mut out = BufWriter::new(out);
            serde_json::to_writer_pretty(&mut out, value)?;
            writeln!(out)?;
            out.flush()
        });
    }

    /// Drafts the files, then writes what cannot be taken back, and then puts the files in place.
    pub(crate) fn finish(self) -> Result<(), Failure> {
        let earlier = signals::count();
        let (files, streams): (Vec<_>, Vec<_>) =
            self.outputs.into_iter().partition(|output| output.0.is_file());
        let drafts = Mutex::new(Vec::new());
        let take_drafts =
            || std::mem::take(&mut *drafts.lock().unwrap_or_else(PoisonError::into_inner));
        let write_all = |outputs: Vec<(&Sink, Fill<'_>)>| {
            for (sink, fill) in outputs {
                let draft = write(sink, |out| fill(&mut Interruptible { out, earlier }));
                if signals::count() > earlier {
                    return Err(Failure::interrupted());
                }
                drafts.lock().unwrap_or_else(PoisonError::into_inner).extend(draft?);
            }
            Ok(())
        };
        write_all(files)?;
        std::thread::scope(|scope| {
            let abandon = move || {
                drop(take_drafts());
                signals::exit_at_once(Failure::INTERRUPTED)
            };
            let (running, ended) = channel::<()>();
            let watch = move || {
                let mut was_interrupted = false;
                while ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                    if std::mem::replace(&mut was_interrupted, signals::count() > earlier) {
                        abandon();
                    }
                }
            };
            // Without the thread, a signal still ends any write that is not blocked.
            let _ = std::thread::Builder::new().spawn_scoped(scope, watch);
            let written = write_all(streams);
            if written.is_err() && signals::count() > earlier {
                abandon();
            }
            drop(running);
            written
        })?;
        let mut drafts = take_drafts();
        drafts.sort_by_key(|draft| !draft.is_written_in_place());
        Ok(drafts.into_iter().try_for_each(Draft::publish)?)
    }
}

fn write(
    sink: &Sink,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<Option<Draft>, Failure> {
    match sink {
        Sink::Stdout => to_stdout(fill).map(|()| None),
        Sink::Stderr => match fill(&mut io::stderr().lock()) {
            Ok(()) => Ok(None),
            Err(error) => Err(Failure::new(format!("standard error cannot be written: {error}"))),
        },
        Sink::File(destination) => Ok(Some(destination.draft(fill)?)),
    }
}

/// Refuses a table that a workbook could not hold, before any work is spent on it.
pub(crate) fn check_sheet(rows: usize, columns: usize) -> Result<(), Failure> {
    /// Room for a few levels of labels.
    const MARGIN: usize = 8;
    let (most_rows, most_columns) = WorkbookWriter::<Vec<u8>>::MOST;
    let (most_rows, most_columns) = (most_rows - MARGIN, most_columns - MARGIN);
    if rows <= most_rows && columns <= most_columns {
        return Ok(());
    }
    let message = format!(
        "the table would have {rows} rows and {columns} columns, but a sheet holds only {most_rows} and {most_columns}"
    );
    Err(Failure::new(message).hint("write a .csv table, or give many cases with one in each row"))
}

pub(crate) fn write_workbook(
    out: &mut dyn Write,
    sheets: &[(&str, Page<'_>)],
    is_quiet: bool,
) -> io::Result<()> {
    let rows: usize = sheets.iter().map(|sheet| sheet.1.nrows()).sum();
    let draws = !is_quiet && rows >= FEWEST_ROWS_FOR_BAR && io::stderr().is_terminal();
    let style = ProgressStyle::with_template("[{bar:24}] writing the sheet {msg}, {elapsed}")
        .map_err(io::Error::other)?;
    let bar = if draws { ProgressBar::new(rows as u64) } else { ProgressBar::hidden() };
    let bar = bar.with_style(style.progress_chars("=> "));
    let (mut book, mut done) = (WorkbookWriter::new(out), 0);
    for (name, page) in sheets {
        bar.set_message(name.to_string());
        book.add(name, page, &|row| {
            if row.is_multiple_of(ROWS_PER_TICK) {
                bar.set_position((done + row) as u64);
            }
        })?;
        done += page.nrows();
    }
    let shortened = book.finish()?;
    bar.finish_and_clear();
    if shortened > 0 {
        say(&format!(
            "warning: a cell holds only 32,767 characters, so longer texts were cut in {shortened} of the workbook's; a .csv table keeps them whole"
        ));
    }
    Ok(())
}
