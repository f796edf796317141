//! What the manifest says about one segment.

use super::location::Location;

/// Who wrote a segment, which decides what proves that its records committed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Small batches in commit order, each ending in a commit flag.
    Log,
    /// Part of one large batch, which commits when the manifest names it.
    Staged,
    /// Copies made by moving and cleaning, which count as far as the manifest says.
    Moved,
}

/// What a segment has had written to it, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    pub puts: u64,
    pub tombstones: u64,
    /// Empty space in pages that copying their records would win back.
    pub padding: u64,
    pub newest_seq: u64,
}

impl Tally {
    #[inline]
    pub fn add(&mut self, location: Location, seq: u64) {
        let tombstone = location.has(Location::TOMBSTONE);
        *if tombstone { &mut self.tombstones } else { &mut self.puts } += location.bytes();
        self.newest_seq = self.newest_seq.max(seq);
    }

    pub fn total(&self) -> u64 {
        self.puts + self.tombstones + self.padding
    }
}

/// What the checkpoint knows of a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Indexed {
    /// The slot that the segment had when the checkpoint was taken.
    pub slot: usize,
    /// Replay starts here.
    pub bytes: usize,
    /// The checkpoint's records in this segment, and their size. A flat checkpoint has zeroes.
    pub live_records: u64,
    pub live_bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Listing {
    pub id: u64,
    pub kind: Kind,
    /// Still being written. Only in an open log can anything past `bytes` count.
    pub open: bool,
    /// The durable length.
    pub bytes: usize,
    /// No key that was deleted at or before this commit has an older copy here.
    pub born_seq: u64,
    pub tally: Tally,
    pub indexed: Option<Indexed>,
}

impl Listing {
    pub fn is_open_log(&self) -> bool {
        self.open && self.kind == Kind::Log
    }
}
