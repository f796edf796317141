//! A page's bytes: records, padding, a directory and a trailer. `docs/format.md` has the layout.
//!
//! A *block* is one page, or the run of pages that one large record takes. Everything that
//! describes a block comes last, so that writing one only ever appends.

use super::location::Location;
use super::record::{self, Key, Record};

pub(crate) const TRAILER_BYTES: usize = 16;
pub(crate) const ENTRY_BYTES: usize = 4;

const CLUSTERED: u16 = 1;

/// What a store fixes when it is created.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    pub page_bytes: usize,
    pub page_records: usize,
    pub hash_key: u64,
}

impl Geometry {
    pub const PAGE_BYTES: std::ops::RangeInclusive<usize> = 128..=65536;
    pub const MAX_PAGE_RECORDS: usize = u16::MAX as usize;

    pub fn is_valid(&self) -> bool {
        self.page_bytes.is_power_of_two()
            && Self::PAGE_BYTES.contains(&self.page_bytes)
            && (1..=Self::MAX_PAGE_RECORDS).contains(&self.page_records)
    }

    /// Each table has a seed of its own, so that equal keys in two tables do not share a hash.
    #[inline]
    pub fn hash(&self, key: Key<'_>) -> u64 {
        let seed = self.hash_key ^ u64::from(key.table).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        xxhash_rust::xxh3::xxh3_64_with_seed(key.bytes, seed)
    }

    #[inline]
    pub fn shift(&self) -> u32 {
        self.page_bytes.trailing_zeros()
    }

    /// The bytes of a page that records and their directory entries can use.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.page_bytes - TRAILER_BYTES
    }

    #[inline]
    pub fn page_start(&self, offset: usize) -> usize {
        offset & !(self.page_bytes - 1)
    }

    /// The size of a block that starts with a record of `len` bytes.
    #[inline]
    pub fn block_bytes(&self, len: usize) -> usize {
        self.page_start(len + ENTRY_BYTES + TRAILER_BYTES + self.page_bytes - 1)
    }

    /// Whether a page holds fewer records than fit on it. Its empty space is then intended.
    pub fn limits_records(&self) -> bool {
        self.page_records < Self::MAX_PAGE_RECORDS
    }

    /// The empty space that a record of `len` bytes leaves even among others of its size. It is
    /// next to nothing for a small record, and so taken as nothing.
    #[inline]
    pub fn unavoidable_gap(&self, len: usize) -> usize {
        let bytes = len + ENTRY_BYTES;
        if self.is_small(len) {
            return 0;
        }
        let room = self.block_bytes(len) - TRAILER_BYTES;
        room % bytes / (room / bytes)
    }

    /// Small records fill a page to within an eighth, in whatever order they come.
    #[inline]
    pub fn is_small(&self, len: usize) -> bool {
        len <= self.page_bytes / 8
    }

    /// How much of a block's `avoidable` empty space counts as padding, which cleaning wins back. A
    /// page that is nearly full, of bytes or of records, would gain nothing.
    #[inline]
    pub fn padding(&self, avoidable: usize, records: usize) -> u64 {
        let is_intended = records == self.page_records || self.is_small(avoidable);
        if is_intended { 0 } else { avoidable as u64 }
    }

    /// The size that the block at the start of `bytes` claims, before it is verified.
    pub fn claimed_bytes(&self, bytes: &[u8]) -> usize {
        self.block_bytes(Record::header(bytes, 0).map_or(0, |record| record.len()))
    }

    /// A directory entry: the record's offset in its page, under a fingerprint of its hash.
    #[inline]
    pub fn entry(&self, hash: u64, offset: usize) -> u32 {
        let mask = self.page_bytes as u32 - 1;
        hash as u32 & !mask | offset as u32 & mask
    }

    #[inline]
    pub fn locate(
        &self,
        slot: usize,
        offset: usize,
        len: usize,
        tombstone: bool,
        clustered: bool,
    ) -> Location {
        let bytes = len + ENTRY_BYTES;
        let flag = |set: bool, flag: u64| if set { flag } else { 0 };
        let large = bytes > self.capacity();
        let flags = flag(tombstone, Location::TOMBSTONE)
            | flag(large, Location::LARGE)
            | flag(clustered && !large, Location::CLUSTERED);
        Location::new(slot, offset, bytes, flags)
    }

    /// Covers the block's address too, so that a block in the wrong place, or a value that looks
    /// like a block, never passes.
    pub fn checksum(&self, file: u64, offset: usize, parts: &[&[u8]]) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update([self.hash_key, file, offset as u64].map(u64::to_le_bytes).as_flattened());
        parts.iter().for_each(|part| hasher.update(part));
        hasher.finalize()
    }

    /// Gives a verified block the checksum that it needs at `offset` of another segment.
    pub fn readdress(&self, block: &mut [u8], segment: u64, offset: usize) {
        if let Some((body, stored)) = block.split_last_chunk_mut() {
            *stored = self.checksum(segment, offset, &[body]).to_le_bytes();
        }
    }

    /// Verifies the block at the start of `bytes`, which were read at `offset` of `segment`.
    pub fn verify<'a>(
        &self,
        bytes: &'a [u8],
        segment: u64,
        offset: usize,
    ) -> Result<Block<'a>, Fault> {
        let block = Block(bytes.get(..self.claimed_bytes(bytes)).ok_or(Fault::CutShort)?);
        let (body, stored) = block.0.split_last_chunk::<4>().ok_or(Fault::CutShort)?;
        // An all-zero page has no records, and must not pass on a chance checksum of zero.
        if block.count() == 0
            || self.checksum(segment, offset, &[body]) != u32::from_le_bytes(*stored)
        {
            return Err(Fault::Checksum);
        }
        let flags = block.trailer::<2>(2);
        if u16::from_le_bytes(flags) & !CLUSTERED != 0 || block.trailer::<4>(8) != [0; 4] {
            return Err(Fault::UnknownFlags);
        }
        let records_end = block.0.len().checked_sub(TRAILER_BYTES + block.count() * ENTRY_BYTES);
        let records = &block.0[..records_end.ok_or(Fault::Malformed)?];
        let mut next = 0;
        for entry in block.entries() {
            let start = u32::from_le_bytes(*entry) as usize & (self.page_bytes - 1);
            let record =
                Record::parse(records, start).filter(|_| start == next).ok_or(Fault::Malformed)?;
            if record.flags & !record::KNOWN_FLAGS != 0 {
                return Err(Fault::UnknownFlags);
            }
            next = record.end;
        }
        Ok(block)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("is cut short")]
    CutShort,
    #[error("fails its checksum")]
    Checksum,
    #[error("is malformed")]
    Malformed,
    #[error("has flags from a newer release")]
    UnknownFlags,
}

