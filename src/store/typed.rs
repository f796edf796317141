//! A map of serde keys and values over the store.

use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Store;
use crate::error::{Error, Result};

/// A [`Store`] used like a `HashMap<K, V>`.
///
/// Keys and values are encoded with [postcard], whose format is stable but not self-describing:
/// keep to one pair of types for a store, and avoid serde's `untagged`, `flatten` and
/// `skip_serializing_if`. Equal keys must encode alike, which a `HashSet` does not.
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
    store: Store,
    types: PhantomData<fn() -> (K, V)>,
}

fn encode<T: Serialize + ?Sized>(item: &T) -> Result<Vec<u8>> {
    postcard::to_stdvec(item).map_err(|cause| {
        Error::Invalid(format!("cannot encode a {}: {cause}", std::any::type_name::<T>()))
    })
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let cause = match postcard::take_from_bytes(bytes) {
        Ok((item, [])) => return Ok(item),
        Ok((_, rest)) => format!("{} bytes are left over", rest.len()),
        Err(cause) => cause.to_string(),
    };
    Err(Error::Invalid(format!("a stored item is not a {}: {cause}", std::any::type_name::<T>())))
}

impl<K, V> Map<K, V> {
    /// Takes all of the store's records to be of these types.
    pub fn new(store: Store) -> Self {
        Self { store, types: PhantomData }
    }

    /// The store underneath, to sync, settle or measure.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// How many entries there are.
    pub fn len(&self) -> u64 {
        self.store.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.store.is_empty()
    }
}

impl<K: Serialize + DeserializeOwned, V: Serialize + DeserializeOwned> Map<K, V> {
    /// Sets a key's value.
    pub fn insert<Q: Serialize + ?Sized>(&self, key: &Q, value: &V) -> Result<()>
    where
        K: Borrow<Q>,
    {
        self.store.put(encode(key)?, encode(value)?)
    }

    /// Sets many keys in one atomic batch.
    pub fn extend(&self, entries: impl IntoIterator<Item = (K, V)>) -> Result<()> {
        let mut batch = self.store.batch();
        entries
            .into_iter()
            .try_for_each(|(key, value)| batch.put(encode(&key)?, encode(&value)?))?;
        batch.commit()
    }

    /// Removes a key. Returns whether it was there.
    pub fn remove<Q: Serialize + ?Sized>(&self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.store.delete(encode(key)?)
    }

    /// Reads one key.
    pub fn get<Q: Serialize + ?Sized>(&self, key: &Q) -> Result<Option<V>>
    where
        K: Borrow<Q>,
    {
        self.store.get(encode(key)?)?.map(|value| decode(&value)).transpose()
    }

    /// Whether a key is there.
    pub fn contains_key<Q: Serialize + ?Sized>(&self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        Ok(self.store.get(encode(key)?)?.is_some())
    }

    /// Reads many keys as one query, which the store learns from.
    pub fn get_many<'a, Q: Serialize + ?Sized + 'a>(
        &self,
        keys: impl IntoIterator<Item = &'a Q>,
    ) -> Result<Vec<Option<V>>>
    where
        K: Borrow<Q>,
    {
        let keys = keys.into_iter().map(encode).collect::<Result<Vec<_>>>()?;
        self.store.get_many(keys)?.iter().map(|row| row.map(decode).transpose()).collect()
    }

    /// Every entry as of now, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = Result<(K, V)>> + use<K, V> {
        self.store
            .iter()
            .map(|record| record.and_then(|(key, value)| Ok((decode(&key)?, decode(&value)?))))
    }
}

impl<K, V> Clone for Map<K, V> {
    fn clone(&self) -> Self {
        Self::new(self.store.clone())
    }
}

impl<K, V> fmt::Debug for Map<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Map").field(&self.store).finish()
    }
}
