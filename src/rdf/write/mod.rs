//! Changing the dataset: everything goes into one store batch, which commits or vanishes.

mod bulk;
mod compact;
mod edges;
mod graphs;
mod pool;
mod set_edit;
mod sets;
mod staging;
mod terms;
mod triples;
mod upgrade;
mod value_tree;
mod values;

use std::cell::RefCell;

pub use bulk::Bulk;
pub use staging::{Local, Staging};

use super::budget::Budget;
use super::layout::{Id, Meta, PredicateCatalog, RecordKey, RecordReader};
use super::{Error, Prefixes, Result};
use crate::{Batch, Store};

/// How many records one read fetches while writing.
const SLICE: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edit {
    Insert,
    Remove,
}

impl Edit {
    fn apply(self, count: &mut u64, by: u64) {
        *count = if self == Edit::Insert { *count + by } else { count.saturating_sub(by) };
    }
}

pub struct DatasetWriter<'a> {
    batch: &'a RefCell<Batch>,
    /// An empty batch: it reads the latest commit, and unlike a query teaches the placement nothing.
    committed: &'a RefCell<Batch>,
    /// Set while no record is read after it is written. Reading `batch` would make it index its
    /// writes, which for a first load doubles the memory.
    write_once: bool,
    /// Whether the dictionary was empty when the batch began.
    began_empty: bool,
    pub budget: &'a Budget,
    meta: Meta,
    /// The prefixes, once this batch has read them. They are never read back from `batch`.
    prefixes: Option<Prefixes>,
    changed: bool,
    value: Vec<u8>,
}

impl<'a> DatasetWriter<'a> {
    pub fn new(
        [batch, committed]: &'a [RefCell<Batch>; 2],
        budget: &'a Budget,
    ) -> Result<DatasetWriter<'a>> {
        let meta = RecordReader::Batch(batch).meta()?;
        Ok(DatasetWriter {
            batch,
            committed,
            write_once: false,
            began_empty: meta.next_id == 1,
            budget,
            meta,
            prefixes: None,
            changed: false,
            value: Vec::new(),
        })
    }

    /// Reads the dataset with the changes so far.
    pub fn reader(&self) -> RecordReader<'a> {
        RecordReader::Batch(if self.write_once { self.committed } else { self.batch })
    }

    pub fn change_prefixes(&mut self, change: impl FnOnce(&mut Prefixes)) -> Result<()> {
        let mut prefixes = match self.prefixes.take() {
            Some(changed) => changed,
            None => Prefixes::read(&RecordReader::Batch(self.committed))?,
        };
        let before = prefixes.encode();
        change(&mut prefixes);
        let after = self.prefixes.insert(prefixes).encode();
        if after == before { Ok(()) } else { self.put(RecordKey::prefixes(), &after) }
    }

    /// For planning a query over the changes so far.
    pub fn catalog(&self) -> PredicateCatalog {
        PredicateCatalog::with_meta(self.meta.clone())
    }

    /// Notes that a graph has gained or lost quads.
    fn count_quads(&mut self, edit: Edit, graph: Id, quads: u64) {
        edit.apply(&mut self.meta.quads, quads);
        let Some(named) = &mut self.meta.named else { return };
        if named.is_pooled(graph) {
            edit.apply(&mut named.pooled_quads, quads);
        } else if let Some(place) = named.apart.iter().position(|apart| apart.0 == graph) {
            edit.apply(&mut named.apart[place].1, quads);
            if named.apart[place].1 == 0 {
                named.apart.remove(place);
            }
        }
    }

    /// Completes the batch, and says whether there is anything to commit.
    pub fn finish(mut self, store: &Store) -> Result<bool> {
        if !self.changed {
            return Ok(false);
        }
        if Meta::decode(store.get(RecordKey::meta())?.as_deref())?.commits != self.meta.commits {
            return Err(Error::Invalid(
                "another Database wrote to this store meanwhile: share one by cloning it".into(),
            ));
        }
        self.meta.commits += 1;
        self.put(RecordKey::meta(), &self.meta.encode())?;
        Ok(true)
    }

    fn put(&mut self, key: impl AsRef<[u8]>, value: &[u8]) -> Result<()> {
        self.changed = true;
        Ok(self.batch.borrow_mut().put(key, value)?)
    }

    /// Writes the record that `encode` makes, without allocating.
    fn put_with(&mut self, key: impl AsRef<[u8]>, encode: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        encode(&mut self.value);
        self.changed = true;
        Ok(self.batch.borrow_mut().put(key, &self.value)?)
    }

    fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.changed = true;
        Ok(self.batch.borrow_mut().delete(key)?)
    }

    /// Runs `work`, which must read no record that it has written.
    fn writing_once<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.write_once = !self.changed;
        let outcome = work(self);
        self.write_once = false;
        outcome
    }
}
