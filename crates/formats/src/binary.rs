//! Numbers and names as binary files store them.

use crate::{Error, limits};

/// A buffer of this many stays in the cache while it is converted.
pub(crate) const VALUES_PER_READ: usize = 8192;

/// One type of number, in one byte order.
#[derive(Clone, Copy)]
pub(crate) struct Numbers {
    /// The bytes in each.
    pub(crate) width: usize,
    is_big_endian: bool,
    /// Appends little-endian numbers.
    convert: fn(&[u8], &mut Vec<f64>),
}

impl Numbers {
    /// `code` is NumPy's name for the type, such as `f8`.
    pub(crate) fn new(code: &str, is_big_endian: bool) -> Option<Self> {
        macro_rules! of {
            ($stored:ty, $convert:expr) => {{
                const WIDTH: usize = size_of::<$stored>();
                let convert = |bytes: &[u8], values: &mut Vec<f64>| {
                    let stored = bytes.as_chunks::<WIDTH>().0.iter().copied();
                    values.extend(stored.map(<$stored>::from_le_bytes).map($convert));
                };
                Self { width: WIDTH, is_big_endian, convert }
            }};
        }
        Some(match code {
            "f8" => of!(f64, f64::from),
            "f4" => of!(f32, f64::from),
            "f2" => of!(u16, from_half),
            "i8" => of!(i64, |value| value as f64),
            "i4" => of!(i32, f64::from),
            "i2" => of!(i16, f64::from),
            "i1" => of!(i8, f64::from),
            "u8" => of!(u64, |value| value as f64),
            "u4" => of!(u32, f64::from),
            "u2" => of!(u16, f64::from),
            "u1" => of!(u8, f64::from),
            "b1" => of!(u8, |byte| f64::from(byte != 0)),
            _ => return None,
        })
    }

    /// Appends the numbers in `bytes`, which it may reorder.
    pub(crate) fn append(self, bytes: &mut [u8], values: &mut Vec<f64>) {
        if self.is_big_endian {
            bytes.chunks_mut(self.width).for_each(<[u8]>::reverse);
        }
        (self.convert)(bytes, values);
    }

    pub(crate) fn all(self, bytes: &[u8]) -> Result<Vec<f64>, Error> {
        let mut values = limits::room_for(bytes.len() / self.width)?;
        for chunk in bytes.chunks(VALUES_PER_READ * self.width) {
            self.append(&mut chunk.to_vec(), &mut values);
        }
        Ok(values)
    }
}

/// The 32-bit number that `bytes` begin with.
pub(crate) fn word(bytes: &[u8], is_big_endian: bool) -> Option<usize> {
    let decode = if is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
    Some(decode(*bytes.first_chunk()?) as usize)
}

/// What is negative or fractional becomes an index out of range.
pub(crate) fn index(value: f64) -> usize {
    if value >= 0.0 && value.fract() == 0.0 { value as usize } else { usize::MAX }
}

/// A name that may be padded with zeros.
pub(crate) fn name(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or(bytes)).into_owned()
}

fn from_half(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from((bits >> 10) & 31), f64::from(bits & 1023));
    let magnitude = match exponent {
        0 => fraction * 2.0_f64.powi(-24),
        31 => {
            if fraction == 0.0 {
                f64::INFINITY
            } else {
                f64::NAN
            }
        }
        _ => (1024.0 + fraction) * 2.0_f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}
