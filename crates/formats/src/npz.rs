//! `.npz` archives: a sparse matrix from `scipy.sparse.save_npz`, or one array from `numpy.savez`.

use crate::array::Entry;
use crate::error::quoted;
use crate::input::Input;
use crate::npy::Header;
use crate::reader::Request;
use crate::{Array, Error, Loaded, limits};
use std::io::{Cursor, Read};
use zip::ZipArchive;

struct Archive<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    packed: u64,
    unpacked: u64,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("the archive is damaged or truncated: {cause}"))
}

impl Archive<'_> {
    fn member(&mut self, name: &str) -> Result<(Header, Input<'static>), Error> {
        let member = self
            .zip
            .by_name(&format!("{name}.npy"))
            .map_err(|error| damaged(format!("{name}: {error}")))?;
        let size = member.size();
        self.unpacked = self.unpacked.saturating_add(size);
        limits::check_expansion(self.packed, self.unpacked)?;
        let mut bytes = Vec::new();
        // One byte more than the stated size reaches the checksum, and no further.
        member.take(size + 1).read_to_end(&mut bytes).map_err(damaged)?;
        let mut input = Input::stream(Cursor::new(bytes))?;
        Ok((Header::read(&mut input)?, input))
    }

    fn array(&mut self, name: &str) -> Result<Loaded, Error> {
        let (header, input) = self.member(name)?;
        header
            .load(input, &Request::WHOLE)
            .map_err(|error| Error { cause: format!("in {name}.npy, {}", error.cause), ..error })
    }

    fn list<T>(&mut self, name: &str, convert: impl Fn(f64) -> T) -> Result<Vec<T>, Error> {
        let array = self.array(name)?.array;
        Ok(array
            .as_dense()
            .iter()
            .flat_map(|dense| dense.row_iter())
            .flat_map(|row| row.iter().copied())
            .map(convert)
            .collect())
    }

    /// What is negative or fractional becomes an index out of range.
    fn indices(&mut self, name: &str) -> Result<Vec<usize>, Error> {
        self.list(name, |index| {
            if index >= 0.0 && index.fract() == 0.0 { index as usize } else { usize::MAX }
        })
    }

    /// The line of each entry of a compressed matrix.
    fn lines(&mut self, count: usize, entries: usize) -> Result<Vec<usize>, Error> {
        let starts = self.indices("indptr")?;
        if starts.len() != count + 1
            || starts[0] != 0
            || !starts.is_sorted()
            || starts[count] != entries
        {
            return Err(damaged("its index pointers do not rise from 0 to the number of entries"));
        }
        Ok((0..count)
            .flat_map(|line| std::iter::repeat_n(line, starts[line + 1] - starts[line]))
            .collect())
    }

    fn sparse(&mut self) -> Result<Loaded, Error> {
        let format: String = self
            .member("format")?
            .1
            .into_vec()?
            .into_iter()
            .filter(u8::is_ascii_alphabetic)
            .map(char::from)
            .collect();
        if !["csr", "csc", "coo"].contains(&format.as_str()) {
            return Err(Error::new(format!(
                "the sparse format {} is not supported",
                quoted(&format)
            ))
            .hint("save matrix.tocsr()"));
        }
        let (rows, columns) = match self.indices("shape")?[..] {
            [len] => (1, len),
            [rows, columns] => (rows, columns),
            _ => return Err(Error::new("the sparse array does not have 2 dimensions")),
        };
        let values = self.list("data", |value| value)?;
        limits::check_sparse_shape(rows, columns, values.len())?;
        let (row_of, column_of) = match format.as_str() {
            "csr" => (self.lines(rows, values.len())?, self.indices("indices")?),
            "csc" => (self.indices("indices")?, self.lines(columns, values.len())?),
            _ if self.zip.index_for_name("coords.npy").is_some() => {
                let mut first = self.indices("coords")?;
                let last = first.split_off(first.len().saturating_sub(values.len()));
                (if first.is_empty() { vec![0; last.len()] } else { first }, last)
            }
            _ => (self.indices("row")?, self.indices("col")?),
        };
        if row_of.len() != values.len() || column_of.len() != values.len() {
            return Err(damaged("it has more or fewer indices than values"));
        }
        let entries = row_of.into_iter().zip(column_of).zip(values).enumerate().map(
            |(place, ((row, column), value))| {
                let outside = || {
                    Error::new(format!(
                        "entry {} has an index out of range for {rows} × {columns}",
                        place + 1
                    ))
                };
                (row < rows && column < columns)
                    .then_some((row as u32, column as u32, value))
                    .ok_or_else(outside)
            },
        );
        Ok(Loaded::new(
            Array::sparse(rows, columns, vec![entries.collect::<Result<Vec<Entry>, _>>()?]),
            rows,
        ))
    }
}

pub(crate) fn read(bytes: &[u8]) -> Result<Loaded, Error> {
    let zip = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let names: Vec<String> = (0..zip.len())
        .filter_map(|index| Some(zip.name_for_index(index)?.ok()?.strip_suffix(".npy")?.to_owned()))
        .collect();
    let mut archive = Archive { zip, packed: bytes.len() as u64, unpacked: 0 };
    match &names[..] {
        [] => Err(Error::new("this is a zip archive or a spreadsheet, with no NumPy array in it")
            .hint("unpack it, or save the sheet as CSV")),
        [name] => archive.array(name),
        _ if names.iter().any(|name| name == "format") => archive.sparse(),
        _ => Err(Error::new(format!(
            "the archive holds {} arrays, {}",
            names.len(),
            quoted(&names.join(", "))
        ))
        .hint("save each by itself, with numpy.save")),
    }
}
