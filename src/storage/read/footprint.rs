//! What one query touched: its page counts, and the sample that tuning learns from.

use smallvec::SmallVec;

use std::cell::RefCell;

use super::misses::{Interest, Misses};
use crate::storage::format::page::{ENTRY_BYTES, Geometry};
use crate::storage::pager::IoCost;

/// A larger query is represented by the records with the smallest hashes, so that two sightings
/// of it agree.
pub(crate) const MAX_SAMPLE: usize = 1 << 16;

/// One record that a query read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Touch {
    pub hash: u64,
    /// Where it was read. Adjacent pages have adjacent numbers.
    pub page: u64,
    /// Its size on a page, which may be more than a page.
    pub bytes: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Counts {
    pub records: u64,
    /// What they take on their pages.
    pub bytes: u64,
    smallest: usize,
    pub io: IoCost,
}

impl Counts {
    const NONE: Self = Self { records: 0, bytes: 0, smallest: usize::MAX, io: IoCost::NONE };

    #[inline(always)]
    pub(super) fn add(&mut self, len: usize) {
        self.records += 1;
        self.bytes += (len + ENTRY_BYTES) as u64;
        self.smallest = self.smallest.min(len + ENTRY_BYTES);
    }

    /// No layout could hold the records on fewer pages than this. A key asked for twice counts
    /// twice, so the caller caps it at the pages really read.
    pub fn floor_pages(&self, geometry: &Geometry) -> u64 {
        if self.records <= 1 {
            return self.bytes.div_ceil(geometry.page_bytes as u64);
        }
        let most_per_page = (geometry.capacity() / self.smallest).clamp(1, geometry.page_records);
        self.records
            .div_ceil(most_per_page as u64)
            .max(self.bytes.div_ceil(geometry.page_bytes as u64))
    }
}

/// A query's earlier reads, set aside while one more is counted by itself.
pub(crate) struct Earlier(Counts, Pages);

/// A small query's list takes no allocation.
type Pages = SmallVec<[u64; 8]>;

pub(crate) struct Footprint {
    pub counts: Counts,
    /// The time by which records have expired or not, once the query has needed one.
    pub time: Option<u64>,
    pub interest: Interest,
    pub misses: Misses,
    /// May repeat a page.
    pages: Pages,
    dedup_at: usize,
    sample: Option<Vec<Touch>>,
    largest_sampled_hash: u64,
}

impl Footprint {
    #[inline]
    pub fn new(sampled: bool) -> Self {
        Self {
            counts: Counts::NONE,
            time: None,
            interest: Interest::None,
            misses: Misses::default(),
            pages: Pages::new(),
            dedup_at: 1 << 16,
            sample: sampled.then(Vec::new),
            largest_sampled_hash: u64::MAX,
        }
    }

    pub fn set_aside(&mut self) -> Earlier {
        let earlier = std::mem::replace(&mut self.counts, Counts::NONE);
        self.counts.io.reads_ahead = earlier.io.reads_ahead;
        Earlier(earlier, std::mem::take(&mut self.pages))
    }

    pub fn restore(&mut self, Earlier(earlier, mut pages): Earlier) {
        let counts = &mut self.counts;
        counts.records += earlier.records;
        counts.bytes += earlier.bytes;
        counts.smallest = counts.smallest.min(earlier.smallest);
        counts.io.add(earlier.io);
        if !pages.is_empty() {
            pages.append(&mut self.pages);
            self.pages = pages;
        }
        self.shed_repeats();
    }

    /// Keeps a long query's list of pages in proportion to its distinct ones.
    #[inline]
    pub(super) fn shed_repeats(&mut self) {
        if self.pages.len() >= self.dedup_at {
            self.dedup_at = self.dedup_at.max(2 * self.pages() as usize);
        }
    }

    pub(super) fn reserve(&mut self, keys: usize) {
        self.pages.reserve(keys);
        self.sample.iter_mut().for_each(|sample| sample.reserve(keys.min(MAX_SAMPLE)));
    }

    pub(super) fn is_sampled(&self) -> bool {
        self.sample.is_some()
    }

    /// Puts a record of `len` encoded bytes in the sample, if there is one.
    #[inline(always)]
    pub(super) fn touch(&mut self, hash: u64, page: u64, len: usize) {
        let bytes = len + ENTRY_BYTES;
        if let Some(sample) = self.sample.as_mut().filter(|_| hash <= self.largest_sampled_hash) {
            sample.push(Touch { hash, page, bytes: bytes as u32 });
            if sample.len() == 2 * MAX_SAMPLE {
                self.trim_sample();
            }
        }
    }

    #[inline(always)]
    pub(super) fn add_page(&mut self, page: u64) {
        self.pages.push(page);
    }

    /// Counts a record of `len` encoded bytes that starts on this page.
    #[inline(always)]
    pub fn add_hit(&mut self, geometry: &Geometry, hash: u64, page: u64, len: usize) {
        self.counts.add(len);
        self.touch(hash, page, len);
        if self.pages.last() != Some(&page) {
            self.add_page(page);
        }
        if len + ENTRY_BYTES > geometry.capacity() {
            self.pages
                .extend(page + 1..page + (geometry.block_bytes(len) >> geometry.shift()) as u64);
        }
    }

    #[cold]
    fn trim_sample(&mut self) {
        let Some(sample) = self.sample.as_mut().filter(|sample| sample.len() > MAX_SAMPLE) else {
            return;
        };
        sample.sort_unstable_by_key(|touch| touch.hash);
        sample.dedup_by_key(|touch| touch.hash);
        if sample.len() > MAX_SAMPLE {
            sample.truncate(MAX_SAMPLE);
            self.largest_sampled_hash = sample[MAX_SAMPLE - 1].hash;
        }
    }

    #[inline]
    pub fn take_sample(&mut self) -> Option<Vec<Touch>> {
        self.sample.as_ref()?;
        self.trim_sample();
        self.sample.take()
    }

    /// How many distinct pages the records were on.
    pub fn pages(&mut self) -> u64 {
        thread_local!(static SEEN: RefCell<Vec<u32>> = const { RefCell::new(Vec::new()) });
        let pages = &mut self.pages;
        if pages.len() <= 1 {
            return pages.len() as u64;
        }
        if pages.len() <= 8 || pages.len() > 1 << 15 {
            pages.sort_unstable();
            pages.dedup();
            return pages.len() as u64;
        }
        let mut dedup = |seen: &mut Vec<u32>| {
            let size = (pages.len() * 4).next_power_of_two();
            seen.clear();
            seen.resize(size, 0);
            let mut distinct = 0;
            for index in 0..pages.len() {
                let page = pages[index];
                let mut at =
                    (page.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - size.ilog2())) as usize;
                while seen[at] != 0 && pages[seen[at] as usize - 1] != page {
                    at = (at + 1) & (size - 1);
                }
                if seen[at] == 0 {
                    pages[distinct] = page;
                    distinct += 1;
                    seen[at] = distinct as u32;
                }
            }
            pages.truncate(distinct);
        };
        if SEEN.try_with(|seen| dedup(&mut seen.borrow_mut())).is_err() {
            dedup(&mut Vec::new());
        }
        self.pages.len() as u64
    }
}
