//! A segment as the running store sees it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

use parking_lot::RwLock;

use super::backend::Name;
use super::buffer::Buffer;
use super::location::Location;
use super::page_table::Occupancy;
use super::record::Record;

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
    /// Space in pages that a sync sealed early.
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

/// Part of a segment in memory. `base` is the segment offset of the buffer's first byte.
#[derive(Clone)]
pub(crate) struct Chunk {
    pub buffer: Arc<Buffer>,
    pub base: usize,
}

pub(crate) struct Segment {
    pub id: u64,
    pub kind: Kind,
    pub occupancy: Occupancy,
    /// All of the segment, in a store in memory.
    pub image: Option<Arc<Buffer>>,
    /// The end of an open segment, which the back end may not have yet.
    tail: RwLock<Option<Chunk>>,
    /// Bytes that the back end can serve. It grows before the tail lets go of them.
    stored: AtomicUsize,
    /// The sequence number of a staged segment's records, which they were written without.
    batch_seq: AtomicU64,
    /// Set when cleaning meets damage here. The segment then stays as it is.
    pub damaged: AtomicBool,
}

impl Segment {
    pub fn new(id: u64, kind: Kind, occupancy: Occupancy, image: Option<Arc<Buffer>>) -> Self {
        let (tail, stored, batch_seq, damaged) = Default::default();
        Self { id, kind, occupancy, image, tail, stored, batch_seq, damaged }
    }

    pub fn name(&self) -> Name {
        Name::Segment(self.id)
    }

    #[inline]
    pub fn seq_of(&self, record: &Record) -> u64 {
        record.seq.max(self.batch_seq.load(Ordering::Relaxed))
    }

    /// Called before any of the segment's records enters the page table.
    pub fn set_batch_seq(&self, seq: u64) {
        self.batch_seq.store(seq, Ordering::Relaxed);
    }

    #[inline]
    pub fn stored(&self) -> usize {
        self.stored.load(Ordering::Acquire)
    }

    pub fn set_stored(&self, stored: usize) {
        self.stored.store(stored, Ordering::Release);
    }

    pub fn set_tail(&self, tail: Option<Chunk>) {
        *self.tail.write() = tail;
    }

    /// The memory that holds `offset`, if the back end need not be asked.
    #[inline]
    pub fn in_memory(&self, offset: usize) -> Option<Chunk> {
        match &self.image {
            Some(image) => Some(Chunk { buffer: image.clone(), base: 0 }),
            None if offset < self.stored() => None,
            None => self.tail.read().clone().filter(|tail| tail.base <= offset),
        }
    }
}

impl AsRef<Occupancy> for Segment {
    fn as_ref(&self) -> &Occupancy {
        &self.occupancy
    }
}
