//! Sharing a store's memory among its parts.

use crate::error::{Error, Result};
use crate::storage::{Budget, Memory};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
/// Below this, the buffers that any store needs would take most of a budget.
const MIN_BUDGET: usize = MIB;
/// The most that is set aside for open segments and for the reads of upkeep.
const MAX_BUFFER_BYTES: usize = 16 * MIB;
/// With fewer entries than this between checkpoints, writing them would cost more than the records.
const MIN_RECENT_ENTRIES: u64 = 1 << 10;
const DEFAULT_RECENT_ENTRIES: u64 = 1 << 18;
/// The top layer's usual sixteenth of less than this would mean a checkpoint for every few moves.
const ROOMY_BYTES: usize = 32 * MIB;
const DEFAULT_TUNING_BYTES: usize = 64 * MIB;

/// What the user has asked for.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Wishes {
    pub total: Option<usize>,
    pub cache: Option<usize>,
    pub tuning: Option<usize>,
    pub mailbox: Option<usize>,
    pub snapshots: Option<usize>,
}

/// What each part gets.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shares {
    pub memory: Memory,
    pub tuning: usize,
    pub mailbox: usize,
    pub snapshots: usize,
}

/// A byte of tuning spares more reads than a byte of cache until every warm record has its twelve.
/// So tuning gets a third of a small budget, and a quarter of one that allows it the default.
fn tuning_share(total: usize) -> usize {
    DEFAULT_TUNING_BYTES.clamp(total / 4, total / 3)
}

impl Wishes {
    /// A part with a budget of its own keeps it. The page table and the cache get what is left.
    pub fn shares(&self, tunes: bool) -> Shares {
        let part = |wish: Option<usize>, default: usize, divisor: usize| {
            wish.unwrap_or_else(|| self.total.map_or(default, |total| total / divisor))
        };
        let for_tuning = self.total.map_or(DEFAULT_TUNING_BYTES, tuning_share);
        let tuning = self.tuning.unwrap_or(if tunes { for_tuning } else { 0 });
        let mailbox = self.mailbox.unwrap_or_else(|| part(None, 4 * MIB, 64).min(4 * MIB));
        let snapshots = part(self.snapshots, 64 * MIB, 16);
        let budget = self.total.map(|total| {
            // Old versions lie on disk, and only their entries in memory.
            let buffers = (total / 16).min(MAX_BUFFER_BYTES) + snapshots / 4;
            let tuner = if tunes { tuning.saturating_add(mailbox) } else { 0 };
            Budget {
                total,
                table_and_cache: total.saturating_sub(buffers.saturating_add(tuner)),
                default_tuning: if self.tuning.is_none() { tuning } else { 0 },
            }
        });
        let recent =
            |total: usize| (total as u64 / 16 / Memory::RECENT_ENTRY_BYTES).max(MIN_RECENT_ENTRIES);
        // Moves fill the top layer, which must not dwarf small budgets for the cache and tuning.
        let parts = self
            .cache
            .unwrap_or(256 * MIB)
            .saturating_add(self.tuning.unwrap_or(DEFAULT_TUNING_BYTES));
        let stretched = parts.max(parts.saturating_mul(4).min(ROOMY_BYTES));
        let memory = Memory {
            cache_bytes: self.cache.unwrap_or(if budget.is_some() {
                usize::MAX
            } else {
                256 * MIB
            }),
            budget,
            recent_entries: self
                .total
                .map_or(DEFAULT_RECENT_ENTRIES.min(recent(stretched)), recent),
            chunk_bytes: self
                .total
                .map_or(MIB, |total| (total / 64).next_power_of_two().clamp(64 * KIB, MIB)),
        };
        Shares { memory, tuning, mailbox, snapshots }
    }

    pub fn validate(&self, tunes: bool) -> Result<()> {
        let Some(Budget { total, table_and_cache, .. }) = self.shares(tunes).memory.budget else {
            return Ok(());
        };
        let refuse =
            |cause: &str| Err(Error::Invalid(format!("a memory budget of {total} bytes {cause}")));
        match total {
            ..MIN_BUDGET => refuse("is too small: any store needs 1 MiB"),
            _ if table_and_cache < self.cache.unwrap_or(1) => {
                refuse("is less than the budgets set for its parts")
            }
            _ => Ok(()),
        }
    }
}
