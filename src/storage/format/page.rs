//! A page's bytes: records, padding, a directory and a trailer. `docs/format.md` has the layout.
//!
//! A *block* is one page, the run of pages that one large record takes, or a [`loose`] record. Everything that
//! describes a block comes last, so that writing one only ever appends.

use super::location::Location;
use super::loose;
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

    /// The first boundary between pages that is not before `offset`.
    #[inline]
    pub fn page_end(&self, offset: usize) -> usize {
        self.page_start(offset + self.page_bytes - 1)
    }

    /// Where the block of a record starts.
    #[inline]
    pub fn block_start(&self, location: Location) -> usize {
        if location.has(Location::LARGE) {
            location.offset()
        } else {
            self.page_start(location.offset())
        }
    }

    /// Where that block ends, or a little later, since a location's size is rounded up. Padding does not count.
    #[inline]
    pub fn block_end(&self, location: Location) -> usize {
        let (start, bytes) = (self.block_start(location), location.bytes() as usize);
        match location.has(Location::LARGE) {
            false => start + self.page_bytes,
            // It may as well be a large record on pages of its own.
            true if start == self.page_start(start) && bytes > self.capacity() => {
                start + self.block_bytes(bytes)
            }
            true => start + bytes - ENTRY_BYTES + loose::TRAILER_BYTES,
        }
    }

    /// Whether pages would waste much of their room on records of `len` bytes. Below a few hundred bytes, a
    /// trailer for each would waste as much.
    #[inline]
    pub fn is_wide(&self, len: usize) -> bool {
        len >= self.page_bytes / 4 && len > 256
    }

    /// The size of a block of pages that starts with a record of `len` bytes.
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

    /// The size that the block at the start of `bytes` claims, before it is verified. For a loose one it
    /// allows for the most padding.
    pub fn claimed_bytes(&self, bytes: &[u8]) -> usize {
        let len = Record::header(bytes, 0).map_or(0, |record| record.len());
        match loose::is_at(bytes) {
            true => len.min(loose::MAX_RECORD_BYTES) + loose::TRAILER_BYTES + self.page_bytes,
            false => self.block_bytes(len),
        }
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

    /// Like `locate`, for a loose record.
    #[inline]
    pub fn locate_loose(
        &self,
        slot: usize,
        offset: usize,
        len: usize,
        tombstone: bool,
        clustered: bool,
    ) -> Location {
        let flags = (u64::from(tombstone) * Location::TOMBSTONE)
            | (u64::from(clustered) * Location::CLUSTERED);
        Location::new(slot, offset, len + ENTRY_BYTES, flags | Location::LARGE)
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
        let loose_end = Record::header(block, 0).map(|record| record.end + loose::TRAILER_BYTES);
        let end = loose_end.filter(|_| loose::is_at(block)).unwrap_or(block.len());
        if let Some((body, stored)) = block[..end].split_last_chunk_mut() {
            *stored = self.checksum(segment, offset, &[body]).to_le_bytes();
        }
    }

    /// Like `verify`, for a reader that wants only the block's records, and may not have fetched its padding.
    #[inline]
    pub fn verify_records<'a>(
        &self,
        bytes: &'a [u8],
        segment: u64,
        offset: usize,
    ) -> Result<Block<'a>, Fault> {
        match loose::is_at(bytes) {
            true => loose::verify(self, bytes, segment, offset).map(Block),
            false => self.verify(bytes, segment, offset),
        }
    }

    /// Verifies the block at the start of `bytes`, which were read at `offset` of `segment`.
    pub fn verify<'a>(
        &self,
        bytes: &'a [u8],
        segment: u64,
        offset: usize,
    ) -> Result<Block<'a>, Fault> {
        if loose::is_at(bytes) {
            return loose::verify_padded(self, bytes, segment, offset).map(Block);
        }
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
    pub fn is_loose(self) -> bool {
        loose::is_at(self.0)
    }

    #[inline]
    pub fn count(self) -> usize {
        if self.is_loose() { 1 } else { self.entry_count() }
    }

    #[inline]
    fn entry_count(self) -> usize {
        u16::from_le_bytes(self.trailer(0)).into()
    }

    pub fn is_clustered(self) -> bool {
        if self.is_loose() {
            loose::Trailer::of(self.0).is_clustered
        } else {
            self.is_clustered_page()
        }
    }

    /// For a block that is a page.
    #[inline]
    pub fn is_clustered_page(self) -> bool {
        u16::from_le_bytes(self.trailer(2)) & CLUSTERED != 0
    }

    pub fn synced(self) -> usize {
        match self.is_loose() {
            true => loose::Trailer::of(self.0).synced,
            false => u32::from_le_bytes(self.trailer(4)) as usize,
        }
    }

    /// A page's directory; empty if the count is impossible.
    #[inline]
    pub fn entries(self) -> &'a [[u8; ENTRY_BYTES]] {
        let end = self.0.len() - TRAILER_BYTES;
        end.checked_sub(self.entry_count() * ENTRY_BYTES)
            .map_or(&[], |start| self.0[start..end].as_chunks().0)
    }

    /// The empty space that copying the records to full pages would win back.
    pub fn padding(self, geometry: &Geometry) -> u64 {
        if self.is_loose() {
            let used = self.records().map(|record| record.len() + loose::TRAILER_BYTES).sum();
            return geometry.padding(self.0.len().saturating_sub(used), 1);
        }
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
