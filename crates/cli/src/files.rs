//! Reading the files that arguments name, matched to a problem's rows or unknowns.

use crate::failure::{Failure, say};
use crate::memory;
use crate::source::{Source, Values};
use pcrm_formats::labels::Labels;
use pcrm_formats::{Array, Loaded, Model, Reader, Rules};
use pcrm_tables::Records;
use pcrm_tables::internal::{Alignment, Axis, Vectors, count};
use std::collections::HashMap;
use std::io::Read;
use std::path::PathBuf;

/// No vector reaches this, and an endless device must not fill the memory.
const LONGEST_KEPT_STREAM: u64 = 1 << 30;

const NO_RIGHT_HAND_SIDE: &str = "B is missing, so this was read as an MPS model or as rules; a matrix needs its right-hand side after it";

pub(crate) struct Files {
    threads: Option<usize>,
    /// How many share the rows of a matrix.
    pub(crate) processes: usize,
    /// What came through pipes, which can be read only once.
    streams: HashMap<PathBuf, Vec<u8>>,
    pub(crate) alignment: Alignment,
}

/// How a flag's values are read.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    /// What an empty cell or `NA` means, such as infinity for a bound, unless it is an error.
    pub(crate) empty: Option<f64>,
    /// The value of an optional item that the file leaves out.
    pub(crate) absent: f64,
    pub(crate) allows_shares: bool,
}

impl Reading {
    pub(crate) fn with_gaps(meaning: f64) -> Self {
        Self { empty: Some(meaning), absent: meaning, allows_shares: false }
    }
}

impl Files {
    /// The text is held twice, and the cells' places and the labels take a few times as much.
    pub(crate) const COPIES_FOR_RECORDS: usize = 6;

    pub(crate) fn new(threads: Option<usize>) -> Self {
        Self { threads, processes: 1, streams: HashMap::new(), alignment: Alignment::default() }
    }

    /// Prints the notes and the warnings.
    pub(crate) fn tell(&self) {
        self.alignment.messages().iter().for_each(|message| say(message));
    }

    /// All of a file's bytes.
    pub(crate) fn bytes(&mut self, source: &Source) -> Result<Vec<u8>, Failure> {
        if let Some(bytes) = self.streams.get(&stream_key(source)) {
            return Ok(bytes.clone());
        }
        let (_guard, mut bytes) = (memory::while_reading(source), Vec::new());
        let len = open(source)?.take(LONGEST_KEPT_STREAM).read_to_end(&mut bytes);
        if len.map_err(|error| unreadable(source, error))? as u64 == LONGEST_KEPT_STREAM {
            return Err(
                Failure::new(format!("{source} is longer than 1 GiB")).hint("save it as a file")
            );
        }
        Ok(bytes)
    }

    /// Reads `source` as it is. A pipe is kept, so that it can be read again.
    pub(crate) fn read(&mut self, source: &Source, reader: Reader<'_>) -> Result<Loaded, Failure> {
        self.keep_stream(source)?;
        self.read_once(source, reader)
    }

    /// Fails unless there is room for this process's share of so many `copies` of a file.
    pub(crate) fn check_room(&self, source: &Source, copies: usize) -> Result<(), Failure> {
        /// A smaller file is left to the allocator, which spares small runs the question.
        const LARGE: usize = 1 << 24;
        let bytes = source.path.metadata().map_or(0, |found| found.len() as usize) * copies
            / self.processes;
        if bytes >= LARGE && pcrm_solvers::internal::ensure_room(bytes / size_of::<f64>()).is_err()
        {
            return Err(Failure::new(format!(
                "{source} is too large: there is not enough memory to read it"
            )));
        }
        Ok(())
    }

    fn keep_stream(&mut self, source: &Source) -> Result<(), Failure> {
        if source.is_stream() && !self.streams.contains_key(&stream_key(source)) {
            let bytes = self.bytes(source)?;
            self.streams.insert(stream_key(source), bytes);
        }
        Ok(())
    }

    /// Reads a table with columns of any kind, whose header may have the `wanted` names.
    pub(crate) fn records(&mut self, source: &Source, wanted: &Labels) -> Result<Records, Failure> {
        self.keep_stream(source)?;
        let (_guard, name) = (memory::while_reading(source), source.to_string());
        self.check_room(source, Self::COPIES_FOR_RECORDS)?;
        let reader = Reader::matrix().part(source.part.as_deref());
        let cells = match self.streams.get(&stream_key(source)) {
            Some(bytes) => reader.read_cells(&name, &bytes[..]),
            None => reader.read_cells(&name, open(source)?),
        };
        Ok(Records::new(cells?, wanted)?)
    }

