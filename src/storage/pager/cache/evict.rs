//! Making room in the cache, and letting old reads count for less.

use std::sync::atomic::Ordering;

use super::{Cache, Forecasts};
use crate::storage::platform::trim_heap;

/// Vacant frames may come to one part in this many of the budget, for the blocks that queries have in
/// hand at their busiest. A small cache may keep enough for one query.
const VACANT_SHARE: usize = 12;
const MIN_VACANT_BYTES: usize = 128 << 10;
/// A thread leaves the evicting to another that is at it, unless the cache is this share over.
const OVERSHOOT_SHARE: usize = 32;
/// What is left of `Evictor::record_worth` after each block that is evicted. So the records are looked
/// at again in good time, however cheap the blocks are.
const FADE: f32 = 0.998;
/// A block that is worth under this share of the cheapest records goes without a look at others.
const PLAINLY_CHEAP: f32 = 0.25;
/// Blocks that are no frames come from the allocator. It is asked to give memory back to the system
/// each time that this much of them has been freed.
const TRIM_BYTES: usize = 8 << 20;

/// Its lock is the right to evict.
pub(super) struct Evictor {
    /// About what the least valuable records are worth. A block that is worth less goes first.
    record_worth: f32,
    sweeps: usize,
    /// What the records of the last sweep were worth, and the tick in which it was.
    last_sweep: (f32, u32),
    freed_heap_bytes: usize,
    rng: fastrand::Rng,
}

impl Default for Evictor {
    fn default() -> Self {
        Self {
            record_worth: 0.0,
            sweeps: 0,
            last_sweep: (0.0, 0),
            freed_heap_bytes: 0,
            rng: fastrand::Rng::with_seed(0),
        }
    }
}

impl Cache {
    /// Evicts until the cache is within its budget. `saved` is asked once, when it first fills. Other threads
    /// are about to give back `busy_bytes` of frames and take as many again, so those may stay vacant too.
    #[inline]
    pub(in crate::storage::pager) fn make_room(
        &self,
        busy_bytes: usize,
        saved: impl FnOnce() -> Option<Vec<u8>>,
    ) {
        let budget = self.budget();
        if self.bytes() > budget {
            self.evict(self.forecasts(saved), budget);
        }
        self.frames.limit_vacancies((budget / VACANT_SHARE).max(MIN_VACANT_BYTES) + busy_bytes);
    }

    fn evict(&self, forecasts: &Forecasts, budget: usize) {
        let is_far_over = self.bytes().saturating_sub(budget) > budget / OVERSHOOT_SHARE;
        let Some(mut evictor) =
            (if is_far_over { Some(self.evictor.lock()) } else { self.evictor.try_lock() })
        else {
            return;
        };
        let fetches = self.now().fetches;
        while self.bytes() > budget && self.blocks.bytes() + self.records.bytes() > 0 {
            self.evict_some(&mut evictor, forecasts, fetches);
        }
        // A record has to beat those that were last evicted. If none does, there are no more sweeps to
        // say what they are worth, so the bar sinks by itself.
        let (worth, tick) = evictor.last_sweep;
        let ticks = forecasts.records.tick(fetches).wrapping_sub(tick);
        self.bar.store((worth / (1 + ticks.saturating_sub(1)) as f32).to_bits(), Ordering::Relaxed);
        drop(evictor);
        // The Admission actor is late.
        self.halve_counts_from(2);
    }

    /// Evicts one block, or sweeps one shelf, whichever loses less for each byte.
    fn evict_some(
        &self,
        evictor: &mut Evictor,
        Forecasts { records, blocks, .. }: &Forecasts,
        fetches: u64,
    ) {
        let (now, mut sweep) = (records.tick(fetches), None);
        let Evictor { record_worth, sweeps, rng, .. } = evictor;
        let cheap = *record_worth * PLAINLY_CHEAP;
        let evicted = self.blocks.evict((blocks, blocks.tick(fetches)), rng, cheap, |victim| {
            if self.records.bytes() == 0 {
                return true;
            }
            if victim.worth > *record_worth {
                *record_worth = sweep.insert(self.records.plan_sweep(*sweeps, records, now)).worth;
            }
            victim.worth <= *record_worth
        });
        let Some(block) = evicted else {
            let sweep = sweep.unwrap_or_else(|| self.records.plan_sweep(*sweeps, records, now));
            self.records.sweep(&sweep, records, now);
            (evictor.sweeps, evictor.last_sweep) = (evictor.sweeps + 1, (sweep.worth, now));
            return;
        };
        evictor.record_worth *= FADE;
        if block.capacity() != self.frames.frame_bytes() {
            evictor.freed_heap_bytes += block.capacity();
        }
        self.let_go(block);
        if evictor.freed_heap_bytes >= TRIM_BYTES {
            evictor.freed_heap_bytes = 0;
            trim_heap();
        }
    }

    /// Whether the Admission actor has work here.
    #[inline]
    pub fn wants_ageing(&self) -> bool {
        self.forecasts.get().is_some_and(|it| it.records.fullness().max(it.blocks.fullness()) > 0)
    }

    /// The Admission actor's part, which takes a pass over every entry: old reads come to count half.
    pub fn age(&self) {
        self.halve_counts_from(1);
    }

    fn halve_counts_from(&self, fullness: usize) {
        let Some(Forecasts { records, blocks, .. }) = self.forecasts.get() else { return };
        if records.halve_from(fullness) {
            self.records.halve_levels();
        }
        if blocks.halve_from(fullness) {
            self.blocks.halve_levels();
        }
    }
}
