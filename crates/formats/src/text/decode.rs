//! From bytes to text, in whatever encoding a spreadsheet chose.

use crate::{Error, unsupported};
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
    if marked_encoding(head).is_none_or(|marked| marked.0 == UTF_8) && head.contains(&0) {
        let hint = "use CSV or text, .xlsx, .ods, Matrix Market, .npy, .npz or .mat";
        return Err(unsupported::refusal("binary data of an unknown kind", hint));
    }
    Ok(())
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
