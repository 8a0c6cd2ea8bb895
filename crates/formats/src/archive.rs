//! A zip archive, unpacked within the limit on expansion.

use crate::{Error, limits};
use std::io::{Cursor, Read};
use zip::ZipArchive;

pub(crate) struct Archive<'a> {
    pub(crate) bytes: &'a [u8],
    zip: ZipArchive<Cursor<&'a [u8]>>,
    unpacked: u64,
}

pub(crate) fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
}

pub(crate) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("the archive is damaged or truncated: {cause}"))
}

impl<'a> Archive<'a> {
    pub(crate) fn open(bytes: &'a [u8]) -> Result<Self, Error> {
        Ok(Self { bytes, zip: ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?, unpacked: 0 })
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = String> {
        (0..self.zip.len())
            .filter_map(|index| Some(self.zip.name_for_index(index)?.ok()?.to_string()))
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.zip.index_for_name(name).is_some()
    }

    pub(crate) fn member(&mut self, name: &str) -> Result<Vec<u8>, Error> {
        let member = self.zip.by_name(name).map_err(|error| damaged(format!("{name}: {error}")))?;
        let size = member.size();
        self.unpacked = self.unpacked.saturating_add(size);
        limits::check_expansion(self.bytes.len() as u64, self.unpacked)?;
        let mut bytes = Vec::new();
        // One byte more than the stated size reaches the checksum, and no further.
        member.take(size + 1).read_to_end(&mut bytes).map_err(damaged)?;
        Ok(bytes)
    }

    /// For an archive that another crate will unpack.
    pub(crate) fn check_expansion_of_all(&mut self) -> Result<(), Error> {
        let mut total = 0_u64;
        for index in 0..self.zip.len() {
            total = total.saturating_add(self.zip.by_index_raw(index).map_err(damaged)?.size());
        }
        Ok(limits::check_expansion(self.bytes.len() as u64, total)?)
    }
}