    /// Reads rules as they were written, or an MPS file's rows and bounds as rules.
    pub(crate) fn rules(&mut self, source: &Source) -> Result<Rules, Failure> {
        if source.is_named_mps() {
            return Ok(Rules::from(&self.model(source)?.0));
        }
        let _guard = memory::while_reading(source);
        Ok(Rules::read_bytes(&source.to_string(), &self.bytes(source)?, source.part.as_deref())?)
    }

    /// Like [`Self::read`], for a matrix that may be too large to keep twice.
    pub(crate) fn read_once(&self, source: &Source, reader: Reader<'_>) -> Result<Loaded, Failure> {
        self.check_room(source, 1)?;
        let reader = reader.threads(self.threads).part(source.part.as_deref());
        let (_guard, name) = (memory::while_reading(source), source.to_string());
        let loaded = match self.streams.get(&stream_key(source)) {
            Some(bytes) => reader.read_bytes(&name, bytes),
            None if source.is_stdin() => reader.read_from(&name, std::io::stdin()),
            None => reader.read(&source.path),
        };
        loaded.map_err(|mut error| {
            error.file = name;
            error.into()
        })
    }

    /// Reads an MPS file, a file of rules or a workbook's column of them. Says whether it is rules.
    pub(crate) fn model(&mut self, source: &Source) -> Result<(Model, bool), Failure> {
        let (name, _guard) = (source.to_string(), memory::while_reading(source));
        let bytes = if source.is_named_mps() && !source.is_stream() {
            Vec::new()
        } else {
            self.bytes(source)?
        };
        if bytes.starts_with(b"PK") || (source.part.is_some() && !source.is_named_mps()) {
            let rules = Rules::read_bytes(&name, &bytes, source.part.as_deref());
            let model =
                rules.map_err(|error| Failure::from(error).hint(NO_RIGHT_HAND_SIDE))?.model();
            self.alignment.note(source, model.notes.clone(), 0);
            return Ok((model, true));
        } else if source.part.is_some() {
            return Err(Failure::new(format!(
                "{source} comes without B, which only a whole MPS file or rules may"
            )));
        }
        let mps = if bytes.is_empty() && !source.is_stream() {
            Model::read(&source.path)
        } else {
            Model::read_bytes(&name, &bytes)
        };
        let is_rules = source.is_named_rules()
            || (mps.is_err()
                && !source.is_named_mps()
                && bytes.iter().any(|byte| b"=<>".contains(byte))
                && !bytes.contains(&0));
        let hint =
            (!source.is_named_mps() && !source.is_named_rules()).then(|| NO_RIGHT_HAND_SIDE.into());
        let model = if is_rules { Model::of_rules(&name, &bytes) } else { mps };
        let model = model.map_err(|error| Failure::from(error).hints(hint))?;
        self.alignment.note(source, model.notes.clone(), 0);
        Ok((model, is_rules))
    }

    /// One value, perhaps infinite, for each item of `axis`: for all `cases`, or for each.
    pub(crate) fn values(
        &mut self,
        values: &Values,
        axis: &mut Axis,
        cases: Option<&mut Axis>,
        reading: Reading,
    ) -> Result<Vectors, Failure> {
        let source = match values {
            Values::Same(value) => return Ok(Vectors::single(axis.len, |_| *value)),
            Values::File(source) => source,
        };
        let reader = Reader::right_hand_sides().expecting_rows(axis.len).allowing_infinite(true);
        let mut file = self.read(
            source,
            reader.allowing_missing(reading.empty.is_some()).allowing_shares(reading.allows_shares),
        )?;
        let has_labels = file.possible_index.as_ref().is_some_and(|index| axis.is_listed_in(index));
        if cases.is_none() && file.array.ncols() == 2 && has_labels {
            file.take_index();
        }
        let mut found = self.alignment.aligned(source, file, axis, reading.absent)?;
        let example = found
            .columns
            .labels()
            .last()
            .filter(|_| found.across.is_none())
            .map(|name| format!("choose one column, as in {source}:{name}"));
        match cases.filter(|cases| cases.len > 1) {
            _ if found.columns.len == 1 => {}
            Some(cases) => {
                self.alignment
                    .by_case(&mut found, cases)
                    .map_err(|error| Failure::from(error).hints(example))?;
            }
            None => {
                return Err(Failure::new(format!(
                    "{source} has {}, but one is needed",
                    count(found.columns.len, "column")
                ))
                .hints(example));
            }
        }
        for value in found
            .values
            .col_iter_mut()
            .flat_map(|column| column.iter_mut())
            .filter(|value| value.is_nan())
        {
            *value = reading.empty.unwrap_or(*value);
        }
        Ok(found)
    }

