//! The records of one table, picked out of a scan of the store.

use super::Scan;
use crate::error::{Error, Result};
use crate::storage::pager::PinnedRecord;

pub(crate) struct TableScan {
    scan: Scan,
    table: u32,
    /// The scan ends as soon as it has met all of the table's records.
    left: usize,
    /// Whether the store has no other records. If it has, a damaged one may be of any table.
    is_alone: bool,
    /// The first such damage. It is reported at the end, once for each of the table's records that was not met.
    damage: Option<Error>,
}

impl TableScan {
    pub fn new(scan: Scan, table: u32, records: u64) -> Self {
        Self {
            table,
            left: records as usize,
            is_alone: records as usize == scan.left(),
            scan,
            damage: None,
        }
    }
}

impl Iterator for TableScan {
    type Item = Result<PinnedRecord>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.left > 0 {
            let Some(next) = self.scan.next_record() else {
                self.left -= 1;
                return self.damage.clone().map(Err);
            };
            match next {
                Ok(pinned) if pinned.record.table != self.table => {}
                Err(error @ Error::Damaged { .. }) if !self.is_alone => {
                    self.damage = self.damage.take().or(Some(error));
                }
                Err(error) if !self.is_alone => return Some(Err(error)),
                own => {
                    self.left -= 1;
                    return Some(own);
                }
            }
        }
        None
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left.min(self.scan.left()), Some(self.scan.left() + self.left))
    }
}
