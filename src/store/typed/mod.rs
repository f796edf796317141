//! A map of serde keys and values over a table.

mod sortable_in;
mod sortable_out;

use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Bound, RangeBounds};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Range, Store, Table, Transaction};
use crate::error::{Error, Result};
use crate::storage::Value;

/// A [`Store`] or a [`Table`] used like a `HashMap<K, V>`, or if it is ordered a `BTreeMap<K, V>`.
///
/// Values are encoded with [postcard], and so are the keys of the unnamed table. The keys of a named
/// table are encoded so that they sort as a derived `Ord` sorts them, and floats as `total_cmp` does.
/// Both formats are stable but not self-describing: keep to one pair of types for a table, and avoid
/// serde's `untagged`, `flatten` and `skip_serializing_if`. Equal keys must encode alike, which a
/// `HashSet` does not.
///
/// ```
/// use colocate::{Map, Store};
///
/// let prices: Map<String, u32> = Map::new(Store::in_memory());
/// prices.insert("tea", &3)?;
/// prices.insert("cake", &5)?;
/// assert_eq!(prices.get_many(["tea", "soup", "cake"])?, [Some(3), None, Some(5)]);
/// # Ok::<(), colocate::Error>(())
/// ```
///
/// [postcard]: https://docs.rs/postcard
pub struct Map<K, V> {
    table: Table,
    types: PhantomData<fn() -> (K, V)>,
}

/// How a key or a value is stored.
#[derive(Clone, Copy)]
enum Encoding {
    Postcard,
    Sortable,
}

impl Encoding {
    fn encode<T: Serialize + ?Sized>(self, item: &T) -> Result<Vec<u8>> {
        let encoded = match self {
            Self::Postcard => postcard::to_stdvec(item).map_err(|cause| cause.to_string()),
            Self::Sortable => sortable_out::encode(item).map_err(|cause| cause.0),
        };
        encoded.map_err(|cause| {
            Error::Invalid(format!("cannot encode a {}: {cause}", std::any::type_name::<T>()))
        })
    }

    fn decode<T: DeserializeOwned>(self, bytes: &[u8]) -> Result<T> {
        let decoded = match self {
            Self::Postcard => postcard::take_from_bytes(bytes).map_err(|cause| cause.to_string()),
            Self::Sortable => sortable_in::decode(bytes).map_err(|cause| cause.0),
        };
        let cause = match decoded {
            Ok((item, [])) => return Ok(item),
            Ok((_, rest)) => format!("{} bytes are left over", rest.len()),
            Err(cause) => cause,
        };
        Err(Error::Invalid(format!(
            "a stored item is not a {}: {cause}",
            std::any::type_name::<T>()
        )))
    }

    /// Decodes a record whose key has this encoding.
    fn entry<K: DeserializeOwned, V: DeserializeOwned>(
        self,
        record: Result<(Value, Value)>,
    ) -> Result<(K, V)> {
        record.and_then(|(key, value)| Ok((self.decode(&key)?, VALUES.decode(&value)?)))
    }
}

const VALUES: Encoding = Encoding::Postcard;

impl<K, V> Map<K, V> {
    /// Takes all records of the store's unnamed table to be of these types.
    pub fn new(store: Store) -> Self {
        Self::in_table(store.unnamed_table())
    }

    /// Takes all of a table's records to be of these types.
    pub fn in_table(table: Table) -> Self {
        Self { table, types: PhantomData }
    }

    /// The store underneath, to sync, settle or measure.
    pub fn store(&self) -> &Store {
        self.table.store()
    }

    /// The table underneath.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// How many entries there are.
    pub fn len(&self) -> u64 {
        self.table.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// Removes every entry, as [`Table::clear`] does.
    pub fn clear(&self) -> Result<()> {
        self.table.clear()
    }

    /// Any named table may be made ordered later, so its keys are always sortable.
    fn key_encoding(&self) -> Encoding {
        if self.table.name().is_some() { Encoding::Sortable } else { Encoding::Postcard }
    }

    fn key<Q: Serialize + ?Sized>(&self, key: &Q) -> Result<Vec<u8>> {
        self.key_encoding().encode(key)
    }
}

impl<K: Serialize + DeserializeOwned, V: Serialize + DeserializeOwned> Map<K, V> {
    /// Sets a key's value.
    pub fn insert<Q: Serialize + ?Sized>(&self, key: &Q, value: &V) -> Result<()>
    where
        K: Borrow<Q>,
    {
        self.table.put(self.key(key)?, VALUES.encode(value)?)
    }

    /// Sets many keys in one atomic batch.
    pub fn extend(&self, entries: impl IntoIterator<Item = (K, V)>) -> Result<()> {
        let mut batch = self.table.batch();
        entries
            .into_iter()
            .try_for_each(|(key, value)| batch.put(self.key(&key)?, VALUES.encode(&value)?))?;
        batch.commit()
    }

    /// Removes a key. Returns whether it was there.
    pub fn remove<Q: Serialize + ?Sized>(&self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.table.delete(self.key(key)?)
    }

