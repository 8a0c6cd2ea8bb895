//! Versions 5 to 7: nested elements, each a type, a length and its data, perhaps compressed.

use crate::array::{checked_entry, lines_of_entries};
use crate::binary::{self, Numbers};
use crate::request::{Allowed, Request};
use crate::{Array, Error, Loaded, limits, variables};
use std::borrow::Cow;
use std::io::Read;

const HEADER: usize = 128;

// Types of element.
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;
/// NumPy's name for each type of number.
const NUMBERS: [&str; 14] =
    ["", "i1", "u1", "i2", "u2", "i4", "u4", "f4", "", "f8", "", "", "i8", "u8"];

// Classes of array, and flags beside the class.
const STRUCTURE: usize = 2;
const SPARSE: usize = 5;
const LAST_NUMERIC: usize = 15;
const LOGICAL: usize = 0x200;
const COMPLEX: usize = 0x800;

/// The header ends with the version, 0x0100, and "MI", in the file's byte order.
pub(crate) fn is_header(head: &[u8]) -> bool {
    matches!(head.get(HEADER - 4..HEADER), Some(b"\x00\x01IM" | b"\x01\x00MI"))
}

#[derive(Clone, Copy)]
struct Elements<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
}

impl<'a> Elements<'a> {
    /// The next element's type and contents.
    fn next(&mut self) -> Result<(usize, Self), Error> {
        let word = |at: usize| {
            self.rest
                .get(at..)
                .and_then(|bytes| binary::word(bytes, self.is_big_endian))
                .ok_or_else(Error::damaged)
        };
        // Up to four bytes of data share eight with their type and length.
        let (kind, start, len) = match word(0)? {
            kind @ ..=0xffff => (kind, 8, word(4)?),
            both => (both & 0xffff, 4, both >> 16),
        };
        let data = self.rest.get(start..start + len).ok_or_else(Error::damaged)?;
        let end = if kind == COMPRESSED { start + len } else { (start + len).next_multiple_of(8) };
        self.rest = self.rest.get(end..).unwrap_or_default();
        Ok((kind, Self { rest: data, ..*self }))
    }

    fn numbers(&mut self) -> Result<Vec<f64>, Error> {
        let (kind, data) = self.next()?;
        let numbers = NUMBERS.get(kind).and_then(|code| Numbers::new(code, self.is_big_endian));
        numbers.ok_or_else(Error::damaged)?.all(data.rest)
    }

    fn indices(&mut self) -> Result<Vec<usize>, Error> {
        Ok(self.numbers()?.into_iter().map(binary::index).collect())
    }
}

struct Variable<'a> {
    flags: usize,
    sizes: Vec<usize>,
    data: Elements<'a>,
}

pub(crate) fn read(bytes: &[u8], request: &Request<'_>) -> Result<Loaded, Error> {
    let mut file = Elements { rest: &bytes[HEADER..], is_big_endian: bytes[HEADER - 1] == b'I' };
    let (mut unpacked, mut room) = (Vec::new(), limits::most_unpacked(bytes.len() as u64));
    while !file.rest.is_empty() {
        let whole = file.rest;
        let (kind, data) = file.next()?;
        unpacked.push(if kind == COMPRESSED {
            let mut element = Vec::new();
            let mut decoder = flate2::bufread::ZlibDecoder::new(data.rest).take(room + 1);
            let len = decoder.read_to_end(&mut element).map_err(|_| Error::damaged())?;
            room = room.checked_sub(len as u64).ok_or_else(|| {
                Error::from(limits::too_expansive())
                    .hint("MATLAB saves without compression with -v6")
            })?;
            Cow::Owned(element)
        } else {
            Cow::Borrowed(whole)
        });
    }
    let mut found = Vec::new();
    for element in &unpacked {
        collect(Elements { rest: element, ..file }.next()?, None, 0, &mut found)?;
    }
    variables::load(&found, request, |variable| variable.load(request.allowed))
}

/// Adds the element if it is numeric, or else the numeric fields in it. A field is given its `name`.
fn collect<'a>(
    (kind, mut data): (usize, Elements<'a>),
    name: Option<String>,
    depth: usize,
    found: &mut Vec<(String, Variable<'a>)>,
) -> Result<(), Error> {
    if kind != MATRIX || data.rest.is_empty() || depth > variables::DEEPEST {
        return Ok(());
    }
    let flags = binary::word(data.next()?.1.rest, data.is_big_endian).ok_or_else(Error::damaged)?;
    let class = flags & 0xff;
    if class != STRUCTURE && !(SPARSE..=LAST_NUMERIC).contains(&class) {
        return Ok(());
    }
    let (sizes, own_name) = (data.indices()?, binary::name(data.next()?.1.rest));
    let name = name.unwrap_or(own_name);
    if class != STRUCTURE {
        // What has no name is MATLAB's own store of objects.
        found.extend((!name.is_empty()).then_some((name, Variable { flags, sizes, data })));
    } else if sizes.iter().all(|&size| size == 1) {
        let width = data.indices()?.first().map_or(1, |&width| width.max(1));
        for field in data.next()?.1.rest.chunks(width) {
            collect(
                data.next()?,
                Some(format!("{name}.{}", binary::name(field))),
                depth + 1,
                found,
            )?;
        }
    }
    Ok(())
}

impl Variable<'_> {
    fn load(&self, allowed: Allowed) -> Result<Array, Error> {
        if self.flags & COMPLEX != 0 {
            return Err(Error::complex());
        }
        let (shape, mut data) = (variables::as_matrix(&self.sizes)?, self.data);
        if self.flags & 0xff != SPARSE {
            return Array::checked_columns(shape, data.numbers()?, allowed);
        }
        // The rows and values may have spare room after the last entry.
        let (rows, starts) = (data.indices()?, data.indices()?);
        let count = starts
            .last()
            .copied()
            .filter(|&count| count <= rows.len())
            .ok_or_else(Error::damaged)?;
        limits::check_sparse_shape(shape.0, shape.1, count)?;
        // MATLAB may call the bytes of a logical matrix doubles, so their length decides.
        let bytes = { data }.next()?.1.rest;
        let are_bytes = self.flags & LOGICAL != 0 && bytes.len() <= rows.len();
        let values = if are_bytes {
            bytes.iter().map(|&byte| f64::from(byte != 0)).collect()
        } else {
            data.numbers()?
        };
        let columns = lines_of_entries(&starts, shape.1, count).filter(|_| values.len() >= count);
        let entries = rows.into_iter().zip(columns.ok_or_else(Error::damaged)?).zip(values);
        let entries =
            entries.map(|((row, column), value)| checked_entry(shape, row, column, value, allowed));
        Ok(Array::sparse(shape.0, shape.1, vec![entries.collect::<Result<_, _>>()?]))
    }
}
