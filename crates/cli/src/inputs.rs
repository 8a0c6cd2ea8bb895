//! Reading a problem's files, and checking that they fit together.

use crate::args::ProjectArgs;
use crate::axis::Axis;
use crate::equations::{self, Equations};
use crate::failure::{Failure, count};
use crate::files::{Files, Vectors};
use crate::limits::Limits;
use crate::memory;
use crate::source::Source;
use crate::stored::Stored;
use crate::weights::Weights;
use pcrm_formats::labels::{self, Labels};
use pcrm_formats::{Array, Loaded, Model, Reader};
use pcrm_solvers::faer::Mat;
use pcrm_solvers::{Alone, Cases, Exchange, Options, Problem, row_share};

pub(crate) struct Inputs {
    /// This process's rows, and their part of each right-hand side.
    a: Stored,
    b: Vectors,
    /// One for each case.
    pub(crate) points: Mat<f64>,
    /// The unknown and the case of each gap in a reading that no rule uses. It stays a gap.
    pub(crate) unread: Vec<(usize, usize)>,
    pub(crate) weights: Weights,
    pub(crate) limits: Limits,
    pub(crate) facts: Facts,
    /// Whether the processes divide the cases, and not the rows.
    pub(crate) divides_cases: bool,
    _memory: memory::Guard,
}

/// What messages and tables may say about the files.
pub(crate) struct Facts {
    pub(crate) rows: usize,
    pub(crate) equation_names: Vec<String>,
    pub(crate) unknown_names: Vec<String>,
    pub(crate) unknowns: Labels,
    /// What there are several of, if there are several cases, and their names.
    pub(crate) case_noun: &'static str,
    pub(crate) case_names: Vec<String>,
    pub(crate) cases: Labels,
    /// If the cases came in rows: that table's header, and the unknown in each of its columns.
    pub(crate) across: Option<(Labels, Vec<usize>)>,
}

/// The readings of a model, turned so that its unknowns are in their rows.
struct Readings {
    file: Loaded,
    is_across: bool,
    /// The model's names that they lack, which follow them among the unknowns.
    lacking: Vec<String>,
    is_unused: Vec<bool>,
}

impl Readings {
    /// Gives `model` the readings' own labels and order, if they have labels.
    fn of(
        files: &mut Files,
        args: &ProjectArgs,
        source: &Source,
        model: &mut Model,
    ) -> Result<Self, Failure> {
        let names = Axis::new("", "", model.lower.len(), &model.column_labels);
        let mut file = files.read(source, args.point_reader(names.len).allowing_missing(true))?;
        let is_across = files.oriented(source, &mut file, &names);
        let (mut lacking, mut is_unused) = Default::default();
        if let Some((_, own)) = names
            .shared_with(&Axis::of_rows("", "", &file))
            .filter(|found| found.0 > 0 || args.hierarchy.is_none())
        {
            (*model, lacking) = model.for_readings(own);
            is_unused = model
                .lower
                .iter()
                .zip(&model.upper)
                .map(|(lower, upper)| lower.is_infinite() && upper.is_infinite())
                .collect::<Vec<_>>();
            model.matrix.entries().for_each(|(_, j, _)| is_unused[j] = false);
        }
        Ok(Self { file, is_across, lacking, is_unused })
    }
}

