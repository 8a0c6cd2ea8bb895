//! Shows a plain solve to the caller's observer, history and stopping rule in the caller's terms.

use crate::{Observer, Options, Progress, Report, Status, StopRule};
use pcrm_geom::linalg::{distance, norm};
use std::ops::ControlFlow;

/// The x and the coordinates that a plain point stands for.
type PointOf<'t> = &'t dyn Fn(&[f64]) -> Option<(Vec<f64>, Vec<f64>)>;
/// The caller's residual there.
type ResidualOf<'t> = &'t dyn Fn(&[f64], Vec<f64>) -> Option<f64>;

pub(super) struct Translator<'t> {
    pub(super) observer: &'t mut dyn Observer,
    pub(super) options: &'t Options,
    pub(super) point_of: PointOf<'t>,
    pub(super) residual_of: Option<ResidualOf<'t>>,
    /// Where the caller's residual is not computed, it is taken to be this times the plain one.
    pub(super) residual_scale: f64,
    /// The sweeps and projections of the call's earlier solves.
    pub(super) before: (usize, usize),
    /// The sweep, the residual and the error of each point that was translated.
    pub(super) seen: Vec<(usize, f64, Option<f64>)>,
    pub(super) is_rule_met: bool,
}

impl Translator<'_> {
    fn point_and_residual(&self, plain: &Progress<'_>) -> Option<(Vec<f64>, f64)> {
        let (x, coordinates) = (self.point_of)(plain.point)?;
        let residual = self.residual_of.and_then(|residual_of| residual_of(&x, coordinates));
        Some((x, residual.unwrap_or(self.residual_scale * plain.residual)))
    }

    fn progress<'p>(&self, plain: &Progress<'_>, point: &'p [f64], residual: f64) -> Progress<'p> {
        let (iteration, projections) =
            (self.before.0 + plain.iteration, self.before.1 + plain.projections);
        Progress { iteration, projections, residual, point }
    }

    /// Puts what was seen into the plain solve's report.
    pub(super) fn translate(self, report: &mut Report) {
        let mut seen = self.seen.into_iter().peekable();
        for record in &mut report.history {
            (record.residual, record.error) = seen
                .next_if(|seen| seen.0 == record.iteration)
                .map_or((self.residual_scale * record.residual, None), |seen| (seen.1, seen.2));
        }
        if self.is_rule_met && report.status == Status::Interrupted {
            report.status = Status::RuleMet;
        }
    }
}

impl Observer for Translator<'_> {
    fn after_sweep(&mut self, plain: &Progress<'_>) -> ControlFlow<()> {
        let Some((x, residual)) = self.point_and_residual(plain) else {
            return ControlFlow::Continue(());
        };
        let error = self.options.solution.as_ref().map(|solution| match norm(solution) {
            0.0 => norm(&x),
            size => distance(&x, solution) / size,
        });
        self.seen.push((plain.iteration, residual, error));
        if self.observer.wants_sweeps() {
            self.observer.after_sweep(&self.progress(plain, &x, residual))?;
        }
        self.is_rule_met = matches!((&self.options.stop, error), (StopRule::Error(limit), Some(error)) if error <= *limit);
        if self.is_rule_met { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn wants_sweeps(&self) -> bool {
        self.observer.wants_sweeps() || self.options.solution.is_some()
    }

    fn is_cancelled(&mut self) -> bool {
        self.observer.is_cancelled()
    }

    fn before_factoring(&mut self, best: &Progress<'_>) {
        if let Some((x, _)) = (self.point_of)(best.point) {
            self.observer.before_factoring(&self.progress(
                best,
                &x,
                self.residual_scale * best.residual,
            ));
        }
    }

    fn after_factoring(&mut self) {
        self.observer.after_factoring();
    }
}
