//! How large a store's parts may grow.
//!
//! Under one budget nothing is set aside. These are limits, and the cache has whatever the other parts
//! are not using at the moment.

use crate::error::{Error, Result};
use crate::storage::{Allowance, Memory, Portions};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
/// Below this, the buffers that any store needs would take most of a budget.
const MIN_BUDGET: usize = MIB;
/// One part in this many of a budget is left for what nobody counts: the allocator's slack, the
/// threads' stacks and many small things.
const UNCOUNTED_SHARE: usize = 64;
const DEFAULT_CACHE_BYTES: usize = 256 * MIB;
const DEFAULT_TUNING_BYTES: usize = 64 * MIB;
const DEFAULT_MAILBOX_BYTES: usize = 4 * MIB;
const DEFAULT_SNAPSHOT_BYTES: usize = 64 * MIB;
/// With fewer entries than this between checkpoints, writing them would cost more than the records.
const MIN_RECENT_ENTRIES: u64 = 1 << 10;
const DEFAULT_RECENT_ENTRIES: u64 = 1 << 18;
/// The page table's layer of recent changes may take 1/16 of the budget. Below 32 MiB that fills after a
/// few moves, and each time forces a checkpoint. So without a budget for all memory, small budgets for
/// the cache and tuning count for more than they are, up to this size.
const ROOMY_BYTES: usize = 32 * MIB;

/// One large job, such as a merge of runs, borrows one part in this many of a budget. A few run at once.
const WORK_SHARE: usize = 16;
/// The buffers of large jobs do not shrink with the budget, so a page table of more than this much
/// leaves them as much again.
const BESIDE_THE_TABLE_BYTES: usize = 4 * MIB;
/// A batch of this many writes goes to the log under any budget.
const LEAST_BATCH_WRITES: usize = 4096;

/// What the user has asked for.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Wishes {
    pub total: Option<usize>,
    pub cache: Option<usize>,
    pub tuning: Option<usize>,
    pub mailbox: Option<usize>,
    pub snapshots: Option<usize>,
}

/// The most that each part may take.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shares {
    pub total: Option<usize>,
    pub memory: Memory,
    pub tuning: usize,
    pub mailbox: usize,
    pub snapshots: usize,
    /// A batch with more bytes or writes leaves memory for segments of its own.
    pub batch_bytes: usize,
    pub batch_writes: usize,
}

impl Wishes {
    pub fn shares(&self) -> Shares {
        let part = |wish: Option<usize>, default: usize, share: usize| {
            wish.unwrap_or_else(|| self.total.map_or(default, |total| total / share))
        };
        let tuning = part(self.tuning, DEFAULT_TUNING_BYTES, 2);
        let cache = match (self.cache, self.total) {
            (None, Some(total)) => Allowance::RestOf(total - total / UNCOUNTED_SHARE),
            (cache, _) => Allowance::Fixed(cache.unwrap_or(DEFAULT_CACHE_BYTES)),
        };
        let recent =
            |total: usize| (total as u64 / 16 / Memory::RECENT_ENTRY_BYTES).max(MIN_RECENT_ENTRIES);
        let parts = cache.most_bytes().saturating_add(tuning);
        let stretched = parts.max(parts.saturating_mul(4).min(ROOMY_BYTES));
        let memory = Memory {
            cache,
            wave_bytes: part(None, MIB, 16).min(MIB),
            recent_entries: self
                .total
                .map_or(DEFAULT_RECENT_ENTRIES.min(recent(stretched)), recent),
            chunk_bytes: part(None, MIB, 256).next_power_of_two().clamp(16 * KIB, MIB),
            portions: self.total.map_or(Portions::UNBOUNDED, |total| self.portions(total)),
        };
        Shares {
            total: self.total,
            memory,
            tuning,
            mailbox: self.mailbox.unwrap_or_else(|| {
                part(None, DEFAULT_MAILBOX_BYTES, 24).min(DEFAULT_MAILBOX_BYTES)
            }),
            snapshots: part(self.snapshots, DEFAULT_SNAPSHOT_BYTES, 16),
            batch_bytes: part(None, usize::MAX, 8),
            batch_writes: self
                .total
                .map_or(usize::MAX, |_| LEAST_BATCH_WRITES.max(memory.recent_entries as usize)),
        }
    }

    /// The page table may take two thirds of what no other part has been promised. The last third is for its
    /// recent changes, for large jobs and for some cache.
    fn portions(&self, total: usize) -> Portions {
        let free = total.saturating_sub(self.cache.unwrap_or(0));
        let beside_jobs = free.saturating_sub(BESIDE_THE_TABLE_BYTES).max(BESIDE_THE_TABLE_BYTES);
        Portions {
            work_bytes: (total / WORK_SHARE)
                .clamp(Portions::LEAST_WORK_BYTES, Portions::MOST_WORK_BYTES),
            table_bytes: (free - free / 3).min(beside_jobs),
            ..Portions::UNBOUNDED
        }
    }

    /// A shared store's writer borrows what it uses from the reader in its process, and so may have only half.
    pub fn for_shared_writer(&self) -> Self {
        let Some(total) = self.total else { return *self };
        let half = |wish: Option<usize>| wish.map(|bytes| bytes / 2);
        let (cache, tuning, mailbox) = (half(self.cache), half(self.tuning), half(self.mailbox));
        Self { total: Some(MIN_BUDGET.max(total / 2)), cache, tuning, mailbox, ..*self }
    }

    pub fn validate(&self, tunes: bool) -> Result<()> {
        let Some(total) = self.total else { return Ok(()) };
        let refuse =
            |cause: &str| Err(Error::Invalid(format!("a memory budget of {total} bytes {cause}")));
        let tuner = [self.tuning, self.mailbox].into_iter().flatten().filter(|_| tunes);
        let parts = tuner.chain(self.cache).fold(0, usize::saturating_add);
        match total {
            ..MIN_BUDGET => refuse("is too small: any store needs 1 MiB"),
            _ if parts >= total - total / UNCOUNTED_SHARE => {
                refuse("is less than the budgets set for its parts")
            }
            _ => Ok(()),
        }
    }
}
