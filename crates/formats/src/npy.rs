//! NumPy's `.npy` files. Any range of rows can be read without holding the others.

use crate::binary::{Numbers, VALUES_PER_READ};
use crate::error::quoted;
use crate::input::Input;
use crate::request::Request;
use crate::{Array, Error, Loaded, limits};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy itself writes about a hundred bytes.
const LONGEST_HEADER: usize = 1 << 20;

pub(crate) struct Header {
    /// NumPy's name for the type, such as `<f8`.
    descr: String,
    by_rows: bool,
    pub(crate) shape: Vec<usize>,
    len: usize,
}

impl Header {
    pub(crate) fn read(input: &mut Input<'_>) -> Result<Self, Error> {
        let damaged = || Error::new("the .npy header is damaged");
        let (mut start, mut len) = ([0; 8], [0; 4]);
        input.bytes().read_exact(&mut start)?;
        let width = if start[6] == 1 { 2 } else { 4 };
        input.bytes().read_exact(&mut len[..width])?;
        let len = u32::from_le_bytes(len) as usize;
        if !start.starts_with(MAGIC) || !(1..=3).contains(&start[6]) || len > LONGEST_HEADER {
            return Err(damaged());
        }
        let mut text = vec![0; len];
        input.bytes().read_exact(&mut text)?;
        let text: String =
            String::from_utf8_lossy(&text).replace('"', "'").split_whitespace().collect();
        let field = |name: &str| {
            text.split_once(&format!("'{name}':")).map(|parts| parts.1).ok_or_else(damaged)
        };
        let Some(descr) =
            field("descr")?.strip_prefix('\'').and_then(|rest| rest.split('\'').next())
        else {
            return Err(Error::new("arrays of records are not supported")
                .hint("save a plain array of numbers"));
        };
        let by_rows = field("fortran_order")?.starts_with("False");
        let sizes = field("shape")?
            .strip_prefix('(')
            .and_then(|rest| rest.split_once(')'))
            .ok_or_else(damaged)?
            .0;
        let shape: Option<Vec<usize>> = sizes
            .split_terminator(',')
            .map(|size| size.trim_end_matches('L').parse().ok())
            .collect();
        if !by_rows && !field("fortran_order")?.starts_with("True") {
            return Err(damaged());
        }
        Ok(Self {
            descr: descr.into(),
            by_rows,
            shape: shape.ok_or_else(damaged)?,
            len: 8 + width + len,
        })
    }

    /// The header of the same values as one column, in the order in which they are stored.
    pub(crate) fn flattened(&self) -> Self {
        let len = self.shape.iter().fold(1, |len: usize, &size| len.saturating_mul(size));
        Self { descr: self.descr.clone(), shape: vec![len], ..*self }
    }

    /// Where the value is stored that comes at `place` when the last index runs fastest.
    pub(crate) fn stored_place(&self, mut place: usize) -> usize {
        if self.by_rows {
            return place;
        }
        self.shape.iter().rev().fold(0, |stored, &size| {
            let index = place % size;
            place /= size;
            stored * size + index
        })
    }

    pub(crate) fn is_boolean(&self) -> bool {
        self.descr.ends_with("b1")
    }

    fn numbers(&self) -> Result<Numbers, Error> {
        let code = self.descr.trim_start_matches(['<', '>', '|', '=']);
        Numbers::new(code, self.descr.starts_with('>')).ok_or_else(|| {
            let what = match code {
                _ if code.starts_with('c') => return Error::complex(),
                "O" | "O8" => "object arrays are refused, since loading one can run code".into(),
                "f12" | "f16" => {
                    "long doubles are not supported, since their layout differs between machines"
                        .into()
                }
                _ => format!("the type {} is not a real number", quoted(&self.descr)),
            };
            Error::new(what).hint("save array.astype(float)")
        })
    }

    /// Appends the next `count` values.
    fn read_values(
        &self,
        input: &mut Input<'_>,
        mut count: usize,
        values: &mut Vec<f64>,
    ) -> Result<(), Error> {
        let numbers @ Numbers { width, .. } = self.numbers()?;
        let mut buffer = vec![0; width * count.min(VALUES_PER_READ)];
        while count > 0 {
            let bytes = &mut buffer[..width * count.min(VALUES_PER_READ)];
            input.bytes().read_exact(bytes)?;
            numbers.append(bytes, values);
            count -= bytes.len() / width;
        }
        Ok(())
    }

    /// Reads the rows of the array that `request` asks for.
    pub(crate) fn load(
        &self,
        mut input: Input<'_>,
        request: &Request<'_>,
    ) -> Result<Loaded, Error> {
        let (rows, columns) = match self.shape[..] {
            [] => (1, 1),
            [len] => (len, 1),
            [rows, columns] => (rows, columns),
            _ => return Err(Error::dimensions(self.shape.len())),
        };
        let (width, len) = (self.numbers()?.width, limits::dense_len(rows, columns)?);
        let needed = (self.len + width * len) as u64;
        if let Some(size) = input.known_len().filter(|&size| size < needed) {
            return Err(Error::new(format!(
                "{rows} × {columns} values take {needed} bytes, but the file has {size}; it may be truncated"
            )));
        }
        let kept = request.kept_rows(rows, columns);
        let mut values =
            limits::room_for(if input.known_len().is_some() { kept.len() * columns } else { 0 })?;
        let (runs, per_row) = if self.by_rows || len == 0 { (1, columns) } else { (columns, 1) };
        for _ in 0..runs {
            input.skip((kept.start * per_row * width) as u64)?;
            self.read_values(&mut input, kept.len() * per_row, &mut values)?;
            input.skip(((rows - kept.end) * per_row * width) as u64)?;
        }
        // Reading to the end also makes a compressed stream verify its checksum.
        if !input.bytes().fill_buf()?.is_empty() {
            return Err(Error::new(format!(
                "there is more data after the {rows} × {columns} values that the header promises"
            )));
        }
        if let Some(place) = values.iter().position(|&value| !request.allowed.accepts(value)) {
            let (row, column) = if self.by_rows {
                (place / columns, place % columns)
            } else {
                (place % kept.len(), place / kept.len())
            };
            return Err(Error::unusable(values[place], kept.start + row, column));
        }
        Ok(Loaded::new(Array::dense(kept.len(), columns, values, self.by_rows), rows))
    }
}
