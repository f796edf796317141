//! A batch before it commits: in memory while it is small, then in segments of its own.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Spills, Staged};
use crate::error::{Error, Result};
use crate::storage::buffer::Value;
use crate::storage::catalog::Catalog;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::page::Packer;
use crate::storage::format::record::{Change, Form, Key, Record};
use crate::storage::shared::Shared;

/// The last entry with each hash, and for each entry the one before it.
#[derive(Default)]
struct Lookup {
    latest: HashMap<u64, usize>,
    earlier: Vec<Option<usize>>,
}

pub(crate) struct Draft {
    shared: Arc<Shared>,
    catalog: Arc<Catalog>,
    len: usize,
    /// The changes in order, after those in `spills`. Until the batch streams, a location is an
    /// offset in `encoded`.
    pub entries: Vec<Entry>,
    encoded: Vec<u8>,
    packer: Packer,
    pub staged: Staged,
    pub spills: Spills,
    /// Built on the first read. A batch that is read keeps its entries in memory.
    lookup: Option<Lookup>,
    /// A change that could not be written leaves a hole, so the batch must never commit.
    broken: Option<Error>,
}

impl Draft {
    pub fn new(shared: Arc<Shared>, catalog: Arc<Catalog>) -> Self {
        let (len, entries, encoded, packer, spills, lookup, broken) = Default::default();
        let staged = Staged::new(shared.clone());
        Self { shared, catalog, len, entries, encoded, packer, staged, spills, lookup, broken }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    fn intact(&self) -> Result<()> {
        self.broken.clone().map_or(Ok(()), Err)
    }

    pub fn push(&mut self, key: Key<'_>, value: Option<&[u8]>) -> Result<()> {
        self.push_stored(key, value, Form::PLAIN)
    }

    /// Like `push`, for a value that is stored in `form`.
    pub fn push_stored(&mut self, key: Key<'_>, value: Option<&[u8]>, form: Form) -> Result<()> {
        let change = Change { hash: self.shared.hash(key), key, value, form };
        change.validate()?;
        self.intact()?;
        self.shared.health.writable()?;
        self.len += 1;
        self.packer.add(&self.shared.geometry, change.encoded_len());
        if self.packer.end > self.shared.settings.batch_bytes {
            return self.stream(&change).inspect_err(|error| self.broken = Some(error.clone()));
        }
        let at = self.encoded.len();
        self.encoded.resize(at + change.encoded_len(), 0);
        change.encode(0, 0, &mut self.encoded[at..]);
        self.entries.push((change.hash, Location(at as u64)));
        Ok(())
    }

    fn stream(&mut self, change: &Change<'_>) -> Result<()> {
        if self.staged.is_empty() {
            let encoded = std::mem::take(&mut self.encoded);
            for entry in &mut self.entries {
                if let Some(earlier) = buffered(&encoded, *entry) {
                    entry.1 = self.staged.push(&earlier)?;
                }
            }
        }
        self.entries.push((change.hash, self.staged.push(change)?));
        let may_spill = self.lookup.is_none() && !self.shared.pager.is_resident();
        if may_spill && self.entries.len() >= Spills::RUN_ENTRIES {
            self.spill()?;
        }
        Ok(())
    }

    /// Moves the entries that are in memory to the spills.
    pub fn spill(&mut self) -> Result<()> {
        if self.entries.is_empty() {
            return Ok(());
        }
        self.spills.spill(&self.shared, &self.catalog, &mut self.entries)
    }

    /// Brings the spilled entries back into memory.
    pub fn reload(&mut self) -> Result<()> {
        if !self.spills.is_empty() {
            let earlier = self.spills.reload(&self.shared)?;
            self.entries.splice(..0, earlier);
        }
        Ok(())
    }

    /// What the batch last did to a key, if anything.
    pub fn own(&mut self, key: Key<'_>) -> Result<Option<Option<Value>>> {
        if self.len == 0 {
            return Ok(None);
        }
        self.intact()?;
        self.reload()?;
        let Lookup { latest, earlier } = self.lookup.get_or_insert_default();
        for (at, entry) in self.entries.iter().enumerate().skip(earlier.len()) {
            earlier.push(latest.insert(entry.0, at));
        }
        let last = latest.get(&self.shared.hash(key)).copied();
        for entry in std::iter::successors(last, |&at| earlier[at]).map(|at| self.entries[at]) {
            if !self.staged.is_empty() {
                let pinned =
                    self.shared.pager.record_in(&self.shared.table.view().directory, entry.1)?;
                if pinned.key() == key {
                    return Ok(Some((!pinned.record.is_tombstone()).then(|| pinned.into_value())));
                }
            } else if let Some(change) = buffered(&self.encoded, entry).filter(|it| it.key == key) {
                return Ok(Some(change.value.map(|it| Value::copied(it).in_form(change.form))));
            }
        }
        Ok(None)
    }

    /// Hands `visit` the key of each change so far, in order, with whether it is a put.
    pub fn visit_keys(&mut self, mut visit: impl FnMut(Key<'_>, bool)) -> Result<()> {
        self.intact()?;
        if !self.staged.is_empty() {
            return self.staged.visit_keys(visit);
        }
        let changes = self.entries.iter().filter_map(|&entry| buffered(&self.encoded, entry));
        changes.for_each(|change| visit(change.key, change.value.is_some()));
        Ok(())
    }

    /// Ends the batch. One that has streamed is then durable, though not committed.
    pub fn finish(&mut self) -> Result<()> {
        self.intact()?;
        self.shared.health.writable()?;
        self.lookup = None;
        self.staged.finish()
    }

    /// The changes of a batch that has not streamed.
    pub fn changes(&self) -> Option<Vec<Change<'_>>> {
        let all = self.entries.iter().filter_map(|&entry| buffered(&self.encoded, entry));
        self.staged.is_empty().then(|| all.collect())
    }
}

fn buffered(encoded: &[u8], (hash, at): Entry) -> Option<Change<'_>> {
    Some(Record::parse(encoded, at.0 as usize)?.change(encoded, hash))
}
