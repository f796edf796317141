//! What the planner knows of each warm record.

use foldhash::HashSet;

use super::GroupedQuery;
use super::cohorts::PROTECTION;
use crate::lsh::{Counters, Shape, ZValue};
use crate::placement::Plan;

/// The row of one slot. Times are numbers of observed queries, which count from 1.
#[derive(Clone, Copy, Default)]
pub(in crate::placement) struct Record {
    pub hash: u64,
    /// When the record took this slot. Older log entries mean the slot's previous owner.
    pub born: u32,
    pub last_read: u32,
    pub size: u32,
    /// The low bits of the page that it was on when it turned warm.
    pub first_page: u32,
    /// How many more reads must be wasted on its page before the fast tier may move it.
    pub protection: u8,
    /// It is in the batch that waits to be moved.
    pub queued: bool,
    /// It was moved at first sight, and has not been read since.
    pub on_trust: bool,
}

/// Rows and utilisation counters, by slot.
pub(in crate::placement) struct WarmRows {
    pub rows: Vec<Record>,
    counters: Counters,
}

impl WarmRows {
    pub fn new(shape: Shape) -> Self {
        Self { rows: Vec::new(), counters: Counters::new(shape) }
    }

    /// Gives rows to the query's new records and counts the query. `last_read` is left to the
    /// caller.
    pub fn enter(&mut self, GroupedQuery { query, group }: &GroupedQuery, now: u32) {
        for touch in &query.touches {
            let slot = touch.slot as usize;
            if slot >= self.rows.len() {
                self.rows.resize(slot + 1, Record::default());
            }
            let row = &mut self.rows[slot];
            if row.born == 0 || row.hash != touch.record {
                *row = Record {
                    hash: touch.record,
                    born: now,
                    first_page: touch.page as u32,
                    ..Record::default()
                };
                self.counters.clear(slot);
            }
            row.size = touch.size;
        }
        if let Some(group) = *group {
            self.counters.count(group, query.touches.iter().map(|touch| touch.slot as usize));
        }
    }

    /// Keeps the fast tier from undoing a plan of the slow one.
    pub fn protect(&mut self, plan: &Plan) {
        if !self.rows.is_empty() {
            let placed: HashSet<u64> = plan.pages.iter().flatten().copied().collect();
            let rows = self.rows.iter_mut().filter(|row| placed.contains(&row.hash));
            rows.for_each(|row| row.protection = PROTECTION);
        }
    }

    pub fn z_value(&self, slot: u32) -> ZValue {
        self.counters.z_value(slot as usize)
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.rows[..]) + self.counters.memory_bytes()
    }
}

impl std::ops::Index<u32> for WarmRows {
    type Output = Record;

    fn index(&self, slot: u32) -> &Record {
        &self.rows[slot as usize]
    }
}

impl std::ops::IndexMut<u32> for WarmRows {
    fn index_mut(&mut self, slot: u32) -> &mut Record {
        &mut self.rows[slot as usize]
    }
}
