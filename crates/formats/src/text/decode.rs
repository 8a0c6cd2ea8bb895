//! From bytes to text, in whatever encoding a spreadsheet chose.

use crate::Error;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Enough lines to see that every other byte is zero.
const BYTES_EXAMINED: usize = 4096;

/// The encoding that a byte-order mark or the zero bytes of UTF-16 show, and the mark's length.
fn marked_encoding(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(bytes).or_else(|| {
        let pairs = bytes[..bytes.len().min(BYTES_EXAMINED)].as_chunks::<2>().0;
        let mostly_zero = |side: usize| {
            2 * pairs.iter().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count()
                > pairs.len()
        };
        [(UTF_16BE, 0), (UTF_16LE, 1)]
            .into_iter()
            .find(|&(_, side)| mostly_zero(side))
            .map(|(encoding, _)| (encoding, 0))
    })
}

/// Refuses a file that is no text by its first bytes, before the rest is read.
pub(crate) fn refuse_binary(head: &[u8]) -> Result<(), Error> {
    const KNOWN: [(&[u8], &str); 7] = [
        (b"MATLAB 5", "a MATLAB .mat file"),
        (b"MATLAB 7", "a MATLAB .mat file"),
        (b"\x89HDF", "an HDF5 file"),
        (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
        (b"BZh9", "a bzip2 archive"),
        (b"\xfd7zXZ", "an xz archive"),
        (b"\xff\xfe\0\0", "UTF-32 text"),
    ];
    let is_binary =
        marked_encoding(head).is_none_or(|marked| marked.0 == UTF_8) && head.contains(&0);
    match KNOWN
        .iter()
        .find(|known| head.starts_with(known.0))
        .map(|known| known.1)
        .or(is_binary.then_some("binary data of an unknown kind"))
    {
        Some(kind) => Err(Error::new(format!("this is {kind}, which cannot be read"))
            .hint("use Matrix Market, .npy, .npz, CSV or plain text")),
        None => Ok(()),
    }
}

/// The text, with every line ended by `\n` or `\r\n`.
pub(crate) fn decode(bytes: Vec<u8>) -> Result<String, Error> {
    let text = match marked_encoding(&bytes) {
        Some((encoding, mark)) => {
            let (text, has_errors) = encoding.decode_without_bom_handling(&bytes[mark..]);
            if has_errors && encoding != UTF_8 {
                return Err(Error::new("the UTF-16 text is damaged or truncated"));
            }
            text.into_owned()
        }
        // Digits are the same in every Windows code page; only labels could come out wrong.
        None => String::from_utf8(bytes).unwrap_or_else(|error| {
            WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned()
        }),
    };
    let has_lone_returns =
        text.match_indices('\r').any(|(at, _)| !text[at + 1..].starts_with(['\n', '\r']));
    Ok(if has_lone_returns { text.replace("\r\n", "\n").replace('\r', "\n") } else { text })
}
