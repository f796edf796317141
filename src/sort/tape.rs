//! Numbers and byte strings that are written once and then read back in order: in memory while
//! they are few, and then in a file.

use std::ops::Range;
use std::sync::Arc;
use std::{fmt, io};

use super::medium::{Scratch, ScratchFile};

/// How much is written or read at once. Larger blocks are no faster on a local disk.
pub(super) const BLOCK_BYTES: usize = 64 << 10;
/// The longest LEB128 of 64 bits.
const MAX_NUMBER_BYTES: usize = 10;

/// A tape that is being written.
pub struct Tape {
    scratch: Scratch,
    content: Content,
    /// How long the tail may grow before it moves to the file.
    tail_limit: usize,
}

#[derive(Default)]
struct Content {
    file: Option<Box<dyn ScratchFile>>,
    file_bytes: u64,
    /// What follows the bytes in the file.
    tail: Vec<u8>,
}

impl Content {
    fn len(&self) -> u64 {
        self.file_bytes + self.tail.len() as u64
    }

    fn read_at(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let from_file = self.file_bytes.saturating_sub(offset).min(out.len() as u64) as usize;
        let (head, rest) = out.split_at_mut(from_file);
        if let Some(file) = self.file.as_ref().filter(|_| from_file > 0) {
            file.read_at(offset, head)?;
        }
        let start = offset.saturating_sub(self.file_bytes) as usize;
        rest.copy_from_slice(&self.tail[start..start + rest.len()]);
        Ok(())
    }
}

impl Tape {
    pub fn new(scratch: &Scratch) -> Tape {
        let tail_limit = scratch.memory_bytes;
        Tape { scratch: scratch.clone(), content: Content::default(), tail_limit }
    }

    /// The bytes written so far, which is also the position of whatever is written next.
    pub fn len(&self) -> u64 {
        self.content.len()
    }

    #[inline]
    pub fn write_numbers(&mut self, numbers: impl IntoIterator<Item = u64>) -> io::Result<()> {
        for mut number in numbers {
            while number >= 0x80 {
                self.content.tail.push(number as u8 | 0x80);
                number >>= 7;
            }
            self.content.tail.push(number as u8);
        }
        if self.content.tail.len() > self.tail_limit { self.flush() } else { Ok(()) }
    }

    /// Writes a byte string with its length.
    #[inline]
    pub fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.write_numbers([bytes.len() as u64])?;
        self.content.tail.extend_from_slice(bytes);
        Ok(())
    }

    #[cold]
    fn flush(&mut self) -> io::Result<()> {
        let Content { file, file_bytes, tail } = &mut self.content;
        let file = match file {
            Some(file) => file,
            vacant => vacant.insert(self.scratch.medium.create()?),
        };
        file.append(tail)?;
        *file_bytes += tail.len() as u64;
        tail.clear();
        tail.shrink_to(2 * BLOCK_BYTES);
        self.tail_limit = BLOCK_BYTES;
        Ok(())
    }

    /// Ends the writing.
    pub fn finish(mut self) -> io::Result<Recording> {
        if let Some(file) = &mut self.content.file {
            file.seal()?;
        }
        Ok(Recording(Arc::new(self.content)))
    }
}

/// A tape that has been written. It lasts as long as any of its readers.
pub struct Recording(Arc<Content>);

impl Recording {
    /// Reads all of it.
    #[cfg(any(feature = "rdf", feature = "workload"))]
    pub fn reader(&self) -> TapeReader {
        self.part(0..self.0.len(), BLOCK_BYTES)
    }

    /// Reads between two positions that [`Tape::len`] gave, this many bytes at once.
    pub fn part(&self, part: Range<u64>, block_bytes: usize) -> TapeReader {
        let content = Arc::clone(&self.0);
        TapeReader { content, unread: part, block: Vec::new(), at: 0, block_bytes }
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording").field("bytes", &self.0.len()).finish()
    }
}

/// Reads a tape in the order of its writing.
pub struct TapeReader {
    content: Arc<Content>,
    unread: Range<u64>,
    block: Vec<u8>,
    /// How much of `block` has been taken.
    at: usize,
    block_bytes: usize,
}

#[cold]
fn cut_short() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "a temporary file does not hold what was written")
}

impl TapeReader {
    #[inline]
    pub fn is_at_end(&self) -> bool {
        self.at == self.block.len() && self.unread.is_empty()
    }

    /// At least `len` bytes, unless fewer are left.
    #[inline]
    fn ahead(&mut self, len: usize) -> io::Result<&[u8]> {
        if self.block.len() - self.at < len && !self.unread.is_empty() {
            self.refill(len)?;
        }
        Ok(&self.block[self.at..])
    }

    #[cold]
    fn refill(&mut self, len: usize) -> io::Result<()> {
        self.block.drain(..std::mem::take(&mut self.at));
        let (kept, start) = (self.block.len(), self.unread.start);
        let more = (self.unread.end - start).min((len.max(self.block_bytes) - kept) as u64);
        self.block.reserve_exact(more as usize);
        self.block.resize(kept + more as usize, 0);
        self.unread.start += more;
        self.content.read_at(start, &mut self.block[kept..])
    }

    #[inline]
    pub fn number(&mut self) -> io::Result<u64> {
        let mut number = 0;
        for (i, &byte) in self.ahead(MAX_NUMBER_BYTES)?.iter().take(MAX_NUMBER_BYTES).enumerate() {
            number |= u64::from(byte & 0x7f) << (7 * i);
            if byte < 0x80 {
                self.at += i + 1;
                return Ok(number);
            }
        }
        Err(cut_short())
    }

    #[inline]
    pub fn bytes(&mut self) -> io::Result<&[u8]> {
        let len = self.number()? as usize;
        if self.ahead(len)?.len() < len {
            return Err(cut_short());
        }
        self.at += len;
        Ok(&self.block[self.at - len..self.at])
    }
}
