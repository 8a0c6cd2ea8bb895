//! Putting files in one order by their labels, and what had to be assumed for that.

use crate::Error;
use crate::axis::Axis;
use crate::vectors::Vectors;
use pcrm_formats::Loaded;
use pcrm_solvers::faer::Mat;

/// Where a table came from, for messages.
pub trait Origin: std::fmt::Display {
    /// The name without that of a sheet or a column.
    fn file(&self) -> String;
}

/// The notes and the warnings of all the files so far.
#[derive(Clone, Default)]
pub struct Alignment {
    /// Each file's name, what was skipped or assumed in it, and whether that is routine.
    notes: Vec<(String, String, bool)>,
    warnings: Vec<String>,
}

impl Alignment {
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

    /// What is not routine, with one line of notes for a file, and then the warnings.
    pub fn messages(&self) -> Vec<String> {
        let notes = self.lines(false).into_iter().map(|note| format!("note: {note}"));
        notes.chain(self.warnings.iter().map(|warning| format!("warning: {warning}"))).collect()
    }

    /// What could have been read in another way.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    /// All that was skipped or assumed, which often explains why a file does not fit.
    pub fn hints(&self) -> Vec<String> {
        [self.lines(true), self.warnings.clone()].concat()
    }

    /// Adds a file's notes, of which the first so many are `routine`.
    pub fn note(&mut self, source: &dyn Origin, notes: Vec<String>, routine: usize) {
        let name = source.file();
        self.notes.extend(
            notes.into_iter().enumerate().map(|(k, note)| (name.clone(), note, k < routine)),
        );
    }

    /// Adds a warning, unless it is there already.
    pub fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Settles whether `file`'s first column is labels, by `is_index` if other files have shown
    /// it, and records the file's notes.
    pub fn accept(&mut self, source: &dyn Origin, file: &mut Loaded, is_index: Option<bool>) {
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
    pub fn matched(&mut self, other: Axis, axis: &mut Axis) -> Result<Option<Vec<usize>>, Error> {
        let found = axis.take_in(other).map_err(|failure| failure.hints(self.hints()))?;
        found.warning.into_iter().for_each(|warning| self.warn(warning));
        Ok(found.order)
    }

    /// Turns `file` so that the items of `axis` are in its rows. Says whether they were in its columns.
    pub fn oriented(&mut self, source: &dyn Origin, file: &mut Loaded, axis: &Axis) -> bool {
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
    pub fn arranged(
        &mut self,
        source: &dyn Origin,
        (file, is_across): (Loaded, bool),
        axis: &mut Axis,
        absent: f64,
    ) -> Result<Vectors, Error> {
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
            return Err(Error::new(format!(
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
    pub fn aligned(
        &mut self,
        source: &dyn Origin,
        mut file: Loaded,
        axis: &mut Axis,
        absent: f64,
    ) -> Result<Vectors, Error> {
        let is_across = self.oriented(source, &mut file, axis);
        self.arranged(source, (file, is_across), axis, absent)
    }

    /// Puts the columns of `vectors` in the order of `cases`, and returns that if it is another.
    pub fn by_case(
        &mut self,
        vectors: &mut Vectors,
        cases: &mut Axis,
    ) -> Result<Option<Vec<usize>>, Error> {
        let order = self.matched(vectors.columns.clone(), cases)?;
        if let Some(order) = &order {
            vectors.values = Mat::from_fn(vectors.values.nrows(), order.len(), |i, case| {
                vectors.values[(i, order[case])]
            });
        }
        Ok(order)
    }
}

fn is_rising(numbers: &[String]) -> bool {
    numbers.len() > 1 && numbers.is_sorted_by_key(|number| number.parse::<i64>().ok())
}
