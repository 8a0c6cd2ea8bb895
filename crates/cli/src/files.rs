//! Reading the files that arguments name, matched to a problem's rows or unknowns.

use crate::axis::Axis;
use crate::failure::{Failure, count, say};
use crate::memory;
use crate::source::{Source, Values};
use pcrm_formats::{Array, Loaded, Model, Reader};
use pcrm_solvers::faer::Mat;
use std::collections::HashMap;
use std::io::Read;
use std::path::PathBuf;

/// No vector reaches this, and an endless device must not fill the memory.
const LONGEST_KEPT_STREAM: u64 = 1 << 30;

const NO_RIGHT_HAND_SIDE: &str = "B is missing, so this was read as an MPS model or as rules; a matrix needs its right-hand side after it";

pub(crate) struct Files {
    threads: Option<usize>,
    /// What came through pipes, which can be read only once.
    streams: HashMap<PathBuf, Vec<u8>>,
    /// Each file's name, what was skipped or assumed in it, and whether that is routine.
    notes: Vec<(String, String, bool)>,
    warnings: Vec<String>,
}

/// Vectors in the order of an axis, one in each column.
pub(crate) struct Vectors {
    pub(crate) values: Mat<f64>,
    pub(crate) columns: Axis,
    /// Whether each item is given as a percentage. It is empty if none is.
    pub(crate) is_share: Vec<bool>,
    /// If the file has a vector in each row: its header, and the item in each of its columns.
    pub(crate) across: Option<(Axis, Vec<usize>)>,
}

impl Vectors {
    pub(crate) fn single(len: usize, value: impl Fn(usize) -> f64) -> Self {
        Self {
            values: Mat::from_fn(len, 1, |i, _| value(i)),
            columns: Axis::new("", "column", 1, &[]),
            is_share: Vec::new(),
            across: None,
        }
    }

    /// The values of one case, which may be those of all.
    pub(crate) fn case(&self, case: usize) -> &[f64] {
        self.values.col_as_slice(case.min(self.values.ncols() - 1))
    }

