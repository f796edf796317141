//! A *loose* block: one record and a trailer of its own, at any offset. `docs/format.md` has the layout.
//!
//! Pages waste up to half of their room on wide records. Loose blocks lie end to end across the boundaries of
//! pages, and each can be read and verified by itself.

use super::page::{Fault, Geometry};
use super::record::{self, FLAGS_AT, Record};

pub(crate) const TRAILER_BYTES: usize = 12;
/// A longer record takes whole pages, which waste little of so many. The limit keeps the search for the next
/// block after a damaged one short.
pub(crate) const MAX_RECORD_BYTES: usize = 60 << 10;

const CLUSTERED: u16 = 1;
const PADDED: u16 = 2;

/// What a trailer says, besides where its block starts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Trailer {
    pub is_clustered: bool,
    /// Zeroes follow to the end of the page, and belong to the block.
    pub is_padded: bool,
    /// How much of the segment was durable when the block was sealed.
    pub synced: usize,
}

impl Trailer {
    /// For a block that starts at `offset`, without the checksum.
    pub fn encode(self, offset: usize) -> [u8; TRAILER_BYTES - 4] {
        let flags =
            (u16::from(self.is_clustered) * CLUSTERED) | (u16::from(self.is_padded) * PADDED);
        ((self.synced as u64) << 32 | u64::from(flags) << 16 | u64::from(offset as u16))
            .to_le_bytes()
    }

    /// That of a verified block.
    pub fn of(block: &[u8]) -> Self {
        let word = parts(block).map_or(0, |(_, word)| word);
        let flags = (word >> 16) as u16;
        Self {
            is_clustered: flags & CLUSTERED != 0,
            is_padded: flags & PADDED != 0,
            synced: (word >> 32) as usize,
        }
    }
}

/// Whether the block at the start of `bytes` claims to be loose.
#[inline]
pub(crate) fn is_at(bytes: &[u8]) -> bool {
    bytes.get(FLAGS_AT).is_some_and(|flags| flags & record::LOOSE != 0)
}

/// The record at the start of `bytes`, and its trailer up to the checksum.
#[inline]
fn parts(bytes: &[u8]) -> Option<(Record, u64)> {
    let record = Record::header(bytes, 0)?;
    Some((record, u64::from_le_bytes(*bytes.get(record.end..)?.first_chunk()?)))
}

/// A test that is far cheaper than the checksum, and that other bytes pass once in 100,000 times.
#[inline]
pub(crate) fn may_be_at(bytes: &[u8], offset: usize) -> bool {
    is_at(bytes) && parts(bytes).is_some_and(|(_, word)| word as u16 == offset as u16)
}

/// Verifies the record and trailer at the start of `bytes`, which were read at `offset` of `segment`.
pub(super) fn verify<'a>(
    geometry: &Geometry,
    bytes: &'a [u8],
    segment: u64,
    offset: usize,
) -> Result<&'a [u8], Fault> {
    let (record, word) = parts(bytes).ok_or(Fault::CutShort)?;
    let block = bytes.get(..record.end + TRAILER_BYTES).ok_or(Fault::CutShort)?;
    let (body, stored) = block.split_last_chunk::<4>().ok_or(Fault::CutShort)?;
    if geometry.checksum(segment, offset, &[body]) != u32::from_le_bytes(*stored) {
        return Err(Fault::Checksum);
    }
    if record.flags & !(record::KNOWN_FLAGS | record::LOOSE) != 0
        || (word >> 16) as u16 & !(CLUSTERED | PADDED) != 0
    {
        return Err(Fault::UnknownFlags);
    }
    if word as u16 != offset as u16 || record.len() > MAX_RECORD_BYTES {
        return Err(Fault::Malformed);
    }
    Ok(block)
}

/// Like `verify`, for the block together with its padding.
pub(super) fn verify_padded<'a>(
    geometry: &Geometry,
    bytes: &'a [u8],
    segment: u64,
    offset: usize,
) -> Result<&'a [u8], Fault> {
    let block = verify(geometry, bytes, segment, offset)?;
    if !Trailer::of(block).is_padded {
        return Ok(block);
    }
    let padded =
        bytes.get(..geometry.page_end(offset + block.len()) - offset).ok_or(Fault::CutShort)?;
    padded[block.len()..].iter().all(|&byte| byte == 0).then_some(padded).ok_or(Fault::Checksum)
}
