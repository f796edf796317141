//! The bounded log of recent queries.

use std::collections::VecDeque;
use std::sync::Arc;

use super::WarmQuery;

/// A pin (one record of one query) takes four bytes here and four in a refinement's graph.
const PIN_BYTES: usize = 8;
/// An entry, its allocation, and a refinement's copy of it and state for it.
const ENTRY_BYTES: usize = 144;
/// More would slow refinement down for little gain, whatever the budget.
const MAX_BYTES: usize = 32 << 20;

/// One logged query.
#[derive(Clone)]
pub(super) struct Entry {
    pub slots: Arc<[u32]>,
    /// Equal for queries of the same records.
    pub fingerprint: u64,
    pub time: u32,
    /// The queries that the sample stood for.
    pub weight: u32,
    /// The total size of the records that the fast tier was free to move.
    pub loose_size: u32,
    pub pinned_pages: u32,
}

/// Entries have consecutive times, oldest first.
#[derive(Default)]
pub(super) struct Log {
    pub entries: VecDeque<Entry>,
    pub pins: usize,
    /// It has had to drop a query.
    pub is_full: bool,
    /// It would have, had all the queries' records been warm.
    pub was_offered_its_fill: bool,
    offered: usize,
}

impl Log {
    pub fn push(&mut self, query: &WarmQuery, time: u32, loose_size: u64, budget_bytes: usize) {
        self.pins += query.touches.len();
        self.entries.push_back(Entry {
            slots: query.touches.iter().map(|touch| touch.slot).collect(),
            fingerprint: query
                .touches
                .iter()
                .fold(0, |sum, touch| sum.wrapping_add(crate::lsh::mix(touch.record, 0))),
            time,
            weight: query.weight,
            pinned_pages: query.pinned_pages,
            loose_size: u32::try_from(loose_size).unwrap_or(u32::MAX),
        });
        let budget_bytes = budget_bytes.min(MAX_BYTES);
        self.offered = self.offered.saturating_add(query.records as usize);
        self.was_offered_its_fill = self.offered > budget_bytes / PIN_BYTES;
        while self.reserved_bytes() > budget_bytes {
            let Some(oldest) = self.entries.pop_front() else { break };
            self.is_full = true;
            self.pins -= oldest.slots.len();
        }
    }

    pub fn get(&self, time: u32) -> Option<&Entry> {
        self.entries.get(time.checked_sub(self.entries.front()?.time)? as usize)
    }

    /// The log's own memory, and what refining it will take.
    pub fn reserved_bytes(&self) -> usize {
        self.pins * PIN_BYTES + self.entries.len() * ENTRY_BYTES
    }

    pub fn memory_bytes(&self) -> usize {
        self.pins * size_of::<u32>() + self.entries.len() * (size_of::<Entry>() + 24)
    }
}