impl Inputs {
    pub(crate) fn read(
        files: &mut Files,
        args: &ProjectArgs,
        options: &Options,
        exchange: &dyn Exchange,
    ) -> Result<Self, Failure> {
        args.uncertainty.check_point(args.point.is_some())?;
        let (mut model, is_open) = match (&args.hierarchy, args.model()) {
            (Some(source), _) => (Some(equations::hierarchy(files, source)?), true),
            (_, Some(source)) => {
                files.model(source).map(|(model, is_rules)| (Some(model), is_rules))?
            }
            _ => (None, false),
        };
        let readings = args.point.as_ref().zip(model.as_mut().filter(|_| is_open));
        let readings =
            readings.map(|(source, model)| Readings::of(files, args, source, model)).transpose()?;
        let mut has_many = |source: &Option<Source>, reader| {
            source.as_ref().is_some_and(|source| {
                files.read(source, reader).is_ok_and(|file| file.array.ncols() > 1)
            })
        };
        let divides_cases = exchange.size() > 1
            && (model.is_some()
                || has_many(&args.point, args.point_reader(None))
                || has_many(&args.rhs, Reader::right_hand_sides()));
        let share = |rows, columns| {
            row_share((rows, columns), options, if divides_cases { &Alone } else { exchange })
        };
        let Equations { a, mut b, mut rows, mut unknowns, index_hint } =
            match (&model, args.matrix.as_ref().zip(args.rhs.as_ref())) {
                (Some(model), _) => Equations::of_model(args.subject()?, model),
                (None, Some(sources)) => {
                    equations::read(files, args, sources, &|rows, columns| {
                        share(rows, columns).unwrap_or(0..0)
                    })?
                }
                (None, None) => Equations::none(files, args)?,
            };
        let _memory = memory::while_using(
            args.subject()?,
            (a.as_ref().map_or(0, Array::nrows), unknowns.len),
        );
        let own = share(rows.len, unknowns.len)?;

        let (mut lacking, mut is_unused) = (Vec::new(), Vec::new());
        let mut points = match (&args.point, readings) {
            (Some(source), Some(readings)) => {
                (lacking, is_unused) = (readings.lacking, readings.is_unused);
                unknowns.optional = is_unused
                    .iter()
                    .enumerate()
                    .map(|(j, &is_unused)| is_unused || j + lacking.len() >= unknowns.len)
                    .collect();
                files.arranged(
                    source,
                    (readings.file, readings.is_across),
                    &mut unknowns,
                    f64::NAN,
                )?
            }
            (Some(source), None) => {
                read_points(files, args, source, (&rows, index_hint), &mut unknowns)?
            }
            (None, _) => Vectors::single(unknowns.len, |_| 0.0),
        };
        let mut cases = if b.columns.len > 1 { &b } else { &points }.columns.clone();
        if b.columns.len > 1 && points.columns.len > 1 {
            files.by_case(&mut points, &mut cases).map_err(|failure| {
                failure.hint("give one point, or one for each right-hand side")
            })?;
        } else if b.columns.len > 1 {
            points.values = Mat::from_fn(unknowns.len, cases.len, |j, _| points.values[(j, 0)]);
        }
        let unused = (0..is_unused.len())
            .filter(|&j| is_unused[j])
            .flat_map(|j| (0..cases.len).map(move |case| (j, case)));
        let unread: Vec<_> = unused.filter(|&place| points.values[place].is_nan()).collect();
        unread.iter().for_each(|&place| points.values[place] = 0.0);

        let limits =
            Limits::read(files, args, (model.as_ref(), &is_unused), &mut unknowns, &mut cases)?;
        let weights = Weights::read(
            files,
            &args.uncertainty,
            &points.values,
            (&mut rows, own.clone()),
            &mut unknowns,
            &mut cases,
        )?;
        let (unknown_names, first_lacking) = (unknowns.labels(), unknowns.len - lacking.len());
        if let Some((name, _)) =
            lacking.iter().zip(first_lacking..).find(|&(_, j)| !weights.is_declared_unmeasured(j))
        {
            let nearest = labels::nearest(name, &unknown_names[..first_lacking])
                .map(|label| format!("the nearest label there is {label:?}"));
            return Err(Failure::new(format!(
                "{} uses {name:?}, which the readings lack or repeat",
                args.subject()?
            ))
            .hints(nearest)
            .hint("to have it computed, give it a sigma of inf"));
        }
        weights.check_gaps(args.point.as_ref(), &points.values, &unknowns, &cases)?;

        let across = points.across.map(|(header, own)| match lacking.is_empty() {
            true => (header.naming(), own),
            false => (unknowns.naming(), (0..unknowns.len).collect()),
        });
        let facts = Facts {
            rows: rows.len,
            equation_names: rows.labels(),
            unknown_names,
            unknowns: unknowns.naming(),
            case_noun: if across.is_some() {
                "case"
            } else if b.columns.len > 1 {
                "right-hand side"
            } else {
                "point"
            },
            case_names: cases.labels(),
            cases: cases.naming(),
            across,
        };
        b.values = b.values.get(own, ..).to_owned();
        let a = a.map_or_else(|| Ok(Stored::no_rows(unknowns.len)), Stored::new)?;
        let divides_cases = divides_cases
            || (exchange.size() == 1 && (cases.len > 1 || weights.have_gaps_beside_covariance()));
        Ok(Self {
            a,
            b,
            points: points.values,
            unread,
            weights,
            limits,
            facts,
            divides_cases,
            _memory,
        })
    }

    /// This process's part of the problem: for one `case`, or what all cases share.
    pub(crate) fn problem(&self, case: Option<usize>) -> Problem<'_> {
        let problem = Problem::new(self.a.matrix(), self.b.case(case.unwrap_or(0)));
        self.limits.applied(self.weights.applied(problem, case, &self.points))
    }

    pub(crate) fn cases(&self) -> Cases<'_> {
        let cases = self.b.by_case().into_iter().fold(Cases::new(self.points.as_ref()), Cases::b);
        self.limits.by_case(self.weights.by_case(cases))
    }
}

fn read_points(
    files: &mut Files,
    args: &ProjectArgs,
    source: &Source,
    (rows, index_hint): (&Axis, Option<String>),
    unknowns: &mut Axis,
) -> Result<Vectors, Failure> {
    let file = files.read(source, args.point_reader(unknowns.len))?;
    let (len, points) = (file.total_rows, file.array.ncols());
    let hint = match points {
        0 => return Err(Failure::new(format!("{source} holds no point"))),
        _ if len == unknowns.len => None,
        2.. if points == unknowns.len => {
            Some(format!("without labels each point must be a column: {source} may be transposed"))
        }
        _ if len + 1 == unknowns.len && index_hint.is_some() => index_hint,
        _ => (len == rows.len)
            .then(|| format!("the matrix has {}: it may be transposed", count(len, "row"))),
    };
    files.aligned(source, file, unknowns, f64::NAN).map_err(|failure| failure.hints(hint))
}