    /// A further matrix with its columns in the order of `columns`, and its own rows.
    pub(crate) fn matrix(
        &mut self,
        source: &Source,
        reader: Reader<'_>,
        columns: &mut Axis,
    ) -> Result<(Array, Axis), Failure> {
        let mut file = self.read(source, reader)?;
        let is_index = file.possible_index.as_ref().is_some_and(|index| index.is_likely)
            && file.array.ncols() == columns.len + 1;
        self.alignment.accept(source, &mut file, Some(is_index));
        let order = self.alignment.matched(Axis::of_columns(source, &file), columns)?;
        let rows = Axis::of_rows(source, "row", &file);
        Ok((file.array.reordered(None, order.as_deref()), rows))
    }

    /// A matrix, such as a covariance, with both its rows and its columns in the order of `axis`.
    pub(crate) fn square(
        &mut self,
        source: &Source,
        reader: Reader<'_>,
        axis: &mut Axis,
    ) -> Result<Array, Failure> {
        let mut file = self.symmetric(source, reader.expecting_rows(axis.len))?;
        let is_index = file.array.ncols() == axis.len + 1;
        self.alignment.accept(source, &mut file, Some(is_index));
        let (rows, columns) =
            (Axis::of_rows(source, "row", &file), Axis::of_columns(source, &file));
        // A side without names is in the order of the other.
        let is_named = [&rows, &columns].map(Axis::is_named);
        let (columns, rows) =
            (self.alignment.matched(columns, axis)?, self.alignment.matched(rows, axis)?);
        let (rows, columns) = match is_named {
            [true, false] => (&rows, &rows),
            [false, true] => (&columns, &columns),
            _ => (&rows, &columns),
        };
        Ok(file.array.reordered(rows.as_deref(), columns.as_deref()))
    }

    /// Reads a matrix of which only one triangle need be filled in.
    pub(crate) fn symmetric(
        &mut self,
        source: &Source,
        reader: Reader<'_>,
    ) -> Result<Loaded, Failure> {
        let triangle =
            self.read(source, reader.allowing_missing(true)).ok().and_then(Loaded::mirrored);
        triangle.map_or_else(|| self.read(source, reader), Ok)
    }
}

fn stream_key(source: &Source) -> PathBuf {
    if source.is_stdin() { "-".into() } else { source.path.clone() }
}

fn open(source: &Source) -> Result<Box<dyn Read + Send>, Failure> {
    if source.is_stdin() {
        return Ok(Box::new(std::io::stdin()));
    }
    Ok(Box::new(std::fs::File::open(&source.path).map_err(|error| unreadable(source, error))?))
}

fn unreadable(source: &Source, error: std::io::Error) -> Failure {
    Failure::new(format!("{source}: {}", pcrm_formats::Error::from(error).cause))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads `text` by `read`, against the unknowns a, b and c.
    fn read<T>(
        text: &str,
        part: &str,
        read: impl Fn(&mut Files, &Values, &mut Axis) -> Result<T, Failure>,
    ) -> Option<T> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let mut axis = Axis::new("A", "column", 3, &["a", "b", "c"].map(String::from));
        let argument = Values::new(format!("{}{part}", file.path().display()).into());
        read(&mut Files::new(None), &argument, &mut axis).ok()
    }

    #[test]
    fn values_follow_their_labels_and_may_be_infinite_or_empty() {
        for (text, part) in [
            ("c,-inf\nb,\na,2\n", ""),
            ("b,\nc,-inf\na,2\n", ""),
            ("Limits,\ntag,low\nb,\nc,-Inf\na,2\n", ""),
            (",0\n0,2.0\n1,\n2,-inf\n", ""),
            ("low\n2\n\"\"\n-∞\n", ""),
            ("tag,high,low,unit\nb,1,,kg\nc,,-inf,kg\na,3,2,t\n", ":low"),
        ] {
            let values = |empty| {
                read(text, part, |files, values, axis| {
                    files.values(values, axis, None, Reading { empty, ..Reading::with_gaps(0.0) })
                })
                .map(|found| found.case(0).to_vec())
            };
            assert_eq!(values(Some(7.0)), Some(vec![2.0, 7.0, f64::NEG_INFINITY]), "{text}");
            assert_eq!(values(None), None, "{text}");
        }
    }

    #[test]
    fn further_matrices_follow_their_labels() {
        let first_row =
            |array: Array| array.as_dense().unwrap().row(0).iter().copied().collect::<Vec<_>>();
        let wide = read(",c,a,b\nsum,3,1,2\n", "", |files, values, axis| {
            files.matrix(values.source().unwrap(), Reader::matrix(), axis)
        });
        assert_eq!(first_row(wide.unwrap().0), [1.0, 2.0, 3.0]);
        for text in [",c,a,b\nb,5,2,4\nc,6,3,5\na,3,1,2\n", "c,a,b\n6,3,5\n3,1,2\n5,2,4\n"] {
            let square = read(text, "", |files, values, axis| {
                files.square(values.source().unwrap(), Reader::matrix(), axis)
            });
            assert_eq!(first_row(square.unwrap()), [1.0, 2.0, 3.0]);
        }
    }
}
