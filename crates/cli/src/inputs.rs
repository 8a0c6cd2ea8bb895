//! Reading a problem's files, and checking that they fit together.

use crate::args::ProjectArgs;
use crate::axis::Axis;
use crate::failure::{Failure, count};
use crate::files::{Files, Vectors};
use crate::memory;
use crate::source::Source;
use crate::stored::Stored;
use crate::weights::Weights;
use pcrm_formats::{Array, Loaded, Reader};
use pcrm_solvers::faer::Mat;
use pcrm_solvers::{Exchange, Options, Problem, row_share};
use std::ops::Range;

pub(crate) struct Inputs {
    /// This process's rows, and their part of each right-hand side.
    pub(crate) a: Stored,
    pub(crate) b: Mat<f64>,
    /// One for each solve.
    pub(crate) points: Mat<f64>,
    pub(crate) weights: Weights,
    pub(crate) facts: Facts,
    _memory: memory::Guard,
}

/// What messages and tables may say about the files.
pub(crate) struct Facts {
    pub(crate) rows: usize,
    pub(crate) notes: Vec<String>,
    pub(crate) equation_names: Vec<String>,
    pub(crate) unknown_names: Vec<String>,
    /// What there are several of, if there are several solves, and their names.
    pub(crate) case_noun: &'static str,
    pub(crate) case_names: Vec<String>,
}

/// A x = b, with b in the order of A's rows.
struct Equations {
    /// This process's rows.
    a: Array,
    /// All rows.
    b: Vectors,
    rows: Axis,
    unknowns: Axis,
    /// What to try if a point is one value short.
    index_hint: Option<String>,
}

impl Inputs {
    pub(crate) fn read(
        args: &ProjectArgs,
        options: &Options,
        exchange: &dyn Exchange,
    ) -> Result<Self, Failure> {
        Self::read_from(&mut Files::new(args.threads), args, options, exchange)
    }

    fn read_from(
        files: &mut Files,
        args: &ProjectArgs,
        options: &Options,
        exchange: &dyn Exchange,
    ) -> Result<Self, Failure> {
        let share = |rows, columns| row_share((rows, columns), options, exchange);
        let Equations { a, b, mut rows, mut unknowns, index_hint } =
            read_equations(files, args, &|rows, columns| share(rows, columns).unwrap_or(0..0))?;
        let _memory = memory::while_using(&args.matrix, (a.nrows(), a.ncols()));
        let own = share(rows.len, unknowns.len)?;
        let given = args
            .point
            .as_ref()
            .map(|source| read_points(files, args, source, &rows, &mut unknowns, index_hint));
        let (points, case_names) =
            for_each_case(files, args, given.transpose()?, b.columns, unknowns.len)?;
        let weights = Weights::read(
            files,
            &args.uncertainty,
            (args.point.as_ref(), &points),
            (&mut rows, own.clone()),
            &mut unknowns,
        )?;
        let facts = Facts {
            rows: rows.len,
            notes: files.notes(),
            equation_names: rows.labels().to_vec(),
            unknown_names: unknowns.labels().to_vec(),
            case_noun: if b.values.ncols() > 1 { "right-hand side" } else { "point" },
            case_names,
        };
        Ok(Self {
            a: Stored::new(a)?,
            b: b.values.get(own, ..).to_owned(),
            points,
            weights,
            facts,
            _memory,
        })
    }

    /// This process's part of the problem for column `case` of the points.
    pub(crate) fn problem(&self, case: usize) -> Problem<'_> {
        self.weights.applied(Problem::new(self.a.matrix(), self.rhs(case)), case)
    }

    /// The right-hand side that goes with column `case` of the points.
    pub(crate) fn rhs(&self, case: usize) -> &[f64] {
        self.b.col_as_slice(case.min(self.b.ncols() - 1))
    }
}

