//! Formats that are recognized but not read, and how to convert each.

use crate::Error;

const FROM_MATLAB: &str =
    "load it in MATLAB or Octave, and save it again with save('file.mat', '-v7')";
const MATLAB_7_3: &str = "a MATLAB 7.3 file, in the HDF5 format";
const HDF5_OFFSET: usize = 512;
const UNPACK: &str = "unpack it first; only gzip is read as it is";

/// The first bytes, the format's name, and what to do.
const BINARY: [(&[u8], &str, &str); 9] = [
    (b"MATLAB 7.3", MATLAB_7_3, FROM_MATLAB),
    (b"Octave-1-", "one of Octave's binary files", FROM_MATLAB),
    (b"\x89HDF", "an HDF5 file", "read the array with h5py, and save it with numpy.save"),
    (
        b"\xd0\xcf\x11\xe0",
        "an Excel workbook in the old .xls format or with a password",
        "save it as .xlsx, without a password",
    ),
    (b"PAR1\x15", "a Parquet file", "save the table as CSV"),
    (b"BZh9", "a bzip2 archive", UNPACK),
    (b"\xfd7zXZ", "an xz archive", UNPACK),
    (b"\x28\xb5\x2f\xfd", "a Zstandard archive", UNPACK),
    (b"\xff\xfe\0\0", "UTF-32 text", "save it as UTF-8"),
];

pub(crate) fn refusal(format: &str, hint: &str) -> Error {
    Error::new(format!("this is {format}, which cannot be read")).hint(hint)
}

/// Refuses a file by its first bytes, before the rest is read.
pub(crate) fn refuse(head: &[u8]) -> Result<(), Error> {
    match BINARY.iter().find(|known| head.starts_with(known.0)) {
        Some((_, format, hint)) => Err(refusal(format, hint)),
        // An HDF5 file may follow a header of any text.
        None if head.get(HDF5_OFFSET..).is_some_and(|rest| rest.starts_with(b"\x89HDF")) => {
            Err(refusal(MATLAB_7_3, FROM_MATLAB))
        }
        None if is_harwell_boeing(head) => Err(refusal(
            "a Harwell-Boeing or Rutherford-Boeing file",
            "convert it with scipy.io.mmwrite('A.mtx', scipy.io.hb_read(FILE)), or get the collection's Matrix Market file",
        )),
        None if head.starts_with(b"MATLAB 5") => Err(Error::damaged()),
        None => Ok(()),
    }
}

/// Its third line begins with a type such as RUA, and its fourth with Fortran formats.
fn is_harwell_boeing(head: &[u8]) -> bool {
    let mut lines = head.split(|&byte| byte == b'\n').skip(2).map(<[u8]>::trim_ascii);
    let is_type = |line: &[u8]| {
        let letters: [&[u8]; 4] = [b"RCPIQ", b"SUHZR", b"AE", b" "];
        line.len() > letters.len()
            && letters
                .iter()
                .zip(line)
                .all(|(known, letter)| known.contains(&letter.to_ascii_uppercase()))
    };
    lines.next().is_some_and(is_type)
        && lines.next().is_some_and(|formats| formats.starts_with(b"("))
}
