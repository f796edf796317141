//! A segment as the running store sees it, and the directory of all segments.

pub(crate) mod directory;
mod sync;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

use super::backend::Name;
use super::buffer::Buffer;
use super::format::listing::{Indexed, Kind};
use super::format::location::Location;
use super::format::page::{Block, Geometry};
use super::format::record::{Key, Record};
use crate::locks::RwLock;
pub(crate) use directory::{Live, Occupancy};

pub(crate) type Directory = directory::Directory<Segment>;

/// Part of a segment in memory. `base` is the segment offset of the buffer's first byte.
#[derive(Clone)]
pub(crate) struct Chunk {
    pub buffer: Arc<Buffer>,
    pub base: usize,
    pub origin: Origin,
}

/// Where a read has found a chunk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    /// Where it was written: in a store in memory, or at the end of an open segment.
    Written,
    Cache,
    Backend,
}

pub(crate) struct Segment {
    pub id: u64,
    pub kind: Kind,
    name: Name,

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
    /// When to look for expired records in it, or `NEVER`.
    pub reap_at: AtomicU64,
}

impl Segment {
    pub const NEVER: u64 = u64::MAX;

    pub fn new(id: u64, kind: Kind, occupancy: Occupancy, image: Option<Arc<Buffer>>) -> Self {
        let (tail, stored, batch_seq, damaged) = Default::default();
        Self {
            id,
            kind,
            name: Name::Segment(id),
            occupancy,
            image,
            tail,
            stored,
            batch_seq,
            damaged,
            reap_at: Self::NEVER.into(),
        }
    }

    /// The pages of the store's `number`th file of second copies. No entry of the page table points
    /// to them, so their slot only keeps their page numbers apart from others.
    pub fn of_copies(id: u64, number: usize) -> Self {
        let occupancy = Occupancy::new(Location::SLOTS - 1 - number, 0);
        Self { name: Name::Copies(id), ..Self::new(id, Kind::Moved, occupancy, None) }
    }

    pub fn name(&self) -> Name {
        self.name
    }

    /// The commit that wrote one of the segment's records.
    #[inline]
    pub fn seq_of(&self, record: &Record) -> u64 {
        record.seq.max(self.batch_seq.load(Ordering::Relaxed))
    }

    /// The one rule of visibility: a record that was current at commit `seq` or later answers a
    /// read at `seq` if it has the key and was written by then.
    #[inline(always)]
    pub fn answers(&self, record: &Record, bytes: &[u8], key: Key<'_>, seq: u64) -> bool {
        record.has_key(bytes, key) && self.seq_of(record) <= seq
    }

    /// The location of a record that a scan met in the block at `offset`.
    pub fn locate(
        &self,
        geometry: &Geometry,
        offset: usize,
        block: Block<'_>,
        record: &Record,
    ) -> Location {
        let (slot, start) = (self.occupancy.slot, offset + record.start);
        let locate = if block.is_loose() { Geometry::locate_loose } else { Geometry::locate };
        locate(geometry, slot, start, record.len(), record.is_tombstone(), block.is_clustered())
    }

    /// What a checkpoint that is taken now, and covers its first `bytes`, knows of the segment.
    pub fn indexed(&self, bytes: usize) -> Indexed {
        let live = self.occupancy.live();
        Indexed {
            slot: self.occupancy.slot,
            bytes,
            live_records: live.records,
            live_bytes: live.bytes,
        }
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

    /// `tail` is the open end's memory, and the offset of its first byte.
    pub fn set_tail(&self, tail: Option<(Arc<Buffer>, usize)>) {
        *self.tail.write() =
            tail.map(|(buffer, base)| Chunk { buffer, base, origin: Origin::Written });
    }

    /// The memory that holds `offset`, if the back end need not be asked.
    #[inline]
    pub fn in_memory(&self, offset: usize) -> Option<Chunk> {
        match &self.image {
            Some(image) => Some(Chunk { buffer: image.clone(), base: 0, origin: Origin::Written }),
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
