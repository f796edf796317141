//! The cache's single records: those that are read most, without the rest of their pages.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::pool::Pool;
use super::shelf::{Place, SLAB_BYTES, Shelf};
use super::sketch::Sketch;
use crate::locks::{Mutex, RwLock};
use crate::storage::buffer::Buffer;
use crate::storage::format::record::Record;

/// A shelf's share of the budget. Rebuilding one takes about a millisecond.
const SHELF_BYTES: usize = 1 << 20;
/// The sketch's share of the budget, which gives it about ten counters for each cached record.
const SKETCH_SHARE: usize = 32;
/// A record that has been read once says nothing yet, and a scan reads all of them once.
const MIN_COUNT: u32 = 2;
/// A rebuild sets two slabs aside, and a smaller shelf would keep too little to be worth it.
const MIN_SLABS: usize = 4;

pub(super) struct Records {
    shelves: Box<[RwLock<Shelf>]>,
    /// For each shelf, the right to change it.
    changing: Box<[Mutex<()>]>,
    sketch: Sketch,
    bytes: AtomicUsize,
    limit: AtomicUsize,
}

impl Records {
    pub fn new(budget: usize, limit: usize) -> Self {
        let sketch = Sketch::new(budget / SKETCH_SHARE);
        let count = budget.div_ceil(SHELF_BYTES).max(1);
        let shelves = (0..count).map(|_| RwLock::default()).collect();
        let changing = (0..count).map(|_| Mutex::default()).collect();
        Self { shelves, changing, bytes: sketch.bytes().into(), sketch, limit: limit.into() }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    pub fn limit(&self) -> usize {
        self.limit.load(Ordering::Relaxed)
    }

    fn shelf_limit(&self) -> usize {
        // A budget that has grown since the shelves were made must still fit their positions.
        (self.limit().saturating_sub(self.sketch.bytes()) / self.shelves.len())
            .min(32 * SHELF_BYTES)
    }

    #[inline]
    fn shelf(&self, place: Place) -> &RwLock<Shelf> {
        &self.shelves[self.shelf_number(place)]
    }

    #[inline]
    fn shelf_number(&self, place: Place) -> usize {
        (((place.hash() >> 32) * self.shelves.len() as u64) >> 32) as usize
    }

    #[inline]
    pub fn get(&self, place: Place, counts: bool) -> Option<(Arc<Buffer>, Record)> {
        self.shelf(place).read().get(place, counts)
    }

    /// Counts a read that missed, and admits the record if it is read more than some that are here.
    pub fn offer(&self, place: Place, hash: u64, bytes: &[u8], pool: &Pool) {
        let count = u32::from(self.sketch.count(hash));
        if count >= MIN_COUNT && count > self.shelf(place).read().bar.load(Ordering::Relaxed) {
            self.insert(place, bytes, count, pool);
        }
    }

    /// Returns the record's count, if it was here.
    pub fn discard(&self, place: Place) -> Option<u32> {
        self.shelf(place).read().discard(place).filter(|&count| count > 0)
    }

    pub fn insert(&self, place: Place, bytes: &[u8], count: u32, pool: &Pool) {
        let (shelf, limit) = (self.shelf(place), self.shelf_limit());
        if bytes.len() > SLAB_BYTES / 2 || limit < MIN_SLABS * SLAB_BYTES {
            return;
        }
        let _turn = self.changing[self.shelf_number(place)].lock();
        if !shelf.read().has_room(bytes.len(), limit) {
            self.rebuild(shelf, limit, pool);
        }
        let mut shelf = shelf.write();
        if shelf.has_room(bytes.len(), limit) {
            let before = shelf.bytes();
            shelf.insert(place, bytes, count, pool);
            self.bytes.fetch_add(shelf.bytes() - before, Ordering::Relaxed);
        }
    }

    /// Reads go on from the old shelf meanwhile.
    fn rebuild(&self, shelf: &RwLock<Shelf>, limit: usize, pool: &Pool) {
        let next = shelf.read().rebuilt(limit, pool);
        let bytes = next.bytes();
        let old = std::mem::replace(&mut *shelf.write(), next);
        self.bytes.fetch_add(bytes.wrapping_sub(old.bytes()), Ordering::Relaxed);
        old.recycle(pool);
    }

    pub fn set_limit(&self, limit: usize, pool: &Pool) {
        let has_grown = self.limit.swap(limit, Ordering::Relaxed) < limit;
        for (shelf, changing) in self.shelves.iter().zip(&self.changing) {
            let _turn = changing.lock();
            if shelf.read().bytes() > self.shelf_limit() {
                self.rebuild(shelf, self.shelf_limit(), pool);
            } else if has_grown {
                // There is room now for what was just below the bar.
                let bar = &shelf.read().bar;
                bar.store(bar.load(Ordering::Relaxed).saturating_sub(1), Ordering::Relaxed);
            }
        }
    }

    /// About how often a record that there is just no room for is read again in the time that the
    /// counts cover, for each byte that it would take.
    pub fn marginal_reads_a_byte(&self) -> f64 {
        let (mut bars, mut records, mut bytes) = (0, 0, 0);
        for shelf in self.shelves.iter().map(RwLock::read) {
            // One of its reads brought it in, and would have missed anyway.
            bars += shelf.bar.load(Ordering::Relaxed).saturating_sub(1) as usize;
            (records, bytes) = (records + shelf.len(), bytes + shelf.bytes());
        }
        bars as f64 / self.shelves.len() as f64 * records as f64 / bytes.max(1) as f64
    }

    pub fn len(&self) -> usize {
        self.shelves.iter().map(|shelf| shelf.read().len()).sum()
    }

    /// Lets old reads count for half.
    pub fn age(&self) {
        self.sketch.halve();
        self.shelves.iter().for_each(|shelf| shelf.read().halve());
    }

    /// Drops the records, and keeps what is known of how often they are read.
    pub fn clear(&self) {
        for (shelf, changing) in self.shelves.iter().zip(&self.changing) {
            let _turn = changing.lock();
            self.bytes.fetch_sub(std::mem::take(&mut *shelf.write()).bytes(), Ordering::Relaxed);
        }
    }
}
