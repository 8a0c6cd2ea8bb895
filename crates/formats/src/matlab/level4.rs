//! Version 4: each variable is five integers, its name, and its values by column.

use crate::array::checked_entry;
use crate::binary::{self, Numbers};
use crate::request::{Allowed, Request};
use crate::{Array, Error, Loaded, limits, variables};

const HEADER: usize = 20;
/// MATLAB's limit, with the closing zero.
const LONGEST_NAME: usize = 64;
/// NumPy's name for each precision.
const TYPES: [&str; 6] = ["f8", "f4", "i4", "i2", "u2", "u1"];
const TEXT: usize = 1;
const SPARSE: usize = 2;

struct Header {
    code: &'static str,
    is_big_endian: bool,
    kind: usize,
    shape: (usize, usize),
    is_complex: bool,
    name_len: usize,
}

impl Header {
    /// The first integer's decimal digits are the byte order, 0, the precision and the kind.
    fn read(bytes: &[u8]) -> Option<Self> {
        [false, true].into_iter().find_map(|is_big_endian| {
            let word = |place: usize| binary::word(bytes.get(4 * place..)?, is_big_endian);
            let (digits, name_len) = (word(0)?, word(4)?);
            let is_valid = digits / 100 == 10 * usize::from(is_big_endian)
                && digits % 10 <= SPARSE
                && word(3)? <= 1
                && (2..=LONGEST_NAME).contains(&name_len)
                && bytes.get(HEADER)?.is_ascii_alphabetic()
                && *bytes.get(HEADER + name_len - 1)? == 0;
            let (code, shape) = (*TYPES.get(digits / 10 % 10)?, (word(1)?, word(2)?));
            is_valid.then_some(Self {
                code,
                is_big_endian,
                kind: digits % 10,
                shape,
                is_complex: word(3)? == 1,
                name_len,
            })
        })
    }
}

pub(crate) fn is_header(head: &[u8]) -> bool {
    Header::read(head).is_some()
}

pub(crate) fn read(mut bytes: &[u8], request: &Request<'_>) -> Result<Loaded, Error> {
    let mut found = Vec::new();
    while !bytes.is_empty() {
        let header = Header::read(bytes).ok_or_else(Error::damaged)?;
        let (name, rest) = bytes[HEADER..].split_at(header.name_len);
        let numbers = Numbers::new(header.code, header.is_big_endian).ok_or_else(Error::damaged)?;
        let len = limits::dense_len(header.shape.0, header.shape.1)? * numbers.width;
        let (data, rest) =
            rest.split_at_checked(len << u8::from(header.is_complex)).ok_or_else(Error::damaged)?;
        if header.kind != TEXT {
            found.push((binary::name(name), (header, numbers, data)));
        }
        bytes = rest;
    }
    variables::load(&found, request, |(header, numbers, data)| {
        // A sparse matrix has a fourth column for its imaginary parts.
        if header.is_complex || (header.kind == SPARSE && header.shape.1 == 4) {
            return Err(Error::complex());
        }
        match header.kind {
            SPARSE => sparse(&numbers.all(data)?, request.allowed),
            _ => Array::checked_columns(header.shape, numbers.all(data)?, request.allowed),
        }
    })
}

/// Columns of rows, columns and values, counted from 1, whose last row holds the size.
fn sparse(table: &[f64], allowed: Allowed) -> Result<Array, Error> {
    let count = (table.len() / 3)
        .checked_sub(1)
        .filter(|_| table.len().is_multiple_of(3))
        .ok_or_else(Error::damaged)?;
    let cell = |row: usize, column: usize| table[column * (count + 1) + row];
    let shape = (binary::index(cell(count, 0)), binary::index(cell(count, 1)));
    limits::check_sparse_shape(shape.0, shape.1, count)?;
    let entries = (0..count).map(|k| {
        let [row, column] = [0, 1].map(|side| binary::index(cell(k, side) - 1.0));
        checked_entry(shape, row, column, cell(k, 2), allowed)
    });
    Ok(Array::sparse(shape.0, shape.1, vec![entries.collect::<Result<_, _>>()?]))
}
