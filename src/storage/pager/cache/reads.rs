//! What queries ask of the cache, and what it learns from them.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::blocks::{BlockId, Stamp, cost};
use super::level::Level;
use super::shelf::OVERHEAD_BYTES;
use super::slot::Slot;
use super::{Cache, TICKS_A_REFILL};
use crate::storage::buffer::{Buffer, BufferWriter};

/// A longer record stays in its own block, so that a hit does not copy it.
const MAX_RECORD_BYTES: usize = 32 << 10;
/// An entry that would take more than one part in this many of the cache is not kept.
const LARGEST_SHARE: usize = 4;
/// A block may take this many times the room of the records that are read from it, and still hold them.
/// It spares copying each, and has their neighbours at hand too.
const BLOCK_SLACK: f32 = 1.5;

/// The time of one read or batch, and its share of chance.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub(super) fetches: u64,
    draw: u64,
}

impl Moment {
    #[inline]
    fn luck(self, of: u64) -> u64 {
        let word = (of ^ self.draw).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (word ^ word >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32
    }

    /// Whether a read of `sharing` records of one page should raise their counts. Caching all of them would
    /// save only one fetch, so the answer is yes one time in `sharing`, and is the same for each of them.
    #[inline]
    pub fn counts(self, page: u64, sharing: u32) -> bool {
        (self.luck(page) * u64::from(sharing)) >> 32 == 0
    }
}

/// A record that was found by itself.
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    slot: Slot,
    /// The page that it is stored on.
    pub page: u64,
}

/// A record on a block, which the cache may keep by itself.
pub(crate) struct Offer<'a> {
    pub hash: u64,
    /// The number of the block's page.
    pub page: u64,
    pub record: &'a [u8],
    /// The commit that wrote it, which the records of a large batch do not hold themselves.
    pub seq: u64,
}

impl Offer<'_> {
    /// What it would take in the cache.
    #[inline]
    fn bytes(&self) -> usize {
        self.record.len() + OVERHEAD_BYTES
    }
}

/// How a query has read a record from a block.
pub(crate) struct BlockUse {
    /// About how many of the block's records have been read.
    pub records_read: u32,
    pub block_bytes: usize,
    /// See [`Moment::counts`].
    pub counts: bool,
}

impl Cache {
    #[inline]
    pub(super) fn now(&self) -> Moment {
        Moment { fetches: self.fetches.load(Ordering::Relaxed), draw: 0 }
    }

    /// Called once for each read or batch.
    #[inline]
    pub fn moment(&self) -> Moment {
        if !self.has_filled() {
            return self.now();
        }
        let draws = self.draws.mine();
        let draw = draws.load(Ordering::Relaxed).wrapping_add(0xa076_1d64_78bd_642f);
        draws.store(draw, Ordering::Relaxed);
        Moment { draw, ..self.now() }
    }

    #[inline]
    pub fn has_records(&self) -> bool {
        self.records.bytes() > 0
    }

    #[inline]
    pub fn prefetch_record(&self, hash: u64) {
        self.records.prefetch(hash);
    }

