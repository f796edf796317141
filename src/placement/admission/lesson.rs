//! What the slow tier should learn from a query.
//!
//! A record that is always cached needs no place, so while the device is being read, only misses
//! count. Where nothing misses, all records do, if sharing pages gains time or is asked for.

use super::Access;
use crate::placement::config::Geometry;
use crate::placement::log::Miss;
use crate::placement::params::{GROUP_PAGES, LARGE_BATCH, MISS_WINDOW, RECORDS_A_MISS};

#[derive(Debug, Default)]
pub struct Lesson {
    /// Distinct records that could share a page.
    pub(in crate::placement) misses: Vec<Miss>,
    pub is_from_device: bool,
    /// The pages that they were on, and the fewest that could hold them.
    pub pages: u32,
    pub floor: u32,
    /// Nearly each had a page to itself.
    pub is_badly_served: bool,
    /// With more records than this, it may be a union of small groups.
    pub most_in_a_group: usize,
}

impl Lesson {
    /// Allows a quarter over the floor, and a run of pages that starts in the middle of one.
    pub fn is_fragmented(&self) -> bool {
        self.pages > self.floor + (self.floor + 2) / 4
    }
}

/// Moving averages of a query's records and of its misses.
#[derive(Default)]
pub(in crate::placement) struct Focus {
    records: f64,
    misses: f64,
}

impl Focus {
    /// `accesses` are distinct, and stand for `weight` queries. With `counts_pages`, fewer pages are wanted for their own sake.
    pub fn lesson(
        &mut self,
        accesses: &[Access],
        weight: u32,
        geometry: Geometry,
        counts_pages: bool,
    ) -> Lesson {
        let missed = accesses.iter().filter(|access| access.missed).count();
        // However rare samples are, no single one decides.
        let share = (f64::from(weight) / MISS_WINDOW).min(0.5);
        self.records += (accesses.len() as f64 - self.records) * share;
        self.misses += (missed as f64 - self.misses) * share;
        let is_from_device = self.misses * RECORDS_A_MISS >= self.records;
        if !is_from_device && !counts_pages && accesses.len() < LARGE_BATCH {
            return Lesson::default();
        }
        let mut size = 0;
        let mut misses = Vec::with_capacity(if is_from_device { missed } else { accesses.len() });
        for access in accesses.iter().filter(|access| access.missed || !is_from_device) {
            if let Some(its_size) = geometry.size(access.bytes) {
                size += u64::from(its_size);
                misses.push(Miss { record: access.record, page: access.page });
            }
        }
        let mut pages: Vec<u64> = misses.iter().map(|miss| miss.page).collect();
        let pages = crate::placement::quality::reads(&mut pages, 0);
        let group_size = GROUP_PAGES * u64::from(geometry.capacity);
        Lesson {
            is_from_device,
            pages: pages as u32,
            floor: geometry.pages(size),
            is_badly_served: 4 * pages > 3 * misses.len(),
            most_in_a_group: (misses.len() as u64 * group_size / size.max(1)) as usize,
            misses,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::placement::{Config, Placement};

    #[test]
    fn rare_samples_soon_show_that_the_misses_have_stopped() {
        let config = Config {
            placement: Placement::Adaptive,
            k: 128,
            b: 16,
            seed: 1,
            page_bytes: 4096,
            page_records: 32,
            budget_bytes: 1 << 20,
        };
        let mut focus = Focus::default();
        let mut lesson = |missed| {
            let access = |record| Access { record, page: record, bytes: 100, missed };
            focus.lesson(&Vec::from_iter((0..100).map(access)), 256, config.geometry(), false)
        };
        assert!((0..20).all(|_| lesson(true).is_from_device));
        let taught: Vec<usize> = (0..8).map(|_| lesson(false).misses.len()).collect();
        assert_eq!((taught[0], taught[7]), (0, 100));
    }
}
