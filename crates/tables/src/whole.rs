//! The caller's table with new numbers in place of the readings, and every other cell as it was.

use crate::Error;
use crate::records::{Places, Records};
use pcrm_formats::labels::Labels;
use pcrm_formats::{CellKind, Content, Entry, Loaded, Page};

/// A spreadsheet keeps no more digits of a number.
const MOST_DIGITS: usize = 15;

/// Records, with the unknown and the case that each of their readings stands for.
#[derive(Clone, Debug)]
pub struct Whole {
    records: Records,
    places: Places,
    /// For a long table, the names of its columns of numbers.
    sets: Option<Vec<String>>,
    /// The names of further columns, whose places follow those of the records' own.
    added: Vec<String>,
    /// The number that each of its cases has in the problem. It is empty if that is its own.
    cases: Vec<usize>,
}

impl Whole {
    /// Each record is a case, and each unknown has one of these `columns`, or none.
    pub fn wide(records: Records, columns: &[Option<usize>]) -> Self {
        let mut places = Places {
            records: (0..records.len()).map(|case| (0, case)).collect(),
            columns: vec![None; records.names.len()],
        };
        for (unknown, &column) in columns
            .iter()
            .enumerate()
            .filter_map(|(unknown, column)| Some((unknown, column.as_ref()?)))
        {
            places.columns[column] = Some((unknown, 0));
        }
        Self { records, places, sets: None, added: Vec::new(), cases: Vec::new() }
    }

    /// If the records are a [long table](crate::Long) of these unknowns: its numbers, with a case in each row.
    pub fn long(records: Records, names: &Labels) -> Result<Option<(Self, Loaded)>, Error> {
        let Some((numbers, sets, places)) = records.long(names)? else { return Ok(None) };
        Ok(Some((
            Self { records, places, sets: Some(sets), added: Vec::new(), cases: Vec::new() },
            numbers,
        )))
    }

    /// For a long table, the names of its columns of numbers. Each has an equal share of the cases, in order.
    pub fn sets(&self) -> Option<&[String]> {
        self.sets.as_deref()
    }

    /// The numbers of its records and its columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.records.len(), self.places.columns.len())
    }

    /// Gives each unknown the number that `unknowns` has for it.
    pub fn renumber(&mut self, unknowns: &[usize]) {
        let Places { records, columns } = &mut self.places;
        if self.sets.is_some() {
            records.iter_mut().for_each(|place| place.0 = unknowns[place.0]);
        } else {
            columns.iter_mut().flatten().for_each(|place| place.0 = unknowns[place.0]);
        }
    }

    /// Takes it that the problem has these of its cases, in this `order`.
    pub fn reorder_cases(&mut self, order: Vec<usize>) {
        self.cases = (0..order.len()).collect();
        self.cases.sort_by_key(|&case| order[case]);
    }

    /// Adds a column on the right, for an unknown that a wide table lacks.
    pub fn add_column(&mut self, name: String, unknown: usize) {
        self.added.push(name);
        self.places.columns.push(Some((unknown, 0)));
    }

    /// Whether a text file's column can become a workbook's numbers, with no cell showing anything else.
    fn has_plain_numbers(&self, column: usize) -> bool {
        let cells = &self.records.cells;
        let is_plain = |text: &str| {
            let number = text.parse::<f64>().ok().filter(|number| number.is_finite());
            let is_spelled =
                |number: f64| number.to_string() == text || format!("{number:?}") == text;
            number.is_some_and(is_spelled)
                && (text.contains('.') || text.trim_start_matches('-').len() <= MOST_DIGITS)
        };
        self.records
            .rows
            .iter()
            .all(|&row| cells.is_gap(row, column) || is_plain(cells.text(row, column)))
    }

    /// The table from its header on. `entry` gives the cell for an unknown and a case, or `None` to keep the reading.
    pub fn page<'a>(&'a self, entry: impl Fn(usize, usize) -> Option<Entry<'a>> + 'a) -> Page<'a> {
        let Records { cells, header, indent, names, rows } = &self.records;
        let is_numbers: Vec<bool> =
            (0..names.len()).map(|column| self.has_plain_numbers(column)).collect();
        let kept = move |row: usize, column: usize| {
            let kind = match cells.kind(row, column) {
                CellKind::Untyped if row > *header && is_numbers[column] => CellKind::Number,
                kind => kind,
            };
            Entry::from(Content::Kept(cells.text(row, column), kind))
        };
        let fill = move |number: usize, out: &mut Vec<Entry<'a>>| {
            let row = header + number;
            if number == 0 {
                out.extend((0..*indent).map(|_| Entry::label("")));
                out.extend((0..names.len() - indent).map(|column| kept(row, column)));
                return out.extend(self.added.iter().map(Entry::label));
            }
            // Mostly every row below the header is a record, and none need be searched for.
            let guess = Some(number - 1).filter(|&record| rows.get(record) == Some(&row));
            let record = guess
                .or_else(|| rows.binary_search(&row).ok())
                .map(|record| self.places.records[record]);
            for (column, place) in self.places.columns.iter().enumerate() {
                let new = record.zip(*place).and_then(|(record, column)| {
                    let case = record.1 + column.1;
                    entry(record.0 + column.0, *self.cases.get(case).unwrap_or(&case))
                });
                out.push(new.unwrap_or_else(|| {
                    if column < names.len() { kept(row, column) } else { Entry::label("") }
                }));
            }
        };
        let labels = self.places.columns.iter().take_while(|place| place.is_none()).count();
        Page::new(cells.nrows() - header, fill).with_margins(1, labels.min(2))
    }
}
