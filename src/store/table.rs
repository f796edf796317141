//! Named tables.

use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::reader::Reader;
use super::{Range, Store};
use crate::error::{Error, Result};
use crate::storage::{Bounds, TableRef, expect_good_name};

/// A set of keys of its own inside a [`Store`], from [`Store::table`] or [`Store::ordered_table`].
///
/// All tables share the store's pages, so records of different tables that are read in one
/// [`Query`](crate::Query) move together. Clones are cheap, and keep the store open as a clone of
/// the store does. Once the table has been dropped, its handles fail with [`Error::NoTable`].
///
/// ```
/// let store = colocate::Store::in_memory();
/// let (users, settings) = (store.table("users")?, store.table("settings")?);
///
/// let mut batch = users.batch();
/// batch.put("ada", "Ada Lovelace")?;
/// batch.put_in(&settings, "ada", "dark")?;
/// batch.commit()?;
///
/// assert_eq!(settings.get("ada")?.as_deref(), Some(&b"dark"[..]));
/// assert_eq!((users.len(), store.len()), (1, 0));
/// # Ok::<(), colocate::Error>(())
/// ```
#[derive(Clone)]
pub struct Table {
    pub(super) store: Store,
    pub(super) id: TableRef,
}

/// Tables.
impl Store {
    /// Opens the table with this name, and creates it if there is none. A new table is durable at
    /// once. A read-only store opens only a table that exists.
    ///
    /// A name has 1 to [`MAX_TABLE_NAME_BYTES`](crate::MAX_TABLE_NAME_BYTES) bytes, and no control
    /// characters.
    pub fn table(&self, name: impl AsRef<str>) -> Result<Table> {
        self.open_table(name.as_ref(), false)
    }

    /// Like [`table`](Self::table), for a table that keeps its keys in order for
    /// [`range`](Table::range) and [`prefix`](Table::prefix).
    ///
    /// A table that is not ordered yet becomes so for good. That takes a pass over the store, for
    /// which the table's writers wait.
    pub fn ordered_table(&self, name: impl AsRef<str>) -> Result<Table> {
        self.open_table(name.as_ref(), true)
    }

    fn open_table(&self, name: &str, ordered: bool) -> Result<Table> {
        let engine = &self.inner.engine;
        Ok(self.handle(match &self.inner.member {
            Some(member) => member.open_table(engine, name, ordered)?,
            None => engine.open_table(name, ordered)?,
        }))
    }

    /// The table with this name, if there is one. It creates nothing.
    pub fn find_table(&self, name: impl AsRef<str>) -> Result<Option<Table>> {
        self.inner.engine.catch_up_if_shared()?;
        Ok(self.inner.engine.find_table(name.as_ref())?.map(|id| self.handle(id)))
    }

    /// The table that the store's own methods work on. It has no name, and cannot be ordered.
    pub fn unnamed_table(&self) -> Table {
        self.handle(TableRef::default())
    }

    /// The names of the tables, in order.
    pub fn tables(&self) -> Result<Vec<String>> {
        let engine = &self.inner.engine;
        engine.expect_usable()?;
        engine.catch_up_if_shared()?;
        Ok(engine.table_names())
    }

    /// Removes a table with all of its records, durably. Returns whether there was one.
    ///
    /// It is quick whatever the table's size. The space comes back in the background once dropped
    /// tables make up a sixteenth of the store, or at the next [`compact`](Self::compact).
    pub fn drop_table(&self, name: impl AsRef<str>) -> Result<bool> {
        if let Some(member) = &self.inner.member {
            return member.drop_table(&self.inner.engine, name.as_ref());
        }
        let was_there = self.inner.engine.drop_table(name.as_ref())?;
        self.inner.tuner.wake_mover();
        Ok(was_there)
    }

    fn handle(&self, id: TableRef) -> Table {
        Table { store: self.clone(), id }
    }
}

impl Table {
    /// Fails if no table can have this name.
    pub fn check_name(name: &str) -> Result<()> {
        expect_good_name(name)
    }

    /// Its name, or `None` for the unnamed table.
    pub fn name(&self) -> Option<&str> {
        self.id.name()
    }

    /// Whether it keeps its keys in order.
    pub fn is_ordered(&self) -> bool {
        let _ = self.store.inner.engine.catch_up_if_shared();
        self.id.index().is_some()
    }

    /// The store that it is in, to sync, settle or measure.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// The records with keys in `range` as of now, in the order of their bytes. On a table that is
    /// not ordered, the first item is an error.
    ///
    /// ```
    /// let events = colocate::Store::in_memory().ordered_table("events")?;
    /// for day in ["2026-03-02", "2025-12-31", "2026-01-15"] {
    ///     events.put(day, "rain")?;
    /// }
    /// let (first, _) = events.range("2026-01".."2026-07").next().expect("there are two")?;
    /// let (last, _) = events.prefix("2026-").next_back().expect("there are two")?;
    /// assert!(first == "2026-01-15" && last == "2026-03-02");
    /// # Ok::<(), colocate::Error>(())
    /// ```
    pub fn range<K: AsRef<[u8]>, R: RangeBounds<K>>(&self, range: R) -> Range {
        Range::new(&self.store.inner.reader, &self.id, Bounds::of(range), true)
    }

    /// The [`range`](Self::range) of the keys that start with `prefix`. An empty one gives them all.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Range {
        Range::new(&self.store.inner.reader, &self.id, Bounds::prefix(prefix.as_ref()), true)
    }

    /// The table, for a query, batch or transaction that reads through `reader`.
    #[inline]
    pub(super) fn id_in(&self, reader: &Arc<Reader>) -> Result<&TableRef> {
        match Arc::ptr_eq(&self.store.inner.reader, reader) {
            true => Ok(&self.id),
            false => Err(Error::Invalid(format!("{} belongs to another store", self.id))),
        }
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table")
            .field("name", &self.name())
            .field("ordered", &self.is_ordered())
            .field("records", &self.len())
            .finish()
    }
}
