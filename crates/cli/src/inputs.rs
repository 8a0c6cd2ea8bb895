//! Reading a problem's files, and checking that they fit together.

use crate::args::ProjectArgs;
use crate::axis::Axis;
use crate::failure::{Failure, count};
use crate::files::{Files, Vectors};
use crate::limits::Limits;
use crate::memory;
use crate::source::Source;
use crate::stored::Stored;
use crate::weights::Weights;
use pcrm_formats::{Array, Loaded, Model, Reader};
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
    pub(crate) limits: Limits,
    pub(crate) facts: Facts,
    _memory: memory::Guard,
}

/// What messages and tables may say about the files.
pub(crate) struct Facts {
    pub(crate) rows: usize,
    pub(crate) inequalities: usize,
    pub(crate) notes: Vec<String>,
    pub(crate) equation_names: Vec<String>,
    pub(crate) unknown_names: Vec<String>,
    /// What there are several of, if there are several solves, and their names.
    pub(crate) case_noun: &'static str,
    pub(crate) case_names: Vec<String>,
}

/// A x = b, with b in the order of A's rows.
struct Equations {
    /// This process's rows, unless there are no equations.
    a: Option<Array>,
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
        if args.has_limits() && exchange.size() > 1 {
            return Err(Failure::new(
                "several processes cannot be used with bounds, inequalities or an MPS model",
            )
            .hint("run pcrm itself"));
        }
        let model = args
            .model()
            .map(|source| Ok::<_, Failure>((source, files.model(source)?)))
            .transpose()?;
        let Equations { a, b, mut rows, mut unknowns, index_hint } =
            match (&model, args.matrix.as_ref().zip(args.rhs.as_ref())) {
                (Some(_), _) if args.limits.are_given() => {
                    return Err(Failure::new(
                        "an MPS model brings its own bounds and inequalities",
                    )
                    .hint("leave out --lower, --upper and --inequalities"));
                }
                (Some((source, model)), _) => equations_of_model(source, model),
                (None, Some(sources)) => read_equations(files, args, sources, &|rows, columns| {
                    share(rows, columns).unwrap_or(0..0)
                })?,
                (None, None) => no_equations(files, args)?,
            };
        let _memory = memory::while_using(
            args.subject()?,
            (a.as_ref().map_or(0, Array::nrows), unknowns.len),
        );
        let own = share(rows.len, unknowns.len)?;
        let given = args
            .point
            .as_ref()
            .map(|source| read_points(files, args, source, &rows, &mut unknowns, index_hint));
        let (points, case_names) =
            for_each_case(files, args, given.transpose()?, b.columns, unknowns.len)?;
        let limits = match &model {
            Some((source, model)) => Limits::of_model(source, model)?,
            None => Limits::read(files, &args.limits, &mut unknowns)?,
        };
        let weights = Weights::read(
            files,
            &args.uncertainty,
            (args.point.as_ref(), &points),
            (&mut rows, own.clone()),
            &mut unknowns,
        )?;
        let facts = Facts {
            rows: rows.len,
            inequalities: limits.count(),
            notes: files.notes(),
            equation_names: rows.labels().to_vec(),
            unknown_names: unknowns.labels().to_vec(),
            case_noun: if b.values.ncols() > 1 { "right-hand side" } else { "point" },
            case_names,
        };
        Ok(Self {
            a: a.map_or_else(|| Ok(Stored::no_rows(unknowns.len)), Stored::new)?,
            b: b.values.get(own, ..).to_owned(),
            points,
            weights,
            limits,
            facts,
            _memory,
        })
    }

    /// This process's part of the problem for column `case` of the points.
    pub(crate) fn problem(&self, case: usize) -> Problem<'_> {
        self.limits
            .applied(self.weights.applied(Problem::new(self.a.matrix(), self.rhs(case)), case))
    }

    /// The right-hand side that goes with column `case` of the points.
    pub(crate) fn rhs(&self, case: usize) -> &[f64] {
        self.b.col_as_slice(case.min(self.b.ncols() - 1))
    }
}

impl Equations {
    fn with_one_side(a: Option<Array>, b: &[f64], rows: Axis, unknowns: Axis) -> Self {
        let b = Vectors {
            values: Mat::from_fn(b.len(), 1, |i, _| b[i]),
            columns: Axis::new("b", "column", 1, &[]),
        };
        Self { a, b, rows, unknowns, index_hint: None }
    }
}

fn equations_of_model(source: &Source, model: &Model) -> Equations {
    let Model { matrix, at_most, row_labels, column_labels, .. } = model.equations();
    let rows = Axis::new(source, "equation", row_labels.len(), &row_labels);
    let unknowns = Axis::new(source, "column", column_labels.len(), &column_labels);
    Equations::with_one_side(Some(matrix), &at_most, rows, unknowns)
}

/// The first file that is read later gives the unknowns their labels and their order.
fn no_equations(files: &mut Files, args: &ProjectArgs) -> Result<Equations, Failure> {
    let mut unknowns = args.limits.unknowns(files)?;
    if let Some(source) = &args.point {
        let len = files
            .read(source, point_reader(args, unknowns.as_ref().map(|axis| axis.len)))?
            .total_rows;
        unknowns = Some(Axis::new(source, "value", len, &[]));
    }
    let unknowns = unknowns.ok_or_else(|| {
        Failure::new("no file tells how many unknowns there are")
            .hint("give the point with --point")
    })?;
    Ok(Equations::with_one_side(None, &[], Axis::new("the problem", "equation", 0, &[]), unknowns))
}

fn read_equations(
    files: &mut Files,
    args: &ProjectArgs,
    (matrix, rhs): (&Source, &Source),
    own_rows: &dyn Fn(usize, usize) -> Range<usize>,
) -> Result<Equations, Failure> {
    if matrix.is_named_mps() {
        return Err(Failure::new(format!(
            "{matrix} is an MPS model, which brings its own right-hand side"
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
    files.accept(matrix, &mut a, is_index)?;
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
        .aligned(rhs, b, &mut rows)
        .map_err(|failure| failure.hints(hints.into_iter().flatten()))?;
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
    Axis::of_rows(rhs, "row", &b).is_named_by(index).then_some(true)
}

/// An unmeasured value needs no reading.
fn point_reader(args: &ProjectArgs, len: impl Into<Option<usize>>) -> Reader<'static> {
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
