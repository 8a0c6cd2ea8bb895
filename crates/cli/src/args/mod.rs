//! The command line.

mod jobs;
mod limits;
mod weights;

pub(crate) use jobs::{CheckArgs, RakeArgs};
pub(crate) use limits::LimitArgs;
pub(crate) use weights::{Sigma, WeightArgs};

use crate::failure::Failure;
use crate::source::{Source, Values};
use clap::builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use pcrm_formats::Reader;
use pcrm_solvers::{Distance, Method, Options, Weights};
use std::path::PathBuf;
use std::time::Duration;
use weights::distance_parser;

const EXAMPLES: &str = "\
Examples:
  pcrm project plant.rules --point year.csv --sigma 2% --missing unmeasured --statistics --table out.xlsx
                                                            reconcile a table of readings, and rank the meters
  pcrm project --hierarchy sums.csv --point forecasts.csv --residuals errors.csv --lower 0
                                                            make forecasts add up
  pcrm check accounts.rules --point firms.csv               which records break which rules
  pcrm rake sample.csv --totals totals.csv                  survey weights that meet known totals
  pcrm project A.mtx b.txt                                  the shortest solution
  pcrm project A.csv b.csv --point x0.csv --output x.csv    the solution nearest to x0
  pcrm project w.xlsx:A w.xlsx:b --table x.csv              sheets in, a labelled table out
  pcrm project A.csv b.csv --point x0.csv --sigma 2% --statistics
                                                            weigh the readings, and find a faulty one
  pcrm project A.csv b.csv --point x0.csv --lower 0         keep every value at 0 or above
  pcrm project model.mps --point x0.txt                     the rows and bounds of an MPS file
  pcrm project A.npz b.npy --least-squares                  the best fit, if there is no solution
  pcrm project A.mtx b.txt --method pcrm --blocks 8         the paper's method
  pcrm analyze A.mtx --blocks 8                             why that is fast or slow
  pcrm balance T.csv --rows r.csv --columns c.csv           a table with new totals

FILE:NAME picks a table's column, a workbook's sheet or a variable, and - is standard input.
Values are matched by label where both files have labels, and otherwise by position.

Exit codes:
  0 converged; 2 bad usage or input; 3 inconsistent; 4 iteration-limit, time-limit or stalled;
  130 interrupted. With 3, 4 and 130 the best point and the report are still written.";

