//! What the planner asks of the store.

use std::sync::Arc;

use super::{LogFiles, Prices};
use crate::storage::{Carried, Touch};

/// The store, as far as planning needs to know it.
pub trait Layout: Send + Sync {
    /// Where each record is now. `None` for one that has been deleted, or cannot be looked up.
    fn places_of(&self, records: &[u64]) -> Vec<Option<Touch>>;
    /// The size of all of its records, and their number.
    fn live(&self) -> (u64, u64);
    fn mean_record_bytes(&self) -> usize {
        let (bytes, records) = self.live();
        (bytes / records.max(1)) as usize
    }
    /// The bytes that cost as much to read as one more request does.
    fn request_bytes(&self) -> usize;

    /// Those of the device.
    fn prices(&self) -> Prices;

    fn copies(&self) -> CopyRoom;

    /// `None` if the query log has to stay in memory.
    fn log_files(&self) -> Option<Arc<dyn LogFiles>>;
}

/// The state of a store's second copies.
#[derive(Clone, Copy, Debug, Default)]
pub struct CopyRoom {
    /// What they may take on the device. Zero if there can be none.
    pub most_bytes: u64,
    pub index_bytes: usize,
    /// There are some, and most of them still count.
    pub are_intact: bool,
}

/// The records of each fresh page. The pages are to be written next to each other, in this order.
#[derive(Debug, Default)]
pub struct Plan {
    pub pages: Vec<Vec<u64>>,
    /// What the planner has set aside for gathering the records.
    pub memory_bytes: usize,
}

/// The outcome of one slice of planning.
#[derive(Debug)]
pub enum Work {
    /// There is nothing to do until another query is observed.
    Idle,
    More,
    /// Apply this before asking for more.
    Change(Change),
}

#[derive(Debug)]
pub enum Change {
    Move(Plan),
    /// The records are to lie one after another, in this order.
    Append(Vec<Carried>),
    /// The records also stay where they are.
    Copy(Plan),
    /// Other copies are about to be made. A copy is lost when its record moves, so any cleaning that
    /// is due should come now.
    DropCopies,
}

impl Work {
    pub(super) fn moving(plan: Plan) -> Self {
        Self::Change(Change::Move(plan))
    }
}

/// Fills the pages of a plan one after another.
pub(super) struct Packer {
    capacity: u32,
    room: u32,
    plan: Plan,
}

impl Packer {
    pub fn new(capacity: u32) -> Self {
        Self { capacity, room: 0, plan: Plan::default() }
    }

    /// Ends the open page if that lets records of this total size take one page fewer.
    pub fn align(&mut self, size: u64) {
        let last_page = (size.max(1) - 1) % u64::from(self.capacity) + 1;
        if last_page > u64::from(self.room) {
            self.room = 0;
        }
    }

    pub fn push(&mut self, record: u64, size: u32) {
        match self.plan.pages.last_mut() {
            Some(page) if size <= self.room => page.push(record),
            _ => {
                self.plan.pages.push(vec![record]);
                self.room = self.capacity;
            }
        }
        self.room -= size;
    }

    pub fn finish(self) -> Option<Plan> {
        (!self.plan.pages.is_empty()).then_some(self.plan)
    }
}
