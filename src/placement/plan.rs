//! What the planner asks of the store.

use std::sync::Arc;

use super::{LogFiles, Prices};

/// The store, as far as planning needs to know it.
pub trait Layout: Send + Sync {
    /// Where the record is now. `None` if it has been deleted.
    fn place_of(&self, record: u64) -> Option<Place>;

    /// Those of the device.
    fn prices(&self) -> Prices;

    fn copies(&self) -> Copies;

    /// `None` if the query log has to stay in memory.
    fn log_files(&self) -> Option<Arc<dyn LogFiles>>;
}

#[derive(Clone, Copy, Debug)]
pub struct Place {
    /// Adjacent pages have adjacent numbers.
    pub page: u64,
    /// The record's size on it.
    pub bytes: u32,
}

/// The state of a store's second copies.
#[derive(Clone, Copy, Debug, Default)]
pub struct Copies {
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
