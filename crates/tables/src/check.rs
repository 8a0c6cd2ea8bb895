//! Which records break which rules, and by how much.

use pcrm_formats::{Condition, Rules};
use pcrm_solvers::faer::MatRef;

/// How many records a rule holds for, fails for, and cannot be told for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// The records that obey it.
    pub holds: usize,
    /// Those that break it.
    pub fails: usize,
    /// Those in which a gap hides it.
    pub unknown: usize,
}

/// Records held against rules. Nothing is stored, so any number of records will do.
///
/// ```
/// use pcrm_solvers::faer::mat;
///
/// let rules = pcrm_formats::Rules::read_bytes("example", b"total = north + south", None)?;
/// let records = mat![[100.0, 60.0, 37.0], [10.0, 6.0, 4.0], [10.0, f64::NAN, 4.0]];
/// let check = pcrm_tables::Check::new(&rules, records.as_ref(), &[0, 1, 2], 0.0)?;
/// assert_eq!((check.violation(0, 0), check.violation(1, 0), check.tally(0).unknown), (3.0, 0.0, 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Check<'a> {
    rules: &'a Rules,
    records: MatRef<'a, f64>,
    columns: &'a [usize],
    tolerance: f64,
}

impl<'a> Check<'a> {
    /// `records` has one in each row, with NaN for a gap, and `columns` has the column of each of the
    /// rules' names. A rule that is missed by at most `tolerance`, in its own units, holds.
    pub fn new(
        rules: &'a Rules,
        records: MatRef<'a, f64>,
        columns: &'a [usize],
        tolerance: f64,
    ) -> Result<Self, crate::Error> {
        if !(tolerance >= 0.0 && tolerance.is_finite()) {
            return Err(crate::Error::new(format!(
                "the tolerance must be a finite number, 0 or more, but it is {tolerance}"
            )));
        } else if columns.len() != rules.names.len()
            || columns.iter().any(|&column| column >= records.ncols())
        {
            return Err(crate::Error::new(
                "the records need a column for each of the rules' names",
            ));
        }
        Ok(Self { rules, records, columns, tolerance })
    }

    /// By how much a record misses a rule: 0 if it holds, and NaN if a gap hides it. A strict
    /// inequality whose sides are equal is missed by the least positive number.
    pub fn violation(&self, record: usize, rule: usize) -> f64 {
        let (mut worst, mut is_hidden) = (0.0_f64, false);
        for condition in &self.rules.rules[rule].conditions {
            let violation = self.of_condition(record, condition);
            is_hidden |= violation.is_nan();
            worst = worst.max(violation);
        }
        if is_hidden && worst == 0.0 { f64::NAN } else { worst }
    }

    fn of_condition(&self, record: usize, condition: &Condition) -> f64 {
        let (mut sum, mut size) = (0.0, 0.0);
        for &(name, factor) in &condition.entries {
            let term = factor * self.records[(record, self.columns[name])];
            sum += term;
            size += term.abs();
        }
        if sum.is_nan() {
            return f64::NAN;
        }
        // Decimal figures are not exact in binary, so 0.1 + 0.2 must count as 0.3.
        let rounding = if size.is_finite() {
            f64::EPSILON * (condition.entries.len() + 1) as f64 * size
        } else {
            0.0
        };
        let excesses = [condition.at_least - sum, sum - condition.at_most];
        let violation = |(excess, is_strict): (f64, bool)| match excess - self.tolerance {
            beyond if beyond > rounding => excess,
            beyond if is_strict && beyond >= -rounding => self.tolerance.max(f64::MIN_POSITIVE),
            _ => 0.0,
        };
        excesses.into_iter().zip(condition.is_strict).map(violation).fold(0.0, f64::max)
    }

    /// One rule's counts over all the records.
    pub fn tally(&self, rule: usize) -> Tally {
        let mut tally = Tally::default();
        for record in 0..self.records.nrows() {
            match self.violation(record, rule) {
                0.0 => tally.holds += 1,
                violation if violation.is_nan() => tally.unknown += 1,
                _ => tally.fails += 1,
            }
        }
        tally
    }
}
