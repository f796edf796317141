//! What a store is, and how much it holds besides its records.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Shared;

use crate::storage::segment::Segment;

pub(crate) struct Usage {
    pub segments: u64,
    pub damaged_segments: u64,
    pub stored_bytes: u64,
    pub table_bytes: u64,
    pub bytes_read: u64,
    pub bytes_written: u64,

    pub bytes_cleaned: u64,
    pub snapshot_bytes: u64,
    pub get_requests: u64,
    pub read_requests: u64,
    pub read_path: &'static str,
}

impl Shared {
    #[inline]
    pub fn is_resident(&self) -> bool {
        self.pager.is_resident()
    }

    pub fn usage(&self) -> Usage {
        let view = self.table.view();
        let segments = || view.directory.iter();
        let bytes =
            |it: &Arc<Segment>| it.image.as_ref().map_or(it.stored(), |image| image.bytes().len());
        // In memory a record is written once it is on its page, and no checkpoint resets the count.
        let written =
            if self.is_resident() { &self.totals.unindexed } else { &self.pager.bytes_written };
        Usage {
            segments: segments().count() as u64,
            damaged_segments: segments().filter(|it| it.damaged.load(Ordering::Relaxed)).count()
                as u64,
            stored_bytes: segments().map(bytes).sum::<usize>() as u64,
            table_bytes: view.memory_bytes() as u64,
            bytes_read: self.pager.bytes_read.load(Ordering::Relaxed),
            bytes_written: written.load(Ordering::Relaxed),

            bytes_cleaned: self.totals.cleaned.load(Ordering::Relaxed),
            snapshot_bytes: self.versions.bytes(),
            get_requests: self.pager.backend.get_requests(),
            read_requests: self.pager.backend.read_requests(),
            read_path: self.pager.backend.read_path().name(),
        }
    }
}
