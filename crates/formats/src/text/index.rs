//! A first column of numbers that labels the rows, as pandas and R write it.

use super::cells::{self, is_text};
use super::frame::Frame;
use super::numbering::{
    YEARS, counts_from, doubt, is_index_name, is_written_as_float, is_written_by_program,
};
use super::records::Record;
use crate::request::{Request, Role};
use crate::{Error, PossibleIndex};
use std::collections::HashSet;

/// Rising numbers this many times larger than every coefficient look like years or part numbers.
const OUT_OF_SCALE: f64 = 5.0;
/// Two coefficients often follow each other by chance.
const FEWEST_CONSECUTIVE: usize = 3;

enum Finding {
    Index,
    /// Only another file can tell; without one it is an error if `is_likely`, and otherwise data.
    Possible {
        is_likely: bool,
    },
    Data,
}

/// The first column after the text labels, in rows of equal width.
struct Column<'a> {
    rows: &'a [Record<'a>],
    place: usize,
}

impl<'a> Column<'a> {
    fn cells(&self) -> impl Iterator<Item = &'a &'a str> {
        self.rows.iter().map(|row| &row.cells[self.place])
    }

    fn others(&self) -> impl Iterator<Item = &'a &'a str> {
        self.rows.iter().flat_map(|row| &row.cells[self.place + 1..])
    }

    fn counts_from(&self, first: usize) -> bool {
        counts_from(first, self.cells())
    }

    fn is_counted(&self) -> bool {
        self.counts_from(0) || self.counts_from(1)
    }

    fn is_consecutive(&self) -> bool {
        let first = self.rows[0].cells[self.place].parse::<u32>();
        self.rows.len() >= FEWEST_CONSECUTIVE
            && first.is_ok_and(|first| self.counts_from(first as usize))
    }

    fn is_whole(&self) -> bool {
        self.cells().all(|cell| cell.parse::<i64>().is_ok())
    }

    fn is_distinct(&self) -> bool {
        self.cells().collect::<HashSet<_>>().len() == self.rows.len()
    }

    /// Whether it is a period that tells apart the rows of one label, as in `region,year,value`.
    fn is_inner_level(&self, name: &str) -> bool {
        let distinct = |end: usize| {
            self.rows.iter().map(|row| &row.cells[..end]).collect::<HashSet<_>>().len()
        };

        self.place > 0
            && super::numbering::is_period(name)
            && distinct(self.place) < self.rows.len()
            && distinct(self.place + 1) == self.rows.len()
    }

    /// R quotes its row names, and nothing else in a row of numbers.
    fn is_quoted_alone(&self) -> bool {
        let is_quoted =
            |row: &Record<'_>| row.text.starts_with('"') && row.text.matches('"').count() == 2;
        // A spreadsheet quotes a decimal comma.
        self.rows.iter().all(is_quoted) && !self.cells().any(|cell| cell.contains(','))
    }

    /// (1), (2), … number equations, though each alone is an accountant's negative.
    fn numbers_equations(&self) -> bool {
        self.rows.len() > 1
            && self.cells().zip(1..).all(|(cell, count)| *cell == format!("({count})"))
    }

    /// Whether a program wrote the other columns as floats, and so this one as another type.
    fn is_of_another_type(&self) -> bool {
        self.others().all(|cell| is_written_as_float(cell))
            && self.others().any(|cell| is_written_by_program(cell))
    }

    fn is_out_of_scale(&self) -> bool {
        let size = |cell: &&str| cells::parse(cell).map_or(0.0, f64::abs);
        let largest = self.others().map(size).fold(0.0, f64::max);
        self.cells().map(size).is_sorted()
            && self.cells().all(|cell| size(cell) > OUT_OF_SCALE * largest)
    }
}