    /// Appends the record with this hash, or now and then another, to the buffer that `room_for` has
    /// for its length.
    #[inline]
    pub fn copy_record<'a>(
        &self,
        hash: u64,
        room_for: impl FnOnce(usize) -> &'a mut BufferWriter,
    ) -> Option<Hit> {
        self.records.get(hash, |shelf, entry| {
            room_for(entry.len).append(entry.len, |into| shelf.copy(entry, into));
            Hit { slot: entry.slot, page: entry.page }
        })
    }

    /// Notes that a hit has answered a query. For `counts`, see [`Moment::counts`].
    #[inline]
    pub fn note_hit(&self, hash: u64, hit: Hit, counts: bool, moment: Moment) {
        let Some(forecast) = self.forecasts.get().map(|it| &it.records) else { return };
        let (tick, level) = (forecast.tick(moment.fetches), hit.slot.level());
        let level = if counts { level.after_read(moment.luck(hash)) } else { level };
        let stamped = |slot: Slot| slot.at_level(level).read_at(tick);
        // A record that is read all the time is seldom written to.
        if stamped(hit.slot) != hit.slot {
            self.records.update(hash, stamped);
        }
        forecast.observe(hash, level, tick, counts);
    }

    /// Whether a record is large enough to be cached without the rest of its page from the start.
    #[inline]
    pub fn is_wide(&self, len: usize) -> bool {
        self.geometry.is_wide(len) && len <= MAX_RECORD_BYTES
    }

    /// Whether a record is better cached by itself, however well its page is used.
    #[inline]
    pub fn wants_alone(&self, len: usize) -> bool {
        self.is_wide(len) || len <= MAX_RECORD_BYTES && self.prefers_records.load(Ordering::Relaxed)
    }

    /// Counts the read, and keeps the record by itself if that pays. `is_current` says whether the page
    /// table still has it. Returns whether the caller has to make room.
    #[inline]
    pub fn offer(
        &self,
        offer: Offer<'_>,
        BlockUse { records_read, block_bytes, counts }: BlockUse,
        moment: Moment,
        is_current: impl FnOnce() -> bool,
    ) -> bool {
        let Offer { hash, record, .. } = offer;
        let wants_alone = self.wants_alone(record.len());
        let (mut level, mut tick) = (Level::default().after_read(0), 0);
        match self.forecasts.get().map(|it| &it.records) {
            Some(forecast) if record.len() <= MAX_RECORD_BYTES => {
                level = forecast.count_uncached(hash, counts.then(|| moment.luck(hash)));
                tick = forecast.tick(moment.fetches);
                forecast.observe(hash, level, tick, counts);
                // A block that is mostly read holds its records in about as little room as they would take.
                let is_well_used = !wants_alone
                    && records_read as f32 * offer.bytes() as f32 * BLOCK_SLACK
                        >= block_bytes as f32;
                if is_well_used || !self.is_worth_its_room(&offer, forecast.hit_rate(level, 0)) {
                    return false;
                }
            }
            None if wants_alone => {}
            _ => return false,
        }
        self.keep(&offer, level, tick, is_current);
        self.bytes() > self.budget()
    }

    #[inline]
    fn is_worth_its_room(&self, offer: &Offer<'_>, hit_rate: f32) -> bool {
        hit_rate >= self.worth_of_a_byte() * offer.bytes() as f32
    }

    /// Keeps a record as if it was last read at `tick`, unless it is too large.
    #[inline]
    fn keep(&self, offer: &Offer<'_>, level: Level, tick: u32, is_current: impl FnOnce() -> bool) {
        if offer.record.len() <= MAX_RECORD_BYTES && offer.bytes() <= self.budget() / LARGEST_SHARE
        {
            self.records.insert(offer, |slot| slot.at_level(level).read_at(tick), is_current);
        }
    }

    /// Whether it has lately been opened with an earlier process's counts, and so wants `offer_unread`.
    #[inline]
    pub fn is_rewarming(&self, moment: Moment) -> bool {
        self.forecasts.get().is_some_and(|it| moment.fetches < it.rewarming_fetches)
    }

    /// Keeps a record that only happens to be on a fetched page, if its counts say that it is warm. The caller
    /// makes room afterwards.
    pub fn offer_unread(
        &self,
        offer: Offer<'_>,
        moment: Moment,
        is_current: impl FnOnce() -> bool,
    ) {
        let Some(forecast) = self.forecasts.get().map(|it| &it.records) else { return };
        let level = forecast.sketch.level(offer.hash);
        // Nothing tells when it was last read, so it counts as old.
        let age = TICKS_A_REFILL as u32;
        if level > Level::default()
            && self.is_worth_its_room(&offer, forecast.hit_rate(level, age))
            && !self.has_record(offer.hash)
        {
            self.keep(&offer, level, forecast.tick(moment.fetches).wrapping_sub(age), is_current);
        }
    }

    /// The caller is about to read the block at `offset`. A query gives its `moment`. The store's own
    /// reads give none, since they say nothing of what is warm.
    #[inline]
    pub fn block(&self, id: BlockId, offset: usize, moment: Option<Moment>) -> Option<Arc<Buffer>> {
        let block = self.blocks.get(id, offset)?;
        if let Some((moment, forecasts)) = moment.zip(self.forecasts.get()) {
            let (tick, last) = (forecasts.blocks.tick(moment.fetches), Stamp::of(&block));
            // Reads that follow each other closely would have shared one fetch.
            let is_anew = last.tick != tick || last.level == Level::default();
            let level =
                if is_anew { last.level.after_read(moment.luck(id.hash())) } else { last.level };
            if is_anew {
                Stamp { level, tick }.put_on(&block);
            }
            forecasts.blocks.observe(id.hash(), level, tick, true);
        } else if moment.is_some() && Stamp::of(&block).level == Level::default() {
            // So the scan that first fills the cache does not flush what has been read twice.
            Stamp { level: Level::default().after_read(0).after_read(0), tick: 0 }.put_on(&block);
        }
        Some(block)
    }

    /// Now and then it is another record that it has.
    pub fn has_record(&self, hash: u64) -> bool {
        self.records.get(hash, |_, _| ()).is_some()
    }

    pub fn has_block(&self, id: BlockId) -> bool {
        self.blocks.contains(id)
    }

    /// Takes in what a query has fetched: `wanted` blocks, and others that came with them. The caller
    /// makes room afterwards.
    pub fn admit(&self, wanted: usize, blocks: Vec<(BlockId, Arc<Buffer>, bool)>) {
        let moment = self.moment();
        if let Some(forecast) = self.forecasts.get().map(|it| &it.blocks) {
            // They count as held from the start of the fetch. Otherwise the last blocks of a large batch would
            // seem to serve the next one in no time at all, and would push the records out.
            let tick = forecast.tick(moment.fetches);
            for (id, block, is_wanted) in &blocks {
                // One that nobody has asked for yet has the lowest level, which no other has.
                let luck = Some(moment.luck(id.hash()));
                let level = if *is_wanted {
                    forecast.count_uncached(id.hash(), luck)
                } else {
                    Level::default()
                };
                Stamp { level, tick }.put_on(block);
                forecast.observe(id.hash(), level, tick, *is_wanted);
            }
            self.fetches.fetch_add(wanted as u64, Ordering::Relaxed);
        }
        let largest = self.budget() / LARGEST_SHARE;
        let fitting = blocks.into_iter().filter(|(_, block, _)| cost(block) <= largest);
        self.blocks.insert(fitting.map(|(id, block, _)| (id, block)));
    }
}
