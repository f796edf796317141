//! The reads and writes that a store and a table have in common, written once for both.

use std::sync::Arc;

use super::handle::Inner;
use super::reader::with_slices;
use super::{Batch, Iter, Keys, Query, Rows, Store, Table, Transaction};
use crate::error::Result;
use crate::storage::{Key, TableRef, Value};

impl Store {
    #[inline]
    pub(super) fn parts(&self) -> (&Store, &Inner, &TableRef) {
        (self, &self.inner, TableRef::UNNAMED)
    }
}

impl Table {
    #[inline]
    pub(super) fn parts(&self) -> (&Store, &Inner, &TableRef) {
        (&self.store, &self.store.inner, &self.id)
    }
}

macro_rules! reads_and_writes {
    ($(#[$doc:meta])* $handle:ty) => {
        $(#[$doc])*
        impl $handle {
            /// Sets a key's value. It is visible at once, and durable after the next
            /// [`sync`](Store::sync).
            pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
                let (store, inner, table) = self.parts();
                store.after_write(inner.write(table, key.as_ref(), Some(value.as_ref()))?)
            }

            /// Removes a key. Returns whether it was there.
            pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<bool> {
                let (store, inner, table) = self.parts();
                let committed = inner.write(table, key.as_ref(), None)?;
                store.after_write(committed).map(|()| committed.replaced > 0)
            }

            /// Sets a key to `new` if its value is `expected`, in one step. `None` stands for a key
            /// that is absent. Returns whether it swapped.
            pub fn compare_and_swap(
                &self,
                key: impl AsRef<[u8]>,
                expected: Option<&[u8]>,
                new: Option<&[u8]>,
            ) -> Result<bool> {
                let (store, _, table) = self.parts();
                Transaction::swap(store, table, key.as_ref(), expected, new)
            }

            /// Removes every key that is there when the call begins, in one commit. It takes time
            /// in proportion to them, unlike [`drop_table`](Store::drop_table). If the disk has no
            /// room for that commit, it removes them in several, and cleans in between.
            pub fn clear(&self) -> Result<()> {
                let (store, _, _) = self.parts();
                super::clear::clear(store, self.len(), || (self.keys(), self.batch()))
            }

            /// Starts a batch of writes that take effect together or not at all.
            pub fn batch(&self) -> Batch {
                let (store, _, table) = self.parts();
                Batch::new(store.clone(), table.clone())
            }

            /// Runs `work` as a serialisable [`Transaction`], and commits it if `work` returns `Ok`.
            ///
            /// If another commit has changed what it read, `work` runs again after a short wait, so
            /// it should have no other effects. After [`Transaction::MAX_ATTEMPTS`] runs it gives up
            /// with [`Error::Conflict`](crate::Error::Conflict).
            pub fn transaction<T>(
                &self,
                work: impl FnMut(&mut Transaction) -> Result<T>,
            ) -> Result<T> {
                let (_, inner, _) = self.parts();
                inner.contention.retry(inner, || self.begin(), work)
            }

            /// Begins a [`Transaction`] that the caller commits, and runs again if need be.
            pub fn begin(&self) -> Transaction {
                let (store, _, table) = self.parts();
                Transaction::new(store.clone(), table.clone())
            }

            /// Reads one key. The store learns from the order in which a thread's gets miss the cache.
            /// [`get_many`](Self::get_many) is faster for keys that you know together.
            #[inline]
            pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
                let (_, inner, table) = self.parts();
                let value = inner.reader.get(Key { table: table.number(), bytes: key.as_ref() })?;
                table.exists().map(|()| value)
            }

            /// Whether a key is there. It costs as much as a [`get`](Self::get).
            pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
                Ok(self.get(key)?.is_some())
            }

            /// Reads many keys as one query: from one snapshot, in one batch, without copying the
            /// values.
            pub fn get_many<K: AsRef<[u8]>>(
                &self,
                keys: impl IntoIterator<Item = K>,
            ) -> Result<Rows> {
                let (_, inner, table) = self.parts();
                let rows = with_slices(keys, |keys| inner.reader.get_many(table.number(), keys))?;
                table.exists().map(|()| rows)
            }

            /// Starts fetching the records of `keys` for a read that is to come, and returns at once.
            ///
            /// That read waits only for what is still under way, and the store learns from it as if
            /// nothing had been fetched. It is a hint, so it changes no answer and reports no failure.
            /// What waits to be read takes the cache's free room, or else up to a quarter of it.
            ///
            /// ```
            /// # let store = colocate::Store::in_memory();
            /// # fn compute(_: colocate::Rows) {}
            /// let batches = [["a", "b"], ["c", "d"], ["e", "f"]];
            /// for (at, keys) in batches.iter().enumerate() {
            ///     let rows = store.get_many(keys)?;
            ///     store.prefetch(batches.get(at + 1).into_iter().flatten());
            ///     compute(rows);
            /// }
            /// # Ok::<(), colocate::Error>(())
            /// ```
            pub fn prefetch<K: AsRef<[u8]>>(&self, keys: impl IntoIterator<Item = K>) {
                let (_, inner, table) = self.parts();
                inner.engine.prefetch(table.number(), keys);
            }

            /// Begins a query of several reads, which see the store as it is now.
            pub fn query(&self) -> Query {
                let (_, inner, table) = self.parts();
                Query::new(Arc::clone(&inner.reader), table.clone())
            }

            /// Every key and value as of now.
            ///
            /// On an ordered table it is a [`range`](Table::range) of all keys. On any other they
            /// come in no particular order, from a pass over the whole store that bypasses the
            /// cache, and keeps space from being reclaimed until it is dropped.
            pub fn iter(&self) -> Iter {
                let (_, inner, table) = self.parts();
                Iter::new(&inner.reader, table, true)
            }

            /// The keys of [`iter`](Self::iter). They keep no page in memory, so they can be
            /// collected. On an ordered table no value is read.
            pub fn keys(&self) -> Keys {
                let (_, inner, table) = self.parts();
                Keys(Iter::new(&inner.reader, table, false))
            }

            /// How many records there are. It reads nothing, so it counts those that have expired until the
            /// store has deleted them.
            pub fn len(&self) -> u64 {
                let (_, inner, table) = self.parts();
                let _ = inner.engine.catch_up_if_shared();
                table.exists().map_or(0, |()| inner.engine.records_in(table.number()))
            }

            /// Whether there are no records.
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// A number for the page that holds a key now. Adjacent pages have adjacent numbers.
            pub fn page_of(&self, key: impl AsRef<[u8]>) -> Result<Option<u64>> {
                let (_, inner, table) = self.parts();
                let key = Key { table: table.number(), bytes: key.as_ref() };
                let page = inner.engine.page_of_key(key)?;
                table.exists().map(|()| page)
            }
        }
    };
}

reads_and_writes! {
    /// Reading and writing the unnamed table.
    Store
}

reads_and_writes! {
    /// Reading and writing, as on [`Store`].
    Table
}
