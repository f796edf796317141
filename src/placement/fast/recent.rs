//! The latest queries' warm records, for the fast tier to look back on.

use std::collections::VecDeque;

use crate::placement::WarmQuery;

/// What is kept for each record that may be warm. It covers a few reads of each.
pub(in crate::placement) const BYTES_A_WARM_RECORD: usize = 16;
/// An entry and its allocation.
const ENTRY_BYTES: usize = size_of::<Entry>() + 16;

pub(super) struct Entry {
    pub slots: Box<[u32]>,
    pub time: u32,
    /// The total size of the records that the fast tier was free to move.
    pub loose_size: u32,
}

/// Entries have consecutive times, oldest first.
#[derive(Default)]
pub(in crate::placement) struct RecentQueries {
    entries: VecDeque<Entry>,
    pins: usize,
}

impl RecentQueries {
    pub fn push(&mut self, query: &WarmQuery, time: u32, loose_size: u64, warm_limit: usize) {
        self.pins += query.touches.len();
        self.entries.push_back(Entry {
            slots: query.touches.iter().map(|touch| touch.slot).collect(),
            time,
            loose_size: u32::try_from(loose_size).unwrap_or(u32::MAX),
        });
        while self.memory_bytes() > BYTES_A_WARM_RECORD * warm_limit
            && let Some(oldest) = self.entries.pop_front()
        {
            self.pins -= oldest.slots.len();
        }
    }

    pub(super) fn get(&self, time: u32) -> Option<&Entry> {
        self.entries.get(time.checked_sub(self.entries.front()?.time)? as usize)
    }

    pub fn memory_bytes(&self) -> usize {
        self.pins * size_of::<u32>() + self.entries.len() * ENTRY_BYTES
    }
}
