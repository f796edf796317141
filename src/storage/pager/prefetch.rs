//! Fetching blocks ahead of the reads that will want them, and handing them over. See [`Ahead`](super::ahead::Ahead).

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashSet;

use super::ahead::{Arrived, Source, Task, Wish};
use super::requests::Missing;
use super::{IoCost, Pager};
use crate::error::Result;
use crate::storage::format::location::Location;
use crate::storage::platform::prefetch_record;
use crate::storage::segment::{Chunk, Segment};

/// Blocks that wait for their reads may take one part in this many of a full cache.
const BLOCK_SHARE: usize = 4;
/// Keys that wait for their blocks may take one part in this many of the cache.
const KEY_SHARE: usize = 16;

impl Pager {
    /// How many more keys may be wished for now.
    pub fn room_for_wishes(&self) -> usize {
        self.cache.ahead.room_for_keys(self.cache.budget() / KEY_SHARE)
    }

    /// The life of the fetching thread. `locate` passes the records of a wish to `plan_prefetch`.
    pub fn serve_wishes(&self, locate: impl Fn(Wish)) {
        /// After a panic, no read may be left waiting for a block.
        struct Unwinding<'a>(&'a Pager);

        impl Drop for Unwinding<'_> {
            fn drop(&mut self) {
                if std::thread::panicking() {
                    self.0.cache.ahead.end(true);
                }
            }
        }

        let (ahead, _unwinding) = (&self.cache.ahead, Unwinding(self));
        loop {
            match ahead.next_task(|| self.room_ahead(), self.wave_bytes()) {
                Task::Locate(wish) => {
                    if 2 * ahead.block_bytes() > self.cache.budget() / BLOCK_SHARE {
                        self.give_up(false);
                    }
                    locate(wish);
                }
                Task::Fetch(wave) => self.fetch_ahead(&wave),
                Task::End => {
                    self.give_up(true);
                    if ahead.end(false) {
                        return;
                    }
                }
            }
        }
    }

    /// How many more bytes of blocks may wait for their reads: their share, or all that is free.
    fn room_ahead(&self) -> usize {
        let (budget, held) = (self.cache.budget(), self.cache.ahead.block_bytes());
        (budget / BLOCK_SHARE).saturating_sub(held).max(budget.saturating_sub(self.cache.bytes()))
    }

    /// Plans to fetch the blocks of these records, which are in the order of their locations.
    pub fn plan_prefetch(&self, wish: u64, records: &[(&Arc<Segment>, Location)]) {
        let sources = records.iter().map(|&(segment, location)| Source {
            id: self.block_id(segment, location),
            segment: Arc::downgrade(segment),
            location,
            bytes: self.geometry.block_end(location) - self.geometry.block_start(location),
        });
        // A larger block may never find room, and would hold up all after it.
        let largest = self.cache.budget() / BLOCK_SHARE;
        self.cache.ahead.plan(wish, sources.filter(|source| source.bytes <= largest));
    }

    /// Whether a read would have to fetch a record's block. It does not count as a read of it.
    pub fn lacks_block(&self, segment: &Segment, location: Location) -> bool {
        location.offset() < segment.stored()
            && !self.cache.has_block(self.block_id(segment, location))
    }

    /// A failure is not reported: the read that wants the block meets it again.
    fn fetch_ahead(&self, wave: &[Source]) {
        let is_lacking = |id| !self.flights.has(id) && !self.cache.has_block(id);
        let segments: Vec<Option<Arc<Segment>>> =
            wave.iter().map(|it| it.segment.upgrade().filter(|_| is_lacking(it.id))).collect();
        let sources = wave.iter().zip(&segments);
        let wanted: Vec<(&Segment, Location)> = sources
            .clone()
            .filter_map(|(it, segment)| Some((segment.as_deref()?, it.location)))
            .collect();
        let mut missing: Vec<Missing> = wanted.iter().map(|it| it.1).zip(0..).collect();
        let mut found = vec![None; wanted.len()];
        let (fresh, _) = self.read_blocks(&wanted, &mut missing, &mut found, false);
        let cacheable: HashSet<_> = fresh.into_iter().map(|(id, ..)| id).collect();

        let mut found = found.into_iter();
        self.cache.ahead.land(sources.map(|(Source { id, .. }, segment)| {
            let chunk = segment.as_ref().and_then(|_| found.next()??.ok());
            (*id, chunk.map(|chunk| Arrived { chunk, is_cacheable: cacheable.contains(id) }))
        }));
        self.make_room();
    }

    /// Leaves blocks that no read has come for to the cache, as the first that it should evict.
    fn give_up(&self, all: bool) {
        let cacheable = self.cache.ahead.give_up(all).into_iter().filter(|it| it.1.is_cacheable);
        self.cache.admit(0, cacheable.map(|(id, it)| (id, it.chunk.buffer, false)).collect());
    }

    /// Like `fetch` for a query, while blocks are being fetched ahead.
    pub(super) fn claim_or_fetch(
        &self,
        wanted: &[(&Segment, Location)],
        cost: &mut IoCost,
    ) -> Vec<Result<Chunk>> {
        let started = Instant::now();
        let ids = wanted.iter().map(|&(segment, at)| self.block_id(segment, at));
        let claimed = self.cache.ahead.claim(ids.clone());
        cost.time += started.elapsed();

        let (mut pages, mut blocks, mut others) = (0, Vec::with_capacity(wanted.len()), Vec::new());
        for ((id, &wanted), arrived) in ids.zip(wanted).zip(&claimed) {
            let Some(Arrived { chunk, is_cacheable }) = arrived else {
                others.push(wanted);
                continue;
            };
            // Another core has fetched it, so this one's cache does not have it yet.
            prefetch_record(
                chunk.buffer.bytes(),
                wanted.1.offset() - chunk.base,
                wanted.1.span_hint(),
            );
            pages += chunk.buffer.bytes().len().div_ceil(self.geometry.page_bytes);
            blocks.extend(is_cacheable.then(|| (id, chunk.buffer.clone(), true)));
        }
        cost.prefetched_pages += pages as u64;
        if pages > 0 && !cost.is_passing {
            self.cache.admit(pages, blocks);
        }
        let mut others = match others.is_empty() {
            true => Vec::new().into_iter(),
            false => self.fetch_now(&others, Some(cost)).into_iter(),
        };
        self.make_room();
        claimed
            .into_iter()
            .filter_map(|it| it.map(|it| Ok(it.chunk)).or_else(|| others.next()))
            .collect()
    }
}
