//! One reduction, with whatever has been factored for it.

use crate::entry::project::{prepare, solve_prepared};
use crate::equations::Prepared;
use crate::reductions::weights::Reduction;
use crate::{Error, Observer, Options, StopRule, Unobserved};

pub(super) struct Part<'a> {
    pub(super) reduction: Reduction<'a>,
    pub(super) is_least_squares: bool,
    pub(super) prepared: Option<Prepared<'a>>,
    /// The unmeasured values that stay open, and the equations among them.
    open: Option<(Vec<usize>, Prepared<'static>)>,
}

impl<'a> Part<'a> {
    pub(super) fn new(reduction: Reduction<'a>, is_least_squares: bool) -> Result<Self, Error> {
        let open = reduction.open_equations()?.map(|(coordinates, equations)| {
            prepare(&equations, &Options::new().threads(1), &mut Unobserved)
                .map(|prepared| (coordinates, prepared))
        });
        Ok(Self { reduction, is_least_squares, prepared: None, open: open.transpose()? })
    }

    /// The known solution is the caller's x, which the plain solve never sees.
    pub(super) fn plain_options(&self, options: &Options) -> Options {
        let mut plain = options.clone().least_squares(self.is_least_squares).statistics(false);
        plain.solution = None;
        if matches!(plain.stop, StopRule::Error(_)) {
            plain.stop = StopRule::Residual;
        }
        plain
    }

    pub(super) fn prepare(
        &mut self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        self.prepared =
            Some(prepare(&self.reduction.matrix, &self.plain_options(options), observer)?);
        Ok(())
    }

    /// All coordinates of the step that the plain problem's `solution` stands for, and the
    /// relative error of those that stay open.
    pub(super) fn completed(
        &self,
        solution: &[f64],
        residual: &[f64],
    ) -> Result<(Vec<f64>, f64), Error> {
        let mut step = solution.to_vec();
        self.reduction.complete(&mut step, residual);
        let Some((open, equations)) = &self.open else { return Ok((step, 0.0)) };
        let found: Vec<f64> = open.iter().map(|&j| step[j]).collect();
        let problem = (&vec![0.0; equations.size.rows][..], &found[..]);
        let needless =
            solve_prepared(equations, problem, &Options::new().threads(1), &mut Unobserved)?;
        open.iter().zip(&needless.x).for_each(|(&j, part)| step[j] -= part);
        Ok((step, needless.report.error_estimate.unwrap_or(needless.report.residual)))
    }
}
