//! The cache of a store that is not in memory: whole blocks, and single records.
//!
//! Every block that is fetched comes in whole. Once those fill the budget, the records that are
//! read most are also copied out of their pages, which then need not stay. Room goes by steps to
//! whichever of the two parts would spare more reads with it.

mod pages;
mod pool;
mod records;
mod shelf;
mod sketch;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock, Weak};

pub(crate) use pages::{BlockId, UNREAD};
use pages::{NearMisses, Pages, Room};
use pool::Pool;
use records::Records;
pub(crate) use shelf::Place;

use crate::locks::Mutex;
use crate::storage::buffer::Buffer;
use crate::storage::format::record::Record;

/// The budget moves between blocks and records in steps of this share.
const STEP_SHARE: usize = 16;
/// The share that blocks always keep, for what has just been fetched or read ahead.
const MIN_BLOCK_SHARE: usize = 24;
/// The split is reviewed after one counted read for each this many bytes of budget: about as often
/// as a budget's worth of small records is read.
const BYTES_A_REVIEWED_READ: usize = 256;
const MIN_REVIEWED_READS: u64 = 1024;
/// Counts are halved after this many reads for each cached record. Fewer would follow a change
/// sooner, and tell warm records from lucky ones less well.
const READS_TO_AGE: u64 = 24;

/// Counted reads, as of the last review.
#[derive(Default)]
struct Clock {
    /// The reads that the counts stand for. It is halved with them.
    covered: u64,
    since_ageing: u64,
}

pub(crate) struct Cache {
    pages: Pages,
    /// Made when the blocks first fill the budget.
    records: OnceLock<Records>,
    pool: Pool,
    budget: AtomicUsize,
    /// Reads that counted towards single records, since the last review.
    reads: AtomicU64,
    clock: Mutex<Clock>,
    /// Segments in memory that the store has let go of.
    lent: Mutex<Vec<Weak<Buffer>>>,
}

impl Cache {
    pub fn new(budget: usize, page_bytes: usize) -> Self {
        let (records, reads, clock, lent) = Default::default();
        let (pages, pool) = (Pages::new(page_bytes), Pool::new(budget));
        Self { pages, records, pool, budget: budget.into(), reads, clock, lent }
    }

    pub fn budget(&self) -> usize {
        self.budget.load(Ordering::Relaxed)
    }

    /// For a budget that is shared with something that grows.
    pub fn set_budget(&self, budget: usize) {
        self.budget.store(budget, Ordering::Relaxed);
        self.pool.set_budget(budget);
        if let Some(records) = self.records.get() {
            records.set_limit(records.limit().min(self.most_for_records()), &self.pool);
        }
        self.pages.shrink_to(self.room().blocks, self.room(), &self.pool);
    }

    fn most_for_records(&self) -> usize {
        self.budget() - self.budget() / MIN_BLOCK_SHARE
    }

    fn room(&self) -> Room {
        let budget = self.budget();
        Room { budget, blocks: budget.saturating_sub(self.record_bytes()) }
    }

    pub fn record_bytes(&self) -> usize {
        self.records.get().map_or(0, Records::bytes)
    }

    pub fn bytes(&self) -> usize {
        self.pages.bytes() + self.record_bytes()
    }

    /// The caller is about to read the block at `offset`. `counts` is false for the store's own
    /// reads, which say nothing of what is warm.
    #[inline]
    pub fn block(&self, id: BlockId, offset: usize, counts: bool) -> Option<Arc<Buffer>> {
        self.pages.get(id, offset, counts)
    }

    pub fn has_block(&self, id: BlockId) -> bool {
        self.pages.contains(id)
    }

    /// A copy of a block's bytes in a buffer from the pool.
    pub fn copy_of(&self, block: &[u8]) -> Arc<Buffer> {
        let mut buffer = self.pool.take(block.len());
        buffer.extend(block);
        buffer.into_buffer()
    }

    /// Admits the blocks that one query has fetched.
    pub fn admit(&self, blocks: Vec<(BlockId, Arc<Buffer>)>) {
        self.pages.admit(blocks, self.room(), &self.pool);
        let budget = self.budget();
        if budget > 0 && self.bytes() >= budget - budget / STEP_SHARE {
            self.records.get_or_init(|| Records::new(budget, 2 * (budget / STEP_SHARE)));
        }
    }

