//! `pcrm analyze`.

use crate::args::AnalyzeArgs;
use crate::delivery::Delivery;
use crate::failure::{Failure, printable, to_stdout};
use crate::figures::rounded;
use crate::files::Files;
use crate::memory;
use crate::sinks::Claims;
use crate::stored::Stored;
use pcrm_formats::Reader;
use pcrm_solvers::geom::{Certainty, Rate};
use pcrm_solvers::{Analysis, Options, Weights, analyze};
use pcrm_tables::internal::count;
use serde_json::{Value, json};

/// The reduction of the error for which sweeps are predicted.
const REDUCTION: f64 = 1e-8;
const PAIRS_SHOWN: usize = 3;
/// A rate nearer to 1 than this would lose its digits when printed with four decimals.
const SMALLEST_PRINTED_GAP: f64 = 1e-3;
/// More sweeps than this are easier to read with an exponent.
const MOST_COUNTED_SWEEPS: f64 = 1e7;
/// This many sweeps take moments.
const FEW_SWEEPS: f64 = 500.0;
/// The default limit of a named method.
const MOST_SWEEPS: f64 = 10_000.0;

pub(crate) fn run(args: &AnalyzeArgs) -> Result<(), Failure> {
    let options = Options::new().blocks(args.blocks).threads(args.threads);
    options.check()?;
    let report = Claims::beside(vec![&args.matrix]).claim("--report", args.report.as_ref())?;
    let mut files = Files::new(args.threads);
    let mut file = files.read_once(&args.matrix, Reader::matrix())?;
    files.alignment.accept(&args.matrix, &mut file, None);
    files.tell();
    let shape = (file.array.nrows(), file.array.ncols());
    let _guard = memory::while_using(&args.matrix, shape);
    let analysis = analyze(Stored::new(file.array)?.matrix(), &options)?;
    let figures = as_json(&analysis, shape);
    let mut delivery = Delivery::default();
    delivery.add_json(report.as_ref(), &figures);
    delivery.finish()?;
    let title = printable(&format!(
        "{}: {} in {}, split into {}",
        args.matrix,
        count(shape.0, "equation"),
        count(shape.1, "unknown"),
        count(analysis.blocks, "block")
    ));
    to_stdout(|out| writeln!(out, "{title}\n{}", in_words(&analysis, shape.0).join("\n")))
}

fn as_json(analysis: &Analysis, (rows, columns): (usize, usize)) -> Value {
    let Analysis { blocks, rank, spectrum, paper_bound, .. } = analysis;
    let cosine =
        |&angle: &f64| if angle == std::f64::consts::FRAC_PI_2 { 0.0 } else { angle.cos() };
    let cosines: Option<Vec<Vec<f64>>> = analysis
        .friedrichs_angles
        .as_ref()
        .map(|angles| angles.iter().map(|row| row.iter().map(cosine).collect()).collect());
    let pairs: Vec<Value> = analysis
        .narrowest_pairs(PAIRS_SHOWN)
        .iter()
        .map(|(i, j, angle)| json!({"blocks": [i + 1, j + 1], "radians": angle}))
        .collect();
    let paper = paper_bound.map(|bound| {
        json!({"ln_error_bound": bound.ln(), "pcrm_ln_gap": bound.pcrm_rate().ln_gap(), "cimmino_ln_gap": bound.fspm_rate(&Weights::cimmino(*blocks)).ln_gap()})
    });
    json!({
        "rows": rows,
        "columns": columns,
        "blocks": blocks,
        "estimated": spectrum.certainty != Certainty::Exact,
        "rank": rank,
        "intersection_dimension": spectrum.intersection_dimension,
        "friedrichs_cosines": cosines,
        "narrowest_pairs": pairs,
        "smallest_eigenvalue": spectrum.smallest,
        "largest_eigenvalue": spectrum.largest,
        "error_bound": spectrum.error_bound().value(),
        "cimmino_rate": spectrum.fspm_rate().value(),
        "pcrm_rate_bound": spectrum.pcrm_rate().value(),
        "predicted_sweeps": {"reduction": REDUCTION, "cimmino": spectrum.fspm_rate().sweeps_for(REDUCTION), "pcrm": spectrum.pcrm_rate().sweeps_for(REDUCTION)},
        "paper": paper,
    })
}

fn pace(rate: Rate) -> String {
    let sweeps = rate.sweeps_for(REDUCTION);
    let factor = if rate.gap() < SMALLEST_PRINTED_GAP {
        format!("1 − {:.1e}", rate.gap())
    } else {
        format!("{:.4}", rate.value())
    };
    format!(
        "{} (rate {factor})",
        if sweeps < MOST_COUNTED_SWEEPS {
            count(sweeps as usize, "sweep")
        } else {
            format!("{sweeps:.1e} sweeps")
        }
    )
}

fn in_words(analysis: &Analysis, rows: usize) -> Vec<String> {
    let spectrum = &analysis.spectrum;
    let mut lines = vec![match analysis.rank.zip(spectrum.intersection_dimension) {
        Some((rank, dimension)) => {
            let freedom = if dimension == 0 { "a solution is unique".into() } else { format!("solutions can move in {}", count(dimension, "direction")) };
            format!("Rank {rank}, with {} to spare. The intersection has dimension {dimension}: {freedom}.", count(rows - rank, "equation"))
        }
        None => "The matrix is too large to decompose, so its rank is unknown. Every figure below is an estimate, and may be optimistic.".into(),
    }];
    let pairs = analysis.narrowest_pairs(PAIRS_SHOWN);
    if !pairs.is_empty() {
        lines.push(
            "\nThe most nearly parallel blocks (small angles slow the methods down; 90° is best):"
                .into(),
        );
        lines.extend(pairs.iter().map(|(i, j, angle)| {
            format!("  blocks {} and {}: {}°", i + 1, j + 1, rounded(angle.to_degrees()))
        }));
    }
    lines.push(format!("\nError bound: a point is at most {} times as far from the solutions as from the farthest block.", rounded(spectrum.error_bound().value())));
    lines.extend(analysis.paper_bound.map(|bound| {
        format!(
            "The paper's bound r_m on that factor is 10^{:.1}.",
            bound.ln() / std::f64::consts::LN_10
        )
    }));
    lines.push(format!(
        "\nTo shrink the error by {REDUCTION:e}, at most:\n  P-CRM    {}\n  Cimmino  {}\n",
        pace(spectrum.pcrm_rate()),
        pace(spectrum.fspm_rate())
    ));
    lines.push(match spectrum.pcrm_rate().sweeps_for(REDUCTION) {
        ..=FEW_SWEEPS => "Plain P-CRM suits these blocks.".into(),
        ..=MOST_SWEEPS => "Plain P-CRM will finish, but slowly. Use fewer blocks, add --memory 5000, or leave out --method.".into(),
        _ => "Plain P-CRM is likely to reach its iteration limit. Leave out --method, or add --memory 5000.\nIt also helps to put nearly parallel equations in the same block.".into(),
    });
    lines
}
