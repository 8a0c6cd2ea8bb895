//! A file's header and the records below it, with every cell as it was written.

use crate::error::count;
use crate::{Coded, Error, Long};
use pcrm_formats::labels::{Labels, listed, nearest};
use pcrm_formats::{CellKind, Cells, Loaded};

/// Titles and notes above a header take no more rows than this.
const ROWS_SEARCHED: usize = 100;

/// A table with a header, whose columns may be of any kind.
#[derive(Clone, Debug)]
pub struct Records {
    pub(crate) cells: Cells,
    pub(crate) header: usize,
    /// 1 if the header has no cell above the rows' names, as R writes it.
    pub(crate) indent: usize,
    pub(crate) names: Vec<String>,
    /// The rows of the cells that are records.
    pub(crate) rows: Vec<usize>,
}

/// Numbers that were taken from records, and the cell that each came from.
#[derive(Clone, Debug, Default)]
pub(crate) struct Places {
    /// For each record and each column, an unknown and a case. A cell has the sums of its two.
    pub(crate) records: Vec<(usize, usize)>,
    pub(crate) columns: Vec<Option<(usize, usize)>>,
}

fn texts(cells: &Cells, row: usize) -> Vec<String> {
    (0..cells.width(row)).map(|column| cells.text(row, column).trim().into()).collect()
}

/// The number of a row's cells up to the last that is not empty.
fn filled(cells: &Cells, row: usize) -> usize {
    (0..cells.width(row))
        .rfind(|&column| !cells.text(row, column).trim().is_empty())
        .map_or(0, |last| last + 1)
}

impl Records {
    /// The header is the first of the rows that have most of the `wanted` names. If none has two, it is
    /// the first row that is no title.
    pub fn new(cells: Cells, wanted: &Labels) -> Result<Self, Error> {
        let searched = 0..cells.nrows().min(ROWS_SEARCHED);
        let widest = searched.clone().map(|row| filled(&cells, row)).max().unwrap_or(0);
        // A title, or a row that groups the columns, has gaps. A header lacks at most the name of its first column.
        let names = |row: usize| texts(&cells, row).iter().filter(|name| !name.is_empty()).count();
        let is_full =
            |&row: &usize| names(row) >= widest.saturating_sub(1).max(widest.min(2)).max(1);
        let is_first = |&row: &usize| filled(&cells, row) > 1;
        let has_numbers =
            |&row: &usize| (0..widest).any(|column| cells.number(row, column).is_some());
        let Some(plain) = searched
            .clone()
            .take_while(|row| !has_numbers(row))
            .find(is_full)
            .or(searched.clone().find(is_first))
        else {
            return Err(Error::new(format!("{} holds no table", cells.file())));
        };
        let (mut header, mut most) = (plain, usize::from(wanted.len() > 1));
        for row in searched.filter(|_| wanted.len() <= 2 * widest) {
            let names = texts(&cells, row);
            // A row of figures is no header, and pairing is slow.
            if most < wanted.len()
                && (row == plain || names.iter().any(|name| name.contains(char::is_alphabetic)))
            {
                let found = wanted.locate(&Labels::new(names)).iter().flatten().count();
                (header, most) = if found > most { (row, found) } else { (header, most) };
            }
        }
        let rows: Vec<usize> =
            (header + 1..cells.nrows()).filter(|&row| filled(&cells, row) > 0).collect();
        let mut names = texts(&cells, header);
        let is_wider = |row: &usize| cells.width(*row) == names.len() + 1;
        let has_row_names = cells.kind(header, 0) == CellKind::Untyped
            && rows.iter().all(is_wider)
            && rows.iter().any(|&row| filled(&cells, row) > names.len());
        if has_row_names {
            names.insert(0, String::new());
        }
        names.resize(
            rows.iter().map(|&row| filled(&cells, row)).fold(names.len(), usize::max),
            String::new(),
        );
        Ok(Self { cells, header, indent: usize::from(has_row_names), names, rows })
    }

    /// The number of records.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The columns' names.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The column of each of these names, if it has one.
    pub fn locate(&self, names: &Labels) -> Vec<Option<usize>> {
        names.locate(&Labels::new(self.names.clone()))
    }

    /// The column of this name.
    pub fn column(&self, name: &str) -> Result<usize, Error> {
        self.locate(&Labels::new(vec![name.into()]))[0].ok_or_else(|| {
            let hint = nearest(name, &self.names).map(|label| format!("the nearest is {label:?}"));
            Error::new(format!("{} has no column {name:?}, or several", self.cells.file()))
                .hints(hint)
        })
    }

    /// A column as labels.
    pub fn coded(&self, column: usize) -> Coded {
        Coded::new(
            &self.names[column],
            self.rows.iter().map(|&row| self.cells.text(row, column).trim()),
        )
    }