/// Finds the solution of A x = b that is nearest to a given point.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Find the solution of A x = b nearest to a point
    #[command(after_help = EXAMPLES)]
    Project(Box<ProjectArgs>),
    /// Say which records break which rules, and by how much
    #[command(
        after_help = "Example:\n  pcrm check accounts.rules --point firms.csv --table failures.xlsx\n\nThe exit code is 3 if any rule fails."
    )]
    Check(CheckArgs),
    /// Calibrate a survey's weights to known totals
    #[command(
        after_help = "Example:\n  pcrm rake sample.csv --totals totals.csv --weights weight --ratio 0.5,2 --table raked.csv"
    )]
    Rake(RakeArgs),
    /// Explain how fast the paper's methods converge on a matrix's blocks
    #[command(after_help = "Example:\n  pcrm analyze A.mtx --blocks 8 --report geometry.json")]
    Analyze(AnalyzeArgs),
    /// Find the correlation matrix nearest to a square table
    #[command(
        after_help = "Example:\n  pcrm nearest-correlation C.csv --min-eigenvalue 1e-8 --output repaired.csv"
    )]
    NearestCorrelation(CorrelationArgs),
    /// Bring a table to given row and column totals
    #[command(
        after_help = "Example:\n  pcrm balance trips.csv --rows origins.csv --columns destinations.csv --output balanced.csv"
    )]
    Balance(BalanceArgs),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(pcrm completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct ProjectArgs {
    /// The matrix: CSV or text, .xlsx, .ods, Matrix Market, .npy, .npz or .mat, perhaps gzipped. Or, without B, rules in words or an MPS model
    #[arg(value_name = "A")]
    pub(crate) matrix: Option<Source>,
    /// The right-hand side, as a row or a column, or several with one in each column
    #[arg(value_name = "B")]
    pub(crate) rhs: Option<Source>,
    /// In place of A and B: a summing matrix, with a row for each total and a column for each bottom series, or with --levels a table of keys
    #[arg(long, value_name = "FILE", conflicts_with = "matrix", help_heading = "The problem")]
    pub(crate) hierarchy: Option<Source>,
    /// The hierarchy's levels, from the top, each as its keys' columns with / between them; `total` is the sum of all
    #[arg(
        long,
        value_name = "KEY,KEY/KEY,...",
        value_delimiter = ',',
        requires = "hierarchy",
        help_heading = "The problem"
    )]
    pub(crate) levels: Option<Vec<String>>,
    /// The point x0, or several: one in each column, in each row below a header of the unknowns' labels, or as a long table [default: 0]
    #[arg(long, value_name = "FILE", help_heading = "The problem")]
    pub(crate) point: Option<Source>,
    /// Minimize ‖A x − b‖ first, as numpy.linalg.lstsq does
    #[arg(long, help_heading = "The problem")]
    pub(crate) least_squares: bool,
    #[command(flatten)]
    pub(crate) uncertainty: WeightArgs,
    #[command(flatten)]
    pub(crate) limits: LimitArgs,
    /// Write the solution to a .mtx, .npy, .csv or .txt file [default: standard output]
    #[arg(short, long, value_name = "FILE", help_heading = "Outputs")]
    pub(crate) output: Option<PathBuf>,
    /// Write the results for people, with their labels, as a .csv table or an .xlsx workbook
    #[arg(long, value_name = "FILE", help_heading = "Outputs")]
    pub(crate) table: Option<PathBuf>,
    /// Write the status and statistics as JSON
    #[arg(long, value_name = "FILE", help_heading = "Outputs")]
    pub(crate) report: Option<PathBuf>,
    /// Write each sweep's residual as CSV
    #[arg(long, value_name = "FILE", help_heading = "Outputs")]
    pub(crate) history: Option<PathBuf>,
    /// Draw each sweep's residual as SVG, or with --statistics on many cases the ranked meters' scores
    #[arg(long, value_name = "FILE.svg", help_heading = "Outputs")]
    pub(crate) plot: Option<PathBuf>,
    /// Put the multipliers of plain equations in the report too
    #[arg(long, help_heading = "Outputs")]
    multipliers: bool,
    /// Print no progress and no summary; notes, warnings and failures still appear
    #[arg(short, long, help_heading = "Outputs")]
    pub(crate) quiet: bool,
    /// The largest relative residual that counts as converged
    #[arg(long, value_name = "T", default_value = "1e-12", help_heading = "Accuracy and limits")]
    pub(crate) tol: f64,
    /// Stop after N sweeps [default: 100000 for auto, otherwise 10000]
    #[arg(long, value_name = "N", value_parser = whole_number, help_heading = "Accuracy and limits")]
    max_iter: Option<usize>,
    /// Stop after this long, not counting the reading of files
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Accuracy and limits")]
    pub(crate) time_limit: Option<Duration>,
    /// Use at most N threads [default: one per core]
    #[arg(long, value_name = "N", help_heading = "Accuracy and limits")]
    pub(crate) threads: Option<usize>,
    /// Treat singular values below this share of the largest as zero, with rows and columns scaled alike
    #[arg(
        long,
        value_name = "T",
        allow_hyphen_values = true,
        help_heading = "Accuracy and limits"
    )]
    rank_tol: Option<f64>,
    /// Pay for a factor if need be, so that the rank is known and the error estimate covers every direction
    #[arg(long, help_heading = "Accuracy and limits")]
    certify: bool,
    /// auto needs no tuning; the others are the paper's methods and their rivals
    #[arg(long, default_value = "auto", value_parser = PossibleValuesParser::new(Method::ALL.iter().map(|method| method.name())).try_map(|name| name.parse::<Method>()), help_heading = "The paper's methods")]
    pub(crate) method: Method,
    /// Split the rows, in order, into N blocks [default for a named method: rows / columns + 1]
    #[arg(long, value_name = "N", help_heading = "The paper's methods")]
    blocks: Option<usize>,
    /// Keep N earlier directions in P-CRM; 0 is the paper's method
    #[arg(long, value_name = "N", help_heading = "The paper's methods")]
    memory: Option<usize>,
    /// F-SPM's weights: p0 for the point, then one for each block, adding up to 1 [default: equal]
    #[arg(
        long,
        value_name = "P0,P1,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        help_heading = "The paper's methods"
    )]
    weights: Option<Vec<f64>>,
}

fn whole_number(text: &str) -> Result<usize, &'static str> {
    let number = text.parse::<f64>().ok().filter(|&number| number >= 0.0 && number.fract() == 0.0);
    number.map(|number| number as usize).ok_or("a whole number, such as 500 or 1e6, is needed")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse::<f64>()
        .ok()
        .filter(|&seconds| seconds >= 0.0)
        .ok_or("a number of seconds, 0 or more, is needed")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

impl ProjectArgs {
    /// Every file that is read, which no output may overwrite.
    pub(crate) fn sources(&self) -> Vec<&Source> {
        let own = [&self.matrix, &self.hierarchy, &self.rhs, &self.point].into_iter().flatten();
        own.chain(self.uncertainty.sources()).chain(self.limits.sources()).collect()
    }

    /// The rules or the MPS file, if one stands for A and B.
    pub(crate) fn model(&self) -> Option<&Source> {
        self.matrix.as_ref().filter(|_| self.rhs.is_none())
    }

    /// The file that names the problem.
    pub(crate) fn subject(&self) -> Result<&Source, Failure> {
        let is_stated =
            self.matrix.is_some() || self.hierarchy.is_some() || self.limits.are_given();
        self.sources().first().copied().filter(|_| is_stated).ok_or_else(|| {
            Failure::new("the problem is missing").hint("give A and B, or rules, or one MPS file, or --hierarchy, or --point with --lower, --upper or --inequalities; see --help")
        })
    }

