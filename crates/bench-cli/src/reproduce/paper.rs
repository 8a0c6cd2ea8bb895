//! The paper's configurations, and the sweeps that its table implies.

use super::run::{Contender, Rule, Run};

pub(super) const COHERENCES: [f64; 3] = [0.0, 0.1, 0.2];

pub(super) struct Size {
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// For P-CRM and for CRM, each a mean over the coherences.
    pub(super) sweeps: [f64; 2],
    /// Likewise the times, which leave out the factorizations.
    pub(super) seconds: [f64; 2],
}

const fn size(rows: usize, columns: usize, sweeps: [f64; 2], seconds: [f64; 2]) -> Size {
    Size { rows, columns, sweeps, seconds }
}

pub(super) const SIZES: [Size; 12] = [
    size(5000, 500, [22.0 / 3.0, 6.0], [0.06215, 0.05167]),
    size(7500, 500, [6.0, 6.0], [0.07608, 0.07713]),
    size(5000, 250, [6.0, 5.0], [0.03423, 0.02684]),
    size(10000, 500, [6.0, 5.0], [0.10172, 0.08637]),
    size(12500, 500, [5.0, 5.0], [0.10346, 0.10597]),
    size(7500, 250, [5.0, 5.0], [0.04402, 0.04458]),
    size(10000, 250, [5.0, 4.0], [0.05942, 0.04845]),
    size(5000, 100, [3.0, 3.0], [0.01333, 0.01340]),
    size(12500, 250, [4.0, 4.0], [0.05638, 0.05656]),
    size(7500, 100, [3.0, 3.0], [0.02030, 0.01871]),
    size(10000, 100, [2.0, 2.0], [0.02017, 0.02032]),
    size(12500, 100, [2.0, 2.0], [0.02036, 0.02034]),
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

/// One of the paper's mean counts of sweeps, beside ours under the step rule.
struct Count<'a> {
    size: &'a Size,
    contender: Contender,
    paper: f64,
    ours: f64,
}

impl Count<'_> {
    /// The means are thirds, so this is exact.
    fn thirds_apart(&self) -> usize {
        (3.0 * (self.ours - self.paper).abs()).round() as usize
    }
}

fn counts<'a>(sizes: &'a [&Size], runs: &'a [Run]) -> impl Iterator<Item = Count<'a>> {
    sizes.iter().flat_map(move |&size| {
        [Contender::Pcrm, Contender::Crm].into_iter().zip(size.sweeps).map(
            move |(contender, paper)| {
                let ours = size.mean(runs, contender, Rule::Step, |run| run.sweeps as f64);
                Count { size, contender, paper, ours }
            },
        )
    })
}

pub(super) fn equal_counts(sizes: &[&Size], runs: &[Run]) -> usize {
    counts(sizes, runs).filter(|count| count.thirds_apart() == 0).count()
}

/// The paper's counts that ours miss by more than one sweep.
pub(super) fn mismatches(sizes: &[&Size], runs: &[Run]) -> Vec<String> {
    let describe = |Count { size, contender, paper, ours }| {
        format!(
            "{} on {} × {} took {ours:.1} sweeps, and {paper:.1} in the paper",
            contender.name(),
            size.rows,
            size.columns
        )
    };
    counts(sizes, runs).filter(|count| count.thirds_apart() > 3).map(describe).collect()
}
