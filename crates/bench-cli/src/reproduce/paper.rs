//! The paper's configurations, and the sweeps that its table implies.

use super::run::{Contender, Rule, Run};

pub(super) const COHERENCES: [f64; 3] = [0.0, 0.1, 0.2];

pub(super) struct Size {
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// For P-CRM and for CRM, each a mean over the coherences.
    pub(super) sweeps: [f64; 2],
}

const fn size(rows: usize, columns: usize, pcrm: f64, crm: f64) -> Size {
    Size { rows, columns, sweeps: [pcrm, crm] }
}

pub(super) const SIZES: [Size; 12] = [
    size(5000, 500, 22.0 / 3.0, 6.0),
    size(7500, 500, 6.0, 6.0),
    size(5000, 250, 6.0, 5.0),
    size(10000, 500, 6.0, 5.0),
    size(12500, 500, 5.0, 5.0),
    size(7500, 250, 5.0, 5.0),
    size(10000, 250, 5.0, 4.0),
    size(5000, 100, 3.0, 3.0),
    size(12500, 250, 4.0, 4.0),
    size(7500, 100, 3.0, 3.0),
    size(10000, 100, 2.0, 2.0),
    size(12500, 100, 2.0, 2.0),
];

impl Size {
    pub(super) fn blocks(&self) -> usize {
        self.rows / self.columns + 1
    }

    /// One contender's runs at this size, one for each coherence.
    pub(super) fn runs<'a>(
        &self,
        runs: &'a [Run],
        contender: Contender,
        rule: Rule,
    ) -> impl Iterator<Item = &'a Run> {
        runs.iter().filter(move |run| {
            (run.rows, run.columns, run.method, run.rule)
                == (self.rows, self.columns, contender, rule)
        })
    }

    pub(super) fn mean(
        &self,
        runs: &[Run],
        contender: Contender,
        rule: Rule,
        field: impl Fn(&Run) -> f64,
    ) -> f64 {
        self.runs(runs, contender, rule).map(field).sum::<f64>() / COHERENCES.len() as f64
    }
}

/// The paper's counts that the step rule misses by more than one sweep.
pub(super) fn mismatches(sizes: &[&Size], runs: &[Run]) -> Vec<String> {
    let cells = sizes.iter().flat_map(|size| {
        [Contender::Pcrm, Contender::Crm]
            .into_iter()
            .zip(size.sweeps)
            .map(move |(contender, paper)| (size, contender, paper))
    });
    let mismatch = |(size, contender, paper): (&&Size, Contender, f64)| {
        let ours = size.mean(runs, contender, Rule::Step, |run| run.sweeps as f64);
        ((ours - paper).abs() > 1.0 + 1e-9).then(|| {
            format!(
                "{} on {} × {} took {ours:.1} sweeps, and {paper:.1} in the paper",
                contender.name(),
                size.rows,
                size.columns
            )
        })
    };
    cells.filter_map(mismatch).collect()
}