    /// Fails if a column has an empty cell.
    pub fn check_filled(&self, column: usize) -> Result<(), Error> {
        let is_empty = |row: &&usize| self.cells.text(**row, column).trim().is_empty();
        let Some(&row) = self.rows.iter().find(is_empty) else { return Ok(()) };
        let (file, line) = (self.cells.file(), self.cells.line(row));
        Err(Error::new(format!(
            "{file}, line {line}: the column {:?} lacks a value",
            self.names[column]
        )))
    }

    /// The values of some columns, record after record, with NaN for a gap.
    pub fn numbers(&self, columns: &[usize]) -> Result<Vec<f64>, Error> {
        self.check_widths()?;
        Ok(self.cells.numbers(&self.rows, columns)?)
    }

    /// Like [`Self::numbers`] for one column, in which `45%` may stand for 45.
    pub(crate) fn percentages(&self, column: usize) -> Result<Vec<f64>, Error> {
        self.check_widths()?;
        let percent = |row: usize| {
            self.cells
                .text(row, column)
                .trim()
                .strip_suffix('%')?
                .trim()
                .replace(',', ".")
                .parse()
                .ok()
        };
        let plain: Vec<usize> =
            self.rows.iter().copied().filter(|&row| percent(row).is_none()).collect();
        let mut plain = self.cells.numbers(&plain, &[column])?.into_iter();
        Ok(self.rows.iter().filter_map(|&row| percent(row).or_else(|| plain.next())).collect())
    }

    /// A row with a cell too many or too few may have any value in the wrong column.
    pub fn check_widths(&self) -> Result<(), Error> {
        let (cells, header) = (&self.cells, self.header);
        let (least, most) =
            (filled(cells, header) + self.indent, cells.width(header) + self.indent);
        let is_ragged = |row: &&usize| cells.width(**row) < least || filled(cells, **row) > most;
        let Some(&row) =
            self.rows.iter().find(is_ragged).filter(|_| cells.kind(header, 0) == CellKind::Untyped)
        else {
            return Ok(());
        };
        let (file, line, found) = (cells.file(), cells.line(row), count(cells.width(row), "cell"));
        Err(Error::new(format!(
            "{file}, line {line}: the row has {found}, but the header has {most}"
        ))
        .hint("quote a cell that holds the separator, and leave a gap's cell empty"))
    }

    /// Whether a column has only numbers and gaps.
    fn is_numeric(&self, column: usize) -> bool {
        self.rows
            .iter()
            .all(|&row| self.cells.number(row, column).is_some() || self.cells.is_gap(row, column))
    }

    /// Whether a column has truth values, or numbers such as `007`, which nobody adds up.
    fn has_codes(&self, column: usize) -> bool {
        self.rows.iter().any(|&row| match self.cells.text(row, column).trim().as_bytes() {
            [b'0', b'0'..=b'9', ..] => true,
            word => word.eq_ignore_ascii_case(b"true") || word.eq_ignore_ascii_case(b"false"),
        })
    }

    /// Leaves out the rows that were turned into comments. A label such as `#12` is none.
    pub fn skip_comments(&mut self) {
        let cells = &self.cells;
        self.rows.retain(|&row| !matches!(cells.text(row, 0).as_bytes(), [b'#' | b'%', next, ..] if !next.is_ascii_digit()));
    }

    /// Leaves out the rows below the header that have text, such as units, in all the `used` columns.
    pub fn skip_units(&mut self, used: &[usize]) {
        let has_number =
            |row: usize| used.iter().any(|&column| self.cells.number(row, column).is_some());
        let is_units = |row: &&usize| {
            !has_number(**row) && !used.iter().all(|&column| self.cells.is_gap(**row, column))
        };
        let count = self.rows.iter().take_while(is_units).count();
        self.rows.drain(..count);
    }

    /// The columns that name the records, each with its name: the first with a label for each, or else all of text.
    fn row_levels(&self, others: &[usize]) -> Vec<(String, Vec<String>)> {
        let level = |&column: &usize| {
            let labels =
                self.rows.iter().map(|&row| self.cells.text(row, column).trim().to_owned());
            (self.names[column].clone(), labels.collect::<Vec<_>>())
        };
        let mut levels = Vec::new();
        for own in
            others.iter().filter(|&&column| column == 0 || !self.is_numeric(column)).map(level)
        {
            if Labels::new(own.1.clone()).are_distinct() {
                return vec![own];
            }
            levels.push(own);
        }
        levels
    }

    /// The `used` columns as a table with a record in each row. With `spare`, it has the other columns
    /// of numbers among and after them too, which a covariance or a bound may name.
    pub fn wide(&self, used: &[usize], spare: bool) -> Result<Loaded, Error> {
        let first = used.iter().copied().min().unwrap_or(0);
        let mut is_used = vec![false; self.names.len()];
        used.iter().for_each(|&column| is_used[column] = true);
        let is_spare = |column: usize| {
            spare
                && column > first
                && !self.names[column].is_empty()
                && self.is_numeric(column)
                && self.numbers(&[column]).is_ok()
        };
        let (taken, others): (Vec<usize>, Vec<usize>) =
            (0..self.names.len()).partition(|&column| is_used[column] || is_spare(column));
        let values = match self.numbers(&taken) {
            Err(_) if spare => return self.wide(used, false),
            values => values?,
        };
        let header =
            (String::new(), taken.iter().map(|&column| self.names[column].clone()).collect());
        Ok(Loaded::labelled(
            (self.len(), taken.len()),
            values,
            self.row_levels(&others),
            vec![header],
        ))
    }

