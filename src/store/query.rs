//! A query of several reads.

use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::range::RangeScan;
use super::reader::{Reader, with_slices};
use super::reading::Reading;
use super::{QueryReport, Rows, Table};
use crate::error::Result;
use crate::storage::{Bounds, TableRef, Value};

/// Reads that belong together, from [`Store::query`](crate::Store::query).
///
/// They all see the store as it was when the query began. Dropping the query tells the store
/// that its records were read together. It reads the table that it came from, and the methods that
/// end in `_in` reach the others.
///
/// ```
/// let store = colocate::Store::in_memory();
/// store.put("order/7", "item/3")?;
/// store.put("item/3", "a kettle")?;
///
/// let mut query = store.query();
/// store.delete("item/3")?;
/// let item = query.get("order/7")?.expect("the order is there");
/// assert_eq!(query.get(item)?.as_deref(), Some(&b"a kettle"[..]));
/// assert_eq!(query.report().pages, 1);
/// # Ok::<(), colocate::Error>(())
/// ```
pub struct Query {
    reading: Reading,
    table: TableRef,
}

impl Query {
    pub(super) fn new(reader: Arc<Reader>, table: TableRef) -> Self {
        Self { reading: Reading::new(reader), table }
    }

    /// Reads one key.
    pub fn get(&mut self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        self.reading.get(&self.table, key.as_ref())
    }

    /// Reads many keys in one batch. The rows report on this call alone.
    pub fn get_many<K: AsRef<[u8]>>(&mut self, keys: impl IntoIterator<Item = K>) -> Result<Rows> {
        with_slices(keys, |keys| self.reading.get_many(&self.table, keys))
    }

    /// Scans as [`Table::range`] does.
    pub fn range<K: AsRef<[u8]>, R: RangeBounds<K>>(
        &mut self,
        range: R,
    ) -> impl DoubleEndedIterator<Item = Result<(Value, Value)>> + use<'_, K, R> {
        RangeScan::new(&mut self.reading, Ok(&self.table), Bounds::of(range), true)
    }

    /// Scans the keys that start with `prefix`.
    pub fn prefix<K: AsRef<[u8]>>(
        &mut self,
        prefix: K,
    ) -> impl DoubleEndedIterator<Item = Result<(Value, Value)>> + use<'_, K> {
        RangeScan::new(&mut self.reading, Ok(&self.table), Bounds::prefix(prefix.as_ref()), true)
    }

    /// Like [`get`](Self::get), in any table of the store.
    pub fn get_in(&mut self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        self.reading.get(table.id_in(&self.reading.reader)?, key.as_ref())
    }

    /// Like [`get_many`](Self::get_many), in any table of the store.
    pub fn get_many_in<K: AsRef<[u8]>>(
        &mut self,
        table: &Table,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Rows> {
        let table = table.id_in(&self.reading.reader)?;
        with_slices(keys, |keys| self.reading.get_many(table, keys))
    }

    /// Like [`range`](Self::range), in any ordered table of the store.
    pub fn range_in<'a, K: AsRef<[u8]>, R: RangeBounds<K>>(
        &'a mut self,
        table: &Table,
        range: R,
    ) -> impl DoubleEndedIterator<Item = Result<(Value, Value)>> + use<'a, K, R> {
        let table = table.id_in(&self.reading.reader);
        RangeScan::new(&mut self.reading, table, Bounds::of(range), true)
    }

    /// Like [`prefix`](Self::prefix), in any ordered table of the store.
    pub fn prefix_in<'a, K: AsRef<[u8]>>(
        &'a mut self,
        table: &Table,
        prefix: K,
    ) -> impl DoubleEndedIterator<Item = Result<(Value, Value)>> + use<'a, K> {
        let table = table.id_in(&self.reading.reader);
        RangeScan::new(&mut self.reading, table, Bounds::prefix(prefix.as_ref()), true)
    }

    /// Two queries of one store that have the same number see the same records.
    #[cfg(feature = "rdf")]
    pub(crate) fn snapshot_number(&self) -> u64 {
        self.reading.snapshot_number()
    }

    /// Says, before the first read, that queries with this signature read much the same records. If
    /// they keep missing the cache, the store bundles those records, and fetches them in one read.
    #[cfg_attr(not(feature = "rdf"), allow(dead_code, reason = "only SPARQL signs its queries"))]
    pub(crate) fn sign(&mut self, signature: u64) {
        self.reading.sign(signature);
    }

    /// What the query has cost so far.
    pub fn report(&mut self) -> QueryReport {
        self.reading.report()
    }
}

impl fmt::Debug for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Query")
            .field("records_read", &self.reading.footprint.counts.records)
            .finish_non_exhaustive()
    }
}
