//! A run's bytes: page-table entries sorted by hash, in checksummed frames, and then a footer.

use std::ops::Range;

use super::location::{Entry, Location};
use super::page::Geometry;

pub(crate) const ENTRY_BYTES: usize = 16;
pub(super) const CHECKSUM_BYTES: usize = 4;
/// Opening reads 8 bytes for each frame. A frame is 32 KiB, which a bucket serves as fast as less.
const FRAME_ENTRIES: u64 = 2048;
const FRAME_BYTES: usize = FRAME_ENTRIES as usize * ENTRY_BYTES + CHECKSUM_BYTES;

/// What the manifest says about a run, which is enough to find every part of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RunListing {
    pub id: u64,
    pub entries: u64,
    /// How many segment slots its footer names.
    pub slots: usize,
}

impl RunListing {
    pub const FRAME_ENTRIES: usize = FRAME_ENTRIES as usize;

    pub fn frames(&self) -> usize {
        self.entries.div_ceil(FRAME_ENTRIES) as usize
    }

    fn footer_start(&self) -> usize {
        self.entries as usize * ENTRY_BYTES + self.frames() * CHECKSUM_BYTES
    }

    /// Where these frames are in the file.
    pub fn frame_bytes(&self, frames: &Range<usize>) -> Range<usize> {
        frames.start * FRAME_BYTES..(frames.end * FRAME_BYTES).min(self.footer_start())
    }

    pub fn footer_bytes(&self) -> Range<usize> {
        let start = self.footer_start();
        start..start + (self.slots + self.frames()) * 8 + CHECKSUM_BYTES
    }

    /// Adds to `into` the entries of the frames in `bytes`, which were read at `offset`. A fault is
    /// the offset of the frame that has it.
    pub fn decode_frames(
        &self,
        geometry: &Geometry,
        offset: usize,
        bytes: &[u8],
        into: &mut Vec<Entry>,
    ) -> Result<(), usize> {
        for (frame, offset) in bytes.chunks(FRAME_BYTES).zip((offset..).step_by(FRAME_BYTES)) {
            let first = into.len().saturating_sub(1);
            into.extend(entries(unseal(geometry, self.id, offset, frame).ok_or(offset)?));
            if !into[first..].is_sorted_by(|a, b| a.0 < b.0) {
                return Err(offset);
            }
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Footer {
    /// The id of the segment in each slot that the run's locations use; 0 for none.
    pub segments: Vec<u64>,
    /// The first hash of each frame.
    pub first_hashes: Vec<u64>,
}

impl Footer {
    pub fn encode(&self, geometry: &Geometry, run: &RunListing) -> Vec<u8> {
        let words = self.segments.iter().chain(&self.first_hashes);
        let body = words.flat_map(|word| word.to_le_bytes()).collect();
        seal(geometry, run.id, run.footer_start(), body)
    }

    pub fn decode(geometry: &Geometry, run: &RunListing, bytes: &[u8]) -> Option<Self> {
        let body = unseal(geometry, run.id, run.footer_start(), bytes)
            .filter(|_| bytes.len() == run.footer_bytes().len())?;
        let mut words = body.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
        let segments = words.by_ref().take(run.slots).collect();
        let first_hashes: Vec<u64> = words.collect();
        first_hashes.is_sorted_by(|a, b| a < b).then_some(Self { segments, first_hashes })
    }

    /// The frames that may hold hashes from `first` to `last`.
    pub fn frames_of(&self, first: u64, last: u64) -> Range<usize> {
        let after = |hash: u64| self.first_hashes.partition_point(|&start| start <= hash);
        after(first).saturating_sub(1)..after(last)
    }
}

pub(crate) fn encode_frame(
    geometry: &Geometry,
    id: u64,
    offset: usize,
    entries: &[Entry],
) -> Vec<u8> {
    let mut body = Vec::with_capacity(entries.len() * ENTRY_BYTES + CHECKSUM_BYTES);
    for (hash, location) in entries {
        body.extend_from_slice([*hash, location.0].map(u64::to_le_bytes).as_flattened());
    }
    seal(geometry, id, offset, body)
}

pub(super) fn seal(geometry: &Geometry, id: u64, offset: usize, mut body: Vec<u8>) -> Vec<u8> {
    body.extend(geometry.checksum(id, offset, &[&body]).to_le_bytes());
    body
}

/// The body of a frame or footer that was read at `offset` of file `id`, if its checksum is right.
pub(crate) fn unseal<'a>(
    geometry: &Geometry,
    id: u64,
    offset: usize,
    bytes: &'a [u8],
) -> Option<&'a [u8]> {
    let (body, stored) = bytes.split_last_chunk()?;
    (geometry.checksum(id, offset, &[body]) == u32::from_le_bytes(*stored)).then_some(body)
}

pub(crate) fn entries(body: &[u8]) -> impl Iterator<Item = Entry> {
    let pairs = body.as_chunks::<8>().0.as_chunks::<2>().0;
    pairs.iter().map(|[hash, at]| (u64::from_le_bytes(*hash), Location(u64::from_le_bytes(*at))))
}