    /// The table whose first column labels its rows and whose header labels the others, even with numbers.
    pub fn matrix(&self) -> Result<Loaded, Error> {
        let columns: Vec<usize> = (1..self.names.len()).collect();
        let header = (String::new(), self.names[1..].to_vec());
        Ok(Loaded::labelled(
            (self.len(), columns.len()),
            self.numbers(&columns)?,
            self.row_levels(&[0]),
            vec![header],
        ))
    }

    /// If the table is long: its numbers with a case in each row, the names of its sets of cases, and where each came from.
    pub(crate) fn long(
        &self,
        names: &Labels,
    ) -> Result<Option<(Loaded, Vec<String>, Places)>, Error> {
        let has_number =
            |column: usize| self.rows.iter().any(|&row| self.cells.number(row, column).is_some());
        let is_values = |column: &usize| {
            !self.names[*column].is_empty()
                && self.is_numeric(*column)
                && has_number(*column)
                && !self.has_codes(*column)
        };
        let (mut sets, mut labels): (Vec<usize>, Vec<usize>) =
            (0..self.names.len()).partition(is_values);
        // A column without a name is pandas' count of the rows.
        labels.retain(|&column| !self.names[column].is_empty() || !self.is_numeric(column));
        let texts = labels.len();
        let is_whole = |&column: &usize| {
            self.rows.iter().all(|&row| {
                self.cells.number(row, column).is_some_and(|value| value.fract() == 0.0)
            })
        };
        labels.extend(sets.iter().copied().filter(is_whole));
        let columns: Vec<Coded> = labels.iter().map(|&column| self.coded(column)).collect();
        let in_file = |error: Error| Error {
            message: format!("{}: {}", self.cells.file(), error.message),
            ..error
        };
        let Some(long) = Long::find(&columns, texts, sets.len(), Some(names)).map_err(in_file)?
        else {
            return Ok(None);
        };
        sets.retain(|&column| {
            long.keys
                .iter()
                .chain(&long.descriptions)
                .chain([&long.id])
                .all(|&k| labels[k] != column)
        });
        // A column of forecasts with a slip in it must not pass for a remark.
        let mostly_numbers = |column: usize| {
            2 * self.rows.iter().filter(|&&row| self.cells.number(row, column).is_some()).count()
                > self.len()
        };
        for k in (0..texts).filter(|k| {
            *k != long.id
                && !long.keys.contains(k)
                && mostly_numbers(labels[*k])
                && !self.has_codes(labels[*k])
        }) {
            self.numbers(&[labels[k]])?;
        }

        let (series, cases) = (&columns[long.id].levels, long.first_rows.len());
        let size = series.len().saturating_mul(cases).saturating_mul(sets.len());
        pcrm_solvers::internal::ensure_room(size)?;
        let mut places = Places {
            records: long
                .unknowns
                .iter()
                .zip(&long.cases)
                .map(|(&j, &case)| (j as usize, case as usize))
                .collect(),
            columns: vec![None; self.names.len()],
        };
        let mut values = vec![f64::NAN; size];
        for (set, &column) in sets.iter().enumerate() {
            places.columns[column] = Some((0, set * cases));
            for (value, &(j, case)) in self.numbers(&[column])?.into_iter().zip(&places.records) {
                values[(set * cases + case) * series.len() + j] = value;
            }
        }
        let set_names: Vec<String> =
            sets.iter().map(|&column| self.names[column].clone()).collect();
        let mut levels = Vec::new();
        if sets.len() > 1 {
            levels.push((
                String::new(),
                set_names.iter().flat_map(|name| vec![name.clone(); cases]).collect(),
            ));
        }
        for key in long.keys.iter().map(|&k| &columns[k]) {
            let labels = long.first_rows.iter().map(|&row| key.label(row).to_owned());
            levels.push((key.name.clone(), labels.cycle().take(cases * sets.len()).collect()));
        }
        let header = vec![(String::new(), series.clone())];
        Ok(Some((
            Loaded::labelled((cases * sets.len(), series.len()), values, levels, header),
            set_names,
            places,
        )))
    }

    /// A name for a new column that no other has.
    pub fn free_name(&self, wanted: &str) -> String {
        let candidates =
            [wanted.to_owned()].into_iter().chain((2..).map(|number| format!("{wanted}_{number}")));
        candidates.into_iter().find(|name| !self.names.contains(name)).unwrap_or_default()
    }

    /// The columns' names, for a message.
    pub fn listed(&self) -> String {
        listed(self.names.iter()).unwrap_or_default()
    }
}
