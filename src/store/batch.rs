//! Writes that take effect together.

use std::fmt;

use super::reader::with_slices;
use super::{QueryReport, Rows, Store};
use crate::error::Result;
use crate::storage::{Footprint, Pending, Value};

/// Writes that take effect together or not at all, from [`Store::batch`].
///
/// Nobody else sees them before [`commit`](Self::commit), and dropping the batch discards them.
/// Past 8 MiB a batch streams into the store's back end and sorts its index there too, so it
/// may be far larger than memory. It blocks no other writer, and detects no conflict: the last
/// commit wins.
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
    pending: Pending,
    store: Store,
}

impl Batch {
    pub(super) fn new(store: Store) -> Self {
        Self { pending: Pending::new(store.inner.engine.clone()), store }
    }

    /// Sets a key's value.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.pending.push(key.as_ref().into(), Some(value.as_ref()))
    }

    /// Removes a key, if it is there.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.pending.push(key.as_ref().into(), None)
    }

    /// Reads one key: the batch's own write, or else the newest commit.
    pub fn get(&mut self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        Ok(self.get_many([key])?.value(0))
    }

    /// Reads many keys, as [`get`](Self::get) does. The first read builds an index of the batch,
    /// of about 50 bytes a write.
    pub fn get_many<K: AsRef<[u8]>>(&mut self, keys: impl IntoIterator<Item = K>) -> Result<Rows> {
        let mut footprint = Footprint::new(false);
        let fetched = with_slices(keys, |keys| self.pending.read(0, keys, &mut footprint))?;
        Ok(Rows::new(fetched, QueryReport::of(&mut footprint, &self.store.inner.engine.geometry)))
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
