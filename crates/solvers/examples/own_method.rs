//! Defines a method outside the library, and races it against P-CRM under the same loop.

use pcrm_solvers::faer::Mat;
use pcrm_solvers::methods::{self, Method, ParallelCrm, Sets, Step};
use pcrm_solvers::sets::Affine;
use pcrm_solvers::{AffineSubspace, ConvexSet, Error, Options, Unobserved};

/// Alternating projections that go this many times as far as each set.
struct Relaxed(f64);

impl Method for Relaxed {
    fn step(&mut self, sets: &mut Sets<'_>, point: &mut [f64]) -> Step {
        let mut offset = vec![0.0; point.len()];
        for set in 0..sets.count() {
            sets.offset(set, point, &mut offset);
            point.iter_mut().zip(&offset).for_each(|(value, offset)| *value += self.0 * offset);
        }
        Step::Taken
    }
}

fn main() -> Result<(), Error> {
    // Twenty blocks of five equations in 200 unknowns, whose rows are much alike.
    let mut blocks = Vec::new();
    for block in 0..20 {
        let entry = |i, j| 0.5 + (((block * 5 + i) * 200 + j) as f64).powi(2).sin();
        let rows = Mat::from_fn(5, 200, entry);
        blocks.push(Affine::new(AffineSubspace::from_equations(rows.as_ref(), &[1.0; 5])?));
    }
    let sets: Vec<&dyn ConvexSet> = blocks.iter().map(|block| block as _).collect();
    let options = Options::new().tolerance(1e-10);

    let racers: [(&str, &mut dyn Method); 2] =
        [("P-CRM", &mut ParallelCrm::new()), ("relaxed projections", &mut Relaxed(1.2))];
    for (name, method) in racers {
        let report = methods::run(method, &sets, &[0.0; 200], &options, &mut Unobserved)?.report;
        println!(
            "{name}: {} after {} sweeps and {} evaluations, in {:.1?}",
            report.status.name(),
            report.iterations,
            report.evaluations,
            report.solve_time
        );
    }
    Ok(())
}
