//! Reading the files that arguments name, matched to a problem's rows or unknowns.

use crate::axis::Axis;
use crate::failure::{Failure, count};
use crate::labels::is_default_numbering;
use crate::memory;
use crate::source::{Source, Values};
use pcrm_formats::{Array, Loaded, Model, Reader};
use pcrm_solvers::faer::Mat;
use std::collections::HashMap;
use std::io::Read;
use std::path::PathBuf;

/// No vector reaches this, and an endless device must not fill the memory.
const LONGEST_KEPT_STREAM: u64 = 1 << 30;

pub(crate) struct Files {
    threads: Option<usize>,
    /// What came through pipes, which can be read only once.
    streams: HashMap<PathBuf, Vec<u8>>,
    /// Each file's name, and what was skipped or assumed in it.
    notes: Vec<(String, Vec<String>)>,
}

/// Vectors in the order of an axis, one in each column.
pub(crate) struct Vectors {
    pub(crate) values: Mat<f64>,
    pub(crate) columns: Axis,
}

/// What an empty cell or `NA` is among values.
#[derive(Clone, Copy)]
pub(crate) enum Empty {
    Refused,
    /// Such as infinity for a bound, or NaN.
    Means(f64),
}

impl Files {
    pub(crate) fn new(threads: Option<usize>) -> Self {
        Self { threads, streams: HashMap::new(), notes: Vec::new() }
    }

    /// One line for each file that has notes.
    pub(crate) fn notes(&self) -> Vec<String> {
        self.notes.iter().map(|(file, notes)| format!("{file}: {}", notes.join("; "))).collect()
    }

    fn note(&mut self, source: &Source, new: impl IntoIterator<Item = String>) {
        let name = Source { part: None, ..source.clone() }.to_string();
        for note in new {
            match self.notes.iter_mut().find(|(file, _)| *file == name) {
                Some((_, notes)) if notes.contains(&note) => {}
                Some((_, notes)) => notes.push(note),
                None => self.notes.push((name.clone(), vec![note])),
            }
        }
    }

    /// Reads `source` as it is. A pipe is kept, so that it can be read again.
    pub(crate) fn read(&mut self, source: &Source, reader: Reader<'_>) -> Result<Loaded, Failure> {
        if source.is_stream() && !self.streams.contains_key(&stream_key(source)) {
            let (_guard, mut bytes) = (memory::while_reading(source), Vec::new());
            let len = open(source)?.take(LONGEST_KEPT_STREAM).read_to_end(&mut bytes);
            if len.map_err(|error| unreadable(source, error))? as u64 == LONGEST_KEPT_STREAM {
                return Err(Failure::new(format!("{source} is longer than 1 GiB"))
                    .hint("save it as a file"));
            }
            self.streams.insert(stream_key(source), bytes);
        }
        self.read_once(source, reader)
    }

