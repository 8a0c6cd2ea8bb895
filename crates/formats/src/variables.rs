//! Choosing among the variables of a MATLAB or Octave file.

use crate::parts::{self, same_ignoring_case};
use crate::request::{Request, Role};
use crate::{Array, Error, Loaded};

/// The structure in which the SuiteSparse collection keeps a matrix.
const PROBLEM: &str = "Problem";

/// Real structures are far shallower, and a deeper one must not exhaust the stack or the memory.
pub(crate) const DEEPEST: usize = 16;

/// Loads the numeric variable that `request` means. A structure's field is named `outer.inner`.
pub(crate) fn load<T>(
    variables: &[(String, T)],
    request: &Request<'_>,
    load: impl FnOnce(&T) -> Result<Array, Error>,
) -> Result<Loaded, Error> {
    let names: Vec<&str> = variables.iter().map(|variable| variable.0.as_str()).collect();
    let usual = format!(
        "{PROBLEM}.{}",
        match request.role {
            Role::Matrix => "A",
            Role::RightHandSides | Role::Vector => "b",
            Role::Vectors => "guess",
        }
    );
    let is_problem = |name: &&str| name.split_once('.').is_some_and(|name| name.0 == PROBLEM);
    let fields: Vec<&str> = names.iter().filter_map(|name| name.rsplit('.').next()).collect();
    let place = match request.part {
        None if !names.is_empty() && names.iter().all(is_problem) => {
            parts::choose("variable", &names, Some(&usual))
        }
        Some(PROBLEM) if names.iter().any(is_problem) => {
            parts::choose("variable", &names, Some(&usual))
        }
        // A field may go by its own name.
        Some(name) if !names.iter().any(|known| same_ignoring_case(known, name)) => {
            parts::choose("variable", &fields, Some(name))
                .or_else(|_| parts::choose("variable", &names, Some(name)))
        }
        wanted => parts::choose("variable", &names, wanted),
    }?;
    let (name, variable) = &variables[place];
    let array = load(variable)
        .map_err(|error| Error { cause: format!("in {name}, {}", error.cause), ..error })?;
    let (rows, was_chosen) = (array.nrows(), request.part.is_none() && names.len() > 1);
    let notes = was_chosen.then(|| format!("{name} was read")).into_iter().collect();
    Ok(Loaded { notes, ..Loaded::new(array, rows) })
}

/// The rows and columns of an array of these sizes.
pub(crate) fn as_matrix(sizes: &[usize]) -> Result<(usize, usize), Error> {
    match *sizes {
        [rows, columns, ref rest @ ..] if rest.iter().all(|&size| size == 1) => Ok((rows, columns)),
        _ => Err(Error::dimensions(sizes.len())),
    }
}
