//! Bytes that are appended and then read back: in memory while they are few, then in a file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::rdf::layout::varint;
use crate::rdf::{Error, Result};

const BLOCK_BYTES: usize = 64 << 10;
const MAX_NUMBER_BYTES: usize = 10;

/// Where temporary data goes.
#[derive(Clone)]
pub struct Scratch {
    /// `None` is the system's temporary folder.
    pub folder: Option<Arc<Path>>,
    /// What one tape, or one sorter's buffer, may keep in memory.
    pub memory_bytes: usize,
}

impl Scratch {
    /// For data that the caller has already found room for.
    pub const MEMORY: Scratch = Scratch { folder: None, memory_bytes: usize::MAX };

    fn folder(&self) -> PathBuf {
        self.folder.as_deref().map_or_else(std::env::temp_dir, Path::to_owned)
    }

    fn failed(&self, error: io::Error) -> Error {
        let message = format!("a temporary file in {}: {error}", self.folder().display());
        Error::Io(io::Error::new(error.kind(), message))
    }
}

/// The file has no name, so nothing is left of it however the process ends.
pub struct Tape {
    scratch: Scratch,
    file: Option<File>,
    file_bytes: u64,
    /// What follows the bytes in the file.
    tail: Vec<u8>,
    tail_limit: usize,
}

impl Tape {
    pub fn new(scratch: &Scratch) -> Tape {
        let tail_limit = scratch.memory_bytes;
        Tape { scratch: scratch.clone(), file: None, file_bytes: 0, tail: Vec::new(), tail_limit }
    }

    pub fn scratch(&self) -> &Scratch {
        &self.scratch
    }

    pub fn len(&self) -> u64 {
        self.file_bytes + self.tail.len() as u64
    }

    #[inline]
    pub fn write_numbers(&mut self, numbers: impl IntoIterator<Item = u64>) -> Result<()> {
        for number in numbers {
            varint::write(number, |byte| self.tail.push(byte));
        }
        if self.tail.len() > self.tail_limit {
            self.flush().map_err(|error| self.scratch.failed(error))?;
        }
        Ok(())
    }

    pub fn write_text(&mut self, text: &[u8]) -> Result<()> {
        self.write_numbers([text.len() as u64])?;
        self.tail.extend_from_slice(text);
        Ok(())
    }

    #[cold]
    fn flush(&mut self) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            vacant => vacant.insert(tempfile::tempfile_in(self.scratch.folder())?),
        };
        file.seek(SeekFrom::End(0))?;
        file.write_all(&self.tail)?;
        self.file_bytes += self.tail.len() as u64;
        self.tail.clear();
        self.tail.shrink_to(2 * BLOCK_BYTES);
        self.tail_limit = BLOCK_BYTES;
        Ok(())
    }

    fn read_at(&self, at: u64, out: &mut [u8]) -> io::Result<()> {
        let from_file = self.file_bytes.saturating_sub(at).min(out.len() as u64) as usize;
        let (head, rest) = out.split_at_mut(from_file);
        if let Some(mut file) = self.file.as_ref().filter(|_| from_file > 0) {
            file.seek(SeekFrom::Start(at))?;
            file.read_exact(head)?;
        }
        let start = at.saturating_sub(self.file_bytes) as usize;
        rest.copy_from_slice(&self.tail[start..start + rest.len()]);
        Ok(())
    }
}

/// Reads a part of a tape in the order of its writing. Many may read one tape by turns.
pub struct TapeReader {
    unread: Range<u64>,
    block: Vec<u8>,
    at: usize,
}

impl TapeReader {
    pub fn new(part: Range<u64>) -> TapeReader {
        TapeReader { unread: part, block: Vec::new(), at: 0 }
    }

    pub fn is_at_end(&self) -> bool {
        self.at == self.block.len() && self.unread.is_empty()
    }

    /// At least `len` bytes, unless fewer are left.
    #[inline]
    fn ahead(&mut self, tape: &Tape, len: usize) -> Result<&[u8]> {
        if self.block.len() - self.at < len && !self.unread.is_empty() {
            self.refill(tape, len)?;
        }
        Ok(&self.block[self.at..])
    }

    #[cold]
    fn refill(&mut self, tape: &Tape, len: usize) -> Result<()> {
        self.block.drain(..std::mem::take(&mut self.at));
        let kept = self.block.len();
        let more = (self.unread.end - self.unread.start).min(len.max(BLOCK_BYTES) as u64);
        self.block.resize(kept + more as usize, 0);
        let read = tape.read_at(self.unread.start, &mut self.block[kept..]);
        self.unread.start += more;
        read.map_err(|error| tape.scratch.failed(error))
    }

    #[inline]
    pub fn number(&mut self, tape: &Tape) -> Result<u64> {
        let mut bytes = self.ahead(tape, MAX_NUMBER_BYTES)?;
        let number = varint::read(&mut bytes)?;
        let left = bytes.len();
        self.at = self.block.len() - left;
        Ok(number)
    }

    pub fn text(&mut self, tape: &Tape) -> Result<&[u8]> {
        let len = self.number(tape)? as usize;
        if self.ahead(tape, len)?.len() < len {
            return Err(tape.scratch.failed(io::ErrorKind::UnexpectedEof.into()));
        }
        self.at += len;
        Ok(&self.block[self.at - len..self.at])
    }
}
