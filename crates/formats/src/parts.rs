//! Choosing one of a file's named parts: a column, a sheet or a variable.

use crate::Error;
use crate::error::quoted;

/// Enough names to recognize a file by, on one line.
const MOST_LISTED: usize = 12;

pub(crate) fn same_ignoring_case(first: &str, second: &str) -> bool {
    first.trim().to_lowercase() == second.trim().to_lowercase()
}

fn listed(names: &[impl AsRef<str>]) -> String {
    let named = || names.iter().map(AsRef::as_ref).filter(|name| !name.is_empty());
    let shown: Vec<String> = named().take(MOST_LISTED).map(quoted).collect();
    shown.join(", ") + if named().count() > MOST_LISTED { ", …" } else { "" }
}

/// The place in `names` of the `kind` of part that is `wanted`, or of the only one.
pub(crate) fn choose(
    kind: &str,
    names: &[impl AsRef<str>],
    wanted: Option<&str>,
) -> Result<usize, Error> {
    let Some(wanted) = wanted else {
        return match names {
            [] => Err(Error::new(format!("the file holds no {kind} of numbers"))),
            [_] => Ok(0),
            [first, ..] => Err(Error::new(format!(
                "the file holds {} {kind}s: {}",
                names.len(),
                listed(names)
            ))
            .hint(format!("choose one after a colon, as in FILE:{}", first.as_ref()))),
        };
    };
    let places = |is_same: fn(&str, &str) -> bool| -> Vec<usize> {
        (0..names.len()).filter(|&place| is_same(names[place].as_ref(), wanted)).collect()
    };
    let exact = places(|name, wanted| name == wanted);
    match (if exact.is_empty() { places(same_ignoring_case) } else { exact })[..] {
        [place] => Ok(place),
        [] => {
            let known = match listed(names) {
                list if list.is_empty() => format!("the file names no {kind}"),
                list => format!("the {kind}s are {list}"),
            };
            Err(Error::new(format!("no {kind} is named {}", quoted(wanted))).hint(known))
        }
        _ => Err(Error::new(format!("several {kind}s are named {}", quoted(wanted)))),
    }
}

/// For the formats that hold one array and no names.
pub(crate) fn refuse(wanted: Option<&str>) -> Result<(), Error> {
    wanted.map_or(Ok(()), |name| {
        Err(Error::new(format!("the file holds one array, with no part named {}", quoted(name))))
    })
}