fn read_equations(
    files: &mut Files,
    args: &ProjectArgs,
    own_rows: &dyn Fn(usize, usize) -> Range<usize>,
) -> Result<Equations, Failure> {
    // Each of A and b may settle a doubt about the other's first line.
    let early_b = files.read(&args.rhs, Reader::right_hand_sides()).ok();
    let expected = early_b.as_ref().map(|b| b.total_rows);
    let mut a = files
        .read_once(&args.matrix, Reader::matrix().expecting_rows(expected).only_rows(own_rows))?;
    let b = match early_b.filter(|b| b.total_rows == a.total_rows) {
        Some(b) => b,
        None => files.read(&args.rhs, Reader::right_hand_sides().expecting_rows(a.total_rows))?,
    };
    let (is_index, width) = (has_index(files, args, &a, &b), a.array.ncols());
    files.accept(&args.matrix, &mut a, is_index)?;
    // The rows were shared out by the width, which an index has changed.
    if own_rows(a.total_rows, width) != own_rows(a.total_rows, a.array.ncols()) {
        let own_rows = |rows, _| own_rows(rows, width - 1);
        a = files.read_once(
            &args.matrix,
            Reader::matrix().expecting_rows(expected).only_rows(&own_rows),
        )?;
        a.take_index();
    }

    let (mut rows, unknowns) =
        (Axis::of_rows(&args.matrix, "row", &a), Axis::of_columns(&args.matrix, &a));
    let (name, len) = (&args.matrix, b.total_rows);
    let hints = [
        (len != rows.len && len == unknowns.len)
            .then(|| format!("{name} has {}: it may be transposed", count(len, "column"))),
        (len + 1 == rows.len && !a.row_labels.is_empty() && a.column_labels.is_empty()).then(
            || format!("if {name} begins with a header of numbers, leave its first cell empty"),
        ),
    ];
    let b = files
        .aligned(&args.rhs, b, &mut rows)
        .map_err(|failure| failure.hints(hints.into_iter().flatten()))?;
    if b.columns.len == 0 {
        return Err(Failure::new(format!("{} holds no right-hand side", args.rhs)));
    }
    let index_hint = a.possible_index.filter(|index| !index.name.is_empty()).map(|index| {
        format!("if the first column of {name}, {:?}, is labels, name it id", index.name)
    });
    Ok(Equations { a: a.array, b, rows, unknowns, index_hint })
}

/// Whether A's first column is labels, if the point's length or b's labels show it.
fn has_index(files: &mut Files, args: &ProjectArgs, a: &Loaded, b: &Loaded) -> Option<bool> {
    let (index, width) = (a.possible_index.as_ref()?, a.array.ncols());
    let fits = args.point.as_ref().map(|source| {
        [width, width - 1].map(|len| {
            files.read(source, point_reader(args, len)).is_ok_and(|file| file.total_rows == len)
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
    Axis::of_rows(&args.rhs, "row", &b).is_named_by(index).then_some(true)
}

/// An unmeasured value needs no reading.
fn point_reader(args: &ProjectArgs, len: usize) -> Reader<'static> {
    Reader::vectors().expecting_rows(len).allowing_missing(args.uncertainty.weigh_readings())
}

fn read_points(
    files: &mut Files,
    args: &ProjectArgs,
    source: &Source,
    rows: &Axis,
    unknowns: &mut Axis,
    index_hint: Option<String>,
) -> Result<Vectors, Failure> {
    let file = files.read(source, point_reader(args, unknowns.len))?;
    let (len, points) = (file.total_rows, file.array.ncols());
    let hint = match points {
        0 => return Err(Failure::new(format!("{source} holds no point"))),
        _ if len == unknowns.len => None,
        2.. if points == unknowns.len => {
            Some(format!("each point must be a column: {source} may be transposed"))
        }
        _ if len + 1 == unknowns.len && index_hint.is_some() => index_hint,
        _ => (len == rows.len)
            .then(|| format!("the matrix has {}: it may be transposed", count(len, "row"))),
    };
    files.aligned(source, file, unknowns).map_err(|failure| failure.hints(hint))
}

/// The point and the name of each solve: one right-hand side serves all points, and one point all
/// right-hand sides.
fn for_each_case(
    files: &mut Files,
    args: &ProjectArgs,
    given: Option<Vectors>,
    mut sides: Axis,
    unknowns: usize,
) -> Result<(Mat<f64>, Vec<String>), Failure> {
    let points = match args.point.as_ref().zip(given) {
        None => Mat::zeros(unknowns, sides.len),
        Some((_, given)) if sides.len == 1 => {
            return Ok((given.values, given.columns.labels().to_vec()));
        }
        Some((_, given)) if given.columns.len == 1 => {
            Mat::from_fn(unknowns, sides.len, |i, _| given.values[(i, 0)])
        }
        Some((source, Vectors { values, columns })) => {
            let order = files.matched(source, columns, &mut sides);
            let order = order.map_err(|failure| {
                failure.hint("give one point, or one for each right-hand side")
            })?;
            Mat::from_fn(unknowns, sides.len, |i, j| {
                values[(i, order.as_ref().map_or(j, |order| order[j]))]
            })
        }
    };
    Ok((points, sides.labels().to_vec()))
}
