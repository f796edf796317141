//! What the planner asks of the store.

/// The page table as it is now.
pub trait Layout {
    /// `None` if the record has been deleted.
    fn page_of(&self, record: u64) -> Option<u64>;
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
    Move(Plan),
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