    /// An unmeasured value needs no reading.
    pub(crate) fn point_reader(&self, len: impl Into<Option<usize>>) -> Reader<'static> {
        Reader::vectors().expecting_rows(len).allowing_missing(self.uncertainty.weigh_readings())
    }

    pub(crate) fn options(&self) -> Result<Options, Failure> {
        let weights = self
            .weights
            .as_deref()
            .map(Weights::new)
            .transpose()
            .map_err(pcrm_solvers::Error::from)?;
        let options = Options::new()
            .method(self.method)
            .blocks(self.blocks)
            .memory(self.memory)
            .weights(weights)
            .tolerance(self.tol)
            .max_iterations(self.max_iter)
            .time_limit(self.time_limit)
            .threads(self.threads)
            .least_squares(self.least_squares)
            .rank_tolerance(self.rank_tol)
            .certify(self.certify)
            .multipliers(self.multipliers)
            .statistics(self.uncertainty.statistics)
            .history(self.history.is_some() || self.plot.is_some());
        options.check()?;
        Ok(options)
    }
}

#[derive(Args)]
pub(crate) struct AnalyzeArgs {
    /// The matrix: CSV or text, .xlsx, .ods, Matrix Market, .npy, .npz or .mat, perhaps gzipped
    #[arg(value_name = "A")]
    pub(crate) matrix: Source,
    /// Split the rows, in order, into N blocks
    #[arg(long, value_name = "N")]
    pub(crate) blocks: usize,
    /// Write the figures as JSON
    #[arg(long, value_name = "FILE")]
    pub(crate) report: Option<PathBuf>,
    /// Use at most N threads [default: one per core]
    #[arg(long, value_name = "N")]
    pub(crate) threads: Option<usize>,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct CorrelationArgs {
    /// The square matrix: CSV or text, .xlsx, .ods, Matrix Market, .npy, .npz or .mat
    #[arg(value_name = "C")]
    pub(crate) matrix: Source,
    /// Keep every eigenvalue at or above E; any E above 0 ensures a Cholesky factor
    #[arg(long, value_name = "E", default_value = "0")]
    pub(crate) min_eigenvalue: f64,
    /// Each entry's standard deviation: a table like C. Surer entries move less
    #[arg(long, value_name = "VALUES")]
    pub(crate) sigma: Option<Values>,
    #[command(flatten)]
    pub(crate) common: TableArgs,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct BalanceArgs {
    /// The table, in any format that a matrix may have
    #[arg(value_name = "TABLE")]
    pub(crate) cells: Source,
    /// The total of each row; an empty one is free
    #[arg(long, value_name = "FILE")]
    pub(crate) rows: Source,
    /// The total of each column, likewise
    #[arg(long, value_name = "FILE")]
    pub(crate) columns: Source,
    /// entropy keeps zeros and signs, as RAS does [default: entropy, or euclidean with --sigma]
    #[arg(long, value_parser = distance_parser())]
    pub(crate) distance: Option<Distance>,
    /// Each cell's standard deviation: one number, a share of the cell such as 5%, or a table. Surer cells move less
    #[arg(long, value_name = "VALUES", value_parser = PathBufValueParser::new().try_map(Sigma::new))]
    pub(crate) sigma: Option<Sigma>,
    /// The least value of each cell: one number or a table
    #[arg(long, value_name = "VALUES", allow_hyphen_values = true)]
    pub(crate) lower: Option<Values>,
    /// The greatest value of each cell, likewise
    #[arg(long, value_name = "VALUES", allow_hyphen_values = true)]
    pub(crate) upper: Option<Values>,
    #[command(flatten)]
    pub(crate) common: TableArgs,
}

/// What the commands share that take a table and give it back.
#[derive(Args)]
pub(crate) struct TableArgs {
    /// A table of the same shape, with 1 or true for each entry that must stay
    #[arg(long, value_name = "FILE")]
    pub(crate) fixed: Option<Source>,
    /// Write a .csv or .xlsx table with the labels, or bare .mtx, .npy or .txt [default: CSV on standard output]
    #[arg(short, long, visible_alias = "table", value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// Write the status and statistics as JSON
    #[arg(long, value_name = "FILE")]
    pub(crate) report: Option<PathBuf>,
    /// The largest relative residual that counts as converged
    #[arg(long, value_name = "T", default_value = "1e-12")]
    pub(crate) tol: f64,
    /// Stop after N sweeps [default: 100000]
    #[arg(long, value_name = "N", value_parser = whole_number)]
    pub(crate) max_iter: Option<usize>,
    /// Stop after this long, not counting the reading of the file
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub(crate) time_limit: Option<Duration>,
    /// Print no progress and no summary; notes, warnings and failures still appear
    #[arg(short, long)]
    pub(crate) quiet: bool,
}
