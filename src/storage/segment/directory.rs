//! The segments by slot, and how much of each is live. `tests/loom` includes this file as it is.

use super::sync::{Arc, AtomicU64, Location, Ordering};

/// Records start at least this far apart, so each has a live bit of its own.
const GRAIN: usize = 8;
/// A segment's live bytes and live records share one word, so that a switch adds to it once. The
/// largest segment has under 2^32 bytes, and so under 2^28 records.
const BYTE_BITS: u32 = 36;

/// Some records and their size. Differences wrap, so that one can stand for a loss.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Live {
    pub records: u64,
    pub bytes: u64,
}

impl Live {
    /// Counts `to` in place of `from`. Either may be `NONE`.
    #[inline]
    pub fn replace(&mut self, from: Location, to: Location) {
        let (was, is) = (u64::from(from.is_record()), u64::from(to.is_record()));
        self.records = self.records.wrapping_add(is).wrapping_sub(was);
        self.bytes = self.bytes.wrapping_add(to.bytes()).wrapping_sub(from.bytes());
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            records: self.records.wrapping_add(other.records),
            bytes: self.bytes.wrapping_add(other.bytes),
        }
    }

    #[inline]
    fn packed(self) -> u64 {
        (self.records << BYTE_BITS).wrapping_add(self.bytes)
    }
}

/// What the page table knows of one segment.
pub(crate) struct Occupancy {
    pub slot: usize,
    live: AtomicU64,
    /// Set for current records on clustered pages, and so never inside a large record, whose
    /// bytes could pass for a page. Empty unless the segment may be read a page at a time.
    bits: Box<[AtomicU64]>,
}

impl Occupancy {
    /// Tracks single records in the first `tracked_bytes` of the segment.
    pub fn new(slot: usize, tracked_bytes: usize) -> Self {
        let bits = (0..tracked_bytes.div_ceil(GRAIN * 64)).map(|_| AtomicU64::new(0)).collect();
        Self { slot, live: AtomicU64::new(0), bits }
    }

    pub fn live(&self) -> Live {
        let packed = self.live.load(Ordering::Acquire);
        Live { records: packed >> BYTE_BITS, bytes: packed & ((1 << BYTE_BITS) - 1) }
    }

    /// For records that enter or leave the table by the run, not one by one.
    pub fn set_live(&self, live: Live) {
        self.live.store(live.packed(), Ordering::Release);
    }

    /// Whether the record at `offset` is current. This is all that stands between a read that
    /// skips the table and a stale copy.
    #[inline]
    pub fn is_live(&self, offset: usize) -> bool {
        let word = self.bits.get(offset / GRAIN / 64);
        word.is_some_and(|word| word.load(Ordering::Acquire) >> (offset / GRAIN % 64) & 1 == 1)
    }

    /// The address of the live bit for `offset`, to prefetch.
    #[inline]
    pub fn bit_address(&self, offset: usize) -> usize {
        self.bits.as_ptr().addr().wrapping_add(offset / GRAIN / 8)
    }

    fn mark(&self, location: Location, live: bool) {
        let grain = location.offset() / GRAIN;
        let word = self.bits.get(grain / 64).filter(|_| location.has(Location::CLUSTERED));
        let (bit, record) = (1 << (grain % 64), Live { records: 1, bytes: location.bytes() });
        if live {
            word.map(|word| word.fetch_or(bit, Ordering::Release));
            self.live.fetch_add(record.packed(), Ordering::Release);
        } else {
            word.map(|word| word.fetch_and(!bit, Ordering::Release));
            self.live.fetch_sub(record.packed(), Ordering::Release);
        }
    }
}

/// The segments by slot at one moment. Holding it keeps them alive and their slots taken.
pub(crate) struct Directory<S>(Vec<Option<Arc<S>>>);

impl<S> Default for Directory<S> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<S> Clone for Directory<S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<S> Directory<S> {
    /// The segment of a record. It is missing if it is newer than the directory.
    #[inline]
    pub fn get(&self, location: Location) -> Option<&Arc<S>> {
        self.0.get(location.slot())?.as_ref().filter(|_| location.is_record())
    }

    pub fn slots(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<S>> {
        self.0.iter().flatten()
    }

    pub fn set(&mut self, slot: usize, segment: Option<Arc<S>>) {
        self.0.resize(self.0.len().max(slot + 1), None);
        self.0[slot] = segment;
    }
}

impl<S: AsRef<Occupancy>> Directory<S> {
    #[inline]
    pub fn mark(&self, location: Location, live: bool) {
        if let Some(segment) = self.get(location) {
            (**segment).as_ref().mark(location, live);
        }
    }
}