    /// Reads one key.
    pub fn get<Q: Serialize + ?Sized>(&self, key: &Q) -> Result<Option<V>>
    where
        K: Borrow<Q>,
    {
        self.table.get(self.key(key)?)?.map(|value| VALUES.decode(&value)).transpose()
    }

    /// Whether a key is there.
    pub fn contains_key<Q: Serialize + ?Sized>(&self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.table.contains_key(self.key(key)?)
    }

    /// Reads many keys as one query, which the store learns from.
    pub fn get_many<'a, Q: Serialize + ?Sized + 'a>(
        &self,
        keys: impl IntoIterator<Item = &'a Q>,
    ) -> Result<Vec<Option<V>>>
    where
        K: Borrow<Q>,
    {
        let keys = keys.into_iter().map(|key| self.key(key)).collect::<Result<Vec<_>>>()?;
        let rows = self.table.get_many(keys)?;
        rows.iter().map(|row| row.map(|value| VALUES.decode(value)).transpose()).collect()
    }

    /// Every entry as of now: by key on an ordered table, and otherwise in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = Result<(K, V)>> + use<K, V> {
        let encoding = self.key_encoding();
        self.table.iter().map(move |record| encoding.entry(record))
    }

    /// The keys of [`iter`](Self::iter).
    pub fn keys(&self) -> impl Iterator<Item = Result<K>> + use<K, V> {
        let encoding = self.key_encoding();
        self.table.keys().map(move |key| encoding.decode(&key?))
    }

    /// The entries with keys in `range`, on an ordered table.
    ///
    /// ```
    /// let table = colocate::Store::in_memory().ordered_table("readings")?;
    /// let readings: colocate::Map<i32, String> = colocate::Map::in_table(table);
    /// readings.extend([(300, "hot".into()), (-40, "cold".into()), (20, "mild".into())])?;
    ///
    /// let below: Vec<(i32, String)> = readings.range(..100).collect::<Result<_, _>>()?;
    /// assert_eq!(below, [(-40, "cold".into()), (20, "mild".into())]);
    /// # Ok::<(), colocate::Error>(())
    /// ```
    pub fn range<R: RangeBounds<K>>(
        &self,
        range: R,
    ) -> impl DoubleEndedIterator<Item = Result<(K, V)>> + use<K, V, R> {
        let encode = |bound: Bound<&K>| match bound {
            Bound::Included(key) => self.key(key).map(Bound::Included),
            Bound::Excluded(key) => self.key(key).map(Bound::Excluded),
            Bound::Unbounded => Ok(Bound::Unbounded),
        };
        let bounds =
            encode(range.start_bound()).and_then(|start| Ok((start, encode(range.end_bound())?)));
        Self::entries(bounds.map(|bounds| self.table.range(bounds)))
    }

    /// The entries whose keys, which are tuples or structs, start with these fields, on an ordered
    /// table. For keys of `(String, u32, u64)`, `first` may be a `&str` or a `&(&str, u32)`.
    pub fn prefix<P: Serialize + ?Sized>(
        &self,
        first: &P,
    ) -> impl DoubleEndedIterator<Item = Result<(K, V)>> + use<K, V, P> {
        Self::entries(self.key(first).map(|prefix| self.table.prefix(prefix)))
    }

    fn entries(
        range: Result<Range>,
    ) -> impl DoubleEndedIterator<Item = Result<(K, V)>> + use<K, V> {
        let failure = range.as_ref().err().cloned().map(Err);
        failure
            .into_iter()
            .chain(range.into_iter().flatten())
            .map(|record| Encoding::Sortable.entry(record))
    }

    /// Like [`get`](Self::get), as part of a transaction.
    pub fn get_in<Q: Serialize + ?Sized>(
        &self,
        transaction: &mut Transaction,
        key: &Q,
    ) -> Result<Option<V>>
    where
        K: Borrow<Q>,
    {
        let value = transaction.get_in(&self.table, self.key(key)?)?;
        value.map(|value| VALUES.decode(&value)).transpose()
    }

    /// Like [`insert`](Self::insert), as part of a transaction.
    pub fn insert_in<Q: Serialize + ?Sized>(
        &self,
        transaction: &mut Transaction,
        key: &Q,
        value: &V,
    ) -> Result<()>
    where
        K: Borrow<Q>,
    {
        transaction.put_in(&self.table, self.key(key)?, VALUES.encode(value)?)
    }

    /// Like [`remove`](Self::remove), as part of a transaction.
    pub fn remove_in<Q: Serialize + ?Sized>(
        &self,
        transaction: &mut Transaction,
        key: &Q,
    ) -> Result<()>
    where
        K: Borrow<Q>,
    {
        transaction.delete_in(&self.table, self.key(key)?)
    }
}

impl<K, V> Clone for Map<K, V> {
    fn clone(&self) -> Self {
        Self::in_table(self.table.clone())
    }
}

impl<K, V> fmt::Debug for Map<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Map").field(&self.table).finish()
    }
}