/// The trailer without its checksum. `synced` is how much of the segment was durable by then.
pub(crate) fn trailer(count: usize, clustered: bool, synced: usize) -> [u8; TRAILER_BYTES - 4] {
    let mut bytes = [0; TRAILER_BYTES - 4];
    bytes[..2].copy_from_slice(&(count as u16).to_le_bytes());
    bytes[2..4].copy_from_slice(&if clustered { CLUSTERED } else { 0 }.to_le_bytes());
    bytes[4..8].copy_from_slice(&(synced as u32).to_le_bytes());
    bytes
}

/// The bytes of one sealed block.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a>(pub &'a [u8]);

impl<'a> Block<'a> {
    #[inline]
    fn trailer<const N: usize>(self, at: usize) -> [u8; N] {
        self.0[self.0.len() - TRAILER_BYTES + at..].first_chunk().copied().unwrap_or([0; N])
    }

    #[inline]
    pub fn count(self) -> usize {
        u16::from_le_bytes(self.trailer(0)).into()
    }

    pub fn is_clustered(self) -> bool {
        u16::from_le_bytes(self.trailer(2)) & CLUSTERED != 0
    }

    pub fn synced(self) -> usize {
        u32::from_le_bytes(self.trailer(4)) as usize
    }

    /// The directory; empty if the count is impossible.
    #[inline]
    pub fn entries(self) -> &'a [[u8; ENTRY_BYTES]] {
        let end = self.0.len() - TRAILER_BYTES;
        end.checked_sub(self.count() * ENTRY_BYTES)
            .map_or(&[], |start| self.0[start..end].as_chunks().0)
    }

    /// The empty space that copying the records to full pages would win back.
    pub fn padding(self, geometry: &Geometry) -> u64 {
        let space = |len: usize| len + ENTRY_BYTES + geometry.unavoidable_gap(len);
        let used: usize = self.records().map(|record| space(record.len())).sum();
        let avoidable = (self.0.len() - TRAILER_BYTES).saturating_sub(used);
        geometry.padding(avoidable, self.count())
    }

    pub fn records(self) -> impl Iterator<Item = Record> + use<'a> {
        let first = Record::parse(self.0, 0);
        std::iter::successors(first, move |last| Record::parse(self.0, last.end)).take(self.count())
    }
}

/// Decides where blocks end. Planning and writing use the same rule, so a batch's size is known
/// before any of it is written.
#[derive(Clone, Copy, Default)]
pub(crate) struct Packer {
    /// The end of the open block, which is also its start while it has no record.
    pub end: usize,
    /// Bytes of records and entries in the open block.
    pub used: usize,
    pub count: usize,
}

impl Packer {
    #[inline]
    pub fn fits(&self, geometry: &Geometry, bytes: usize, records: usize) -> bool {
        self.count > 0
            && self.count + records <= geometry.page_records
            && self.used + bytes <= geometry.capacity()
    }

    #[inline]
    pub fn add(&mut self, geometry: &Geometry, len: usize) {
        if !self.fits(geometry, len + ENTRY_BYTES, 1) {
            *self = Self { end: self.end + geometry.block_bytes(len), used: 0, count: 0 };
        }
        self.used += len + ENTRY_BYTES;
        self.count += 1;
    }
}
