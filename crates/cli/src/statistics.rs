//! `--statistics` in the report, in the table and in words.

use crate::facts::Facts;
use pcrm_solvers::Statistics;
use pcrm_tables::internal::count;
use serde::{Serialize, Serializer};

/// The most readings that one line names.
const MOST_NAMED: usize = 8;
/// How many readings are named after the most suspect.
const RUNNERS_UP: usize = 3;
/// A sound reading's z-score exceeds this once in twenty times.
const NOTABLE: f64 = 1.96;

/// NaN and infinity become `null`, and positions count from 1.
#[derive(Serialize)]
struct Json<'a> {
    chi_square: f64,
    degrees_of_freedom: usize,
    p_value: f64,
    suspects: Vec<usize>,
    undetermined: Vec<usize>,
    sigma: &'a [f64],
    z: &'a [f64],
    /// Where a covariance makes them differ from `z`.
    #[serde(skip_serializing_if = "Option::is_none")]
    scores: Option<&'a [f64]>,
    #[serde(skip_serializing_if = "<[f64]>::is_empty")]
    equation_scores: &'a [f64],
    #[serde(skip_serializing_if = "Vec::is_empty")]
    suspect_equations: Vec<usize>,
}

pub(crate) fn as_json<S: Serializer>(
    found: &Option<Statistics>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let from_one = |places: &[usize]| places.iter().map(|place| place + 1).collect();
    let json = found.as_ref().map(|found| Json {
        chi_square: found.chi_square,
        degrees_of_freedom: found.degrees_of_freedom,
        p_value: found.p_value,
        suspects: from_one(&found.suspects()),
        undetermined: from_one(&found.undetermined),
        sigma: &found.sigma,
        z: &found.z,
        scores: Some(&found.scores[..]).filter(|scores| {
            scores.iter().zip(&found.z).any(|(score, z)| score.total_cmp(z).is_ne())
        }),
        equation_scores: &found.equation_scores,
        suspect_equations: from_one(&found.suspect_equations()),
    });
    json.serialize(serializer)
}

/// What is special about each value, given its reading's standard deviation.
pub(crate) fn remarks(found: &Statistics, given: Option<&[f64]>) -> Vec<&'static str> {
    let remark = |j: usize| match given.map_or(1.0, |given| given[j]) {
        0.0 => "fixed",
        f64::INFINITY => "unmeasured",
        _ if found.z[j].is_nan() => "unchecked",
        _ => "",
    };
    let mut remarks: Vec<&str> = (0..found.z.len()).map(remark).collect();
    found.undetermined.iter().for_each(|&j| remarks[j] = "undetermined");
    let suspects = found.suspects();
    suspects
        .iter()
        .for_each(|&j| remarks[j] = if suspects.len() == 1 { "suspect" } else { "suspect (tied)" });
    remarks
}

pub(crate) fn test(found: &Statistics) -> String {
    const SMALL: f64 = 1e-3;
    let Statistics { chi_square, p_value, .. } = *found;
    let p_value = if p_value < SMALL { format!("{p_value:.1e}") } else { format!("{p_value:.4}") };
    format!(
        "chi-square {chi_square:.3} with {} of freedom, p = {p_value}",
        count(found.degrees_of_freedom, "degree")
    )
}

fn name(names: &[String], j: usize) -> String {
    names.get(j).map_or_else(|| format!("value {}", j + 1), |name| format!("{name:?}"))
}

fn listed(names: &[String], places: &[usize]) -> String {
    let mut shown: Vec<String> = places.iter().take(MOST_NAMED).map(|&j| name(names, j)).collect();
    let last = if places.len() > MOST_NAMED {
        format!("{} more", places.len() - MOST_NAMED)
    } else {
        shown.pop().unwrap_or_default()
    };
    if shown.is_empty() { last } else { format!("{} and {last}", shown.join(", ")) }
}

/// The lines that a user must not miss. `which` names the solve, if there are several.
pub(crate) fn warnings(found: &Statistics, facts: &Facts, which: &str) -> Vec<String> {
    let (mut lines, names) = (Vec::new(), &facts.unknown_names);
    if !found.undetermined.is_empty() {
        let open = listed(names, &found.undetermined);
        lines.push(format!("warning: the equations leave {open} undetermined{which}; the solution nearest the readings, or 0, was written"));
    }
    if found.p_value >= Statistics::SIGNIFICANCE {
        return lines;
    }
    lines.push(format!(
        "warning: the data disagree by more than their standard deviations allow{which}: {}",
        test(found)
    ));
    for i in found.suspect_equations().into_iter().take(MOST_NAMED) {
        let name = facts
            .equation_names
            .get(i)
            .map_or_else(|| (i + 1).to_string(), |name| format!("{name:?}"));
        lines.push(format!(
            "  the most suspect equation is {name} (z = {:.2})",
            found.equation_scores[i]
        ));
    }
    let suspects = found.suspects();
    let Some(&first) = suspects.first() else { return lines };
    let (named, z) = (listed(names, &suspects), found.scores[first]);
    lines.push(match suspects.len() {
        1 => format!("  the most suspect reading is {named} (z = {z:.2})"),
        _ => format!(
            "  the most suspect readings are {named} (|z| = {:.2}), which cannot be told apart",
            z.abs()
        ),
    });
    let mut others: Vec<usize> = (0..found.scores.len())
        .filter(|j| found.scores[*j].abs() > NOTABLE && suspects.binary_search(j).is_err())
        .collect();
    others.sort_by(|&i, &j| found.scores[j].abs().total_cmp(&found.scores[i].abs()));
    let others: Vec<String> = others
        .iter()
        .take(RUNNERS_UP)
        .map(|&j| format!("{} (z = {:.2})", name(names, j), found.scores[j]))
        .collect();
    if !others.is_empty() {
        lines.push(format!("  next: {}", others.join(", ")));
    }
    lines.push("  hint: a faulty reading raises other scores too; give the suspect a sigma of inf, and run again".into());
    lines
}