    /// Like [`Self::read`], for a matrix that may be too large to keep twice.
    pub(crate) fn read_once(&self, source: &Source, reader: Reader<'_>) -> Result<Loaded, Failure> {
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

    /// Reads an MPS file, and records its notes.
    pub(crate) fn model(&mut self, source: &Source) -> Result<Model, Failure> {
        if source.part.is_some() {
            return Err(Failure::new(format!(
                "{source} comes without B, which only a whole MPS file may"
            )));
        }
        let (_guard, mut bytes) = (memory::while_reading(source), Vec::new());
        let model = if source.is_stream() {
            open(source)?
                .take(LONGEST_KEPT_STREAM)
                .read_to_end(&mut bytes)
                .map_err(|error| unreadable(source, error))?;
            Model::read_bytes(&source.to_string(), &bytes)
        } else {
            Model::read(&source.path)
        };
        let hint = (!source.is_named_mps()).then_some("B is missing, so this was read as an MPS model; a matrix needs its right-hand side after it");
        let model = model.map_err(|error| Failure::from(error).hints(hint.map(String::from)))?;
        self.note(source, model.notes.clone());
        Ok(model)
    }

    /// Settles whether `file`'s first column is labels, by `is_index` if other files have shown
    /// it, and records the file's notes.
    pub(crate) fn accept(
        &mut self,
        source: &Source,
        file: &mut Loaded,
        is_index: Option<bool>,
    ) -> Result<(), Failure> {
        match (is_index, &file.possible_index) {
            (Some(true), _) => file.take_index(),
            (None, Some(index)) if index.is_likely => {
                let name = if index.name.is_empty() {
                    String::new()
                } else {
                    format!(" {:?}", index.name)
                };
                let first = &index.labels[0];
                return Err(Failure::new(format!(
                    "{source}: the first column{name} ({first}, …) could be data, or an index of row labels"
                ))
                .hint(format!("if it is data, write {first} as {first}.0; if it is labels, name the column id")));
            }
            (None, Some(index)) if !index.name.is_empty() && is_rising(&index.labels) => {
                let name = &index.name;
                file.notes.push(format!(
                    "the first column {name:?} was taken as data; if it is labels, name it id"
                ));
            }
            _ => {}
        }
        self.note(source, std::mem::take(&mut file.notes));
        Ok(())
    }

    /// The order that puts `other`, which belongs to `source`, in the order of `axis`.
    pub(crate) fn matched(
        &mut self,
        source: &Source,
        other: Axis,
        axis: &mut Axis,
    ) -> Result<Option<Vec<usize>>, Failure> {
        // What was skipped in a file often explains why it does not fit.
        let found = axis.take_in(other).map_err(|failure| failure.hints(self.notes()))?;
        self.note(source, found.note);
        Ok(found.order)
    }

    /// Puts the rows of `file`, which was read from `source`, in the order of `axis`.
    pub(crate) fn aligned(
        &mut self,
        source: &Source,
        mut file: Loaded,
        axis: &mut Axis,
    ) -> Result<Vectors, Failure> {
        let is_index = file
            .possible_index
            .as_ref()
            .is_some_and(|index| axis.is_named_by(index) || axis.is_shuffled_in(index));
        self.accept(source, &mut file, is_index.then_some(true))?;
        let noun = if file.array.ncols() == 1 { "value" } else { "row" };
        let order = self.matched(source, Axis::of_rows(source, noun, &file), axis)?;
        let columns = Axis::of_columns(source, &file);
        let array = file.array.reordered(order.as_deref(), None);
        Ok(Vectors {
            values: array.as_dense().expect("vectors are read as dense").to_owned(),
            columns,
        })
    }

    /// One value, perhaps infinite, for each item of `axis`.
    pub(crate) fn values(
        &mut self,
        values: &Values,
        axis: &mut Axis,
        empty: Empty,
    ) -> Result<Vec<f64>, Failure> {
        let source = match values {
            Values::Same(value) => return Ok(vec![*value; axis.len]),
            Values::File(source) => source,
        };
        let reader = Reader::right_hand_sides().expecting_rows(axis.len).allowing_infinite(true);
        let file = self.read(source, reader.allowing_missing(matches!(empty, Empty::Means(_))))?;
        let Vectors { values, columns } = self.aligned(source, file, axis)?;
        if columns.len != 1 {
            let example =
                columns.labels().last().map(|name| format!("choose one, as in {source}:{name}"));
            let message =
                format!("{source} has {}, but one is needed", count(columns.len, "column"));
            return Err(Failure::new(message).hints(example));
        }
        let filled = |&value: &f64| match empty {
            Empty::Means(meaning) if value.is_nan() => meaning,
            _ => value,
        };
        Ok(values.col(0).iter().map(filled).collect())
    }

    /// A further matrix with its columns in the order of `columns`, and its own rows.
    pub(crate) fn matrix(
        &mut self,
        source: &Source,
        columns: &mut Axis,
    ) -> Result<(Array, Axis), Failure> {
        let mut file = self.read(source, Reader::matrix())?;
        let is_likely = file.possible_index.as_ref().is_some_and(|index| index.is_likely);
        let is_index = is_likely && file.array.ncols() == columns.len + 1;
        self.accept(source, &mut file, Some(is_index))?;
        let order = self.matched(source, Axis::of_columns(source, &file), columns)?;
        let rows = Axis::of_rows(source, "row", &file);
        Ok((file.array.reordered(None, order.as_deref()), rows))
    }

    /// A matrix, such as a covariance, with both its rows and its columns in the order of `axis`.
    pub(crate) fn square(&mut self, source: &Source, axis: &mut Axis) -> Result<Array, Failure> {
        let mut file = self.read(source, Reader::matrix().expecting_rows(axis.len))?;
        let is_index = file.array.ncols() == axis.len + 1;
        self.accept(source, &mut file, Some(is_index))?;
        let (rows, columns) =
            (Axis::of_rows(source, "row", &file), Axis::of_columns(source, &file));
        // A side without names is in the order of the other.
        let is_named = [&rows, &columns].map(|side| !is_default_numbering(side.labels()));
        let columns = self.matched(source, columns, axis)?;
        let rows = self.matched(source, rows, axis)?;
        let (rows, columns) = match is_named {
            [true, false] => (&rows, &rows),
            [false, true] => (&columns, &columns),
            _ => (&rows, &columns),
        };
        Ok(file.array.reordered(rows.as_deref(), columns.as_deref()))
    }
}

fn is_rising(numbers: &[String]) -> bool {
    numbers.len() > 1 && numbers.is_sorted_by_key(|number| number.parse::<i64>().ok())
}

fn stream_key(source: &Source) -> PathBuf {
    if source.is_stdin() { "-".into() } else { source.path.clone() }
}

fn open(source: &Source) -> Result<Box<dyn Read>, Failure> {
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
            let values =
                |empty| read(text, part, |files, values, axis| files.values(values, axis, empty));
            assert_eq!(
                values(Empty::Means(7.0)),
                Some(vec![2.0, 7.0, f64::NEG_INFINITY]),
                "{text}"
            );
            assert_eq!(values(Empty::Refused), None, "{text}");
        }
    }

    #[test]
    fn further_matrices_follow_their_labels() {
        let first_row =
            |array: Array| array.as_dense().unwrap().row(0).iter().copied().collect::<Vec<_>>();
        let wide = read(",c,a,b\nsum,3,1,2\n", "", |files, values, axis| {
            files.matrix(values.source().unwrap(), axis)
        });
        assert_eq!(first_row(wide.unwrap().0), [1.0, 2.0, 3.0]);
        for text in [",c,a,b\nb,5,2,4\nc,6,3,5\na,3,1,2\n", "c,a,b\n6,3,5\n3,1,2\n5,2,4\n"] {
            let square =
                read(text, "", |files, values, axis| files.square(values.source().unwrap(), axis));
            assert_eq!(first_row(square.unwrap()), [1.0, 2.0, 3.0]);
        }
    }
}
