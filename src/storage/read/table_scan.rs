//! The records of one table, picked out of a scan of the store.

use super::Scan;
use crate::error::Result;
use crate::storage::pager::PinnedRecord;

pub(crate) struct TableScan {
    scan: Scan,
    table: u32,
    /// The scan ends as soon as it has met all of the table's records.
    left: usize,
    /// Whether the store has no other records. If it has, a damaged one may be of any table.
    is_alone: bool,
}

impl TableScan {
    pub fn new(scan: Scan, table: u32, records: u64) -> Self {
        Self { table, left: records as usize, is_alone: records as usize == scan.left(), scan }
    }
}

impl Iterator for TableScan {
    type Item = Result<PinnedRecord>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.left > 0 {
            let next = self.scan.next_record()?;
            if self.is_alone || next.as_ref().is_ok_and(|pinned| pinned.record.table == self.table)
            {
                self.left -= 1;
            } else if next.is_ok() {
                continue;
            }
            return Some(next);
        }
        None
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left.min(self.scan.left()), Some(self.scan.left()))
    }
}
