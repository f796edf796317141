//! What the stages are told about the store, and how they share the memory budget.

use super::Placement;
use super::params::GROUP_PAGES;
use crate::lsh::{Counters, Shape};

/// Heap bytes for each warm record: an LRU node, its table entry and its share of the ghosts.
pub(super) const LRU_BYTES: usize = 76;
/// The repeat sketch has a mark for each record that may be warm.
pub(super) const MARK_BYTES: usize = 8;
/// The planner's row for a record, and its share of the recent queries.
const PLANNER_BYTES: usize = 32 + super::fast::BYTES_A_WARM_RECORD;

/// Records of which a page holds fewer than this many are laid out by stretches of the second size.
const LEAST_RECORDS_A_PAGE: usize = 4;
const WIDE_CELL_BYTES: usize = 32 << 10;
/// A refinement keeps sizes in 16 bits.
const MAX_CAPACITY: u32 = u16::MAX as u32;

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
    /// What they take of it, the cache of a disk loses.
    pub borrows_from_cache: bool,
}

impl Config {
    /// The part of a budget that the index of second copies may take.
    pub fn copy_index_bytes(budget_bytes: usize) -> usize {
        budget_bytes / super::params::COPY_INDEX_SHARE
    }

    /// The store has validated `k` and `b`.
    pub(super) fn shape(&self) -> Shape {
        Shape::new(self.k, self.b).unwrap_or_default()
    }

    pub(super) fn bytes_per_record(&self) -> usize {
        LRU_BYTES + MARK_BYTES + PLANNER_BYTES + Counters::new(self.shape()).row_bytes()
    }

    /// The most warm records. `Adaptive` keeps a third of the budget for its slow tier, and another third for
    /// a cache that it borrows from: a record that is pushed out there costs more than a warm one saves.
    pub(super) fn warm_records(&self) -> usize {
        let bytes = match self.placement {
            Placement::Static => return 0,
            Placement::TunableLsh => self.budget_bytes / 4 * 3,
            Placement::Adaptive if self.borrows_from_cache => self.budget_bytes / 3,
            Placement::Adaptive => self.budget_bytes / 3 * 2,
        };
        (bytes / self.bytes_per_record()).clamp(2, 1 << 24)
    }

    /// The units for a store whose records have this mean size, and where a request costs as much as
    /// reading `request_bytes` more.
    pub fn units(&self, record_bytes: usize, request_bytes: usize) -> Units {
        let page_bytes = self.page_bytes as usize;
        // The page table rounds sizes up by as much as a sixteenth.
        let is_wide = record_bytes * LEAST_RECORDS_A_PAGE > page_bytes + page_bytes / 16;
        let pages = if is_wide { (WIDE_CELL_BYTES / page_bytes).max(1) } else { 1 };
        Units { cell_bytes: page_bytes << pages.ilog2(), cell_shift: pages.ilog2(), request_bytes }
    }

    pub(super) fn geometry(&self) -> PageShape {
        self.geometry_in(self.units(0, 0))
    }

    /// A geometry in which each cell counts as a page.
    pub(super) fn geometry_in(&self, units: Units) -> PageShape {
        let page_bytes = (units.cell_bytes as u32).clamp(1, 1 << 30);
        let page_records =
            (self.page_records << units.cell_shift).clamp(1, page_bytes.min(MAX_CAPACITY));
        let smallest = page_bytes.div_ceil(page_records).min(MAX_CAPACITY / page_records);
        PageShape { page_bytes, smallest, capacity: smallest * page_records }
    }
}

/// What a layout on a device is made of. A *cell* is the records that one read brings together: a
/// page, or where pages hold too few for that to matter, a stretch of adjacent ones.
#[derive(Clone, Copy, Debug)]
pub struct Units {
    pub(super) cell_bytes: usize,
    /// A cell has two to this power of pages.
    cell_shift: u32,
    /// The bytes that cost as much to read as one more request does.
    pub(super) request_bytes: usize,
}

impl Units {
    pub(super) fn is_wide(self) -> bool {
        self.cell_shift > 0
    }

    pub(super) fn cell_of(self, page: u64) -> u64 {
        page >> self.cell_shift
    }

    pub(super) fn pages_a_cell(self) -> usize {
        1 << self.cell_shift
    }
}

/// Folds a page's two limits, bytes and records, into one: records fit if their sizes add up to
/// `capacity` or less.
#[derive(Clone, Copy, Debug)]
pub(super) struct PageShape {
    page_bytes: u32,
    smallest: u32,
    pub capacity: u32,
}

impl PageShape {
    /// `None` for a record that cannot share a page.
    pub fn size(self, bytes: u32) -> Option<u32> {
        let scaled =
            (u64::from(bytes) * u64::from(self.capacity)).div_ceil(u64::from(self.page_bytes));
        let size = scaled.max(u64::from(self.smallest));
        (size + u64::from(self.smallest) <= u64::from(self.capacity)).then_some(size as u32)
    }

    /// The size of records with this many bytes in all.
    pub fn total_size(self, bytes: u64) -> u64 {
        bytes / u64::from(self.page_bytes) * u64::from(self.capacity)
    }

    /// Whether a query whose records have this total size is so large that it may be a union of small groups.
    pub fn may_be_a_union(self, size: u64) -> bool {
        size > GROUP_PAGES * u64::from(self.capacity)
    }

    /// The fewest pages that could hold records of this total size.
    pub fn pages(self, size: u64) -> u32 {
        size.div_ceil(u64::from(self.capacity)) as u32
    }
}
