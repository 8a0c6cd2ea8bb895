//! Reading A and b, or the model that stands for them.

use crate::args::ProjectArgs;
use crate::failure::Failure;
use crate::files::Files;
use crate::source::Source;
use pcrm_formats::{Array, Loaded, Model, Reader};
use pcrm_tables::internal::{Axis, Vectors, count};
use std::ops::Range;

/// A x = b, with b in the order of A's rows.
pub(crate) struct Equations {
    /// This process's rows, unless there are no equations.
    pub(crate) a: Option<Array>,
    /// All rows.
    pub(crate) b: Vectors,
    pub(crate) rows: Axis,
    pub(crate) unknowns: Axis,
    /// What to try if a point is one value short.
    pub(crate) index_hint: Option<String>,
}

impl Equations {
    pub(crate) fn of_model(source: &Source, model: &Model) -> Self {
        let Model { matrix, at_most, row_labels, column_labels, .. } = model.equations();
        let rows = Axis::new(source, "equation", at_most.len(), &row_labels);
        let unknowns = Axis::new(source, "column", matrix.ncols(), &column_labels);
        Self {
            a: Some(matrix),
            b: Vectors::single(rows.len, |i| at_most[i]),
            rows,
            unknowns,
            index_hint: None,
        }
    }

    /// The first file that is read later gives the unknowns their labels and their order.
    pub(crate) fn none(files: &mut Files, args: &ProjectArgs) -> Result<Self, Failure> {
        let mut unknowns = args.limits.unknowns(files)?;
        if let Some(source) = &args.point {
            let mut file =
                files.read(source, args.point_reader(unknowns.as_ref().map(|axis| axis.len)))?;
            if unknowns.as_ref().is_some_and(|known| known.runs_across(&file)) {
                file.transpose();
            }
            unknowns = Some(Axis::new(source, "value", file.total_rows, &[]));
        }
        let unknowns = unknowns.ok_or_else(|| {
            Failure::new("no file tells how many unknowns there are")
                .hint("give the point with --point")
        })?;
        Ok(Self {
            a: None,
            b: Vectors::single(0, |_| 0.0),
            rows: Axis::new("the problem", "equation", 0, &[]),
            unknowns,
            index_hint: None,
        })
    }
}

/// The model of a summing matrix, or with `levels` of a table of keys.
pub(crate) fn hierarchy(
    files: &mut Files,
    source: &Source,
    levels: Option<&[String]>,
) -> Result<Model, Failure> {
    if let Some(levels) = levels {
        let keys = |level: &String| {
            level
                .split('/')
                .map(|key| key.trim().to_owned())
                .filter(|key| !key.is_empty())
                .collect()
        };
        let records = files.records(source, &Default::default())?;
        records.check_widths()?;
        let columns: Vec<_> =
            (0..records.names().len()).map(|column| records.coded(column)).collect();
        return Ok(pcrm_tables::hierarchy(&columns, &levels.iter().map(keys).collect::<Vec<_>>())?);
    }
    let mut file = summing_matrix(files, source)?;
    files.alignment.accept(source, &mut file, None);
    let [rows, columns] = [Axis::of_rows(source, "row", &file), Axis::of_columns(source, &file)];
    Ok(Model::of_hierarchy(
        (rows.len, columns.len),
        file.array.entries(),
        &rows.naming(),
        &columns.naming(),
    )?)
}

/// A first row that counts the columns is their header, since no total has the factors 1, 2, 3.
fn summing_matrix(files: &mut Files, source: &Source) -> Result<Loaded, Failure> {
    let guessed = files.read(source, Reader::matrix());
    let may_have_header = guessed
        .as_ref()
        .map_or(true, |file| file.column_labels.is_empty() && !file.row_labels.is_empty());
    if may_have_header
        && let Ok(records) = files.records(source, &Default::default())
        && records.names().len() > 2
        && records.names()[1] == "1"
        && pcrm_formats::labels::is_numbering(&records.names()[1..])
        && let Ok(file) = records.matrix()
        && file.array.entries().all(|entry| entry.2 == 0.0 || entry.2 == 1.0)
    {
        files.alignment.note(
            source,
            vec!["the first row was taken as the numbers of the bottom series".into()],
            0,
        );
        return Ok(file);
    }
    guessed
}

