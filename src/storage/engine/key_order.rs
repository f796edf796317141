//! Laying ordered tables out in the order of their keys, where tuning has found no better one.

use std::ops::Bound;

use super::Engine;
use crate::error::{Error, Result};
use crate::storage::format::record::Key;
use crate::storage::order::{Bounds, End, Tree};

/// What laying a record out holds in memory besides the record.
const OVERHEAD_BYTES: u64 = 256;

impl Engine {
    /// It walks every index, and so replaces those that are damaged. Without room to spare on the disk it
    /// moves nothing.
    pub(super) fn lay_out_in_key_order(&self) -> Result<()> {
        let _loan = self.shared.pager.lend_for_work();
        for table in self.shared.registry.all() {
            let Some(index) = table.index.get() else { continue };
            match self.lay_out(table.number, index.number) {
                Err(Error::Damaged { .. }) => self.replace_index(index.number)?,
                // Other commits have outrun it, or the table has been dropped.
                Err(Error::Expired) => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn lay_out(&self, table: u32, index: u32) -> Result<()> {
        let size = self.shared.totals.table_sizes().of(table);
        let record_bytes = (size.bytes / size.records.max(1)).max(0) as u64 + OVERHEAD_BYTES;
        let wanted = (self.shared.pager.portions.work_bytes as u64 / record_bytes).max(1) as usize;
        let (mut unread, mut last_leaf) = (Bounds::ALL, None);
        loop {
            let snapshot = self.snapshot();
            let tree = Tree { shared: &self.shared, number: index, seq: snapshot.seq };
            let found = self.mending(|| tree.keys_and_leaves(&unread, wanted));
            self.release(&snapshot);
            let (keys, leaves) = found?;
            // A range reads leaves and records in separate steps, so they go on separate pages.
            let new_leaves = leaves.iter().filter(|&&id| last_leaf.replace(id) != Some(id));
            let leaf_hashes =
                new_leaves.map(|id| self.hash(Key { table: index, bytes: &id.to_le_bytes() }));
            let hashes: Vec<u64> = leaf_hashes
                .chain(keys.iter().map(|bytes| self.hash(Key { table, bytes })))
                .collect();
            self.mending(|| self.relocator.line_up(&hashes))?;
            while self.relocator.wants_upkeep() && self.upkeep_relocator()? {}
            match keys.iter().last().filter(|_| keys.len() == wanted) {
                Some(last) => unread.set(End::Front, Bound::Excluded(last)),
                None => return Ok(()),
            }
        }
    }
}
