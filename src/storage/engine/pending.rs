//! A batch on its way to a commit, by whichever route suits its size.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Engine, Life, Terms};
use crate::error::{Error, Result};
use crate::locks::{RwLockReadGuard, RwLockWriteGuard};
use crate::storage::buffer::Value;
use crate::storage::format::record::{Form, Key};
use crate::storage::order::Bounds;
use crate::storage::shared::{NamedTable, Receipt, TableRef};
use crate::storage::write::{Committed, Draft, Reads};

pub(crate) struct Pending {
    // Fields drop in order: the draft gives up its files, and then they are deleted.
    draft: Draft,
    owner: Owner,
    /// The named tables that the commit depends on, by number, each with whether it is written.
    tables: BTreeMap<u32, (Arc<NamedTable>, bool)>,
}

/// A range that a transaction has scanned, and how many keys it found stored there. Each of those is
/// among its reads, so the range is unchanged if they are and it has no more.
pub(crate) struct ReadRange {
    pub table: u32,
    pub bounds: Bounds,
    pub keys: u64,
}

/// The turns of a commit's tables.
#[derive(Default)]
struct Turns<'a> {
    shared: Vec<RwLockReadGuard<'a, ()>>,
    /// The ordered tables that it writes, by rising number.
    exclusive: Vec<(&'a NamedTable, RwLockWriteGuard<'a, ()>)>,
}

impl<'a> Turns<'a> {
    fn take(tables: impl Iterator<Item = &'a (Arc<NamedTable>, bool)>) -> Result<Self> {
        let mut turns = Self::default();
        for (table, is_written) in tables {
            // A table is ordered under its turn, so one that is not has to be asked again.
            let changes_index = || *is_written && table.index.get().is_some();
            match (!changes_index()).then(|| table.turn.read()).filter(|_| !changes_index()) {
                Some(turn) => turns.shared.push(turn),
                None => turns.exclusive.push((table, table.turn.write())),
            }
            table.exists()?;
        }
        Ok(turns)
    }
}

struct Owner {
    engine: Arc<Engine>,
    /// Whether the batch has files of its own.
    has_streamed: bool,
}

