//! Limits on memory that leave a chosen share of a run's data cached.

use super::StepReport;
use crate::workload::StoreSettings;

/// What any store needs of a budget.
const BASE_BYTES: u64 = 1 << 20;
/// A record's entry in the page table, with the shares of a budget that go to other parts.
const RECORD_BYTES: u64 = 16;
/// Data that is less than this many times the least budget is too small to be limited by one.
const MIN_DATA_A_BUDGET: u64 = 4;
const WHOLE_MIB_FROM: u64 = 10 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemoryLimit {
    pub bytes: u64,
    /// Whether it covers all of the store's memory, or the cache alone.
    pub is_budget: bool,
}

impl MemoryLimit {
    /// The limit that `store` sets, if it sets one.
    pub fn given(store: &StoreSettings) -> Option<Self> {
        let bytes = store.memory_budget.or(store.cache_bytes)? as u64;
        Some(Self { bytes, is_budget: store.memory_budget.is_some() })
    }

    /// A limit of the same kind, of about `share` of the data that `run` ended with.
    pub fn resized(self, run: &StepReport, share: f64) -> Self {
        Self { bytes: (run.live_bytes as f64 * share) as u64, ..self }.rounded()
    }

    /// Rounded up to what [`text`](Self::text) shows, so that a flag repeats the run that was made.
    fn rounded(self) -> Self {
        let unit = if self.bytes < WHOLE_MIB_FROM { 1 << 10 } else { 1 << 20 };
        Self { bytes: self.bytes.next_multiple_of(unit), ..self }
    }

    /// About `share` of the data that `run` ended with.
    pub fn share_of(run: &StepReport, share: f64) -> Self {
        let bytes = (run.live_bytes as f64 * share) as u64;
        Self::budget(run, bytes).unwrap_or(Self { bytes, is_budget: false }).rounded()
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
        match self.rounded().bytes {
            bytes if bytes.is_multiple_of(1 << 20) && bytes > 0 => format!("{}MiB", bytes >> 20),
            bytes => format!("{}KiB", bytes >> 10),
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
