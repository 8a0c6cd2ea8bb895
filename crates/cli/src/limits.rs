//! Bounds and inequalities: their flags, and reading them from files or from an MPS model.

use crate::axis::Axis;
use crate::failure::Failure;
use crate::files::{Empty, Files};
use crate::source::{Source, Values};
use crate::stored::Stored;
use clap::Args;
use pcrm_formats::{Model, Reader};
use pcrm_solvers::Problem;

#[derive(Args)]
#[command(next_help_heading = "Bounds and inequalities")]
pub(crate) struct LimitArgs {
    /// The least value of each unknown: one number or a file, where -inf or an empty cell is no bound
    #[arg(long, value_name = "VALUES", allow_hyphen_values = true)]
    lower: Option<Values>,
    /// The greatest value of each unknown, likewise
    #[arg(long, value_name = "VALUES", allow_hyphen_values = true)]
    upper: Option<Values>,
    /// A matrix G, with a row for each inequality; it needs --at-least, --at-most or both
    #[arg(long, value_name = "FILE", requires = "sides")]
    inequalities: Option<Source>,
    #[command(flatten)]
    sides: SideArgs,
}

#[derive(Args)]
#[group(id = "sides", multiple = true, requires = "inequalities")]
struct SideArgs {
    /// The least value of each row of G x: one number or a file
    #[arg(long, value_name = "VALUES", allow_hyphen_values = true)]
    at_least: Option<Values>,
    /// The greatest value of each row of G x, likewise
    #[arg(long, value_name = "VALUES", allow_hyphen_values = true)]
    at_most: Option<Values>,
}

impl LimitArgs {
    pub(crate) fn sources(&self) -> impl Iterator<Item = &Source> {
        let values = [&self.lower, &self.upper, &self.sides.at_least, &self.sides.at_most];
        values.into_iter().flatten().filter_map(Values::source).chain(&self.inequalities)
    }

    pub(crate) fn are_given(&self) -> bool {
        self.has_bounds() || self.inequalities.is_some()
    }

    pub(crate) fn has_bounds(&self) -> bool {
        self.lower.is_some() || self.upper.is_some()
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
    pub(crate) lower: Vec<f64>,
    pub(crate) upper: Vec<f64>,
}

impl Sides {
    fn read(
        files: &mut Files,
        [lower, upper]: [&Option<Values>; 2],
        axis: &mut Axis,
    ) -> Result<Self, Failure> {
        let mut read = |values: &Option<Values>, absent: f64| {
            files.values(
                values.as_ref().unwrap_or(&Values::Same(absent)),
                axis,
                Empty::Means(absent),
            )
        };
        Ok(Self { lower: read(lower, f64::NEG_INFINITY)?, upper: read(upper, f64::INFINITY)? })
    }

    /// Refuses the first pair with no number between. The solver would too, but it knows no labels.
    fn checked(self, noun: &str, axis: &Axis, [lower, upper]: [&str; 2]) -> Result<Self, Failure> {
        let pairs = || self.lower.iter().zip(&self.upper).enumerate();
        let Some((place, (low, high))) =
            pairs().find(|(_, (low, high))| low > high || (low == high && low.is_infinite()))
        else {
            return Ok(self);
        };
        let name = axis
            .labels()
            .get(place)
            .map_or_else(|| (place + 1).to_string(), |label| format!("{label:?}"));
        Err(Failure::new(format!(
            "{noun} {name} can take no value: {lower} is {low}, and {upper} is {high}"
        )))
    }
}

#[derive(Default)]
pub(crate) struct Limits {
    pub(crate) bounds: Option<Sides>,
    inequalities: Option<(Stored, Sides)>,
    /// The inequalities' labels, if they have any.
    pub(crate) names: Vec<String>,
}

impl Limits {
    pub(crate) fn read(
        files: &mut Files,
        args: &LimitArgs,
        unknowns: &mut Axis,
    ) -> Result<Self, Failure> {
        let mut limits = Self::default();
        if let Some(source) = &args.inequalities {
            let (g, mut rows) = files.matrix(source, unknowns)?;
            let sides = Sides::read(files, [&args.sides.at_least, &args.sides.at_most], &mut rows)?;
            let sides = sides.checked("inequality", &rows, ["--at-least", "--at-most"])?;
            (limits.inequalities, limits.names) =
                (Some((Stored::new(g)?, sides)), rows.labels().to_vec());
        }
        if args.has_bounds() {
            let bounds = Sides::read(files, [&args.lower, &args.upper], unknowns)?;
            limits.bounds = Some(bounds.checked("unknown", unknowns, ["--lower", "--upper"])?);
        }
        Ok(limits)
    }

    pub(crate) fn of_model(source: &Source, model: &Model) -> Result<Self, Failure> {
        let Model { matrix, at_least, at_most, lower, upper, row_labels, column_labels, .. } =
            model.inequalities();
        let checked = |sides: Sides, noun, labels: &[String], names| {
            sides.checked(
                &format!("{source}: {noun}"),
                &Axis::new(source, noun, labels.len(), labels),
                names,
            )
        };
        let sides = checked(
            Sides { lower: at_least, upper: at_most },
            "row",
            &row_labels,
            ["its lower side", "its upper side"],
        )?;
        let bounds = checked(
            Sides { lower, upper },
            "column",
            &column_labels,
            ["its lower bound", "its upper bound"],
        )?;
        Ok(Self {
            bounds: Some(bounds),
            inequalities: Some((Stored::new(matrix)?, sides)),
            names: row_labels,
        })
    }

    /// How many inequalities there are.
    pub(crate) fn count(&self) -> usize {
        self.inequalities.as_ref().map_or(0, |(_, sides)| sides.lower.len())
    }

    pub(crate) fn applied<'a>(&'a self, mut problem: Problem<'a>) -> Problem<'a> {
        if let Some(Sides { lower, upper }) = &self.bounds {
            problem = problem.bounds(lower, upper);
        }
        if let Some((g, Sides { lower, upper })) = &self.inequalities {
            problem = problem.inequalities(g.matrix(), lower, upper);
        }
        problem
    }
}
