//! Bounds, inequalities and fixed values: reading them from files or from a model.

use crate::args::{LimitArgs, ProjectArgs};
use crate::failure::Failure;
use crate::files::{Files, Reading};
use crate::source::Values;
use crate::stored::Stored;
use pcrm_formats::labels::Labels;
use pcrm_formats::{Array, Model, Reader};
use pcrm_solvers::faer::Mat;
use pcrm_solvers::{Cases, Matrix, Problem};
use pcrm_tables::internal::{Axis, Vectors};

impl LimitArgs {
    /// A mark of 1 for each value that is fixed: in all cases, or in each.
    fn read_fixed(
        &self,
        files: &mut Files,
        unknowns: &mut Axis,
        cases: &mut Axis,
    ) -> Result<Option<Vectors>, Failure> {
        let Some(argument) = &self.fixed else { return Ok(None) };
        let (mut text, mut as_marks) = (argument.to_string_lossy().into_owned(), None);
        if let Some(source) = self.fixed_source() {
            match files.values(
                &Values::File(source.clone()),
                unknowns,
                Some(cases),
                Reading::with_gaps(0.0),
            ) {
                Ok(marks)
                    if marks
                        .values
                        .col_iter()
                        .all(|case| case.iter().all(|&mark| mark == 0.0 || mark == 1.0)) =>
                {
                    return Ok(Some(marks));
                }
                other => as_marks = other.err(),
            }
            text = String::from_utf8_lossy(&files.bytes(&source)?).into();
        }
        let names = text
            .split([',', '\n'])
            .map(|name| name.trim_matches([' ', '\r', '"', '\u{feff}']))
            .filter(|name| !name.is_empty());
        let known = if unknowns.is_named() {
            unknowns.naming()
        } else {
            Labels::new((1..=unknowns.len).map(|j| j.to_string()).collect())
        };
        let (names, mut marks) = (
            names.map(String::from).collect::<std::collections::BTreeSet<_>>(),
            vec![false; unknowns.len],
        );
        for (name, place) in
            names.iter().zip(Labels::new(names.iter().cloned().collect()).locate(&known))
        {
            let Some(j) = place else {
                let nearest = pcrm_formats::labels::nearest(name, &known.texts())
                    .map(|label| format!("the nearest label is {label:?}"));
                let unknown = Failure::new(format!(
                    "--fixed has {name:?}, which names no unknown and no file"
                ))
                .hints(nearest);
                return Err(as_marks
                    .filter(|_| {
                        !marks.contains(&true)
                            && text.contains(|letter: char| letter.is_ascii_digit())
                    })
                    .unwrap_or(unknown));
            };
            marks[j] = true;
        }
        Ok(Some(Vectors::single(marks.len(), |j| f64::from(marks[j]))))
    }

    /// The unknowns, as yet without labels, if one of these files tells how many there are.
    pub(crate) fn unknowns(&self, files: &mut Files) -> Result<Option<Axis>, Failure> {
        if let Some(source) = &self.inequalities {
            let file = files.read(source, Reader::matrix())?;
            let has_index = file.possible_index.as_ref().is_some_and(|index| index.is_likely);
            return Ok(Some(Axis::new(
                source,
                "column",
                file.array.ncols() - usize::from(has_index),
                &[],
            )));
        }
        let Some(source) = self.sources().next() else { return Ok(None) };
        let file = files.read(
            source,
            Reader::right_hand_sides().allowing_infinite(true).allowing_missing(true),
        )?;
        Ok(Some(Axis::new(source, "value", file.total_rows, &[])))
    }
}

pub(crate) struct Sides {
    pub(crate) lower: Vectors,
    pub(crate) upper: Vectors,
}

impl Sides {
    fn read(
        files: &mut Files,
        [lower, upper]: [&Option<Values>; 2],
        axis: &mut Axis,
        cases: &mut Axis,
    ) -> Result<Self, Failure> {
        let mut read = |values: &Option<Values>, absent: f64| {
            files.values(
                values.as_ref().unwrap_or(&Values::Same(absent)),
                axis,
                Some(cases),
                Reading::with_gaps(absent),
            )
        };
        Ok(Self { lower: read(lower, f64::NEG_INFINITY)?, upper: read(upper, f64::INFINITY)? })
    }

