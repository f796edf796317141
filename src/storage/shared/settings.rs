//! What the engine is told when it opens.

use std::time::Duration;

use crate::error::{Error, Result};
use crate::storage::format::page::Geometry;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// Used if the store is new.
    pub geometry: Geometry,
    pub create: bool,
    pub read_only: bool,
    /// Every commit is followed by a sync, and no read sees it before that has succeeded.
    pub sync_writes: bool,
    pub memory: Memory,
    pub snapshot_bytes: usize,
    /// The space for second copies as a share of the live bytes, and the memory for their index.
    pub copy_share: f64,
    pub copy_index_bytes: usize,
    /// Without it, segments grow with the store.
    pub segment_bytes: Option<usize>,
    /// A batch larger than this streams into segments of its own.
    pub batch_bytes: usize,
    /// How long a retired file stays for readers in other processes.
    pub grace: Duration,
    /// How far a read-only store may fall behind before its reads fail.
    pub max_lag: Option<Duration>,
    /// All ones, except in tests of colliding hashes.
    pub hash_mask: u64,
}

/// A limit on all of a store's memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub total: usize,
    /// The part in which the cache has what the page table leaves.
    pub table_and_cache: usize,
    /// Tuning's part, unless the user has set it. A large page table takes some of this too.
    pub default_tuning: usize,
}

/// How the cache, the page table and the write buffers are sized.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Memory {
    /// The most that the cache may have.
    pub cache_bytes: usize,
    pub budget: Option<Budget>,
    /// The entries that the page table's top layer may take in a small store.
    pub recent_entries: u64,
    /// How much of an open segment waits in memory before it goes to the back end.
    pub chunk_bytes: usize,
}

impl Memory {
    /// Room for the pages of one ordinary query.
    const MIN_CACHE_BYTES: usize = 128 << 10;
    /// The compact layer's size a record, with every shard loaded.
    const COMPACT_ENTRY_BYTES: u64 = 7;
    /// The peak for each entry of the top layer's limit: a frozen layer, its sorted copy, and the
    /// next layer filling meanwhile.
    pub const RECENT_ENTRY_BYTES: u64 = 64;
    /// Each checkpoint passes over the loaded shards, so a large store waits for this share of its
    /// records to change.
    const RECORDS_A_RECENT_ENTRY: u64 = 64;

    #[inline]
    pub fn recent_limit(&self, records: u64) -> u64 {
        self.recent_entries.max(records / Self::RECORDS_A_RECENT_ENTRY)
    }

    /// The most that the page table of this many records takes.
    pub fn table_bytes(&self, records: u64) -> usize {
        let recent = self.recent_limit(records).min(records) * Self::RECENT_ENTRY_BYTES;
        (records * Self::COMPACT_ENTRY_BYTES + recent) as usize
    }

    /// What tuning gives up in a store that opens with this many records. It keeps at most half of
    /// what the page table leaves.
    pub fn tuning_cut(&self, records: u64) -> usize {
        self.budget.map_or(0, |Budget { table_and_cache, default_tuning, .. }| {
            let left = (table_and_cache + default_tuning).saturating_sub(self.table_bytes(records));
            default_tuning.saturating_sub(left / 2)
        })
    }

    /// Refuses a budget that the page table of this many records would leave no cache in.
    pub fn expect_room_for(&self, records: u64) -> Result<()> {
        let Some(budget) = self.budget else { return Ok(()) };
        let least_tuning = budget.default_tuning.min(Self::MIN_CACHE_BYTES);
        let needed = self.table_bytes(records) + Self::MIN_CACHE_BYTES + least_tuning;
        let room = budget.table_and_cache + budget.default_tuning;
        if needed <= room {
            return Ok(());
        }
        let needed = (budget.total as f64 * needed as f64 / room.max(1) as f64) as usize;
        Err(Error::Invalid(format!(
            "a memory budget of {} KiB is too small for a store of {records} records: it needs {} MiB",
            budget.total >> 10,
            needed.div_ceil(1 << 20)
        )))
    }

    pub fn cache_bytes(&self, records: u64, tuning_cut: usize) -> usize {
        let left = |budget: Budget| {
            (budget.table_and_cache + tuning_cut).saturating_sub(self.table_bytes(records))
        };
        self.cache_bytes.min(self.budget.map_or(usize::MAX, left))
    }
}
