//! Performance profiles, after Dolan and Moré (2002).

use crate::chart::{Area, COLOURS, Curve, Drawing, draw_linear};
use plotters::chart::SeriesLabelPosition;

/// A method, and what it spent on each problem. A problem that it did not solve costs infinitely much.
pub(crate) struct Costs {
    pub(crate) name: String,
    pub(crate) per_problem: Vec<f64>,
}

/// For each method, log₂ of its cost over the best method's on each problem that it solved, in rising order.
fn log_ratios(methods: &[Costs]) -> Vec<Vec<f64>> {
    let best = |problem: usize| {
        methods.iter().map(|method| method.per_problem[problem]).fold(f64::INFINITY, f64::min)
    };
    let of = |method: &Costs| {
        let solved = method.per_problem.iter().enumerate().filter(|(_, cost)| cost.is_finite());
        // Two costs of zero are a tie.
        let ratio = |(problem, &cost): (usize, &f64)| {
            if cost == best(problem) { 1.0 } else { cost / best(problem) }
        };
        let mut ratios: Vec<f64> =
            solved.map(ratio).map(f64::log2).filter(|ratio| ratio.is_finite()).collect();
        ratios.sort_by(f64::total_cmp);
        ratios
    };
    methods.iter().map(of).collect()
}

/// Draws the share of the problems that each method solved within a factor of the best, by this `measure`.
pub(crate) fn draw(area: &Area<'_>, title: &str, measure: &str, methods: &[Costs]) -> Drawing {
    let ratios = log_ratios(methods);
    let end = 1.1 * ratios.iter().flatten().copied().fold(1.0, f64::max);
    let curve = |(index, (method, ratios)): (usize, (&Costs, &Vec<f64>))| {
        let share = |solved: usize| solved as f64 / method.per_problem.len() as f64;
        let steps = ratios
            .iter()
            .enumerate()
            .flat_map(|(k, &ratio)| [(ratio, share(k)), (ratio, share(k + 1))]);
        Curve {
            name: method.name.clone(),
            colour: COLOURS[index % COLOURS.len()],
            // Dashes of different lengths keep curves that coincide in sight.
            dash: Some([1000, 12, 5][index % 3]),
            points: [(0.0, 0.0)]
                .into_iter()
                .chain(steps)
                .chain([(end, share(ratios.len()))])
                .collect(),
        }
    };
    let curves: Vec<Curve> = methods.iter().zip(&ratios).enumerate().map(curve).collect();
    let axes = [
        &format!("log₂ of the {measure} over the best method's")[..],
        "share of the problems solved",
    ];
    // The right third is left free for the legend.
    let ranges = [0.0..1.6 * end, 0.0..1.02];
    draw_linear(area, title, axes, ranges, Some(SeriesLabelPosition::LowerRight), &curves)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn costs_are_compared_with_each_problems_best_and_failures_are_left_out() {
        let costs =
            |per_problem: &[f64]| Costs { name: String::new(), per_problem: per_problem.to_vec() };
        let failed = f64::INFINITY;
        let ratios =
            log_ratios(&[costs(&[8.0, 3.0, failed, 0.0]), costs(&[1.0, failed, failed, 0.0])]);
        assert_eq!(ratios, [vec![0.0, 0.0, 3.0], vec![0.0, 0.0]]);
    }
}
