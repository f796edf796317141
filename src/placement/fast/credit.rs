//! Whether a new query may be packed at first sight.
//!
//! Nothing in a new query says that it will come back, but the store's past may: where earlier ones
//! did, waiting for the second sighting only wastes a scattered read. So records that come back
//! earn credit, and a move on trust spends it. Where nothing comes back, nothing is earned.

/// The moves that one record earns by coming back. It then saved most of a page read, and a move
/// costs a small part of a page write.
const EARNED: usize = 4;
/// The most that a workload which stops repeating itself can waste, in records.
const MAX_CREDIT: usize = 1 << 15;

#[derive(Default)]
pub(super) struct FirstSightCredit {
    credit: usize,
}

impl FirstSightCredit {
    pub fn came_back(&mut self, records: usize) {
        self.credit = (self.credit + EARNED * records).min(MAX_CREDIT);
    }

    /// Takes the credit for moving this many records, if there is enough.
    pub fn spend(&mut self, records: usize) -> bool {
        self.credit.checked_sub(records).map(|left| self.credit = left).is_some()
    }
}