pub(crate) fn read(
    files: &mut Files,
    args: &ProjectArgs,
    (matrix, rhs): (&Source, &Source),
    own_rows: &dyn Fn(usize, usize) -> Range<usize>,
) -> Result<Equations, Failure> {
    if matrix.is_named_mps() || matrix.is_named_rules() {
        let kind = if matrix.is_named_mps() { "an MPS model" } else { "a file of rules" };
        return Err(Failure::new(format!(
            "{matrix} is {kind}, which brings its own right-hand side"
        ))
        .hint(format!("leave out {rhs}, or give it as --point")));
    }
    // Each of A and b may settle a doubt about the other's first line.
    let early_b = files.read(rhs, Reader::right_hand_sides()).ok();
    let expected = early_b.as_ref().map(|b| b.total_rows);
    let mut a =
        files.read_once(matrix, Reader::matrix().expecting_rows(expected).only_rows(own_rows))?;
    let b = match early_b.filter(|b| b.total_rows == a.total_rows) {
        Some(b) => b,
        None => files.read(rhs, Reader::right_hand_sides().expecting_rows(a.total_rows))?,
    };
    let (is_index, width) = (has_index(files, args, &a, (rhs, &b)), a.array.ncols());
    files.alignment.accept(matrix, &mut a, is_index);
    // The rows were shared out by the width, which an index has changed.
    if own_rows(a.total_rows, width) != own_rows(a.total_rows, a.array.ncols()) {
        let own_rows = |rows, _| own_rows(rows, width - 1);
        a = files
            .read_once(matrix, Reader::matrix().expecting_rows(expected).only_rows(&own_rows))?;
        a.take_index();
    }

    let (mut rows, unknowns) = (Axis::of_rows(matrix, "row", &a), Axis::of_columns(matrix, &a));
    let (name, len) = (matrix, b.total_rows);
    let hints = [
        (len != rows.len && len == unknowns.len)
            .then(|| format!("{name} has {}: it may be transposed", count(len, "column"))),
        (len + 1 == rows.len && !a.row_labels.is_empty() && a.column_labels.is_empty()).then(
            || format!("if {name} begins with a header of numbers, leave its first cell empty"),
        ),
    ];
    let b = files
        .alignment
        .aligned(rhs, b, &mut rows, 0.0)
        .map_err(|error| Failure::from(error).hints(hints.into_iter().flatten()))?;
    if b.columns.len == 0 {
        return Err(Failure::new(format!("{rhs} holds no right-hand side")));
    }
    let index_hint = a.possible_index.filter(|index| !index.name.is_empty()).map(|index| {
        format!("if the first column of {name}, {:?}, is labels, name it id", index.name)
    });
    Ok(Equations { a: Some(a.array), b, rows, unknowns, index_hint })
}

/// Whether A's first column is labels, if the point's length or b's labels show it.
fn has_index(
    files: &mut Files,
    args: &ProjectArgs,
    a: &Loaded,
    (rhs, b): (&Source, &Loaded),
) -> Option<bool> {
    let (index, width) = (a.possible_index.as_ref()?, a.array.ncols());
    let fits = args.point.as_ref().map(|source| {
        [width, width - 1].map(|len| {
            files.read(source, args.point_reader(len)).is_ok_and(|file| {
                file.total_rows == len
                    || (file.array.ncols() == len
                        && !file.column_labels.is_empty()
                        && !(width - 1..=width).contains(&file.total_rows))
            })
        })
    });
    match fits {
        Some([true, false]) => return Some(false),
        // Otherwise the point may simply lack a value.
        Some([false, true]) if index.is_likely => return Some(true),
        _ => {}
    }
    let mut b = b.clone();
    b.take_index();
    Axis::of_rows(rhs, "row", &b).is_named_by(index).then_some(true)
}
