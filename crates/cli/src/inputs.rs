//! Reading a problem's files, and checking that they fit together.

use crate::args::ProjectArgs;
use crate::equations::{self, Equations};
use crate::facts::Facts;
use crate::failure::Failure;
use crate::files::Files;
use crate::limits::Limits;
use crate::memory;
use crate::readings::{Bound, Needed, Readings};
use crate::source::Source;
use crate::stored::Stored;
use crate::weights::Weights;
use pcrm_formats::{Array, Model, Reader, labels};
use pcrm_solvers::faer::Mat;
use pcrm_solvers::{Alone, Cases, Exchange, Options, Problem, row_share};
use pcrm_tables::Whole;
use pcrm_tables::internal::{Axis, Vectors, count};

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

impl Inputs {
    pub(crate) fn read(
        files: &mut Files,
        args: &ProjectArgs,
        options: &Options,
        exchange: &dyn Exchange,
    ) -> Result<Self, Failure> {
        args.uncertainty.check_point(args.point.is_some())?;
        let (model, readings, Bound { lacking, is_unused }) = read_model(files, args)?;
        let divides_cases = exchange.size() > 1 && (model.is_some() || has_many_cases(files, args));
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
        let mut _memory = memory::while_using(
            args.subject()?,
            (a.as_ref().map_or(0, Array::nrows), unknowns.len),
        );
        let own = share(rows.len, unknowns.len)?;

        let first_lacking = unknowns.len - lacking.len();
        unknowns.optional =
            (0..is_unused.len()).map(|j| is_unused[j] || j >= first_lacking).collect();
        let mut point = match &args.point {
            Some(source) => {
                Point::read(files, args, (source, readings), (&rows, index_hint), &mut unknowns)?
            }
            None => Point {
                vectors: Vectors::single(unknowns.len, |_| 0.0),
                whole: None,
                is_bare: false,
            },
        };
        let mut cases = point.meet(files, &b)?;
        let Point { vectors: mut points, mut whole, is_bare } = point;
        if let Some(source) = args.point.as_ref().filter(|_| cases.len > rows.len.max(1)) {
            // The cases are then what takes the memory.
            drop(_memory);
            _memory = memory::while_using(source, (cases.len, unknowns.len));
        }
        let unused = (0..is_unused.len()).filter(|&j| is_unused[j]);
        let unused = unused.flat_map(|j| (0..cases.len).map(move |case| (j, case)));
        let unread: Vec<_> = unused.filter(|&place| points.values[place].is_nan()).collect();
        unread.iter().for_each(|&place| points.values[place] = 0.0);

        let limits = Limits::read(
            files,
            args,
            (model.as_ref(), &is_unused),
            &points.values,
            &mut unknowns,
            &mut cases,
        )?;
        let weights = Weights::read(
            files,
            &args.uncertainty,
            (&points.values, whole.as_ref()),
            (&mut rows, own.clone()),
            &mut unknowns,
            &mut cases,
        )?;
        if let Some(file) = unknowns.reordered_file.as_ref().filter(|_| is_bare && model.is_some())
        {
            files.alignment.warn(format!("the point has no labels, so it was read in the order of {}, which is not that of {file}", args.subject()?));
        }
        let unknown_names = unknowns.labels();
        if let Some(j) = (first_lacking..unknowns.len).find(|&j| !weights.is_declared_unmeasured(j))
        {
            let name = &lacking[j - first_lacking];
            let nearest = labels::nearest(name, &unknown_names[..first_lacking]);
            return Err(Failure::new(format!(
                "{} uses {name:?}, which the readings lack or repeat",
                args.subject()?
            ))
            .hints(nearest.map(|label| format!("the nearest label there is {label:?}")))
            .hint("to have it computed, give it a sigma of inf")
            .hints(files.alignment.warnings()));
        }
        weights.check_gaps(args.point.as_ref(), &points.values, &unknowns, &cases)?;

        // A long table has no row for an unknown that it lacks.
        whole.take_if(|whole| whole.sets().is_some() && !lacking.is_empty());
        if let Some(whole) = &mut whole {
            lacking
                .iter()
                .zip(first_lacking..)
                .for_each(|(name, j)| whole.add_column(name.clone(), j));
        }
        let across = points.across.map(|(header, own)| match lacking.is_empty() {
            true => (header.naming(), own),
            false => (unknowns.naming(), (0..unknowns.len).collect()),
        });
        let case_noun = match across {
            Some(_) => "case",
            None if b.columns.len > 1 => "right-hand side",
            None => "point",
        };
        let facts = Facts {
            rows: rows.len,
            equation_names: rows.labels(),
            unknown_names,
            unknowns: unknowns.naming(),
            is_unused,
            case_noun,
            case_names: cases.naming().shared_texts(),
            cases: cases.naming(),
            across,
            whole,
        };
        b.values = b.values.get(own, ..).to_owned();
        let a = a.map_or_else(|| Ok(Stored::no_rows(unknowns.len)), Stored::new)?;
        let divides_cases =
            divides_cases || (exchange.size() == 1 && (cases.len > 1 || weights.allows_gaps));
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

fn needed(args: &ProjectArgs) -> Needed {
    if args.table.is_some() || args.uncertainty.residuals.is_some() {
        Needed::Whole
    } else {
        Needed::Numbers
    }
}

/// The model that stands for A and b, if any. Rules and hierarchies are bound to the readings, which come with them.
fn read_model(
    files: &mut Files,
    args: &ProjectArgs,
) -> Result<(Option<Model>, Option<Readings>, Bound), Failure> {
    let (mut model, is_open) = match (&args.hierarchy, args.model()) {
        (Some(source), _) => (equations::hierarchy(files, source, args.levels.as_deref())?, true),
        (_, Some(source)) => files.model(source)?,
        _ => return Ok(Default::default()),
    };
    let Some(source) = args.point.as_ref().filter(|_| is_open) else {
        return Ok((Some(model), None, Bound::default()));
    };
    let names = Axis::new("", "", model.lower.len(), &model.column_labels);
    let readings = Readings::read(
        files,
        source,
        args.point_reader(names.len).allowing_missing(true),
        &names,
        needed(args),
    )?;
    let bound = readings.bind(files, &mut model, args.hierarchy.is_some());
    Ok((Some(model), Some(readings), bound))
}

fn has_many_cases(files: &mut Files, args: &ProjectArgs) -> bool {
    let sources = [(&args.point, args.point_reader(None)), (&args.rhs, Reader::right_hand_sides())];
    sources.into_iter().any(|(source, reader)| {
        source.as_ref().is_some_and(|source| {
            files.read(source, reader).is_ok_and(|file| file.array.ncols() > 1)
        })
    })
}

/// The readings in the order of the unknowns.
struct Point {
    vectors: Vectors,
    whole: Option<Whole>,
    /// Whether its file has no labels for them.
    is_bare: bool,
}

impl Point {
    fn read(
        files: &mut Files,
        args: &ProjectArgs,
        (source, readings): (&Source, Option<Readings>),
        (rows, index_hint): (&Axis, Option<String>),
        unknowns: &mut Axis,
    ) -> Result<Self, Failure> {
        let Readings { file, is_across, mut whole } = match readings {
            Some(readings) => readings,
            None => Readings::read(
                files,
                source,
                args.point_reader(unknowns.len),
                unknowns,
                needed(args),
            )?,
        };
        let (len, points) = (file.total_rows, file.array.ncols());
        let hint = match points {
            0 => return Err(Failure::new(format!("{source} holds no point"))),
            _ if len == unknowns.len || is_across => None,
            2.. if points == unknowns.len => Some(format!(
                "without labels each point must be a column: {source} may be transposed"
            )),
            _ if len + 1 == unknowns.len && index_hint.is_some() => index_hint,
            _ => (len == rows.len)
                .then(|| format!("the matrix has {}: it may be transposed", count(len, "row"))),
        };
        let is_bare = !Axis::of_rows("", "", &file).is_named();
        let vectors = files.alignment.arranged(source, (file, is_across), unknowns, f64::NAN);
        let vectors = vectors.map_err(|error| Failure::from(error).hints(hint))?;
        if let Some((whole, (_, order))) = whole.as_mut().zip(vectors.across.as_ref()) {
            whole.renumber(order);
        }
        Ok(Self { vectors, whole, is_bare })
    }

    /// Gives each right-hand side its point, and returns the cases.
    fn meet(&mut self, files: &mut Files, b: &Vectors) -> Result<Axis, Failure> {
        let points = &mut self.vectors;
        if b.columns.len <= 1 {
            return Ok(points.columns.clone());
        }
        let mut cases = b.columns.clone();
        if points.columns.len > 1 {
            let order = files.alignment.by_case(points, &mut cases);
            let order = order.map_err(|error| {
                Failure::from(error).hint("give one point, or one for each right-hand side")
            })?;
            if let Some((whole, order)) = self.whole.as_mut().zip(order) {
                whole.reorder_cases(order);
            }
        } else {
            points.values =
                Mat::from_fn(points.values.nrows(), cases.len, |j, _| points.values[(j, 0)]);
            self.whole = None;
        }
        Ok(cases)
    }
}
