//! Parses a long text in parallel, a few megabytes of whole lines at a time.

use crate::Error;
use rayon::prelude::*;
use std::io::{BufRead, Read};

/// Large enough to repay handing it to a thread, and small enough to stay in its cache.
const CHUNK: u64 = 1 << 18;
/// Several each, so that a slow chunk leaves no thread idle.
const CHUNKS_PER_THREAD: usize = 8;
/// No line of numbers is longer than this, so a file without line ends is never held whole.
pub(crate) const LONGEST_LINE: u64 = 1 << 24;

/// Fills the buffers with whole lines, each with its line end, and returns how many it used.
fn fill(input: &mut (dyn BufRead + Send), buffers: &mut [Vec<u8>]) -> Result<usize, Error> {
    for (index, buffer) in buffers.iter_mut().enumerate() {
        buffer.clear();
        if input.take(CHUNK).read_to_end(buffer)? == 0 {
            return Ok(index);
        }
        if input.take(LONGEST_LINE).read_until(b'\n', buffer)? as u64 == LONGEST_LINE {
            return Err(Error::new("a line is longer than 16 MiB"));
        }
        if buffer.last() != Some(&b'\n') {
            buffer.push(b'\n');
        }
    }
    Ok(buffers.len())
}

/// Gives `accept` each chunk and what `parse` made of it, in the file's order.
pub(crate) fn parse_in_order<T: Send>(
    input: &mut (dyn BufRead + Send),
    threads: usize,
    parse: impl Fn(&[u8]) -> T + Sync,
    mut accept: impl FnMut(&[u8], T) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut current = vec![Vec::new(); CHUNKS_PER_THREAD * threads];
    let mut next = current.clone();
    let mut count = fill(input, &mut current)?;
    let pool = (count > 2 && threads > 1)
        .then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build().ok())
        .flatten();
    while count > 0 {
        let chunks = &current[..count];
        let (filled, parsed): (_, Vec<T>) = match &pool {
            Some(pool) => pool.join(
                || fill(input, &mut next),
                || chunks.par_iter().with_max_len(1).map(|chunk| parse(chunk)).collect(),
            ),
            None => (fill(input, &mut next), chunks.iter().map(|chunk| parse(chunk)).collect()),
        };
        chunks.iter().zip(parsed).try_for_each(|(chunk, parsed)| accept(chunk, parsed))?;
        count = filled?;
        std::mem::swap(&mut current, &mut next);
    }
    Ok(())
}
