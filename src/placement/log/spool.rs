//! The newest part of the log: queries as plain hashes, which takes no dictionary in memory.

use std::io;
use std::sync::Arc;

use bytes::{Buf, BufMut};

use super::codec::Kind;
use super::files::LogFiles;
use super::frames::{FRAME_BYTES, Frame, Frames, Writer};

/// Set in the numbers of the spool's files.
pub(super) const SPOOL_FILE: u64 = 1 << 62;
/// The registers of the count of distinct records, which is then right to within about 7%.
const REGISTERS: usize = 256;

/// A query in the spool.
#[derive(Default)]
pub struct Spooled {
    pub hashes: Vec<u64>,
    /// The queries that it stands for.
    pub weight: u32,
    /// Nearly each of its records had a page to itself.
    pub is_badly_served: bool,
    /// It is so large that it may be a union of small groups.
    pub may_be_a_union: bool,
}

impl Spooled {
    fn most_bytes(&self) -> usize {
        2 * size_of::<u32>() + size_of_val(&self.hashes[..])
    }
    /// The flags are the low bits of the length, and the weight follows only if it is not one.
    fn encode(&self, out: &mut Vec<u8>) {
        let flags = u32::from(self.is_badly_served)
            | u32::from(self.may_be_a_union) << 1
            | u32::from(self.weight != 1) << 2;
        out.put_u32_le((self.hashes.len() as u32) << 3 | flags);
        if self.weight != 1 {
            out.put_u32_le(self.weight);
        }
        self.hashes.iter().for_each(|&hash| out.put_u64_le(hash));
    }

    fn decode(&mut self, bytes: &mut &[u8]) -> Option<()> {
        let head = bytes.try_get_u32_le().ok()?;
        (self.is_badly_served, self.may_be_a_union) = (head & 1 != 0, head & 2 != 0);
        self.weight = if head & 4 != 0 { bytes.try_get_u32_le().ok()? } else { 1 };
        let hashes = bytes.split_off(..(head as usize >> 3) * size_of::<u64>())?;
        self.hashes.clear();
        self.hashes.extend(hashes.as_chunks().0.iter().map(|hash| u64::from_le_bytes(*hash)));
        Some(())
    }
}

impl Frames {
    /// Visits each query of a frame of the spool.
    pub fn read_spooled(
        &self,
        frame: &Frame,
        mut visit: impl FnMut(&Spooled) -> io::Result<()>,
    ) -> io::Result<()> {
        let (mut buffer, mut query) = (Vec::new(), Spooled::default());
        let mut bytes = self.read(frame, &mut buffer)?;
        (0..frame.header.items).try_for_each(|_| {
            query
                .decode(&mut bytes)
                .ok_or(io::ErrorKind::InvalidData.into())
                .and_then(|()| visit(&query))
        })
    }
}

/// It holds the same few kilobytes however long it grows.
pub struct Spool {
    /// Writes the open file. It keeps the totals of its frames, and no list of them.
    writer: Writer,
    /// The files that it had before the writer's.
    earlier_files: Vec<u64>,
    encoded: Vec<u8>,
    /// How many queries wait in `encoded`.
    queries: usize,
    pins: usize,
    /// A HyperLogLog of the records (Flajolet et al., 2007).
    registers: [u8; REGISTERS],
}

impl Spool {
    /// Continues the spool that the files with these numbers hold.
    pub(super) fn open(files: &Arc<dyn LogFiles>, numbers: &[u64]) -> io::Result<Self> {
        let mut frames = Frames::new(files.clone());
        numbers.iter().try_for_each(|&file| frames.recover(file))?;
        let mut spool = Self::new(
            frames.clone(),
            numbers.last().map_or(SPOOL_FILE, |last| last.wrapping_add(1)),
        );
        for frame in frames.of_kind(Kind::Spooled) {
            frames.read_spooled(frame, |query| {
                spool.count(&query.hashes);
                Ok(())
            })?;
        }
        spool.earlier_files = frames.file_numbers();
        spool.writer.frames.forget_places();
        Ok(spool)
    }

    fn new(frames: Frames, file: u64) -> Self {
        Self {
            writer: Writer::new(frames, file | SPOOL_FILE),
            earlier_files: Vec::new(),
            encoded: Vec::new(),
            queries: 0,
            pins: 0,
            registers: [0; REGISTERS],
        }
    }

    /// The size of all that has been written to its files.
    pub fn bytes(&self) -> usize {
        self.frames().bytes
    }

    pub fn earlier_files(&self) -> &[u64] {
        &self.earlier_files
    }

    fn frames(&self) -> &Frames {
        &self.writer.frames
    }

    pub fn queries(&self) -> usize {
        self.frames().queries + self.queries
    }

    pub fn pins(&self) -> usize {
        self.frames().pins + self.pins
    }

    fn count(&mut self, hashes: &[u64]) {
        for &hash in hashes {
            let hash = crate::hashing::mix(hash, 0);
            let register = &mut self.registers[(hash >> 56) as usize];
            *register = (*register).max((hash << 8).leading_zeros() as u8 + 1);
        }
    }

    /// About how many distinct records it has.
    pub fn records(&self) -> usize {
        let count = REGISTERS as f64;
        let estimate = 0.718 * count * count
            / self.registers.iter().map(|&rank| (-f64::from(rank)).exp2()).sum::<f64>();
        match self.registers.iter().filter(|&&rank| rank == 0).count() {
            empty @ 1.. if estimate <= 2.5 * count => {
                (count * (count / empty as f64).ln()) as usize
            }
            _ => estimate as usize,
        }
    }

    /// Queries are written once they take `frame_bytes`.
    pub fn push(&mut self, query: &Spooled, frame_bytes: usize) -> io::Result<()> {
        let frame_bytes = frame_bytes.min(FRAME_BYTES);
        if self.encoded.len() + query.most_bytes() > frame_bytes {
            self.flush()?;
        }
        self.encoded.reserve_exact(frame_bytes.saturating_sub(self.encoded.len()));
        query.encode(&mut self.encoded);
        self.count(&query.hashes);
        self.queries += 1;
        self.pins += query.hashes.len();
        if self.encoded.len() >= frame_bytes { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        let (payload, queries, pins) = (
            std::mem::take(&mut self.encoded),
            std::mem::take(&mut self.queries),
            std::mem::take(&mut self.pins),
        );
        if queries > 0 {
            self.writer.append(Kind::Spooled, &payload, queries, pins)?;
            self.writer.frames.forget_places();
        }
        Ok(())
    }

    /// Takes out all that it has, and goes on in a new file. The caller removes the old ones.
    pub fn take(&mut self) -> io::Result<Frames> {
        self.flush()?;
        let mut taken = Frames::new(self.frames().files().clone());
        let next = Self::new(taken.clone(), self.writer.file().wrapping_add(1));
        let Self { earlier_files, writer, .. } = std::mem::replace(self, next);
        for file in earlier_files.into_iter().chain(writer.has_written().then(|| writer.file())) {
            taken.recover(file)?;
        }
        Ok(taken)
    }

    pub fn memory_bytes(&self) -> usize {
        self.writer.memory_bytes() + self.encoded.capacity()
    }
}
