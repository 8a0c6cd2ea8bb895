//! From rules to rows and bounds, and back.

use super::{Condition, Rule, Rules};
use crate::labels::listed;
use crate::{Array, Model};

/// Each row of a long chain would otherwise hold a copy of all its text.
const LONGEST_SHARED_LABEL: usize = 200;

impl Condition {
    /// The name's place and its range, if the condition is on one name.
    fn as_bound(&self) -> Option<(usize, f64, f64)> {
        let [(j, factor)] = self.entries[..] else { return None };
        let (first, second) = (self.at_least / factor + 0.0, self.at_most / factor + 0.0);
        Some(if factor > 0.0 { (j, first, second) } else { (j, second, first) })
    }
}

impl Rule {
    fn row_label(&self) -> String {
        match self.label.char_indices().nth(LONGEST_SHARED_LABEL) {
            Some((end, _)) if self.conditions.len() > 2 => format!("{}…", &self.label[..end]),
            _ => self.label.clone(),
        }
    }
}

impl Rules {
    /// The polyhedron of the rules, in which a condition on one name is a bound. No nearest point
    /// obeys a strict inequality, so that allows its side, with a note.
    pub fn model(&self) -> Model {
        let count = self.names.len();
        let (mut lower, mut upper) = (vec![f64::NEG_INFINITY; count], vec![f64::INFINITY; count]);
        let conditions = self.rules.iter().flat_map(|rule| &rule.conditions);
        for (j, low, high) in conditions.filter_map(Condition::as_bound) {
            (lower[j], upper[j]) = (lower[j].max(low), upper[j].min(high));
        }
        // Bounds that contradict each other stay rules, so that the conflict gets their names.
        let is_empty =
            |j: usize| lower[j] > upper[j] || (lower[j] == upper[j] && lower[j].is_infinite());
        let is_contradicted: Vec<bool> = (0..count).map(is_empty).collect();
        for j in (0..count).filter(|&j| is_contradicted[j]) {
            (lower[j], upper[j]) = (f64::NEG_INFINITY, f64::INFINITY);
        }

        let mut model = Model::of_bounds(lower, upper, self.names.clone());
        let mut entries = Vec::new();
        for rule in &self.rules {
            for condition in &rule.conditions {
                if condition.as_bound().is_some_and(|bound| !is_contradicted[bound.0]) {
                    continue;
                }
                let row = model.at_most.len() as u32;
                entries.extend(condition.entries.iter().map(|&(j, value)| (row, j as u32, value)));
                model.at_least.push(condition.at_least);
                model.at_most.push(condition.at_most);
                model.row_labels.push(rule.row_label());
            }
        }
        model.matrix = Array::sparse(model.at_most.len(), count, vec![entries]);
        model.unquoted.clone_from(&self.unquoted);

        let is_strict =
            |rule: &&Rule| rule.conditions.iter().any(|own| own.is_strict.contains(&true));
        let strict: Vec<String> =
            self.rules.iter().filter(is_strict).map(Rule::row_label).collect();
        if let Some(labels) = listed(strict.iter()) {
            model.notes.push(format!(
                "no nearest point obeys a strict inequality, so < and > are taken as <= and >= in {labels}"
            ));
        }
        model
    }

    /// Adds a rule with one condition.
    pub fn push(&mut self, label: String, entries: Vec<(usize, f64)>, at_least: f64, at_most: f64) {
        let condition = Condition { entries, at_least, at_most, is_strict: [false; 2] };
        self.rules.push(Rule { label, conditions: vec![condition] });
    }
}

impl From<&Model> for Rules {
    /// A rule for each row, and for each column that has a bound.
    fn from(model: &Model) -> Self {
        let mut rules = Self { names: model.column_labels.clone(), ..Self::default() };
        let mut rows = vec![Vec::new(); model.at_most.len()];
        model.matrix.entries().for_each(|(i, j, value)| rows[i].push((j, value)));
        for (i, entries) in rows.into_iter().enumerate() {
            let label =
                model.row_labels.get(i).cloned().unwrap_or_else(|| format!("row {}", i + 1));
            rules.push(label, entries, model.at_least[i], model.at_most[i]);
        }
        for (j, name) in model.column_labels.iter().enumerate() {
            if model.lower[j].is_finite() || model.upper[j].is_finite() {
                rules.push(
                    format!("bounds of {name}"),
                    vec![(j, 1.0)],
                    model.lower[j],
                    model.upper[j],
                );
            }
        }
        rules
    }
}
