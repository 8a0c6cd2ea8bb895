//! The sweeps that pcrm and the classical methods take on convex sets, as a table and a plot.

mod problems;
mod profiles;

use crate::chart::{COLOURS, Curve, draw_lines, drawn};
use anyhow::Result;
use pcrm_solvers::{Method, Options, Solution, Unobserved, find_point, nearest_point};
use plotters::chart::SeriesLabelPosition;
use problems::Problem;
use std::path::Path;

/// The residuals to which sweeps are counted.
const NEAREST_TO: f64 = 1e-8;
const ANY_TO: f64 = 1e-10;
const MOST_SWEEPS: usize = 10_000;
const SWEEPS_SHOWN: usize = 100;
const LOWEST_SHOWN: f64 = 1e-13;

/// Each method's name, its colour, whether it is a classical one, and its residual's goal.
const METHODS: [(&str, usize, bool, f64); 4] = [
    ("nearest point: pcrm", 0, false, NEAREST_TO),
    ("nearest point: Dykstra", 0, true, NEAREST_TO),
    ("any point: pcrm", 2, false, ANY_TO),
    ("any point: alternating", 2, true, ANY_TO),
];

/// The residual after each sweep, in the order of [`METHODS`].
fn histories(problem: &Problem) -> Result<[Vec<f64>; 4]> {
    let (sets, options) = (problem.sets(), Options::new().history(true));
    let own = |solution: Solution| solution.report.history.iter().map(|at| at.residual).collect();
    let classical = |method| options.clone().method(method).max_iterations(MOST_SWEEPS);
    Ok([
        own(nearest_point(&sets, &problem.start, &options, &mut Unobserved)?),
        own(nearest_point(&sets, &problem.start, &classical(Method::Dykstra), &mut Unobserved)?),
        own(find_point(&sets, &problem.start, &options, &mut Unobserved)?),
        own(find_point(&sets, &problem.start, &classical(Method::Alternating), &mut Unobserved)?),
    ])
}

fn table_row(problem: &Problem, histories: &[Vec<f64>; 4]) -> String {
    let cells = histories.iter().zip(METHODS).map(|(history, (.., goal))| {
        let sweeps = history.iter().position(|&residual| residual <= goal);
        sweeps.map_or(format!("over {}", history.len()), |index| (index + 1).to_string())
    });
    format!("| {} | {} |\n", problem.name, cells.collect::<Vec<_>>().join(" | "))
}

fn curves(histories: &[Vec<f64>; 4]) -> Vec<Curve> {
    let curve =
        |(history, (name, colour, is_classical, _)): (&Vec<f64>, (&str, usize, bool, _))| {
            let shown = history.iter().take(SWEEPS_SHOWN).zip(1..);
            Curve {
                name: name.into(),
                colour: COLOURS[colour],
                dash: is_classical.then_some(8),
                points: shown.map(|(at, sweep)| (f64::from(sweep), at.max(LOWEST_SHOWN))).collect(),
            }
        };
    histories.iter().zip(METHODS).map(curve).collect()
}

/// Prints the table, and writes the plot into `out`.
pub(crate) fn run(seed: u64, out: &Path) -> Result<()> {
    let header = METHODS.map(|method| method.0).join(" | ");
    let mut table = format!("| sets | {header} |\n{}|\n", "| --- ".repeat(METHODS.len() + 1));
    let mut panels = Vec::new();
    for problem in problems::all(seed)? {
        let histories = histories(&problem)?;
        table += &table_row(&problem, &histories);
        panels.push((problem.name, curves(&histories)));
    }
    let plot = drawn((1120, 760), |area| {
        area.split_evenly((2, 2)).iter().zip(&panels).enumerate().try_for_each(
            |(number, (area, (title, curves)))| {
                let legend = (number == 0).then_some(SeriesLabelPosition::UpperRight);
                draw_lines(area, title, ["sweep", "residual"], legend, curves)
            },
        )
    })?;
    let path = out.join("convex-sweeps.svg");
    std::fs::write(&path, plot)?;
    println!("Sweeps to {NEAREST_TO:e} for the nearest point, and to {ANY_TO:e} for any point:\n");
    let profiles = out.join("convex-profiles.svg");
    std::fs::write(&profiles, profiles::plot(seed)?)?;
    println!("{table}\nThe plots are {} and {}.", path.display(), profiles.display());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use pcrm_solvers::Status;
    use pcrm_solvers::faer::{Col, ColRef};

    /// The fewest sweeps that any of five NumPy prototypes took on each kind of problem, for the
    /// nearest point and for any point.
    const PROTOTYPE_SWEEPS: [(usize, usize); 4] = [(15, 14), (6, 6), (40, 9), (85, 19)];

    /// By Dykstra's method, or for the lens, where that is too slow, as the nearest point of its rim.
    fn nearest(problem: &Problem) -> Col<f64> {
        if problem.name.contains("lens") {
            let mut across = ColRef::from_slice(&problem.start).to_owned();
            across[0] = 0.0;
            return &across * ((1.0 - 0.999 * 0.999_f64).sqrt() / across.norm_l2());
        }
        let options = Options::new().method(Method::Dykstra).tolerance(1e-14);
        let plain =
            nearest_point(&problem.sets(), &problem.start, &options, &mut Unobserved).unwrap();
        assert_eq!(plain.report.status, Status::Converged);
        ColRef::from_slice(&plain.x).to_owned()
    }

    #[test]
    fn the_nearest_point_takes_at_most_twice_the_prototypes_sweeps() {
        for seed in 1..=5 {
            for (problem, (sweeps, _)) in problems::all(seed).unwrap().iter().zip(PROTOTYPE_SWEEPS)
            {
                let expected: Vec<f64> = nearest(problem).iter().copied().collect();
                let options = Options::new().solution(&expected).history(true);
                let solution =
                    nearest_point(&problem.sets(), &problem.start, &options, &mut Unobserved);
                let report = solution.unwrap().report;
                assert_eq!(report.status, Status::Converged, "{}", problem.name);
                let is_there =
                    |at: &&pcrm_solvers::Record| at.residual.max(at.error.unwrap()) <= NEAREST_TO;
                let taken = report.history.iter().find(is_there).unwrap().iteration;
                assert!(taken <= 2 * sweeps, "{taken} sweeps on {}, seed {seed}", problem.name);
            }
        }
    }

    #[test]
    fn any_point_takes_at_most_twice_the_prototypes_sweeps() {
        for seed in 1..=5 {
            for (problem, (_, sweeps)) in problems::all(seed).unwrap().iter().zip(PROTOTYPE_SWEEPS)
            {
                let options = Options::new().tolerance(ANY_TO).max_iterations(2 * sweeps);
                let Solution { x, report, .. } =
                    find_point(&problem.sets(), &problem.start, &options, &mut Unobserved).unwrap();
                assert_eq!(report.status, Status::Converged, "{}, seed {seed}", problem.name);
                let size = ColRef::from_slice(&problem.start).norm_l2();
                for set in problem.sets() {
                    let offset = ColRef::from_slice(&set.projection(&x)) - ColRef::from_slice(&x);
                    assert!(offset.norm_l2() <= ANY_TO * size);
                }
            }
        }
    }
}
