//! A concurrent map whose waiters never sleep in `parking_lot`.

use std::hash::Hash;

use dashmap::DashMap;
use foldhash::fast::RandomState;

use super::retry;

pub(crate) struct ShardedMap<K, V>(DashMap<K, V, RandomState>);

impl<K: Copy + Eq + Hash, V> Default for ShardedMap<K, V> {
    fn default() -> Self {
        Self(DashMap::default())
    }
}

impl<K: Copy + Eq + Hash, V> ShardedMap<K, V> {
    /// `read` runs under the shard's lock, so it must be quick.
    #[inline]
    pub fn get<R>(&self, key: K, read: impl FnOnce(&V) -> R) -> Option<R> {
        let found = retry(|| Some(self.0.try_get(&key)).filter(|found| !found.is_locked()));
        found.try_unwrap().map(|entry| read(&entry))
    }

    pub fn contains(&self, key: K) -> bool {
        self.get(key, |_| ()).is_some()
    }

    pub fn insert(&self, key: K, value: V) {
        retry(|| self.0.try_entry(key)).insert(value);
    }

    pub fn remove(&self, key: K) -> Option<V> {
        match retry(|| self.0.try_entry(key)) {
            dashmap::Entry::Occupied(entry) => Some(entry.remove()),
            dashmap::Entry::Vacant(_) => None,
        }
    }

    pub fn clear(&self) {
        self.0.shards().iter().for_each(|shard| retry(|| shard.try_write()).clear());
    }
}