    fn of(lower: &[f64], upper: &[f64]) -> Self {
        Self {
            lower: Vectors::single(lower.len(), |k| lower[k]),
            upper: Vectors::single(upper.len(), |k| upper[k]),
        }
    }

    /// Refuses the first pair with no number between. The solver would too, but it knows no labels.
    ///
    /// Where they differ by case, only that case fails.
    fn checked(
        self,
        noun: &str,
        labels: &[String],
        [lower, upper]: [&str; 2],
    ) -> Result<Self, Failure> {
        let is_shared = self.lower.by_case().or(self.upper.by_case()).is_none();
        let mut pairs =
            self.lower.case(0).iter().zip(self.upper.case(0)).enumerate().filter(|_| is_shared);
        let Some((place, (low, high))) =
            pairs.find(|(_, (low, high))| low > high || (low == high && low.is_infinite()))
        else {
            return Ok(self);
        };
        let name =
            labels.get(place).map_or_else(|| (place + 1).to_string(), |label| format!("{label:?}"));
        Err(Failure::new(format!(
            "{noun} {name} can take no value: {lower} is {low}, and {upper} is {high}"
        )))
    }

    /// Replaces each side's values by `joined` of them and of a model's.
    fn join(
        &mut self,
        [lower, upper]: [&[f64]; 2],
        joined: impl Fn(&[f64], &[f64], fn(f64, f64) -> f64) -> Vec<f64>,
    ) {
        for (side, own, tighter) in [
            (&mut self.lower, lower, f64::max as fn(f64, f64) -> f64),
            (&mut self.upper, upper, f64::min),
        ] {
            let cases: Vec<_> = (0..side.values.ncols())
                .map(|case| joined(own, side.case(case), tighter))
                .collect();
            side.values = Mat::from_fn(cases[0].len(), cases.len(), |k, case| cases[case][k]);
        }
    }

    /// The sides that all cases share, which are open where they differ by case.
    fn shared(&self) -> [Vec<f64>; 2] {
        [(&self.lower, f64::NEG_INFINITY), (&self.upper, f64::INFINITY)].map(|(side, open)| {
            side.case(0)
                .iter()
                .map(|&value| if side.by_case().is_none() { value } else { open })
                .collect()
        })
    }
}

#[derive(Default)]
pub(crate) struct Limits {
    pub(crate) bounds: Option<Sides>,
    inequalities: Option<(Stored, Sides)>,
    /// The inequalities' labels, if they have any.
    pub(crate) names: Vec<String>,
    pub(crate) fixed: Option<Vec<bool>>,
}

