//! Reading a problem's files, and checking that they fit together.

use crate::args::ProjectArgs;
use crate::failure::Failure;
use pcrm_formats::{Array, Loaded, Reader};
use pcrm_solvers::faer::Mat;
use pcrm_solvers::{Exchange, Matrix, Options, row_share};
use std::path::Path;

pub(crate) struct Inputs {
    /// This process's rows, and their part of b.
    pub(crate) a: Stored,
    pub(crate) b: Vec<f64>,
    pub(crate) points: Mat<f64>,
    pub(crate) facts: Facts,
}

/// What messages may say about the files.
pub(crate) struct Facts {
    pub(crate) rows: usize,
    pub(crate) notes: Vec<String>,
    pub(crate) equation_names: Vec<String>,
    pub(crate) unknown_names: Vec<String>,
}

/// A matrix in the form that the solver takes. A sparse file's list of entries is not kept.
pub(crate) enum Stored {
    Dense(Array),
    Sparse(Matrix<'static>),
}

impl Stored {
    pub(crate) fn new(array: Array) -> Result<Self, Failure> {
        let sparse = array
            .as_sparse()
            .map(|entries| Matrix::from_triplets(array.nrows(), array.ncols(), entries));
        Ok(sparse
            .transpose()
            .map_err(pcrm_solvers::Error::from)?
            .map_or_else(|| Self::Dense(array), Self::Sparse))
    }

    pub(crate) fn matrix(&self) -> Matrix<'_> {
        match self {
            Self::Dense(array) => array.as_dense().expect("what is not sparse is dense").into(),
            Self::Sparse(matrix) => matrix.clone(),
        }
    }
}

pub(crate) fn notes_on(path: &Path, file: &Loaded) -> Vec<String> {
    file.notes.iter().map(|note| format!("{}: {note}", path.display())).collect()
}

fn to_matrix(file: &Loaded) -> Mat<f64> {
    file.array.as_dense().expect("vectors are read as dense").to_owned()
}

pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

impl Inputs {
    pub(crate) fn read(
        args: &ProjectArgs,
        options: &Options,
        exchange: &dyn Exchange,
    ) -> Result<Self, Failure> {
        let (a_name, b_name) = (args.matrix.display(), args.rhs.display());
        // Each of A and b may settle a doubt about the other's first line. A pipe can be read only once.
        let piped = std::fs::metadata(&args.rhs)
            .is_ok_and(|metadata| !metadata.is_file())
            .then(|| read_pipe(&args.rhs))
            .flatten();
        let read_b = |rows: Option<usize>| {
            let reader = Reader::vector().threads(args.threads).expecting_rows(rows);
            piped.as_ref().map_or_else(
                || reader.read(&args.rhs),
                |bytes| reader.read_bytes(&b_name.to_string(), bytes),
            )
        };
        let early_b = read_b(None).ok();
        let share = |rows, columns| row_share((rows, columns), options, exchange);
        let choice = |rows, columns| share(rows, columns).unwrap_or(0..0);
        let expected = early_b.as_ref().map(|b| b.total_rows);
        let a = Reader::matrix()
            .threads(args.threads)
            .expecting_rows(expected)
            .only_rows(&choice)
            .read(&args.matrix)?;
        let (rows, columns) = (a.total_rows, a.array.ncols());
        let b = early_b.filter(|b| b.total_rows == rows).map_or_else(|| read_b(Some(rows)), Ok)?;

        let mut notes = [notes_on(&args.matrix, &a), notes_on(&args.rhs, &b)].concat();
        if b.total_rows != rows {
            let transposed = (b.total_rows == columns).then(|| {
                format!("{a_name} has {}: it may be transposed", count(columns, "column"))
            });
            let message = format!(
                "{b_name} has {}, but {a_name} has {}",
                count(b.total_rows, "value"),
                count(rows, "row")
            );
            let header = (b.total_rows + 1 == rows
                && !a.row_labels.is_empty()
                && a.column_labels.is_empty())
            .then(|| format!("if {a_name} begins with a header of numbers, put # before it"));
            return Err(Failure::new(message).hints(transposed).hints(notes).hints(header));
        }
        let mut unknown_names = a.column_labels;
        let points = match &args.point {
            None => Mat::zeros(columns, 1),
            Some(path) => {
                let file =
                    Reader::vectors().threads(args.threads).expecting_rows(columns).read(path)?;
                notes.extend(notes_on(path, &file));
                check_points(&file, path, &args.matrix, (rows, columns))
                    .map_err(|failure| failure.hints(notes.clone()))?;
                notes.extend(reordered(&unknown_names, &file.row_labels, &args.matrix, path));
                let points = to_matrix(&file);
                if !file.row_labels.is_empty() {
                    unknown_names = file.row_labels;
                }
                points
            }
        };
        notes.extend(reordered(&a.row_labels, &b.row_labels, &args.matrix, &args.rhs));
        let own_b = to_matrix(&b).col_as_slice(0)[share(rows, columns)?].to_vec();
        let equation_names = if a.row_labels.is_empty() { b.row_labels } else { a.row_labels };
        Ok(Self {
            a: Stored::new(a.array)?,
            b: own_b,
            points,
            facts: Facts { rows, notes, equation_names, unknown_names },
        })
    }
}

/// At most 1 GiB, which no right-hand side reaches, so that an endless device cannot fill the memory.
fn read_pipe(path: &Path) -> Option<Vec<u8>> {
    use std::io::Read;
    let mut bytes = Vec::new();
    std::fs::File::open(path).ok()?.take(1 << 30).read_to_end(&mut bytes).ok().map(|_| bytes)
}

fn check_points(
    file: &Loaded,
    path: &Path,
    matrix: &Path,
    (rows, columns): (usize, usize),
) -> Result<(), Failure> {
    let (len, points, name, a_name) =
        (file.total_rows, file.array.ncols(), path.display(), matrix.display());
    if points == 0 {
        return Err(Failure::new(format!("{name} holds no point")));
    }
    if len == columns {
        return Ok(());
    }
    let failure = Failure::new(format!(
        "{name} has {}, but {a_name} has {}",
        count(len, if points == 1 { "value" } else { "row" }),
        count(columns, "column")
    ));
    Err(if points == columns && points > 1 {
        failure.hint(format!("each point must be a column: {name} may be transposed"))
    } else if len == rows {
        failure.hint(format!("{a_name} has {}: it may be transposed", count(rows, "row")))
    } else {
        failure
    })
}

/// Values are matched by position, so the same names in another order are probably a mistake.
fn reordered(
    first: &[String],
    second: &[String],
    first_file: &Path,
    second_file: &Path,
) -> Option<String> {
    let sorted =
        |names: &[String]| names.iter().cloned().collect::<std::collections::BTreeSet<_>>();
    (first != second && sorted(first) == sorted(second))
        .then(|| format!("{} and {} have the same labels in different orders; values are matched by position, not by label", first_file.display(), second_file.display()))
}
