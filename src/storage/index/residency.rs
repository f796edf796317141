//! Which shards of a page table that is too large for its memory are kept there.
//!
//! Hashes are uniform, so one shard is as good as another, and only their number is to be chosen. A shard
//! is worth the look-ups that it keeps from the back end, and it stays while the cache has no better use
//! for its bytes.

use std::sync::atomic::{AtomicU64, Ordering};

use super::PageTable;
use crate::error::Result;
use crate::locks::Mutex;

/// One shard comes or goes after this many look-ups on the back end. Loading it reads as many pages as
/// a tenth of them do.
const LOOKUPS_A_TURN: u64 = 640;
/// A shard goes only once the cache would gain this many times as much from its bytes, so that it does not
/// come and go by turns.
const MARGIN: f32 = 2.0;

#[derive(Default)]
pub(crate) struct Residency {
    lookups: AtomicU64,
    /// The cache's clock at the last turn.
    last_turn: Mutex<u64>,
}

impl Residency {
    /// Notes look-ups for which a query had to read the runs.
    pub fn note_lookups(&self, table: &PageTable, count: u64) -> Result<()> {
        if self.lookups.fetch_add(count, Ordering::Relaxed) + count < LOOKUPS_A_TURN {
            return Ok(());
        }
        let Some(mut last_turn) = self.last_turn.try_lock() else { return Ok(()) };
        let (shards, lookups) =
            (table.view().compact.clone(), self.lookups.swap(0, Ordering::Relaxed));
        let (cache, now) = (&shards.runs.pager.cache, shards.runs.pager.cache.fetches());
        let fetches = now.saturating_sub(std::mem::replace(&mut *last_turn, now));
        let worth_of_a_byte =
            lookups as f32 / (fetches.max(1) as f32 * shards.absent_bytes().max(1) as f32);
        if worth_of_a_byte * MARGIN < cache.worth_of_a_byte() {
            table.edit_compact(|shards| shards.within(shards.memory_bytes().saturating_sub(1)));
        } else if worth_of_a_byte >= cache.worth_of_a_byte() {
            shards.load_more((lookups / LOOKUPS_A_TURN) as usize)?;
        }
        Self::enforce_limit(table);
        Ok(())
    }

    /// Drops shards until the compact layer is within its memory.
    pub fn enforce_limit(table: &PageTable) {
        let shards = table.view().compact.clone();
        let (pager, fits) = (&shards.runs.pager, shards.fits());
        pager.cache.prefer_records(!fits);
        if !fits && shards.memory_bytes() > pager.portions.table_bytes {
            table.edit_compact(|shards| shards.within(pager.portions.table_bytes));
        }
    }
}
