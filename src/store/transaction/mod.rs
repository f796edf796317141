//! Serialisable, optimistic transactions.

mod retry;
mod scan;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::RangeBounds;

pub(super) use retry::Contention;
use scan::{MergedScan, Scanned};

use super::reader::with_slices;
use super::reading::Reading;
use super::writes::Writes;
use super::{Rows, Store, Table};
use crate::error::{Error, Result};
use crate::storage::{Bounds, Key, Life, Reads, TableRef, Value};

/// Reads and writes that take effect as if nothing else ran meanwhile, from
/// [`Store::transaction`] or [`Store::begin`].
///
/// It reads the store as it was when it began, with its own writes on top, and holds no lock. Its
/// commit succeeds only if all that it has read is unchanged: records, keys that were absent, and the
/// parts of ranges that it went through. One that writes nothing never conflicts. The store learns
/// from its reads as from a [`Query`](crate::Query). Dropping it discards its writes.
///
/// ```
/// let store = colocate::Store::in_memory();
/// let (stock, orders) = (store.table("stock")?, store.ordered_table("orders")?);
/// stock.put("kettle", [1])?;
///
/// let order = |name: &str| {
///     stock.transaction(|tx| {
///         let Some(left @ 1..) = tx.get("kettle")?.map(|count| count[0]) else { return Ok(false) };
///         tx.put("kettle", [left - 1])?;
///         tx.put_in(&orders, name, "kettle")?;
///         Ok(true)
///     })
/// };
/// assert!(order("ada")? && !order("grace")?);
/// # Ok::<(), colocate::Error>(())
/// ```
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction {
    work: Work,
    table: TableRef,
    store: Store,
}

/// What a transaction has done, in any table.
struct Work {
    reading: Reading,
    pending: Writes,
    reads: Reads,
    scanned: Vec<Scanned>,
    /// The keys written to each table that has been scanned, by its number.
    written: BTreeMap<u32, BTreeSet<Vec<u8>>>,
}

impl Transaction {
    /// How often [`Store::transaction`] runs its closure before it gives up.
    pub const MAX_ATTEMPTS: u32 = 100;

    pub(super) fn new(store: Store, table: TableRef) -> Self {
        let reading = Reading::new(store.inner.reader.clone());
        let (pending, reads) = (Writes::new(&store.inner), Reads::new(reading.seq()));
        let work = Work { reading, pending, reads, scanned: Vec::new(), written: BTreeMap::new() };
        Self { work, table, store }
    }

    /// Compare-and-swap. It has no limit on attempts, since each conflict is another's success.
    pub(super) fn swap(
        store: &Store,
        table: &TableRef,
        key: &[u8],
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        store.inner.expect_writable()?;
        loop {
            let mut transaction = Self::new(store.clone(), table.clone());
            let found = match transaction.get(key) {
                Err(Error::Expired) => continue,
                found => found?,
            };
            if found.as_deref() != expected {
                return Ok(false);
            }
            transaction.work.write(table, key, new)?;
            if transaction.commit()? {
                return Ok(true);
            }
        }
    }

    /// Reads one key.
    pub fn get(&mut self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        self.work.get(&self.table, key.as_ref())
    }

    /// Reads many keys in one batch.
    pub fn get_many<K: AsRef<[u8]>>(&mut self, keys: impl IntoIterator<Item = K>) -> Result<Rows> {
        with_slices(keys, |keys| self.work.get_many(&self.table, keys))
    }

