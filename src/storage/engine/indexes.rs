//! The indexes of ordered tables: building one, keeping it up to date, and replacing one that is damaged.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Engine;
use super::tables::new_number;
use crate::error::{Error, Result};
use crate::sort::Scratch;
use crate::storage::format::record::Key;
use crate::storage::format::tables::Numbers;
use crate::storage::order::{Bounds, Cursor, EditSorter, End, GAP_MARK, IndexUpdate, NEWEST, Tree};
use crate::storage::read::Footprint;
use crate::storage::shared::{NamedTable, TableRef};
use crate::storage::write::Draft;

impl Engine {
    /// An index with its newest nodes, for a caller that holds its table's turn.
    pub(super) fn newest_tree(&self, number: u32) -> Tree<'_> {
        Tree { shared: &self.shared, number, seq: NEWEST }
    }

    fn edit_sorter(&self) -> EditSorter<impl Fn() -> Scratch> {
        let wave_bytes =
            if self.is_resident() { usize::MAX } else { self.shared.pager.portions.work_bytes / 2 };
        EditSorter::new(wave_bytes, || self.shared.scratch())
    }

    /// Adds to a draft what it changes in the indexes of `tables`, whose numbers rise, and whose turns the
    /// caller holds. `under_way` hears the number of each index before any of its nodes is read.
    pub(super) fn update_indexes(
        &self,
        tables: &[&NamedTable],
        draft: &mut Draft,
        mut under_way: impl FnMut(u32, &Draft),
    ) -> Result<()> {
        if tables.is_empty() {
            return Ok(());
        }
        // A second try writes the same nodes again.
        self.mending(|| {
            // For the sort, and for the wave in hand.
            let _loans = (!draft.staged.is_empty())
                .then(|| [(); 2].map(|()| self.shared.pager.lend_for_work()));
            let mut edits = self.edit_sorter();
            draft.visit_keys(|key, is_put| {
                let at = tables.binary_search_by_key(&key.table, |table| table.number).ok();
                at.and_then(|at| tables[at].index.get())
                    .map_or(Ok(()), |index| edits.push(index.number, key.bytes, is_put))
            })?;
            let mut open: Option<IndexUpdate<'_>> = None;
            edits.drain(|index, wave| {
                open.take_if(|update| update.tree.number != index)
                    .map_or(Ok(()), |update| update.finish(draft))?;
                if open.is_none() {
                    under_way(index, draft);
                }
                open.get_or_insert_with(|| IndexUpdate::new(self.newest_tree(index)))
                    .apply(wave, draft)
            })?;
            open.map_or(Ok(()), |update| update.finish(draft))
        })
    }

    /// Gives a table a new index. Its writers wait meanwhile. Until the last step the nodes count as those of
    /// a dropped table, so a failure or a crash leaves nothing behind. The caller holds `defining`.
    pub(super) fn order_table(&self, table: &NamedTable) -> Result<()> {
        let _turn = table.turn.write();
        let mut tables = self.catalog.read(|manifest| manifest.tables.clone());
        let index = new_number(&mut tables)?;
        self.log.define_tables(&tables, false)?;
        tables.named.insert(table.name.clone(), Numbers { records: table.number, index });
        let built = self
            .build_index(table.number, index)
            .and_then(|()| self.log.define_tables(&tables, true));
        self.purger.review();
        built
    }

    fn build_index(&self, table: u32, index: u32) -> Result<()> {
        let (_loan, mut edits, mut keys) =
            (self.shared.pager.lend_for_work(), self.edit_sorter(), 0);
        for record in self.scan_table(table)? {
            match record {
                Err(Error::Damaged { .. }) => continue,
                record => edits.push(index, record?.key().bytes, true)?,
            }
            keys += 1;
        }
        if keys < self.records_in(table) {
            let mut draft = self.draft();
            draft.push_derived(Key { table: index, bytes: GAP_MARK }, Some(b""))?;
            self.commit_draft(&mut draft, None)?;
        }
        edits.drain(|_, wave| {
            let mut draft = self.draft();
            self.mending(|| {
                let mut update = IndexUpdate::new(self.newest_tree(index));
                update.apply(wave, &mut draft)?;
                update.finish(&mut draft)
            })?;
            self.commit_draft(&mut draft, None).map(|committed| self.help_upkeep(committed))
        })
    }

    /// Builds a table's index again from its records, unless the one with this number has been replaced.
    /// The caller holds no turn.
    #[cold]
    pub(super) fn replace_index(&self, damaged: u32) -> Result<()> {
        self.shared.health.writable()?;
        let _defining = self.defining.lock();
        self.shared.registry.with_index(damaged).map_or(Ok(()), |table| {
            tracing::warn!(
                table = table.name,
                "rebuilding a damaged index from its table's records"
            );
            self.order_table(&table)
        })
    }

    /// Reads the next wave of a range. See [`Cursor::fill`]. If it meets damage in the index, a writer replaces
    /// that, so that the next range works.
    pub fn fill(
        &self,
        cursor: &mut Cursor,
        end: End,
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<()> {
        self.mending(|| cursor.fill(end, &self.shared, seq, footprint)).map_err(|error| {
            cursor.abandon();
            let is_replaced =
                matches!(error, Error::Damaged { .. }) && self.replace_index(cursor.index).is_ok();
            if is_replaced { Error::Expired } else { error }
        })
    }

    /// Fails if a table's index lacks keys, because their records could not be read when it was built. A range
    /// would leave them out without a word.
    #[inline]
    pub fn expect_whole_index(&self, table: &TableRef) -> Result<()> {
        match (&table.0, table.index()) {
            (Some(named), Some(index))
                if named.index.complete.load(Ordering::Acquire) != index.number =>
            {
                self.look_for_gap(named)
            }
            _ => Ok(()),
        }
    }

    #[cold]
    fn look_for_gap(&self, table: &Arc<NamedTable>) -> Result<()> {
        let Some(index) = table.index.get() else { return Ok(()) };
        let tree = self.newest_tree(index.number);
        if self
            .mending(|| tree.has_gap_mark())
            .or_else(|error| matches!(error, Error::Damaged { .. }).then_some(true).ok_or(error))?
        {
            let _turn = table.turn.read();
            if !self.mending(|| tree.has_count(Bounds::ALL, self.records_in(table.number)))? {
                return Err(
                    tree.broken("it lacks the keys of damaged records; put or delete those keys")
                );
            }
            table.index.whole_since(self.shared.versions.applied());
        }
        table.index.complete.store(index.number, Ordering::Release);
        Ok(())
    }

    /// Fails unless a table's index has exactly the keys of its records. Nobody writes meanwhile.
    pub fn verify_index(&self, table: &NamedTable) -> Result<()> {
        let Some(index) = table.index.get() else { return Ok(()) };
        let (tree, mut count) = (self.newest_tree(index.number), 0);
        tree.visit(Bounds::ALL, |keys| {
            count += keys.len() as u64;
            for bytes in keys.iter() {
                if self.page_of_key(Key { table: table.number, bytes })?.is_none() {
                    return Err(tree.broken("it has a key that the table lacks"));
                }
            }
            Ok(true)
        })?;
        match self.records_in(table.number) {
            records if records == count => Ok(()),
            records => Err(tree.broken(&format!("it has {count} keys for {records} records"))),
        }
    }
}
