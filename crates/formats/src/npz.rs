//! `.npz` archives: a sparse matrix from `scipy.sparse.save_npz`, or an array from `numpy.savez`.

use crate::archive::{Archive, damaged};
use crate::array::{Entry, checked_entry, lines_of_entries};
use crate::error::quoted;
use crate::input::Input;
use crate::npy::Header;
use crate::request::{Allowed, Request};
use crate::{Array, Error, Loaded, binary, limits, parts};
use std::io::Cursor;

/// The row of each value, and its column.
type Places = (Vec<usize>, Vec<usize>);

struct Arrays<'a>(Archive<'a>);

impl Arrays<'_> {
    fn member(&mut self, name: &str) -> Result<(Header, Input<'static>), Error> {
        let mut input = Input::stream(Cursor::new(self.0.member(&format!("{name}.npy"))?))?;
        Ok((Header::read(&mut input)?, input))
    }

    fn load(
        name: &str,
        header: &Header,
        input: Input<'_>,
        allowed: Allowed,
    ) -> Result<Loaded, Error> {
        header
            .load(input, &Request { allowed, ..Request::WHOLE })
            .map_err(|error| Error { cause: format!("in {name}.npy, {}", error.cause), ..error })
    }

    /// The header of an array of any shape, and its values with the last index running fastest.
    fn values(&mut self, name: &str, allowed: Allowed) -> Result<(Header, Vec<f64>), Error> {
        let (header, input) = self.member(name)?;
        let array = Self::load(name, &header.flattened(), input, allowed)?.array;
        let stored = array.as_dense().expect("a .npy file is dense").col(0);
        let values = (0..stored.nrows()).map(|place| stored[header.stored_place(place)]).collect();
        Ok((header, values))
    }

    fn indices(&mut self, name: &str) -> Result<Vec<usize>, Error> {
        Ok(self.values(name, Request::WHOLE.allowed)?.1.into_iter().map(binary::index).collect())
    }

    /// The line of each entry of a compressed matrix.
    fn lines(&mut self, count: usize, entries: usize) -> Result<Vec<usize>, Error> {
        lines_of_entries(&self.indices("indptr")?, count, entries).ok_or_else(|| {
            damaged("its index pointers do not rise from 0 to the number of entries")
        })
    }

    /// The place of each value in a matrix of compressed rows of dense blocks.
    fn in_blocks(&mut self, rows: usize, shape: &[usize]) -> Result<Places, Error> {
        let &[count, height @ 1..=usize::MAX, width @ 1..=usize::MAX] = shape else {
            return Err(damaged("its blocks do not have 2 dimensions"));
        };
        let blocks = self.lines(rows / height, count)?.into_iter().zip(self.indices("indices")?);
        let places = blocks.flat_map(|(i, j)| {
            (0..height * width).map(move |place| {
                (i * height + place / width, j.saturating_mul(width).saturating_add(place % width))
            })
        });
        Ok(places.unzip())
    }

    /// Row k of the values is the diagonal `offsets[k]`, by column, with padding outside the matrix.
    fn on_diagonals(
        &mut self,
        (rows, columns): (usize, usize),
        values: &mut Vec<f64>,
    ) -> Result<Places, Error> {
        let offsets = self.values("offsets", Request::WHOLE.allowed)?.1;
        let len = values.len() / offsets.len().max(1);
        if len * offsets.len() != values.len() {
            return Err(damaged("it has more or fewer offsets than diagonals"));
        }
        let (mut places, mut next) = (Places::default(), 0);
        values.retain(|&value| {
            let (column, offset) = (next % len, offsets[next / len]);
            let row = column as f64 - offset;
            let is_entry = value != 0.0 && column < columns && (0.0..rows as f64).contains(&row);
            places.extend(is_entry.then_some((row as usize, column)));
            next += 1;
            is_entry
        });
        Ok(places)
    }

    fn sparse(&mut self, allowed: Allowed) -> Result<Loaded, Error> {
        let format = self.member("format")?.1.into_vec()?;
        let format: String =
            format.into_iter().filter(u8::is_ascii_alphabetic).map(char::from).collect();
        let (rows, columns) = match self.indices("shape")?[..] {
            [len] => (1, len),
            [rows, columns] => (rows, columns),
            _ => return Err(Error::new("the sparse array does not have 2 dimensions")),
        };
        // The padding of a diagonal may hold anything, so values are checked once they are placed.
        let (data, mut values) =
            self.values("data", Allowed { infinite: true, missing: true, shares: false })?;
        limits::check_sparse_shape(rows, columns, values.len())?;
        let (row_of, column_of) = match format.as_str() {
            "csr" => (self.lines(rows, values.len())?, self.indices("indices")?),
            "csc" => (self.indices("indices")?, self.lines(columns, values.len())?),
            "bsr" => self.in_blocks(rows, &data.shape)?,
            "dia" => self.on_diagonals((rows, columns), &mut values)?,
            "coo" if self.0.has("coords.npy") => {
                let mut first = self.indices("coords")?;
                let last = first.split_off(first.len().saturating_sub(values.len()));
                (if first.is_empty() { vec![0; last.len()] } else { first }, last)
            }
            "coo" => (self.indices("row")?, self.indices("col")?),
            _ => {
                let cause = format!("the sparse format {} is not supported", quoted(&format));
                return Err(Error::new(cause).hint("save matrix.tocsr()"));
            }
        };
        if row_of.len() != values.len() || column_of.len() != values.len() {
            return Err(damaged("it has more or fewer indices than values"));
        }
        let entries = row_of.into_iter().zip(column_of).zip(values);
        let mut entries: Vec<Entry> = entries
            .map(|((row, column), value)| {
                checked_entry((rows, columns), row, column, value, allowed)
            })
            .collect::<Result<_, _>>()?;
        if data.is_boolean() {
            merge_repeated_truths(&mut entries);
        }
        Ok(Loaded::new(Array::sparse(rows, columns, vec![entries]), rows))
    }
}

/// SciPy adds booleans by "or", so a repeated True is still 1.
fn merge_repeated_truths(entries: &mut Vec<Entry>) {
    entries.retain(|entry| entry.2 != 0.0);
    entries.sort_unstable_by_key(|&(row, column, _)| (row, column));
    entries.dedup();
}

pub(crate) fn read(archive: Archive<'_>, request: &Request<'_>) -> Result<Loaded, Error> {
    let names: Vec<String> =
        archive.names().filter_map(|name| Some(name.strip_suffix(".npy")?.into())).collect();
    let mut archive = Arrays(archive);
    if names.is_empty() {
        return Err(Error::new(
            "this zip archive is neither an .xlsx or .ods workbook nor NumPy's .npz",
        )
        .hint("unpack it, or save the workbook as .xlsx"));
    }
    if ["format", "shape", "data"].iter().all(|member| names.iter().any(|name| name == member)) {
        parts::refuse(request.part)?;
        return archive.sparse(request.allowed);
    }
    let name = &names[parts::choose("array", &names, request.part)?];
    let (header, input) = archive.member(name)?;
    Arrays::load(name, &header, input, request.allowed)
}
