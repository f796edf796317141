//! Limits on memory that leave a chosen share of a run's data cached.

use super::StepReport;
use crate::workload::StoreSettings;

/// What any store needs of a budget.
const BASE_BYTES: u64 = 1 << 20;
/// A record's entry in the page table, with the shares of a budget that go to other parts.
const RECORD_BYTES: u64 = 16;
/// Data that is less than this many times the least budget is too small to be limited by one.
const MIN_DATA_A_BUDGET: u64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemoryLimit {
    pub bytes: u64,
    /// Whether it covers all of the store's memory, or the cache alone.
    is_budget: bool,
}

impl MemoryLimit {
    /// About `share` of the data that `run` ended with.
    pub fn share_of(run: &StepReport, share: f64) -> Self {
        let bytes = (run.live_bytes as f64 * share) as u64;
        Self::budget(run, bytes).unwrap_or(Self { bytes, is_budget: false })
    }

    /// A budget of `bytes`, or the least that the store of `run` can open in.
    pub fn budget(run: &StepReport, bytes: u64) -> Option<Self> {
        let least = BASE_BYTES + RECORD_BYTES * run.store_records;
        let is_large_enough = run.live_bytes >= MIN_DATA_A_BUDGET * least;
        is_large_enough.then_some(Self { bytes: bytes.max(least), is_budget: true })
    }

    pub fn flag(self) -> &'static str {
        if self.is_budget { "--memory-budget" } else { "--cache-bytes" }
    }

    /// As the flag takes it, rounded up.
    pub fn text(self) -> String {
        match self.bytes.div_ceil(1024) {
            kib @ ..10_240 => format!("{kib}KiB"),
            kib => format!("{}MiB", kib.div_ceil(1024)),
        }
    }

    pub fn apply(self, store: &mut StoreSettings) {
        let bytes = Some(self.bytes as usize);
        if self.is_budget {
            (store.memory_budget, store.cache_bytes, store.tuning_bytes) = (bytes, None, None);
        } else {
            (store.memory_budget, store.cache_bytes) = (None, bytes);
        }
    }
}
