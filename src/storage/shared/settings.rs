//! What the engine is told when it opens.

use std::time::Duration;

use crate::storage::index::Shards;
use crate::storage::pager::Allowance;
use crate::storage::portions::Portions;

use super::RecordSettings;
use crate::storage::format::page::Geometry;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// Used if the store is new.
    pub geometry: Geometry,
    pub records: RecordSettings,
    pub create: bool,
    pub read_only: bool,
    /// The store is opened to be verified, so even a reader of a bucket looks for files of another history.
    pub is_checking: bool,
    /// Every commit is followed by a sync, and no read sees it before that has succeeded.
    pub sync_writes: bool,
    pub memory: Memory,
    /// What old versions may take for the sake of open queries.
    pub snapshot_bytes: usize,
    /// Their records count towards that though they are not in memory.
    pub bounds_old_records: bool,
    /// The space for second copies as a share of the live bytes, and the memory for their index.
    pub copy_share: f64,
    pub copy_index_bytes: usize,
    /// Without it, segments grow with the store.
    pub segment_bytes: Option<usize>,
    /// A batch with more bytes or writes than this streams into segments of its own.
    pub batch_bytes: usize,
    pub batch_writes: usize,
    /// How long a retired file stays for readers in other processes.
    pub grace: Duration,
    /// How far a read-only store may fall behind before its reads fail.
    pub max_lag: Option<Duration>,
    /// All ones, except in tests of colliding hashes.
    pub hash_mask: u64,
}

/// How the cache, the page table and the write buffers are sized.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Memory {
    pub cache: Allowance,
    /// How much all threads together ask the back end for at once.
    pub wave_bytes: usize,
    /// The entries that the page table's top layer may take in a small store.
    pub recent_entries: u64,
    /// How much of an open segment waits in memory before it goes to the back end.
    pub chunk_bytes: usize,
    pub portions: Portions,
}

impl Memory {
    /// The peak for each entry of the top layer's limit: a frozen layer, its sorted copy, and the
    /// next layer filling meanwhile.
    pub const RECENT_ENTRY_BYTES: u64 = 64;
    /// Each checkpoint passes over the loaded shards, so a large store waits for this share of its
    /// records to change.
    const RECORDS_A_RECENT_ENTRY: u64 = 64;
    /// It waits no longer than until the top layer takes one part in this many of what the compact one may.
    const RECENT_SHARE: u64 = 8;

    #[inline]
    pub fn recent_limit(&self, records: u64) -> u64 {
        let most = self.portions.table_bytes as u64 / Self::RECENT_SHARE / Self::RECENT_ENTRY_BYTES;
        self.recent_entries.max((records / Self::RECORDS_A_RECENT_ENTRY).min(most))
    }

    /// The most that the page table of this many records takes.
    pub fn table_bytes(&self, records: u64) -> usize {
        let recent = self.recent_limit(records).min(records) * Self::RECENT_ENTRY_BYTES;
        self.shard_bytes(records) + recent as usize
    }

    /// The part of that which is not its recent changes.
    pub fn shard_bytes(&self, records: u64) -> usize {
        Shards::bytes_for(records).min(self.portions.table_bytes)
    }
}