    /// Sets a key's value.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.work.write(&self.table, key.as_ref(), Some(value.as_ref()))
    }

    /// Removes a key, if it is there.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.work.write(&self.table, key.as_ref(), None)
    }

    /// Scans as [`Table::range`] does. Only as much as is taken from either end counts as read.
    pub fn range<K: AsRef<[u8]>, R: RangeBounds<K>>(
        &mut self,
        range: R,
    ) -> impl DoubleEndedIterator<Item = Result<(Value, Value)>> + use<'_, K, R> {
        MergedScan::new(&mut self.work, Ok(&self.table), Bounds::of(range))
    }

    /// Scans the keys that start with `prefix`.
    pub fn prefix<K: AsRef<[u8]>>(
        &mut self,
        prefix: K,
    ) -> impl DoubleEndedIterator<Item = Result<(Value, Value)>> + use<'_, K> {
        MergedScan::new(&mut self.work, Ok(&self.table), Bounds::prefix(prefix.as_ref()))
    }

    /// Like [`get`](Self::get), in any table of the store.
    pub fn get_in(&mut self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        self.work.get(self.id_of(table)?, key.as_ref())
    }

    /// Like [`get_many`](Self::get_many), in any table of the store.
    pub fn get_many_in<K: AsRef<[u8]>>(
        &mut self,
        table: &Table,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Rows> {
        with_slices(keys, |keys| self.work.get_many(self.id_of(table)?, keys))
    }

    /// Like [`put`](Self::put), in any table of the store.
    pub fn put_in(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.work.write(self.id_of(table)?, key.as_ref(), Some(value.as_ref()))
    }

    /// Like [`delete`](Self::delete), in any table of the store.
    pub fn delete_in(&mut self, table: &Table, key: impl AsRef<[u8]>) -> Result<()> {
        self.work.write(self.id_of(table)?, key.as_ref(), None)
    }

    /// Like [`range`](Self::range), in any ordered table of the store.
    pub fn range_in<'a, K: AsRef<[u8]>, R: RangeBounds<K>>(
        &'a mut self,
        table: &Table,
        range: R,
    ) -> impl DoubleEndedIterator<Item = Result<(Value, Value)>> + use<'a, K, R> {
        let table = self.id_of(table);
        MergedScan::new(&mut self.work, table, Bounds::of(range))
    }

    /// Like [`prefix`](Self::prefix), in any ordered table of the store.
    pub fn prefix_in<'a, K: AsRef<[u8]>>(
        &'a mut self,
        table: &Table,
        prefix: K,
    ) -> impl DoubleEndedIterator<Item = Result<(Value, Value)>> + use<'a, K> {
        let table = self.id_of(table);
        MergedScan::new(&mut self.work, table, Bounds::prefix(prefix.as_ref()))
    }

    /// In the transaction's own table, unless another is given.
    pub(super) fn put_for(
        &mut self,
        table: Option<&Table>,
        key: &[u8],
        value: &[u8],
        life: Life,
    ) -> Result<()> {
        let table = table.map_or(Ok(&self.table), |table| table.id_in(&self.store.inner.reader))?;
        self.work.write_for(table, key, Some(value), life)
    }

    fn id_of<'t>(&self, table: &'t Table) -> Result<&'t TableRef> {
        table.id_in(&self.store.inner.reader)
    }

    /// Discards the writes so far. A closure that then returns `Ok` has changed nothing.
    pub fn rollback(&mut self) {
        self.work.pending.discard();
        self.work.written.clear();
    }

    /// Makes all of the writes visible at once, and returns true. They are durable after the next
    /// [`Store::sync`].
    ///
    /// Returns false, with nothing written, if another commit has changed what it read. Begin again.
    pub fn commit(self) -> Result<bool> {
        let Self { work: Work { reading, pending, reads, scanned, .. }, store, .. } = self;
        if pending.len() == 0 {
            return Ok(true);
        }
        let ranges: Vec<_> = scanned.into_iter().flat_map(Scanned::into_ranges).collect();
        let outcome = pending.commit_if(Some(&reads), &ranges);
        // The snapshot had to outlive the validation, which looks for the versions kept for it.
        drop(reading);
        match outcome {
            Err(Error::Conflict) => store.inner.engine.catch_reads_up().map(|()| false),
            outcome => store.after_write(outcome?).map(|()| true),
        }
    }
}

impl Work {
    #[inline]
    fn get(&mut self, table: &TableRef, bytes: &[u8]) -> Result<Option<Value>> {
        let key = Key { table: table.number(), bytes };
        if let Some(own) = self.pending.own(key)? {
            return Ok(own);
        }
        let value = self.reading.get(table, bytes)?;
        self.pending.depend_on(table, false);
        self.reads.note(key, value.is_some());
        Ok(value)
    }

    fn get_many(&mut self, table: &TableRef, keys: &[&[u8]]) -> Result<Rows> {
        let mut rows = self.reading.get_many(table, keys)?;
        self.pending.depend_on(table, false);
        for (at, &bytes) in keys.iter().enumerate() {
            let key = Key { table: table.number(), bytes };
            match self.pending.own(key)? {
                Some(own) => rows.fetched.set(at, own),
                None => self.reads.note(key, rows.get(at).is_some()),
            }
        }
        Ok(rows)
    }

    #[inline]
    fn write(&mut self, table: &TableRef, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        self.write_for(table, key, value, Life::Default)
    }

    #[inline]
    fn write_for(
        &mut self,
        table: &TableRef,
        key: &[u8],
        value: Option<&[u8]>,
        life: Life,
    ) -> Result<()> {
        self.pending.push_with(table, key, value, self.reading.reader.engine.terms(table, life))?;
        if let Some(written) = self.written.get_mut(&table.number()) {
            written.insert(key.to_vec());
        }
        Ok(())
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("writes", &self.work.pending.len())
            .finish_non_exhaustive()
    }
}
