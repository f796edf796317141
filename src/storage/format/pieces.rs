//! A run's list of pieces, with which one hash can be looked up in a sixteenth of a frame.
//!
//! It follows the run's footer. A run can do without it, and those of release 0.2.0 do.

use std::ops::Range;

use super::location::Entry;
use super::page::Geometry;
use super::run::{CHECKSUM_BYTES, ENTRY_BYTES, RunListing, seal, unseal};

/// A piece is then 2 KiB, and the list takes half a bit for each entry.
const PIECE_ENTRIES: usize = 128;
const PIECES_A_FRAME: usize = RunListing::FRAME_ENTRIES / PIECE_ENTRIES;

/// How far a hash is from the first of its frame, in a form that takes four bytes and keeps the order.
fn distance(first: u64, hash: u64) -> u32 {
    (hash.saturating_sub(first) as f32).to_bits()
}

/// For each piece, the distance of its first hash, and its checksum.
#[derive(Default)]
pub(crate) struct Pieces(Vec<[u32; 2]>);

impl RunListing {
    /// Where the list of pieces is in the file, if it has one. A run of one piece has none.
    pub fn pieces_bytes(&self) -> Range<usize> {
        let (start, pieces) =
            (self.footer_bytes().end, (self.entries as usize).div_ceil(PIECE_ENTRIES));
        start..start + if pieces > 1 { pieces * size_of::<[u32; 2]>() + CHECKSUM_BYTES } else { 0 }
    }

    /// Where these pieces, which are of one frame, are in the file.
    pub fn piece_bytes(&self, pieces: &Range<usize>) -> Range<usize> {
        let checksums = pieces.start / PIECES_A_FRAME * CHECKSUM_BYTES;
        let start_of = |piece: usize| {
            (piece * PIECE_ENTRIES).min(self.entries as usize) * ENTRY_BYTES + checksums
        };
        start_of(pieces.start)..start_of(pieces.end)
    }
}

impl Pieces {
    pub fn frame_of(piece: usize) -> usize {
        piece / PIECES_A_FRAME
    }

    /// Adds the pieces of the frame at `offset` of run `id`, which has these entries in these bytes.
    pub fn add_frame(
        &mut self,
        geometry: &Geometry,
        (id, offset): (u64, usize),
        entries: &[Entry],
        bytes: &[u8],
    ) {
        for (piece, start) in
            entries.chunks(PIECE_ENTRIES).zip((0..).step_by(PIECE_ENTRIES * ENTRY_BYTES))
        {
            let bytes = &bytes[start..start + piece.len() * ENTRY_BYTES];
            self.0.push([
                distance(entries[0].0, piece[0].0),
                geometry.checksum(id, offset + start, &[bytes]),
            ]);
        }
    }

    pub fn encode(&self, geometry: &Geometry, run: &RunListing) -> Vec<u8> {
        let place = run.pieces_bytes();
        if place.is_empty() {
            return Vec::new();
        }
        let body = self.0.as_flattened().iter().flat_map(|word| word.to_le_bytes()).collect();
        seal(geometry, run.id, place.start, body)
    }

    pub fn decode(geometry: &Geometry, run: &RunListing, bytes: &[u8]) -> Option<Self> {
        let place = run.pieces_bytes();
        let body =
            unseal(geometry, run.id, place.start, bytes).filter(|_| bytes.len() == place.len())?;
        let pairs = body.as_chunks::<4>().0.as_chunks::<2>().0;
        Some(Self(pairs.iter().map(|pair| pair.map(u32::from_le_bytes)).collect()))
    }

    /// The pieces that may hold `hash`, of the frame that begins with `first_hash`. It is nearly always one.
    pub fn of(&self, frame: usize, first_hash: u64, hash: u64) -> Range<usize> {
        let (first, wanted) = (frame * PIECES_A_FRAME, distance(first_hash, hash));
        let later =
            self.0.get(first + 1..(first + PIECES_A_FRAME).min(self.0.len())).unwrap_or_default();
        let start = first + later.iter().take_while(|piece| piece[0] < wanted).count();
        start..first + 1 + later.iter().take_while(|piece| piece[0] <= wanted).count()
    }

    /// Whether `bytes` are these pieces as they were written.
    pub fn are_intact(
        &self,
        geometry: &Geometry,
        run: &RunListing,
        pieces: &Range<usize>,
        bytes: &[u8],
    ) -> bool {
        let (place, piece_bytes) = (run.piece_bytes(pieces), PIECE_ENTRIES * ENTRY_BYTES);
        let found = bytes.chunks(piece_bytes).zip(place.clone().step_by(piece_bytes));
        let found = found.map(|(bytes, offset)| geometry.checksum(run.id, offset, &[bytes]));
        bytes.len() == place.len()
            && self
                .0
                .get(pieces.clone())
                .is_some_and(|listed| found.eq(listed.iter().map(|piece| piece[1])))
    }
}
