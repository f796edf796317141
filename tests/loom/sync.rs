//! The page table's concurrent types, made of loom's so that loom sees every lock.

use std::collections::HashMap;

pub use loom::sync::Arc;
pub use loom::sync::atomic::{AtomicU64, Ordering};

pub(crate) use crate::location::Location;

pub type Loaded<T> = Arc<T>;

pub struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub fn lock(&self) -> loom::sync::MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}

pub struct Swap<T>(Mutex<Arc<T>>);

impl<T> Swap<T> {
    pub fn new(value: Arc<T>) -> Self {
        Self(Mutex::new(value))
    }

    pub fn load(&self) -> Arc<T> {
        self.0.lock().clone()
    }

    pub fn store(&self, value: Arc<T>) {
        *self.0.lock() = value;
    }
}

/// One shard.
pub struct Map(Mutex<HashMap<u64, Location>>);

impl Default for Map {
    fn default() -> Self {
        Self(Mutex::new(HashMap::new()))
    }
}

impl Map {
    pub fn get(&self, hash: u64) -> Location {
        self.0.lock().get(&hash).copied().unwrap_or(Location::NONE)
    }

    pub fn update<R>(&self, hash: u64, change: impl FnOnce(&mut Location) -> R) -> R {
        change(self.0.lock().entry(hash).or_insert(Location::NONE))
    }

    pub fn add_many(
        &self,
        entries: &[(u64, Location)],
        flags: u64,
        mut done: impl FnMut(usize, bool),
    ) {
        let mut map = self.0.lock();
        for (index, &(hash, location)) in entries.iter().enumerate() {
            let entry = map.entry(hash).or_insert(Location::NONE);
            let is_vacant = *entry == Location::NONE;
            *entry = if is_vacant { Location(location.0 | flags) } else { *entry };
            done(index, is_vacant);
        }
    }

    pub fn visit(&self, mut visit: impl FnMut(u64, Location)) {
        self.0
            .lock()
            .iter()
            .filter(|entry| *entry.1 != Location::NONE)
            .for_each(|(&hash, &at)| visit(hash, at));
    }
}
