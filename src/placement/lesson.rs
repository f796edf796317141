//! What the slow tier learns from one query.

use super::config::PageShape;
use super::quality::reads;
use crate::storage::Touch;

#[derive(Debug, Default)]
pub struct Lesson {
    /// The hashes of records that could share a page.
    pub(super) records: Vec<u64>,
    /// They are a query's misses. Otherwise they are all that it read, and all were in memory.
    pub(super) is_from_device: bool,
    /// The queries that this one stands for: itself, and those that were not sampled since the last.
    pub(super) weight: u32,
    /// The pages that the records were on, and the fewest that could hold them.
    pub(super) pages: u32,
    pub(super) floor: u32,
    /// See [`PageShape::may_be_a_union`].
    pub(super) may_be_a_union: bool,
}

impl Lesson {
    pub(super) fn new(
        touches: impl Iterator<Item = Touch>,
        geometry: PageShape,
        is_from_device: bool,
    ) -> Self {
        let (mut records, mut pages, mut size) = (Vec::new(), Vec::new(), 0);
        for (touch, its_size) in
            touches.filter_map(|touch| Some((touch, geometry.size(touch.bytes)?)))
        {
            size += u64::from(its_size);
            records.push(touch.hash);
            pages.push(touch.page);
        }
        Self {
            is_from_device,
            weight: 1,
            pages: reads(&mut pages, 0) as u32,
            floor: geometry.pages(size),
            may_be_a_union: geometry.may_be_a_union(size),
            records,
        }
    }

    /// Allows a quarter over the floor, and a run of pages that starts in the middle of one.
    pub(super) fn is_fragmented(&self) -> bool {
        self.pages > self.floor + (self.floor + 2) / 4
    }

    /// Nearly each record had a page to itself.
    pub(super) fn is_badly_served(&self) -> bool {
        4 * self.pages as usize > 3 * self.records.len()
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.records.capacity() * size_of::<u64>()
    }
}
