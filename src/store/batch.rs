//! Writes that take effect together.

use std::fmt;

use super::reader::with_slices;
use super::writes::Writes;
use super::{QueryReport, Rows, Store, Table};
use crate::error::Result;
use crate::storage::{Footprint, Key, Life, TableRef, Value};

/// Writes that take effect together or not at all, from [`Store::batch`].
///
/// Nobody else sees them before [`commit`](Self::commit), and dropping the batch discards them.
/// Past 8 MiB a batch streams into the store's back end and sorts its index there too, so it
/// may be far larger than memory. It blocks no other writer, and detects no conflict: the last
/// commit wins. Its commit has the keys of ordered tables in memory.
///
/// It works on the table that it came from. The methods that end in `_in` reach the others.
///
/// ```
/// let store = colocate::Store::in_memory();
/// let mut batch = store.batch();
/// batch.put("from", "90")?;
/// batch.put("to", "110")?;
/// assert!(batch.get("to")?.is_some() && store.get("to")?.is_none());
/// batch.commit()?;
/// assert_eq!(store.len(), 2);
/// # Ok::<(), colocate::Error>(())
/// ```
#[must_use = "a batch does nothing until it is committed"]
pub struct Batch {
    pending: Writes,
    table: TableRef,
    store: Store,
}

impl Batch {
    pub(super) fn new(store: Store, table: TableRef) -> Self {
        Self { pending: Writes::new(&store.inner), table, store }
    }

    /// Sets a key's value.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.put_for(None, key.as_ref(), value.as_ref(), Life::Default)
    }

    /// Removes a key, if it is there.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.write(None, key.as_ref(), None, Life::Default)
    }

    /// Reads one key: the batch's own write, or else the newest commit.
    pub fn get(&mut self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        Ok(self.get_many([key])?.value(0))
    }

    /// Reads many keys, as [`get`](Self::get) does. The first read builds an index of the batch,
    /// of about 50 bytes a write.
    pub fn get_many<K: AsRef<[u8]>>(&mut self, keys: impl IntoIterator<Item = K>) -> Result<Rows> {
        with_slices(keys, |keys| self.read(&self.table.clone(), keys))
    }

    /// Like [`put`](Self::put), in any table of the store.
    pub fn put_in(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.put_for(Some(table), key.as_ref(), value.as_ref(), Life::Default)
    }

    /// Like [`delete`](Self::delete), in any table of the store.
    pub fn delete_in(&mut self, table: &Table, key: impl AsRef<[u8]>) -> Result<()> {
        self.write(Some(table), key.as_ref(), None, Life::Default)
    }

    /// Like [`get`](Self::get), in any table of the store.
    pub fn get_in(&mut self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        Ok(self.get_many_in(table, [key])?.value(0))
    }

    /// Like [`get_many`](Self::get_many), in any table of the store.
    pub fn get_many_in<K: AsRef<[u8]>>(
        &mut self,
        table: &Table,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Rows> {
        with_slices(keys, |keys| self.read(self.id_of(table)?, keys))
    }

    /// In the batch's own table, unless another is given.
    #[inline]
    pub(super) fn put_for(
        &mut self,
        table: Option<&Table>,
        key: &[u8],
        value: &[u8],
        life: Life,
    ) -> Result<()> {
        self.write(table, key, Some(value), life)
    }

    /// Like `put_for`. Without a value it deletes the key.
    #[inline]
    fn write(
        &mut self,
        table: Option<&Table>,
        key: &[u8],
        value: Option<&[u8]>,
        life: Life,
    ) -> Result<()> {
        let table = table.map_or(Ok(&self.table), |table| table.id_in(&self.store.inner.reader))?;
        self.pending.push_with(table, key, value, self.store.inner.engine.terms(table, life))
    }

    fn id_of<'t>(&self, table: &'t Table) -> Result<&'t TableRef> {
        table.id_in(&self.store.inner.reader)
    }

    fn read(&mut self, table: &TableRef, keys: &[&[u8]]) -> Result<Rows> {
        let (engine, mut footprint) = (&self.store.inner.engine, Footprint::new(false));
        let mut fetched = engine.read_latest(table.number(), keys, &mut footprint)?;
        table.exists()?;
        for (at, &bytes) in keys.iter().enumerate() {
            if let Some(own) = self.pending.own(Key { table: table.number(), bytes })? {
                fetched.set(at, own);
            }
        }
        Ok(Rows::new(fetched, QueryReport::of(&mut footprint, engine.geometry())))
    }

    /// How many puts and deletes it holds.
    pub fn len(&self) -> usize {
        self.pending.len()
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Makes all of the writes visible at once. They are durable after the next [`Store::sync`].
    pub fn commit(self) -> Result<()> {
        self.store.after_write(self.pending.commit()?)
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("writes", &self.len()).finish_non_exhaustive()
    }
}
