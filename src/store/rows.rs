//! The answer to a batch of reads.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use crate::storage::{Fetched, Footprint, Geometry, Value};

/// The values of a `get_many`, in request order, borrowed from their pages.
///
/// They stay valid whatever happens to the store, and keep their pages in memory until the rows
/// are dropped.
pub struct Rows {
    pub(super) fetched: Fetched,
    report: QueryReport,
}

impl Rows {
    pub(super) fn new(fetched: Fetched, report: QueryReport) -> Self {
        Self { fetched, report }
    }

    /// How many keys were asked for.
    #[inline]
    pub fn len(&self) -> usize {
        self.fetched.len()
    }

    /// Whether no key was asked for.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The value of the key at `index` in the request, if that key is in the store.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&[u8]> {
        self.fetched.get(index)
    }

    /// Like [`get`](Self::get), as a value that can outlive the rows.
    pub fn value(&self, index: usize) -> Option<Value> {
        self.fetched.value(index)
    }

    /// Each key's value, or `None` for a key that is not in the store.
    #[inline]
    pub fn iter(
        &self,
    ) -> impl ExactSizeIterator<Item = Option<&[u8]>> + DoubleEndedIterator + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    /// What reading them cost.
    pub fn report(&self) -> QueryReport {
        self.report
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries((0..self.len()).map(|index| self.value(index))).finish()
    }
}

/// What a query read, and what that cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct QueryReport {
    /// Keys found. One asked for twice counts twice.
    pub records: u64,
    /// Distinct pages that the records were read from, cached or not. A record smaller than a page counts
    /// only where it starts, even if it runs over into the next.
    pub pages: u64,
    /// The fewest pages that could hold them.
    pub floor_pages: u64,
    /// Pages that had to come from the disk or the object store, but for those that a
    /// [`prefetch`](crate::Store::prefetch) had fetched.
    pub cache_misses: u64,
    /// The requests that fetched them. Pages that lie close together come in one.
    pub requests: u64,
    /// Bytes fetched for those pages, and for any that were read ahead.
    pub bytes_read: u64,
    /// Time spent fetching and verifying them.
    pub io_time: Duration,
}

impl QueryReport {
    #[inline]
    pub(super) fn of(footprint: &mut Footprint, geometry: &Geometry) -> Self {
        let (pages, counts) = (footprint.pages(), footprint.counts);
        Self {
            records: counts.records,
            pages,
            floor_pages: counts.floor_pages(geometry).min(pages),
            cache_misses: counts.io.missed_pages,
            requests: counts.io.requests,
            bytes_read: counts.io.bytes,
            io_time: counts.io.time,
        }
    }
}
