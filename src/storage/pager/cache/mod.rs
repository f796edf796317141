//! The cache of a store that is not in memory: whole blocks, and single records.
//!
//! Every block that a query fetches comes in whole, and that is all until the cache first fills. From
//! then on it forecasts what each entry is worth, in fetches spared for each byte, and evicts the
//! least valuable of either kind. Records that are worth enough are copied out of their blocks. The
//! forecasts are measured, so they favour recency or frequency as the workload does.

mod blocks;
mod evict;
mod forecast;
mod lent;
mod level;
mod reads;
mod records;
mod saved;
mod shelf;
mod sketch;
mod slot;
mod survey;
mod tape;

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use crate::locks::Mutex;
use blocks::Blocks;
pub(crate) use blocks::{BlockId, Marks};
use evict::Evictor;
use forecast::{Forecast, Scale};
use lent::Lent;
pub(crate) use reads::{BlockUse, Hit, Moment, Offer};
use records::Records;

use super::ahead::Ahead;
use crate::storage::buffer::Buffer;
use crate::storage::format::page::Geometry;
use crate::storage::frames::FramePool;
use crate::storage::striped::Striped;

/// However much is borrowed, the cache keeps one part in this many of the store's budget.
const LEAST_SHARE: usize = 16;
/// The sketches' counters for each record and each block that would fill the cache. With fewer, what
/// is read rarely is too often taken for what is read more. More would take more room than they gain.
const COUNTERS_A_RECORD: usize = 12;
const COUNTERS_A_BLOCK: usize = 32;
/// A survey of this size tells the rates that matter to within a few percent.
const MOST_SURVEY_PLACES: usize = 4096;
/// A small cache has one place in its survey of records for each this many bytes.
const BYTES_A_SURVEY_PLACE: usize = 800;
/// A record's age is kept in ticks of which about this many pass while misses would refill the cache.
const TICKS_A_REFILL: usize = 8;
/// A block's tick is eight fetches, since most blocks are of use for only a few dozen.
const BLOCK_TICK_SHIFT: u32 = 3;

/// How much memory the cache may have.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Allowance {
    /// This much, whatever else the store holds.
    Fixed(usize),
    /// What the store's other parts have not borrowed of this.
    RestOf(usize),
}

impl Allowance {
    pub fn most_bytes(self) -> usize {
        let (Self::Fixed(bytes) | Self::RestOf(bytes)) = self;
        bytes
    }
}

struct Forecasts {
    records: Forecast,
    blocks: Forecast,
    /// For this many fetches the sketch knows of warm records that the cache lost when it was closed.
    rewarming_fetches: u64,
}

pub(crate) struct Cache {
    pub frames: Arc<FramePool>,
    /// What has been prefetched takes its room from the rest.
    pub ahead: Ahead,
    blocks: Blocks,
    records: Records,
    /// Made when the cache first fills.
    forecasts: OnceLock<Forecasts>,
    geometry: Geometry,
    allowance: Allowance,
    /// What the store's other parts hold now.
    borrowed: AtomicUsize,
    /// The mean size of the store's records.
    record_bytes: AtomicUsize,
    /// What the page table borrows for good once it has all been loaded.
    table_bytes: AtomicUsize,
    /// The cache's clock: the blocks that queries have fetched since it first filled.
    fetches: AtomicU64,
    /// The bits of the `f32` that a record has to be worth to come in.
    bar: AtomicU32,
    /// The page table is not all in memory, so a record on a cached page may still cost a read to find.
    prefers_records: AtomicBool,
    /// Each thread's source of random numbers, which repeat from one run to the next.
    draws: Striped<AtomicU64>,
    evictor: Mutex<Evictor>,
    lent: Mutex<Lent>,
}

impl Cache {
    pub fn new(allowance: Allowance, geometry: Geometry) -> Self {
        let frames = FramePool::new(geometry.page_bytes);
        Self {
            ahead: Ahead::default(),
            blocks: Blocks::new(),
            records: Records::new(allowance.most_bytes(), geometry, frames.clone()),
            frames,
            forecasts: OnceLock::new(),
            geometry,
            allowance,
            borrowed: 0.into(),
            record_bytes: geometry.page_bytes.into(),
            table_bytes: 0.into(),
            fetches: 0.into(),
            bar: 0.into(),
            prefers_records: false.into(),
            draws: Striped::default(),
            evictor: Mutex::default(),
            lent: Mutex::default(),
        }
    }

    /// What it may take now.
    #[inline]
    pub fn budget(&self) -> usize {
        self.budget_beside(self.borrowed_by_store())
    }

    #[inline]
    fn budget_beside(&self, borrowed_bytes: usize) -> usize {
        match self.allowance {
            Allowance::Fixed(bytes) => bytes,
            Allowance::RestOf(total) => {
                total.saturating_sub(borrowed_bytes).max(total / LEAST_SHARE)
            }
        }
    }

    /// Whether what the store's other parts borrow comes out of its budget.
    pub fn lends(&self) -> bool {
        matches!(self.allowance, Allowance::RestOf(_))
    }

    /// Whether it and those loans have taken over half of that budget, so that no freed memory may linger.
    pub(super) fn is_tight(&self) -> bool {
        self.lends() && self.bytes() + self.borrowed_by_store() > self.allowance.most_bytes() / 2
    }

    #[inline]
    pub fn borrowed_by_store(&self) -> usize {
        self.borrowed.load(Ordering::Relaxed)
    }

    /// Notes that one of the store's parts now holds `now` bytes where it held `before`.
    pub(super) fn note_loan(&self, before: usize, now: usize) {
        self.borrowed.fetch_add(now.wrapping_sub(before), Ordering::Relaxed);
    }

