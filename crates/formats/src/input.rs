//! A file, a pipe or a gzip stream, as bytes.

use crate::limits::check_expansion;
use flate2::bufread::GzDecoder;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};

/// Few system calls, and enough of a file's head to tell its format.
const BUFFER: usize = 1 << 16;

pub(crate) enum Input<'a> {
    /// With its length.
    File(BufReader<File>, u64),
    Stream(Box<dyn BufRead + Send + 'a>),
}

impl<'a> Input<'a> {
    pub(crate) fn open(file: File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        if metadata.is_file() {
            Ok(Self::File(BufReader::with_capacity(BUFFER, file), metadata.len()))
        } else {
            Self::stream(file)
        }
    }

    /// Reads ahead, so that the first `fill_buf` shows enough to tell the format.
    pub(crate) fn stream(mut source: impl Read + Send + 'a) -> io::Result<Self> {
        let mut head = Vec::new();
        source.by_ref().take(BUFFER as u64).read_to_end(&mut head)?;
        Ok(Self::Stream(Box::new(
            Cursor::new(head).chain(BufReader::with_capacity(BUFFER, source)),
        )))
    }

    pub(crate) fn gunzipped(self) -> io::Result<Self> {
        Self::stream(Bounded {
            member: Some(GzDecoder::new(Counted { input: self, count: 0 })),
            count: 0,
        })
    }

    pub(crate) fn bytes(&mut self) -> &mut (dyn BufRead + Send + 'a) {
        match self {
            Self::File(file, _) => file,
            Self::Stream(stream) => stream,
        }
    }

    pub(crate) fn known_len(&self) -> Option<u64> {
        if let Self::File(_, len) = self { Some(*len) } else { None }
    }

    pub(crate) fn skip(&mut self, count: u64) -> io::Result<()> {
        match self {
            Self::File(file, _) => file.seek_relative(count as i64),
            Self::Stream(stream) => {
                let skipped = io::copy(&mut stream.take(count), &mut io::sink())?;
                if skipped == count { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
            }
        }
    }

    pub(crate) fn into_vec(mut self) -> io::Result<Vec<u8>> {
        let mut all = Vec::new();
        self.bytes().read_to_end(&mut all)?;
        Ok(all)
    }
}

struct Counted<'a> {
    input: Input<'a>,
    count: u64,
}

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.bytes().read(buffer).inspect(|&count| self.count += count as u64)
    }
}

impl BufRead for Counted<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.input.bytes().fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.count += count as u64;
        self.input.bytes().consume(count);
    }
}

/// The members of a gzip file, one after another, within the limit on expansion.
struct Bounded<'a> {
    member: Option<GzDecoder<Counted<'a>>>,
    count: u64,
}

impl Read for Bounded<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.member.as_mut().filter(|_| !buffer.is_empty()) {
            let count = member.read(buffer)?;
            self.count += count as u64;
            check_expansion(member.get_ref().count, self.count)?;
            if count > 0 {
                return Ok(count);
            }
            let has_more = skip_padding(member.get_mut())?;
            let rest = self.member.take().filter(|_| has_more).map(GzDecoder::into_inner);
            self.member = rest.map(GzDecoder::new);
        }
        Ok(0)
    }
}

/// Passes the zeros that tapes and block devices add, and says whether anything follows them.
fn skip_padding(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!bytes.is_empty()),
            zeros => input.consume(zeros),
        }
    }
}
