//! Finding a model's names among the labels of a table.

use pcrm_formats::labels::{Labels, folded, is_numbering, listed};

/// Where a model's names stand among the readings, and what is doubtful about that.
///
/// ```
/// use pcrm_formats::labels::Labels;
///
/// let texts = |texts: &[&str]| texts.iter().map(|text| text.to_string()).collect::<Vec<_>>();
/// let readings = Labels::new(texts(&["id", "North", "total"]));
/// let found = pcrm_tables::Binding::new(&texts(&["total", "north", "south"]), &[], &[], &readings);
/// assert_eq!((found.places, found.lacking), (vec![2, 1, 3], vec![2]));
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Binding {
    /// Each name's place. Those that the readings lack follow the readings.
    pub places: Vec<usize>,
    /// The names that the readings lack, by their places in the model.
    pub lacking: Vec<usize>,
    /// Each as a sentence for the user.
    pub warnings: Vec<String>,
}

impl Binding {
    /// `unquoted` and `only_parts` are the [model's](pcrm_formats::Model).
    pub fn new(
        names: &[String],
        unquoted: &[String],
        only_parts: &[(usize, usize)],
        readings: &Labels,
    ) -> Self {
        let labels = readings.texts();
        let mut places = Labels::new(names.to_vec()).locate(readings);
        let mut warnings = Vec::new();
        if !readings.is_numbering() {
            warnings.extend(unquoted.iter().filter_map(|text| misread(text, &labels)));
        }
        for (name, label) in
            names.iter().zip(&places).filter_map(|(name, place)| Some((name, &labels[(*place)?])))
        {
            if name != label && signs(name) != signs(label) {
                warnings.push(format!(
                    "the name {name:?} was paired with the label {label:?}; if that is meant, write the label in quotes"
                ));
            }
        }
        warnings.extend(pair_numbered(names, &labels, &mut places));
        warnings.extend(pair_only_parts(names, only_parts, &mut places));

        let lacking = unplaced(&places);
        let mut next = labels.len()..;
        let places = places.into_iter().filter_map(|place| place.or_else(|| next.next())).collect();
        Self { places, lacking, warnings }
    }
}

fn unplaced(places: &[Option<usize>]) -> Vec<usize> {
    (0..places.len()).filter(|&j| places[j].is_none()).collect()
}

/// The marks in a name that may change its meaning, as `%` does. Those that only join words do not.
fn signs(name: &str) -> String {
    let is_joint = |letter: char| letter.is_whitespace() || "._-'".contains(letter);
    folded(name).chars().filter(|&letter| !letter.is_alphanumeric() && !is_joint(letter)).collect()
}

/// The warning for a piece of a rule that is also a label.
fn misread(text: &str, labels: &[String]) -> Option<String> {
    let label = labels.iter().find(|label| label.trim().eq_ignore_ascii_case(text))?;
    let reading = match text.split_once(':') {
        Some((rule, rest)) => format!("the name {rest} in a rule called {rule}"),
        None => "a number".into(),
    };
    Some(format!(
        "{text} in the rules was read as {reading}, but it is also a label; for that value, write {label:?} in quotes"
    ))
}

/// Bottom series that have only numbers for names take the readings that are left, in order.
fn pair_numbered(
    names: &[String],
    labels: &[String],
    places: &mut [Option<usize>],
) -> Option<String> {
    let lacking = unplaced(places);
    let numbers: Vec<String> = lacking.iter().map(|&j| names[j].clone()).collect();
    if labels.len() != names.len()
        || !(2..names.len()).contains(&lacking.len())
        || !is_numbering(&numbers)
    {
        return None;
    }
    let mut is_taken = vec![false; labels.len()];
    places.iter().flatten().for_each(|&place| is_taken[place] = true);
    let left: Vec<usize> = (0..labels.len()).filter(|&place| !is_taken[place]).collect();
    lacking.iter().zip(&left).for_each(|(&j, &place)| places[j] = Some(place));
    let (numbers, left) =
        (listed(numbers.iter())?, listed(left.iter().map(|&place| &labels[place]))?);
    Some(format!("the names {numbers} only count, so they were paired with {left} by position"))
}

/// If every name that the readings lack is some total's only part, those totals stand for them.
fn pair_only_parts(
    names: &[String],
    only_parts: &[(usize, usize)],
    places: &mut [Option<usize>],
) -> Option<String> {
    let lacking = unplaced(places);
    let mut paired = places.to_vec();
    for &(part, total) in only_parts.iter().filter(|pair| pair.0.max(pair.1) < places.len()) {
        paired[part] = places[part].or(places[total]).or(paired[part]);
    }
    let names = listed(lacking.iter().map(|&j| &names[j])).filter(|_| !paired.contains(&None))?;
    places.copy_from_slice(&paired);
    Some(format!(
        "the readings lack {names}, so the totals that have no other part were taken for them"
    ))
}