impl Pending {
    pub fn new(engine: Arc<Engine>) -> Self {
        Self {
            draft: engine.draft(),
            owner: Owner { engine, has_streamed: false },
            tables: BTreeMap::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.draft.len()
    }

    /// Has the commit fail if the table is dropped first.
    #[inline]
    pub fn depend_on(&mut self, table: &TableRef, is_written: bool) {
        if let Some(named) = &table.0 {
            self.tables.entry(named.number).or_insert_with(|| (named.clone(), false)).1 |=
                is_written;
        }
    }

    #[inline]
    pub fn push(&mut self, table: &TableRef, bytes: &[u8], value: Option<&[u8]>) -> Result<()> {
        self.push_with(table, bytes, value, self.owner.engine.terms(table, Life::Default))
    }

    /// Like `push`, on other terms than the table's and the handle's own.
    #[inline]
    pub fn push_with(
        &mut self,
        table: &TableRef,
        bytes: &[u8],
        value: Option<&[u8]>,
        terms: Terms,
    ) -> Result<()> {
        let (key, mut room) = (Key { table: table.number(), bytes }, Vec::new());
        let (value, form) = self.owner.engine.pack(key, value, terms, &mut room)?;
        self.push_stored(table, bytes, value, form)
    }

    /// Like `push`, for a value that is in its stored form already.
    #[inline]
    pub fn push_stored(
        &mut self,
        table: &TableRef,
        bytes: &[u8],
        value: Option<&[u8]>,
        form: Form,
    ) -> Result<()> {
        table.exists()?;
        self.depend_on(table, true);
        let outcome = self.draft.push_stored(Key { table: table.number(), bytes }, value, form);
        self.owner.has_streamed |= !self.draft.staged.is_empty();
        outcome
    }

    /// What the batch last did to a key, if anything.
    #[inline]
    pub fn own(&mut self, key: Key<'_>) -> Result<Option<Option<Value>>> {
        self.draft.own(key)?.map(|stored| self.owner.engine.unpack(stored, &mut None)).transpose()
    }

    /// The keys that it has written in one table.
    pub fn keys_in(&mut self, table: u32) -> Result<BTreeSet<Vec<u8>>> {
        let mut keys = BTreeSet::new();
        self.draft.visit_keys(|key, _| {
            keys.extend((key.table == table).then(|| key.bytes.to_vec()));
            Ok(())
        })?;
        Ok(keys)
    }

    /// Forgets the writes so far.
    pub fn discard(&mut self) {
        self.draft = self.owner.engine.draft();
        self.tables.values_mut().for_each(|(_, is_written)| *is_written = false);
    }

    /// Has the commit noted on the receipt of the process that sent it.
    pub fn note_on(&mut self, receipt: Option<Receipt>) {
        self.draft.receipt = receipt;
    }

    pub fn commit(self) -> Result<Committed> {
        self.commit_if(None, &[])
    }

    /// Commits, unless `reads` or `ranges` have changed since they were read. That is a conflict.
    pub fn commit_if(mut self, reads: Option<&Reads>, ranges: &[ReadRange]) -> Result<Committed> {
        if self.tables.is_empty() {
            return self.owner.engine.commit_draft(&mut self.draft, reads);
        }
        let (own_len, mut suspect) = (self.draft.len(), None);
        match (self.commit_with_indexes(reads, ranges, &mut suspect), suspect) {
            (Err(damage @ Error::Damaged { .. }), Some((index, len_before))) => {
                self.owner.engine.replace_index(index)?;
                // The nodes of another index would be out of date, now that its turn has been given up.
                if len_before == own_len {
                    self.commit_with_indexes(reads, ranges, &mut None)
                } else {
                    Err(damage)
                }
            }
            (outcome, _) => outcome,
        }
    }

    /// While it reads an index, `suspect` has that one's number, and the draft's length before it began to.
    fn commit_with_indexes(
        &mut self,
        reads: Option<&Reads>,
        ranges: &[ReadRange],
        suspect: &mut Option<(u32, usize)>,
    ) -> Result<Committed> {
        let (draft, engine) = (&mut self.draft, &*self.owner.engine);
        engine.shared.health.writable()?;
        let turns = Turns::take(self.tables.values())?;
        for range in ranges {
            let (table, read_at) =
                (&self.tables[&range.table].0, reads.map_or(0, |reads| reads.seq));
            if let Some(index) = table.index.get()
                && table.index_changed_at.load(Ordering::Relaxed) > read_at
            {
                let tree = engine.newest_tree(index.number);
                *suspect = Some((index.number, draft.len()));
                if !engine.mending(|| tree.has_count(range.bounds.clone(), range.keys))? {
                    return Err(Error::Conflict);
                }
            }
        }
        let own_len = draft.len();
        let ordered: Vec<&NamedTable> = turns.exclusive.iter().map(|turn| turn.0).collect();
        let indexed = engine
            .update_indexes(&ordered, draft, |index, draft| *suspect = Some((index, draft.len())));
        *suspect = suspect.filter(|_| indexed.is_err());
        self.owner.has_streamed |= !draft.staged.is_empty();
        let committed = indexed.and_then(|()| engine.commit_draft(draft, reads));
        for (table, _) in turns.exclusive.iter().filter(|_| draft.len() > own_len) {
            table.index_changed_at.store(engine.shared.versions.applied(), Ordering::Relaxed);
        }
        committed
    }
}

impl Engine {
    pub(super) fn draft(&self) -> Draft {
        Draft::new(self.shared.clone(), self.catalog.clone())
    }

    pub(super) fn commit_draft(
        &self,
        draft: &mut Draft,
        reads: Option<&Reads>,
    ) -> Result<Committed> {
        let _noting = self.shared.peers.note_on(draft.receipt.take());
        draft.finish()?;
        if let Some(changes) = draft.changes() {
            return self.mending(|| self.log.commit(draft.intent, &changes, reads));
        }
        if !self.is_resident() && draft.len() as u64 > self.shared.recent_limit() {
            draft.spill()?;
            if let Some(committed) = self.mending(|| self.relocator.commit_as_run(draft, reads))? {
                return Ok(committed);
            }
        }
        draft.reload()?;
        self.mending(|| self.log.commit_staged(&mut draft.staged, &draft.entries, reads))
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        if self.has_streamed && !self.engine.shared.health.is_inherited() {
            self.engine.catalog.collect_garbage();
        }
    }
}