    /// Notes what its forecasts are sized by.
    pub fn note_store_shape(&self, mean_record_bytes: usize, table_bytes: usize) {
        self.record_bytes.store(mean_record_bytes, Ordering::Relaxed);
        self.table_bytes.store(table_bytes, Ordering::Relaxed);
    }

    pub fn prefer_records(&self, prefers_records: bool) {
        self.prefers_records.store(prefers_records, Ordering::Relaxed);
    }

    /// The blocks that queries have fetched since it first filled.
    pub fn fetches(&self) -> u64 {
        self.fetches.load(Ordering::Relaxed)
    }

    pub fn record_bytes(&self) -> usize {
        self.records.bytes()
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        let forecasts = self.forecasts.get().map_or(0, |it| it.records.bytes() + it.blocks.bytes());
        self.blocks.bytes() + self.records.bytes() + self.ahead.bytes() + forecasts
    }

    /// By what share queries' fetches would rise if it had one byte less.
    #[inline]
    pub fn worth_of_a_byte(&self) -> f32 {
        f32::from_bits(self.bar.load(Ordering::Relaxed))
    }

    /// Whether it has ever had to evict.
    #[inline]
    pub fn has_filled(&self) -> bool {
        self.forecasts.get().is_some()
    }

    /// `saved` reads what `counts_to_save` gave an earlier process.
    fn forecasts(&self, saved: impl FnOnce() -> Option<Vec<u8>>) -> &Forecasts {
        self.forecasts.get_or_init(|| {
            // They keep their size for good, while the other loans of the moment will soon come back.
            let budget = self.budget_beside(self.table_bytes.load(Ordering::Relaxed));
            let records =
                budget / (self.record_bytes.load(Ordering::Relaxed) + shelf::OVERHEAD_BYTES);
            let blocks = budget / (self.geometry.page_bytes + blocks::OVERHEAD_BYTES);
            let survey_places = (budget / BYTES_A_SURVEY_PLACE).min(MOST_SURVEY_PLACES);
            let of_records = Scale {
                entries: records,
                counters: COUNTERS_A_RECORD * records,
                survey_places,
                tick_shift: (records / TICKS_A_REFILL).max(1).ilog2(),
            };
            let of_blocks = Scale {
                entries: blocks,
                counters: COUNTERS_A_BLOCK * blocks,
                survey_places: survey_places / 2,
                tick_shift: BLOCK_TICK_SHIFT,
            };
            let experience =
                saved().and_then(|bytes| saved::decode(&bytes, self.geometry.hash_key));
            // By then it would have filled with records even if each fetch had brought only one.
            let rewarming_fetches = experience.as_ref().map_or(0, |_| records as u64);
            let [records, blocks] = experience.map(|both| both.map(Some)).unwrap_or_default();
            Forecasts {
                records: Forecast::new(of_records, records),
                blocks: Forecast::new(of_blocks, blocks),
                rewarming_fetches,
            }
        })
    }

    /// What it has counted, if it has had to choose what to keep.
    pub fn counts_to_save(&self) -> Option<Vec<u8>> {
        let Forecasts { records, blocks, .. } =
            self.forecasts.get().filter(|_| self.now().fetches > 0)?;
        self.records.remember_all(records);
        self.blocks.remember_all(blocks);
        Some(saved::encode([records, blocks], self.fetches(), self.geometry.hash_key))
    }

    /// Drops the record with this hash, which the page table no longer has. The key keeps its level.
    #[inline]
    pub fn discard(&self, hash: u64) {
        if self.allowance.most_bytes() > 0
            && let Some((slot, forecasts)) = self.records.discard(hash).zip(self.forecasts.get())
        {
            forecasts.records.sketch.raise(hash, slot.level());
        }
    }

    /// Notes that a record has moved from one page to another.
    pub fn note_move(&self, hash: u64, from_page: u64, to_page: u64) {
        if self.has_records() {
            self.records.repage(hash, from_page, to_page);
        }
    }

    /// Drops every single record, after the whole page table has been replaced. Keys keep their levels.
    pub fn discard_all_records(&self) {
        self.forecasts.get().inspect(|forecasts| self.records.remember_all(&forecasts.records));
        self.records.clear();
    }

    pub fn clear(&self) {
        self.ahead.clear();
        self.blocks.clear().into_iter().for_each(|(_, block)| self.let_go(block));
        self.discard_all_records();
    }

    fn let_go(&self, buffer: Arc<Buffer>) {
        if Arc::strong_count(&buffer) > 1 {
            self.note_lent(&buffer);
        }
    }

    /// Notes memory that the store has let go of and a caller may not have.
    pub fn note_lent(&self, buffer: &Arc<Buffer>) {
        self.lent.lock().note(buffer);
    }

    /// How much of that callers still hold.
    pub fn lent_bytes(&self) -> usize {
        self.lent.lock().bytes()
    }
}

impl Drop for Cache {
    /// A value that a caller still holds keeps the pool of frames alive, but need not keep it full.
    fn drop(&mut self) {
        if self.frames.is_own() {
            self.blocks.clear();
            self.records.clear();
            self.frames.limit_vacancies(0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loan_that_is_out_when_it_first_fills_does_not_shrink_its_forecasts() {
        let counters = |loan_bytes: usize| {
            let geometry = Geometry { page_bytes: 4096, page_records: 64, hash_key: 0 };
            let cache = Cache::new(Allowance::RestOf(8 << 20), geometry);
            cache.note_store_shape(100, 1 << 20);
            cache.note_loan(0, loan_bytes);
            cache.forecasts(|| None).records.sketch.counters()
        };
        assert_eq!(counters(6 << 20), counters(1 << 20));
    }
}
