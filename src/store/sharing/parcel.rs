//! Writes that wait to be sent to the holder: in memory while they are few, and then in a temporary file.
//!
//! The sender keeps them until it has the answer, so that it can send them again to the next holder.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::Path;

use bytes::{Buf, BufMut};

use crate::storage::{Key, MAX_KEY_BYTES, MAX_VALUE_BYTES, Terms};

/// A table's number, two lengths, the flags and the time of expiry.
const HEADER_BYTES: usize = 21;
const EXPIRES: u8 = 1;
const COMPRESS: u8 = 2;
/// The value's length that stands for a delete.
const DELETE: u32 = u32::MAX;
/// Past this much, the writes in memory go to the file.
const MOST_MEMORY_BYTES: usize = 256 << 10;
const READ_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Parcel {
    /// It has no name, so it goes with the process.
    file: Option<File>,
    bytes_in_file: u64,
    /// What comes after the file's bytes.
    buffer: Vec<u8>,
}

impl Parcel {
    pub fn bytes(&self) -> u64 {
        self.bytes_in_file + self.buffer.len() as u64
    }

    /// Adds a put, or without a value a delete. After a failure the parcel is as it was.
    pub fn push(
        &mut self,
        folder: &Path,
        key: Key<'_>,
        value: Option<&[u8]>,
        terms: Terms,
    ) -> io::Result<()> {
        if self.buffer.len() >= MOST_MEMORY_BYTES {
            self.spill(folder)?;
        }
        self.buffer.reserve(HEADER_BYTES + key.bytes.len() + value.map_or(0, <[u8]>::len));
        self.buffer.put_u32_le(key.table);
        self.buffer.put_u32_le(key.bytes.len() as u32);
        self.buffer.put_u32_le(value.map_or(DELETE, |value| value.len() as u32));
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        self.buffer
            .put_u8(flag(terms.expires_at.is_some(), EXPIRES) | flag(terms.compress, COMPRESS));
        self.buffer.put_u64_le(terms.expires_at.unwrap_or(0));
        self.buffer.put_slice(key.bytes);
        self.buffer.put_slice(value.unwrap_or_default());
        Ok(())
    }

    fn spill(&mut self, folder: &Path) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            vacant => vacant.insert(tempfile::tempfile_in(folder)?),
        };
        file.seek(SeekFrom::Start(self.bytes_in_file))?;
        file.write_all(&self.buffer)?;
        self.bytes_in_file += self.buffer.len() as u64;
        self.buffer.clear();
        self.buffer.shrink_to(2 * MOST_MEMORY_BYTES);
        Ok(())
    }

    /// All of it, if none is in the file.
    pub fn in_memory(&self) -> Option<&[u8]> {
        (self.bytes_in_file == 0).then_some(&self.buffer)
    }

    /// Its bytes from `offset` on. Only one reader is in use at a time.
    pub fn read_from(&self, offset: u64) -> io::Result<Box<dyn BufRead + '_>> {
        self.read_in_pieces(offset, READ_BYTES)
    }

    /// The write that starts at `offset`.
    pub fn write_at(&self, offset: u64) -> io::Result<Entry> {
        let mut entry = Entry::default();
        entry.read_next(&mut *self.read_in_pieces(offset, 1 << 10)?)?;
        Ok(entry)
    }

    fn read_in_pieces(&self, offset: u64, piece_bytes: usize) -> io::Result<Box<dyn BufRead + '_>> {
        let Some(mut file) = self.file.as_ref().filter(|_| offset < self.bytes_in_file) else {
            return Ok(Box::new(&self.buffer[(offset - self.bytes_in_file) as usize..]));
        };
        file.seek(SeekFrom::Start(offset))?;
        let start = BufReader::with_capacity(piece_bytes, file.take(self.bytes_in_file - offset));
        Ok(Box::new(start.chain(&self.buffer[..])))
    }
}

/// One write that has been read from a parcel.
#[derive(Default)]
pub(super) struct Entry {
    table: u32,
    key_len: usize,
    is_put: bool,
    pub terms: Terms,
    /// The key and then the value.
    bytes: Vec<u8>,
}

impl Entry {
    /// Becomes the next write. Returns false at the end of the parcel.
    pub fn read_next(&mut self, from: &mut dyn BufRead) -> io::Result<bool> {
        if from.fill_buf()?.is_empty() {
            return Ok(false);
        }
        let mut header = [0; HEADER_BYTES];
        from.read_exact(&mut header)?;
        let mut header = &header[..];
        (self.table, self.key_len) = (header.get_u32_le(), header.get_u32_le() as usize);
        let value_len = Some(header.get_u32_le()).filter(|&len| len != DELETE);
        let (flags, time) = (header.get_u8(), header.get_u64_le());
        self.terms = Terms {
            expires_at: (flags & EXPIRES != 0).then_some(time),
            compress: flags & COMPRESS != 0,
        };
        self.is_put = value_len.is_some();
        let value_len = value_len.unwrap_or(0) as usize;
        if self.key_len > MAX_KEY_BYTES || value_len > MAX_VALUE_BYTES {
            return Err(io::Error::new(ErrorKind::InvalidData, "a write is malformed"));
        }
        self.bytes.resize(self.key_len + value_len, 0);
        from.read_exact(&mut self.bytes).map(|()| true)
    }

    pub fn key(&self) -> Key<'_> {
        Key { table: self.table, bytes: &self.bytes[..self.key_len] }
    }

    pub fn value(&self) -> Option<&[u8]> {
        self.is_put.then(|| &self.bytes[self.key_len..])
    }

    /// How much of the parcel it takes.
    pub fn encoded_len(&self) -> u64 {
        (HEADER_BYTES + self.bytes.len()) as u64
    }
}
