//! What the stages are told about the store, and how they share the memory budget.

use super::Placement;
use crate::lsh::{Counters, Shape};

/// Heap bytes for each warm record: an LRU node, its table entry and its share of the ghosts and
/// echoes.
pub(super) const LRU_BYTES: usize = 78;
/// The planner's row for a record, and a refinement's scratch space for it.
const PLANNER_BYTES: usize = 32 + 40;

/// The settings that the three stages share.
#[derive(Clone, Debug)]
pub struct Config {
    pub placement: Placement,
    pub k: usize,
    pub b: usize,
    pub seed: u64,
    /// The bytes of a page that records can use.
    pub page_bytes: u32,
    pub page_records: u32,
    /// For all three stages together.
    pub budget_bytes: usize,
}

impl Config {
    /// The store has validated `k` and `b`.
    pub(super) fn shape(&self) -> Shape {
        Shape::new(self.k, self.b).unwrap_or_default()
    }

    pub(super) fn bytes_per_record(&self) -> usize {
        LRU_BYTES + PLANNER_BYTES + Counters::new(self.shape()).row_bytes()
    }

    /// Records may take three quarters of the budget. The query log gets whatever they leave.
    pub(super) fn warm_records(&self) -> usize {
        (self.budget_bytes / 4 * 3 / self.bytes_per_record()).clamp(2, 1 << 24)
    }

    pub(super) fn geometry(&self) -> Geometry {
        let page_bytes = self.page_bytes.clamp(1, 1 << 30);
        let page_records = self.page_records.clamp(1, page_bytes);
        let smallest = page_bytes.div_ceil(page_records);
        Geometry { page_bytes, smallest, capacity: smallest * page_records }
    }
}

/// Folds a page's two limits, bytes and records, into one: records fit if their sizes add up to
/// `capacity` or less.
#[derive(Clone, Copy, Debug)]
pub(super) struct Geometry {
    page_bytes: u32,
    smallest: u32,
    pub capacity: u32,
}

impl Geometry {
    /// `None` for a record that cannot share a page.
    pub fn size(self, bytes: u32) -> Option<u32> {
        let scaled =
            (u64::from(bytes) * u64::from(self.capacity)).div_ceil(u64::from(self.page_bytes));
        let size = scaled.max(u64::from(self.smallest));
        (size < u64::from(self.capacity)).then_some(size as u32)
    }

    /// The fewest pages that could hold records of this total size.
    pub fn pages(self, size: u64) -> u32 {
        size.div_ceil(u64::from(self.capacity)) as u32
    }
}