/// Widens the frame's labels by a column of row numbers, where there is one.
pub(super) fn find(
    frame: &mut Frame,
    header: Option<&Record<'_>>,
    rows: &[Record<'_>],
    request: &Request<'_>,
) -> Result<(), Error> {
    let (width, left) = (frame.width, frame.left);
    if width <= left + 1 || rows.iter().any(|row| row.cells.len() != width) {
        return Ok(());
    }
    let column = Column { rows, place: left };
    let is_one_too_many = request.role.prefers_one_vector()
        && width == left + 2
        && rows.len() > 1
        && !(frame.has_text_labels && request.role == Role::RightHandSides);
    let (mut name, mut names): (_, &[&str]) = ("", &[]);
    let finding = match header {
        _ if left == 0 && (column.is_quoted_alone() || column.numbers_equations()) => {
            Finding::Index
        }
        Some(header) if header.cells.len() == width => {
            let is_unnamed = |name: &&&str| name.is_empty() || name.starts_with("Unnamed: ");
            frame.left = header.cells.iter().take_while(is_unnamed).count().clamp(left, width - 1);
            (name, names) = (header.cells[left], &header.cells[left + 1..]);
            under_a_name(&column, &header.cells[left..], is_one_too_many, request.role)
        }
        Some(header) if header.cells.len() + 1 == width && left == 0 => {
            names = &header.cells;
            under_a_short_header(&column, header, request.role)
        }
        _ if is_one_too_many && column.counts_from(0) => Finding::Index,
        _ if column.is_whole() && column.is_distinct() => Finding::Possible { is_likely: false },
        _ => Finding::Data,
    };
    // pandas puts its index before a column of names.
    let is_text_column = |place: usize| rows.iter().all(|row| is_text(row.cells[place]));
    let precedes_text = column.is_whole() && column.is_distinct() && is_text_column(left + 1);
    frame.left =
        frame.left.max(left + usize::from(matches!(finding, Finding::Index) || precedes_text));
    if frame.left > left {
        frame.index_name = column_label(name);
        while frame.left + 1 < width && is_text_column(frame.left) {
            (frame.left, frame.has_text_labels) = (frame.left + 1, true);
        }
        return Ok(());
    }
    if frame.has_text_labels {
        return Ok(());
    }
    if let Finding::Possible { is_likely } = finding {
        frame.possible_index = Some(PossibleIndex {
            name: column_label(name),
            labels: Vec::new(),
            is_likely,
            is_in_array: true,
            column_labels: names.iter().map(|name| column_label(name)).collect(),
        });
    }
    if header.is_none() && rows.len() > 1 && column.counts_from(0) {
        if rows.len() >= FEWEST_CONSECUTIVE && column.others().all(|cell| is_written_as_float(cell))
        {
            let cause = "the first column counts 0, 1, 2, …: it could be data, or the index that pandas writes";
            return Err(doubt(cause.into(), rows[0].line, "index"));
        }
        frame.notes.push(
            "the first column (0, 1, …) was taken as data, though pandas writes such an index"
                .into(),
        );
    }
    Ok(())
}

/// `names` begins with the column's own.
fn under_a_name(column: &Column<'_>, names: &[&str], is_one_too_many: bool, role: Role) -> Finding {
    if !column.is_whole() || is_series(names) {
        Finding::Data
    } else if is_index_name(names[0])
        || column.is_inner_level(names[0])
        || counts_from(0, &names[1..])
        || (is_one_too_many && column.is_counted())
    {
        Finding::Index
    } else if column.is_distinct() {
        let is_unlike_coefficients =
            role == Role::Matrix && (column.is_out_of_scale() || column.is_consecutive());
        let stands_apart =
            column.is_of_another_type() || is_series(&names[1..]) || is_unlike_coefficients;
        let is_year = |cell: &&str| cell.parse().is_ok_and(|year| YEARS.contains(&year));
        let are_years =
            role == Role::Matrix && column.is_out_of_scale() && column.cells().all(is_year);
        Finding::Possible { is_likely: are_years || (column.rows.len() > 1 && stands_apart) }
    } else {
        Finding::Data
    }
}

/// R leaves the row names out of the header, but a title may have as many words.
fn under_a_short_header(column: &Column<'_>, header: &Record<'_>, role: Role) -> Finding {
    let names = &header.cells[..];
    let is_symbol =
        |name: &&str| name.len() <= 2 || name.contains(|letter: char| letter.is_ascii_digit());
    let is_one_column = names.len() == 1;
    let is_r_name = ["x", "V1", "0"].contains(&names[0]);
    if column.is_counted() && (!is_one_column || role != Role::Matrix || is_r_name) {
        return Finding::Index;
    }
    if !column.is_distinct() || header.line + 1 != column.rows[0].line {
        return Finding::Data;
    }
    let is_certain = if is_one_column {
        column.is_whole() && (is_r_name || (role.prefers_one_vector() && is_symbol(&names[0])))
    } else {
        !header.text.contains(' ') || header.text.starts_with('"') || names.iter().all(is_symbol)
    };
    let is_sentence = names[0].starts_with(char::is_uppercase)
        && names[1..].iter().any(|word| !word.starts_with(char::is_uppercase));
    match is_certain {
        true => Finding::Index,
        false if column.is_whole() => Finding::Possible {
            is_likely: if is_one_column { role.prefers_one_vector() } else { !is_sentence },
        },
        false => Finding::Data,
    }
}

/// Whether two or more names are of one kind: x1, x2, x3 or a, b, c.
fn is_series(names: &[&str]) -> bool {
    let follows = |pair: &[&str]| {
        let [first, second] =
            [0, 1].map(|k| pair[k].trim_end_matches(|letter: char| letter.is_ascii_digit()));
        let is_next_letter =
            matches!((pair[0].as_bytes(), pair[1].as_bytes()), (&[a], &[b]) if a + 1 == b);
        is_next_letter || (first == second && first != pair[0] && second != pair[1])
    };
    names.len() > 1 && names.windows(2).all(follows)
}

/// NumPy writes `# ` before a header.
pub(super) fn column_label(name: &str) -> String {
    cells::label(name.strip_prefix("# ").filter(|rest| !rest.starts_with("of ")).unwrap_or(name))
}