    /// The values, if they differ by case.
    pub(crate) fn by_case(&self) -> Option<pcrm_solvers::faer::MatRef<'_, f64>> {
        (self.values.ncols() > 1).then(|| self.values.as_ref())
    }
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
    pub(crate) fn new(threads: Option<usize>) -> Self {
        Self { threads, streams: HashMap::new(), notes: Vec::new(), warnings: Vec::new() }
    }

    fn lines(&self, with_routine: bool) -> Vec<String> {
        let mut lines: Vec<(&String, Vec<&str>)> = Vec::new();
        for (file, note, _) in self.notes.iter().filter(|note| with_routine || !note.2) {
            match lines.iter_mut().find(|line| line.0 == file) {
                Some(line) if line.1.contains(&note.as_str()) => {}
                Some(line) => line.1.push(note),
                None => lines.push((file, vec![note])),
            }
        }
        lines.into_iter().map(|(file, notes)| format!("{file}: {}", notes.join("; "))).collect()
    }

    /// All that was skipped or assumed, which often explains why a file does not fit.
    pub(crate) fn hints(&self) -> Vec<String> {
        [self.lines(true), self.warnings.clone()].concat()
    }

    /// Prints what is not routine, with one line of notes for a file.
    pub(crate) fn tell(&self) {
        self.lines(false).iter().for_each(|note| say(&format!("note: {note}")));
        self.warnings.iter().for_each(|warning| say(&format!("warning: {warning}")));
    }

    fn note(&mut self, source: &Source, notes: Vec<String>, routine: usize) {
        let name = Source { part: None, ..source.clone() }.to_string();
        self.notes.extend(
            notes.into_iter().enumerate().map(|(k, note)| (name.clone(), note, k < routine)),
        );
    }

    pub(crate) fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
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
        if source.is_stream() && !self.streams.contains_key(&stream_key(source)) {
            let bytes = self.bytes(source)?;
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

    /// Reads an MPS file, a file of rules or a workbook's column of them. Says whether it is rules.
    pub(crate) fn model(&mut self, source: &Source) -> Result<(Model, bool), Failure> {
        let (name, _guard) = (source.to_string(), memory::while_reading(source));
        let bytes = if source.is_named_mps() && !source.is_stream() {
            Vec::new()
        } else {
            self.bytes(source)?
        };
        if bytes.starts_with(b"PK") {
            let model = Model::of_rules_in_workbook(&name, &bytes, source.part.as_deref());
            return Ok((
                model.map_err(|error| Failure::from(error).hint(NO_RIGHT_HAND_SIDE))?,
                true,
            ));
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
                && bytes.contains(&b'=')
                && !bytes.contains(&0));
        let hint =
            (!source.is_named_mps() && !source.is_named_rules()).then(|| NO_RIGHT_HAND_SIDE.into());
        let model = if is_rules { Model::of_rules(&name, &bytes) } else { mps };
        let model = model.map_err(|error| Failure::from(error).hints(hint))?;
        self.note(source, model.notes.clone(), 0);
        Ok((model, is_rules))
    }

    /// Settles whether `file`'s first column is labels, by `is_index` if other files have shown
    /// it, and records the file's notes.
    pub(crate) fn accept(&mut self, source: &Source, file: &mut Loaded, is_index: Option<bool>) {
        match (is_index, &file.possible_index) {
            (Some(true), _) => file.take_index(),
            (None, Some(index))
                if index.is_likely || (!index.name.is_empty() && is_rising(&index.labels)) =>
            {
                let name = if index.name.is_empty() {
                    String::new()
                } else {
                    format!(" {:?}", index.name)
                };
                let doubt = format!(
                    "the first column{name} was taken as data; if it is an index of row labels, name it id"
                );
                if index.is_likely { &mut file.warnings } else { &mut file.notes }.push(doubt);
            }
            _ => {}
        }
        std::mem::take(&mut file.warnings)
            .into_iter()
            .for_each(|warning| self.warn(format!("{source}: {warning}")));
        self.note(source, std::mem::take(&mut file.notes), file.routine_notes);
    }

    /// The order that puts `other` in the order of `axis`.
    pub(crate) fn matched(
        &mut self,
        other: Axis,
        axis: &mut Axis,
    ) -> Result<Option<Vec<usize>>, Failure> {
        let found = axis.take_in(other).map_err(|failure| failure.hints(self.hints()))?;
        found.warning.into_iter().for_each(|warning| self.warn(warning));
        Ok(found.order)
    }

    /// Turns `file` so that the items of `axis` are in its rows. Says whether they were in its columns.
    pub(crate) fn oriented(&mut self, source: &Source, file: &mut Loaded, axis: &Axis) -> bool {
        let has_index_across = || {
            let mut rest = file.clone();
            rest.take_index();
            let shared =
                |file: &Loaded| axis.shared_with(&Axis::of_columns("", file)).map(|found| found.0);
            file.array.ncols() != axis.len
                && axis.runs_across(&rest)
                && shared(&rest) >= shared(file)
        };
        let is_index = file.possible_index.as_ref().is_some_and(|index| {
            axis.is_named_by(index) || axis.is_shuffled_in(index) || has_index_across()
        });
        let is_across = !is_index && axis.runs_across(file);
        self.accept(source, file, (is_index || is_across).then_some(is_index));
        let is_across = is_across || (is_index && axis.runs_across(file));
        if is_across {
            file.transpose();
        }
        is_across
    }

    /// Puts the rows of an [oriented](Self::oriented) `file` in the order of `axis`.
    pub(crate) fn arranged(
        &mut self,
        source: &Source,
        (file, is_across): (Loaded, bool),
        axis: &mut Axis,
        absent: f64,
    ) -> Result<Vectors, Failure> {
        let noun = if is_across {
            "column"
        } else if file.array.ncols() == 1 {
            "value"
        } else {
            "row"
        };
        let items = Axis::of_rows(source, noun, &file);
        let places = match axis.places_in_part(&items) {
            Some(places) => places,
            None => {
                let order = self.matched(items.clone(), axis)?;
                (0..axis.len).map(|k| Some(order.as_ref().map_or(k, |order| order[k]))).collect()
            }
        };
        let given = file.array.as_dense().expect("vectors are read as dense");
        let mut shares = vec![0; given.nrows()];
        file.shares.iter().for_each(|&(row, _)| shares[row] += 1);
        let numbers = |row: usize| {
            given.row(row).iter().filter(|value| value.is_finite() && **value != 0.0).count()
        };
        if let Some(row) =
            (0..shares.len()).find(|&row| shares[row] > 0 && shares[row] < numbers(row))
        {
            return Err(Failure::new(format!(
                "{source} has both percentages and plain numbers in {}",
                items.place(row)
            ))
            .hint("use one kind for a meter in all cases"));
        }
        let mut own: Vec<usize> = (0..axis.len).filter(|&k| places[k].is_some()).collect();
        own.sort_by_key(|&k| places[k]);
        Ok(Vectors {
            values: Mat::from_fn(axis.len, given.ncols(), |k, case| {
                places[k].map_or(absent, |row| given[(row, case)])
            }),
            columns: Axis::of_columns(source, &file),
            is_share: places
                .iter()
                .filter(|_| !file.shares.is_empty())
                .map(|place| place.is_some_and(|row| shares[row] > 0))
                .collect(),
            across: is_across.then_some((items, own)),
        })
    }

    /// Both of the last two steps.
    pub(crate) fn aligned(
        &mut self,
        source: &Source,
        mut file: Loaded,
        axis: &mut Axis,
        absent: f64,
    ) -> Result<Vectors, Failure> {
        let is_across = self.oriented(source, &mut file, axis);
        self.arranged(source, (file, is_across), axis, absent)
    }

    /// Puts the columns of `vectors` in the order of `cases`.
    pub(crate) fn by_case(
        &mut self,
        vectors: &mut Vectors,
        cases: &mut Axis,
    ) -> Result<(), Failure> {
        if let Some(order) = self.matched(vectors.columns.clone(), cases)? {
            vectors.values = Mat::from_fn(vectors.values.nrows(), order.len(), |i, case| {
                vectors.values[(i, order[case])]
            });
        }
        Ok(())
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
        let file = self.read(
            source,
            reader.allowing_missing(reading.empty.is_some()).allowing_shares(reading.allows_shares),
        )?;
        let mut found = self.aligned(source, file, axis, reading.absent)?;
        let example = found
            .columns
            .labels()
            .last()
            .filter(|_| found.across.is_none())
            .map(|name| format!("choose one column, as in {source}:{name}"));
        match cases.filter(|cases| cases.len > 1) {
            _ if found.columns.len == 1 => {}
            Some(cases) => {
                self.by_case(&mut found, cases).map_err(|failure| failure.hints(example))?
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
        self.accept(source, &mut file, Some(is_index));
        let order = self.matched(Axis::of_columns(source, &file), columns)?;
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
        self.accept(source, &mut file, Some(is_index));
        let (rows, columns) =
            (Axis::of_rows(source, "row", &file), Axis::of_columns(source, &file));
        // A side without names is in the order of the other.
        let is_named = [&rows, &columns].map(Axis::is_named);
        let (columns, rows) = (self.matched(columns, axis)?, self.matched(rows, axis)?);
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