impl Limits {
    /// The flags' bounds and inequalities add to a model's own.
    pub(crate) fn read(
        files: &mut Files,
        project: &ProjectArgs,
        (model, is_unused): (Option<&Model>, &[bool]),
        points: &Mat<f64>,
        unknowns: &mut Axis,
        cases: &mut Axis,
    ) -> Result<Self, Failure> {
        let (args, mut limits, mut given) =
            (&project.limits, Self::default(), None::<(Array, Sides)>);
        if let Some(source) = &args.inequalities {
            let (g, mut rows) = files.matrix(source, Reader::matrix(), unknowns)?;
            let sides =
                Sides::read(files, [&args.sides.at_least, &args.sides.at_most], &mut rows, cases)?;
            limits.names = rows.labels();
            given =
                Some((g, sides.checked("inequality", &limits.names, ["--at-least", "--at-most"])?));
        }
        let mut bounds = Sides::read(files, [&args.lower, &args.upper], unknowns, cases)?;
        // One bound for all is not meant for a reading that no rule uses.
        for (values, side, open) in [
            (&args.lower, &mut bounds.lower, f64::NEG_INFINITY),
            (&args.upper, &mut bounds.upper, f64::INFINITY),
        ] {
            (0..is_unused.len())
                .filter(|&j| is_unused[j] && matches!(values, Some(Values::Same(_))))
                .for_each(|j| side.values[(j, 0)] = open);
        }
        let (mut has_bounds, mut names) = (args.has_bounds(), ["--lower", "--upper"]);
        if let Some(model) = model.map(Model::inequalities) {
            let (source, count) = (project.subject()?, model.at_most.len());
            has_bounds |= source.is_named_mps()
                || model.lower.iter().chain(&model.upper).any(|bound| bound.is_finite());
            names = ["its lower bound", "its upper bound"];
            Sides::of(&model.lower, &model.upper).checked(
                &format!("{source}: column"),
                &model.column_labels,
                names,
            )?;
            bounds.join([&model.lower, &model.upper], |own, given, tighter| {
                own.iter().zip(given).map(|(&own, &given)| tighter(own, given)).collect()
            });
            let own = Sides::of(&model.at_least, &model.at_most).checked(
                &format!("{source}: row"),
                &model.row_labels,
                ["its lower side", "its upper side"],
            )?;
            limits.names.splice(0..0, model.row_labels);
            limits.inequalities = match given.take() {
                None => (count > 0).then_some((Stored::new(model.matrix)?, own)),
                Some((g, mut sides)) => {
                    sides.join([&model.at_least, &model.at_most], |own, given, _| {
                        [own, given].concat()
                    });
                    let entries: Vec<_> = model
                        .matrix
                        .entries()
                        .chain(g.entries().map(|(i, j, value)| (count + i, j, value)))
                        .filter(|entry| entry.2 != 0.0)
                        .collect();
                    let matrix = Matrix::from_triplets(count + g.nrows(), unknowns.len, entries)
                        .map_err(pcrm_solvers::Error::from)?;
                    Some((Stored::Sparse(matrix), sides))
                }
            };
        }
        if let Some((g, sides)) = given {
            limits.inequalities = Some((Stored::new(g)?, sides));
        }
        limits.bounds =
            has_bounds.then(|| bounds.checked("unknown", &unknowns.labels(), names)).transpose()?;
        match args.read_fixed(files, unknowns, cases)? {
            Some(marks) if marks.by_case().is_some() => limits.fix_by_case(&marks, points),
            marks => {
                limits.fixed =
                    marks.map(|marks| marks.case(0).iter().map(|&mark| mark == 1.0).collect())
            }
        }
        Ok(limits)
    }

    /// A reading that is fixed in only some cases becomes both its bounds there.
    fn fix_by_case(&mut self, marks: &Vectors, points: &Mat<f64>) {
        let (unknowns, cases) = points.shape();
        let open = || Sides::of(&vec![f64::NEG_INFINITY; unknowns], &vec![f64::INFINITY; unknowns]);
        let Sides { lower, upper } = self.bounds.get_or_insert_with(open);
        for (side, tighter) in [(lower, f64::max as fn(f64, f64) -> f64), (upper, f64::min)] {
            side.values = Mat::from_fn(unknowns, cases, |j, case| match side.case(case)[j] {
                bound if marks.case(case)[j] == 1.0 => tighter(bound, points[(j, case)]),
                bound => bound,
            });
        }
    }

    /// How many inequalities there are.
    pub(crate) fn count(&self) -> usize {
        self.inequalities.as_ref().map_or(0, |(_, sides)| sides.lower.values.nrows())
    }

    pub(crate) fn are_given(&self) -> bool {
        self.bounds.is_some() || self.inequalities.is_some()
    }

    pub(crate) fn applied<'a>(&'a self, mut problem: Problem<'a>) -> Problem<'a> {
        if let Some([lower, upper]) = self.bounds.as_ref().map(|bounds| bounds.shared()) {
            problem = problem.bounds(&lower, &upper);
        }
        if let Some((g, [lower, upper])) =
            self.inequalities.as_ref().map(|(g, sides)| (g, sides.shared()))
        {
            problem = problem.inequalities(g.matrix(), &lower, &upper);
        }
        self.fixed.iter().fold(problem, |problem, marks| problem.fixed(marks))
    }

    pub(crate) fn by_case<'c>(&'c self, mut cases: Cases<'c>) -> Cases<'c> {
        if let Some(Sides { lower, upper }) = &self.bounds {
            cases = upper
                .by_case()
                .into_iter()
                .fold(lower.by_case().into_iter().fold(cases, Cases::lower), Cases::upper);
        }
        if let Some((_, Sides { lower, upper })) = &self.inequalities {
            cases = upper
                .by_case()
                .into_iter()
                .fold(lower.by_case().into_iter().fold(cases, Cases::at_least), Cases::at_most);
        }
        cases
    }
}