    /// Whether a query's read of `sharing` records from one uncached page counts for them. Caching
    /// them all would spare one fetch, so it does once in that many times, and for all alike.
    #[inline]
    pub fn counts(&self, page: u64, sharing: u32) -> bool {
        let draw = Place(page as u32, self.reads.load(Ordering::Relaxed) as u32).hash() >> 32;
        (draw * u64::from(sharing)) >> 32 == 0
    }

    /// Notes that a query has read records from this many uncached pages.
    pub fn note_reads(&self, pages: u64) {
        let reads = self.reads.fetch_add(pages, Ordering::Relaxed) + pages;
        // The Admission actor is late.
        if reads >= 2 * self.reads_to_review() {
            self.review();
        }
    }

    #[inline]
    pub fn record(&self, place: Place, counts: bool) -> Option<(Arc<Buffer>, Record)> {
        self.records.get()?.get(place, counts)
    }

    /// Counts a read of a record that had to be fetched, and keeps it if it is read often.
    pub fn offer(&self, place: Place, hash: u64, bytes: &[u8]) {
        if let Some(records) = self.records.get() {
            records.offer(place, hash, bytes, &self.pool);
            self.pages.shrink_to(self.room().blocks, self.room(), &self.pool);
        }
    }

    /// A record that is cached by itself stays so when it is moved.
    pub fn carry_over(&self, from: Place, to: Place) {
        if let Some(records) = self.records.get()
            && let Some((slab, record)) = records.get(from, false)
            && let Some(count) = records.discard(from)
        {
            records.insert(to, &slab.bytes()[record.start..record.end], count, &self.pool);
            self.pages.shrink_to(self.room().blocks, self.room(), &self.pool);
        }
    }

    /// Frees the room of a record that has been overwritten.
    #[inline]
    pub fn discard(&self, place: Place) {
        self.records.get().map(|records| records.discard(place));
    }

    fn reads_to_review(&self) -> u64 {
        MIN_REVIEWED_READS.max((self.budget() / BYTES_A_REVIEWED_READ) as u64)
    }

    /// Whether the Admission actor has work here.
    pub fn wants_room(&self) -> bool {
        let blocks = self.room().blocks;
        self.pages.bytes() > blocks - blocks / 64
            || self.reads.load(Ordering::Relaxed) >= self.reads_to_review()
    }

    /// The Admission actor's part: it reviews the split, and frees a little room ahead of need.
    pub fn make_room(&self) {
        if self.reads.load(Ordering::Relaxed) >= self.reads_to_review() {
            self.review();
        }
        let room = self.room();
        self.pages.shrink_to(room.blocks - room.blocks / 32, room, &self.pool);
    }

    fn review(&self) {
        let Some(mut clock) = self.clock.try_lock() else { return };
        let (reads, missed) =
            (self.reads.swap(0, Ordering::Relaxed), self.pages.take_near_misses());
        let Some(records) = self.records.get().filter(|_| reads > 0) else { return };
        clock.covered += reads;
        clock.since_ageing += reads;
        // What one more byte would spare of each read, in either part.
        let spared = missed.far.max(missed.near * NearMisses::NEAR_SHARE as u64);
        let for_blocks = spared as f64 / reads as f64 / self.budget().max(1) as f64;
        let for_records = records.marginal_reads_a_byte() / clock.covered as f64;
        let (step, limit) = (self.budget() / STEP_SHARE, records.limit());
        if for_records > for_blocks {
            records.set_limit((limit + step).min(self.most_for_records()), &self.pool);
        } else if for_blocks > for_records && records.bytes() + step > limit {
            records.set_limit(limit.saturating_sub(step / 2).max(step), &self.pool);
        }
        if clock.since_ageing >= READS_TO_AGE * self.reads_to_review().max(records.len() as u64) {
            records.age();
            *clock = Clock { covered: clock.covered / 2, since_ageing: 0 };
        }
    }

    pub fn clear(&self) {
        self.pages.clear();
        self.records.get().map(Records::clear);
    }

    /// Notes memory that the store has let go of and a caller may not have.
    pub fn note_lent(&self, buffer: &Arc<Buffer>) {
        let mut lent = self.lent.lock();
        lent.retain(|buffer| buffer.strong_count() > 0);
        lent.push(Arc::downgrade(buffer));
    }

    pub fn borrowed_bytes(&self) -> usize {
        let lent = self.lent.lock();
        let segments = lent.iter().filter_map(Weak::upgrade).map(|buffer| buffer.bytes().len());
        self.pool.borrowed_bytes() + segments.sum::<usize>()
    }
}
