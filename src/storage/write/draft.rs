//! A batch before it commits: in memory while it is small, then in segments of its own.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Spills, Staged};
use crate::error::{Error, Result};
use crate::storage::buffer::Value;
use crate::storage::catalog::Catalog;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::packer::Packer;
use crate::storage::format::record::{Change, Form, Key, Record};
use crate::storage::pager::Loan;
use crate::storage::shared::{Intent, Receipt, Shared};

/// About what a commit to the log needs for each write, in lists and in the page table.
const COMMIT_BYTES_A_WRITE: usize = 160;
/// A batch borrows its memory from the cache in steps of this size. Most need less than one.
const LOAN_STEP_BYTES: usize = 64 << 10;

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
    pub intent: Intent,

    /// The changes in order, after those in `spills`. Until the batch streams, a location is an
    /// offset in `encoded`.
    pub entries: Vec<Entry>,
    encoded: Vec<u8>,
    packer: Packer,
    pub staged: Staged,
    pub spills: Spills,
    /// For `entries`. It is built on the first read.
    lookup: Option<Lookup>,
    /// A change that could not be written leaves a hole, so the batch must never commit.
    broken: Option<Error>,
    /// With its size. It comes last, so that it is repaid after the memory has been freed.
    loan: Option<(Loan, usize)>,
    /// If another process has sent the batch.
    pub receipt: Option<Receipt>,
}

impl Draft {
    pub fn new(shared: Arc<Shared>, catalog: Arc<Catalog>) -> Self {
        let (len, entries, encoded, packer, spills, lookup, broken) = Default::default();
        let staged = Staged::new(shared.clone());
        Self {
            shared,
            catalog,
            len,
            intent: Intent::Delete,
            loan: None,
            entries,
            encoded,
            packer,
            staged,
            spills,
            lookup,
            broken,
            receipt: None,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    fn intact(&self) -> Result<()> {
        self.broken.clone().map_or(Ok(()), Err)
    }

    #[inline]
    pub fn push(&mut self, key: Key<'_>, value: Option<&[u8]>) -> Result<()> {
        self.push_stored(key, value, Form::PLAIN)
    }

    /// Like `push`, for a value that is stored in `form`.
    pub fn push_stored(&mut self, key: Key<'_>, value: Option<&[u8]>, form: Form) -> Result<()> {
        if value.is_some() {
            self.intent = Intent::Put;
        }
        self.add(key, value, form)
    }

    /// Like `push`, for a node of an index. It does not make a batch of deletes one that a full disk refuses.
    pub fn push_derived(&mut self, key: Key<'_>, value: Option<&[u8]>) -> Result<()> {
        self.add(key, value, Form::PLAIN)
    }

    fn add(&mut self, key: Key<'_>, value: Option<&[u8]>, form: Form) -> Result<()> {
        let change = Change { hash: self.shared.hash(key), key, value, form };
        change.validate()?;
        self.intact()?;
        self.shared.health.writable()?;
        self.len += 1;
        self.packer.add(&self.shared.geometry, change.encoded_len());
        self.borrow_memory();
        let settings = &self.shared.settings;
        if self.packer.end > settings.batch_bytes || self.len > settings.batch_writes {
            return self.stream(&change).inspect_err(|error| self.broken = Some(error.clone()));
        }
        let at = self.encoded.len();
        self.encoded.resize(at + change.encoded_len(), 0);
        change.encode(0, 0, &mut self.encoded[at..]);
        self.entries.push((change.hash, Location(at as u64)));
        Ok(())
    }

    #[inline]
    fn borrow_memory(&mut self) {
        let list_bytes =
            self.shared.pager.portions.work_bytes.min(self.len * 2 * size_of::<Entry>());
        let needed = match (self.staged.is_empty(), &self.lookup) {
            (true, _) => 2 * self.encoded.len() + self.len * COMMIT_BYTES_A_WRITE,
            (false, None) => 2 * list_bytes,
            (false, Some(_)) => 3 * list_bytes,
        };
        if needed >= self.loan.as_ref().map_or(0, |(_, bytes)| *bytes) + LOAN_STEP_BYTES {
            let (loan, bytes) = self.loan.get_or_insert_with(|| (self.shared.pager.lend(0), 0));
            loan.set(needed);
            *bytes = needed;
        }
    }

    fn stream(&mut self, change: &Change<'_>) -> Result<()> {
        if self.staged.is_empty() {
            let encoded = std::mem::take(&mut self.encoded);
            for entry in &mut self.entries {
                if let Some(earlier) = buffered(&encoded, *entry) {
                    entry.1 = self.staged.push(&earlier, self.intent)?;
                }
            }
        }
        self.entries.push((change.hash, self.staged.push(change, self.intent)?));
        if self.entries.len() >= self.shared.pager.portions.entries() && !self.shared.is_resident()
        {
            self.spill()?;
        }
        Ok(())
    }

    /// Moves the entries that are in memory to the spills.
    pub fn spill(&mut self) -> Result<()> {
        if self.entries.is_empty() {
            return Ok(());
        }
        self.lookup = self.lookup.take().map(|_| Lookup::default());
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
        let Lookup { latest, earlier } = self.lookup.get_or_insert_default();
        for (at, entry) in self.entries.iter().enumerate().skip(earlier.len()) {
            earlier.push(latest.insert(entry.0, at));
        }
        let hash = self.shared.hash(key);
        let in_memory = std::iter::successors(latest.get(&hash).copied(), |&at| earlier[at]);
        let mut in_memory = in_memory.map(|at| self.entries[at]);
        if self.staged.is_empty() {
            let change = in_memory
                .find_map(|entry| buffered(&self.encoded, entry).filter(|it| it.key == key));
            return Ok(
                change.map(|change| change.value.map(|it| Value::copied(it).in_form(change.form)))
            );
        }
        match first_with_key(&self.shared, key, in_memory.map(|entry| entry.1))? {
            None if !self.spills.is_empty() => {
                first_with_key(&self.shared, key, self.spills.find(&self.shared, hash)?)
            }
            found => Ok(found),
        }
    }

    /// Hands `visit` the key of each change so far, in order, with whether it is a put.
    pub fn visit_keys(&mut self, mut visit: impl FnMut(Key<'_>, bool) -> Result<()>) -> Result<()> {
        self.intact()?;
        if !self.staged.is_empty() {
            return self.staged.visit_keys(visit);
        }
        let mut changes = self.entries.iter().filter_map(|&entry| buffered(&self.encoded, entry));
        changes.try_for_each(|change| visit(change.key, change.value.is_some()))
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

/// What the first of some staged records that has `key` does to it.
fn first_with_key(
    shared: &Shared,
    key: Key<'_>,
    records: impl IntoIterator<Item = Location>,
) -> Result<Option<Option<Value>>> {
    for location in records {
        let pinned = shared.pager.record_in(&shared.table.view().directory, location)?;
        if pinned.key() == key {
            return Ok(Some((!pinned.record.is_tombstone()).then(|| pinned.into_value())));
        }
    }
    Ok(None)
}

fn buffered(encoded: &[u8], (hash, at): Entry) -> Option<Change<'_>> {
    Some(Record::parse(encoded, at.0 as usize)?.change(encoded, hash))
}
