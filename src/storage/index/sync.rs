//! The concurrent types under the page table. The loom models swap this file for one of loom's
//! types, since loom cannot see DashMap's locks.
#![allow(unsafe_code)]

use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::AtomicUsize;
pub(crate) use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

pub(crate) use arc_swap::ArcSwap as Swap;
use dashmap::{DashMap, SharedValue};

pub(crate) use crate::locks::Mutex;
use crate::locks::{Turnstile, retry};
pub(crate) use crate::storage::format::location::Location;
use crate::storage::platform;

/// What [`Swap::load`] returns.
pub(crate) type Loaded<T> = arc_swap::Guard<Arc<T>>;

/// How many lookups ahead a batch prefetches.
const AHEAD: usize = 16;
/// Below this, grouping a batch by shard costs more than the locks that it saves.
const GROUP_FROM: usize = 64;
/// The keys that a batch handles under one lock, so that a huge one holds up nobody else.
const MAX_STAY: usize = 512;

/// A shard with no more buckets than this is too small to be worth shrinking.
const MIN_SHRUNK_BUCKETS: usize = 1024;

/// Keys are already keyed hashes.
#[derive(Default)]
struct Identity(u64);

impl Hasher for Identity {
    fn write(&mut self, _: &[u8]) {}

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

type Entry = (u64, SharedValue<Location>);

/// Where a shard's table is, readable without its lock. A stale hint only wastes a prefetch.
#[derive(Default)]
struct Hint {
    controls: AtomicUsize,
    mask: AtomicUsize,
}

/// A DashMap from hashes to locations, with lookups that overlap their cache misses.
pub(crate) struct Map {
    map: DashMap<u64, Location, BuildHasherDefault<Identity>>,
    hints: Box<[Hint]>,
    turnstiles: Box<[Turnstile]>,
}

impl Default for Map {
    fn default() -> Self {
        // Few shards keep each table large enough for huge pages.
        let shards = (platform::cores() * 8).next_power_of_two().clamp(16, 256);
        let map = DashMap::with_hasher_and_shard_amount(Default::default(), shards);
        let hints = (0..shards).map(|_| Hint::default()).collect();
        Self { map, hints, turnstiles: (0..shards).map(|_| Turnstile::default()).collect() }
    }
}

impl Map {
    #[inline]
    fn shard_of(&self, hash: u64) -> usize {
        self.map.determine_shard(hash as usize)
    }

    fn shards(&self) -> usize {
        self.hints.len()
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        let hint = &self.hints[self.shard_of(hash)];
        let controls = hint.controls.load(Ordering::Relaxed);
        let bucket = hash as usize & hint.mask.load(Ordering::Relaxed);
        // Entries grow downwards from the control bytes; a displaced one is in the next buckets.
        platform::prefetch(controls.wrapping_add(bucket));
        platform::prefetch(controls.wrapping_sub((bucket + 1) * size_of::<Entry>()));
        platform::prefetch(controls.wrapping_sub((bucket + 2) * size_of::<Entry>()));
    }

    #[inline]
    pub fn get(&self, hash: u64) -> Location {
        let shard = self.shard_of(hash);
        let table = self.turnstiles[shard].read(|| self.map.shards()[shard].try_read());
        table.get(hash, |entry| entry.0 == hash).map_or(Location::NONE, |entry| *entry.1.get())
    }

    /// Sets `found[i]` for each `i` in `wanted`, which it may reorder.
    pub fn get_many(&self, hashes: &[u64], wanted: &mut Vec<u32>, found: &mut [Location]) {
        let hash = |index: u32| hashes[index as usize];
        if wanted.len() >= GROUP_FROM {
            *wanted = self.by_shard(wanted.iter().copied(), hash);
        }
        wanted.iter().take(AHEAD).for_each(|&index| self.prefetch(hash(index)));
        let mut at = 0;
        while let Some(&first) = wanted.get(at) {
            let shard = self.shard_of(hash(first));
            let table = self.turnstiles[shard].read(|| self.map.shards()[shard].try_read());
            for &index in
                wanted[at..].iter().take(MAX_STAY).take_while(|&&i| self.shard_of(hash(i)) == shard)
            {
                if let Some(&ahead) = wanted.get(at + AHEAD) {
                    self.prefetch(hash(ahead));
                }
                let entry = table.get(hash(index), |entry| entry.0 == hash(index));
                found[index as usize] = entry.map_or(Location::NONE, |entry| *entry.1.get());
                at += 1;
            }
        }
    }

    /// Adds each entry whose hash has none, with `flags` set. `done` hears, under the shard's lock,
    /// each entry's index and whether it was added. Entries with one hash keep their order.
    pub fn add_many(
        &self,
        entries: &[(u64, Location)],
        flags: u64,
        mut done: impl FnMut(usize, bool),
    ) {
        let hash = |index: u32| entries[index as usize].0;
        let order = self.by_shard(0..entries.len() as u32, hash);
        order.iter().take(AHEAD).for_each(|&index| self.prefetch(hash(index)));
        let mut at = 0;
        while let Some(&first) = order.get(at) {
            let shard = self.shard_of(hash(first));
            let mut table = self.turnstiles[shard].write(|| self.map.shards()[shard].try_write());
            let room = (table.capacity() - table.len()).min(MAX_STAY);
            if room == 0 {
                let len = table.len();
                drop(table);
                self.grow(shard, len);
                continue;
            }
            for &index in
                order[at..].iter().take(room).take_while(|&&i| self.shard_of(hash(i)) == shard)
            {
                if let Some(&ahead) = order.get(at + AHEAD) {
                    self.prefetch(hash(ahead));
                }
                let (hash, location) = entries[index as usize];
                let is_vacant = table.find(hash, |entry| entry.0 == hash).is_none();
                if is_vacant {
                    let flagged = SharedValue::new(Location(location.0 | flags));
                    table.insert(hash, (hash, flagged), |entry| entry.0);
                }
                done(index as usize, is_vacant);
                at += 1;
            }
        }
    }

    /// A stable counting sort.
    #[inline]
    fn by_shard(
        &self,
        indexes: impl ExactSizeIterator<Item = u32> + Clone,
        hash: impl Fn(u32) -> u64,
    ) -> Vec<u32> {
        let (mut starts, mut grouped) = ([0; 257], vec![0; indexes.len()]);
        indexes.clone().for_each(|index| starts[self.shard_of(hash(index)) + 1] += 1);
        (1..self.shards()).for_each(|shard| starts[shard] += starts[shard - 1]);
        for index in indexes {
            let next = &mut starts[self.shard_of(hash(index))];
            grouped[*next] = index;
            *next += 1;
        }
        grouped
    }

    /// Runs `change` on the hash's entry under its shard's lock. `NONE` stands for no entry.
    #[inline]
    pub fn update<R>(&self, hash: u64, change: impl FnOnce(&mut Location) -> R) -> R {
        let shard = self.shard_of(hash);
        loop {
            let mut table = self.turnstiles[shard].write(|| self.map.shards()[shard].try_write());
            if let Some(entry) = table.get_mut(hash, |entry| entry.0 == hash) {
                let outcome = change(entry.1.get_mut());
                if *entry.1.get() == Location::NONE {
                    table.remove_entry(hash, |entry| entry.0 == hash);
                    // Shrinking at an eighth leaves room for as many keys again before it grows.
                    if table.buckets() > MIN_SHRUNK_BUCKETS && table.len() < table.buckets() / 8 {
                        let len = table.len();
                        drop(table);
                        self.resize(shard, |_, _| Some(len));
                    }
                }
                return outcome;
            }
            if table.len() < table.capacity() {
                let mut location = Location::NONE;
                let outcome = change(&mut location);
                if location != Location::NONE {
                    table.insert(hash, (hash, SharedValue::new(location)), |entry| entry.0);
                }
                return outcome;
            }
            let len = table.len();
            drop(table);
            self.grow(shard, len);
        }
    }

    /// Makes room for an eighth more, so a table full of deleted entries is rebuilt, not doubled.
    fn grow(&self, shard: usize, len: usize) {
        self.reserve_in(shard, len / 8 + 1);
    }

    /// Makes room for `more` evenly spread hashes.
    pub fn reserve(&self, more: usize) {
        (0..self.shards()).for_each(|shard| self.reserve_in(shard, more / self.shards()));
    }

    fn reserve_in(&self, shard: usize, more: usize) {
        self.resize(shard, |len, capacity| (capacity - len < more).then_some(more));
    }

    /// Rebuilds a shard with the spare room that `room` asks for, given its length and capacity.
    fn resize(&self, shard: usize, room: impl FnOnce(usize, usize) -> Option<usize>) {
        let mut table = self.turnstiles[shard].write(|| self.map.shards()[shard].try_write());
        let Some(more) = room(table.len(), table.capacity()) else { return };
        // Rebuilt by hand, to ask for huge pages before the memory is touched.
        let old = std::mem::take(&mut *table);
        table.reserve(old.len() + more, |entry| entry.0);
        let (start, layout) = table.allocation_info();
        let large = layout.size() >= 2 << 20;
        if large {
            platform::prefer_huge_pages(start, layout.size());
        }
        for entry in old {
            table.insert(entry.0, entry, |entry| entry.0);
        }
        self.hints[shard].controls.store(table.data_end().addr().get(), Ordering::Relaxed);
        self.hints[shard].mask.store(table.buckets() - 1, Ordering::Relaxed);
        drop(table);
        if large {
            platform::trim_heap();
        }
    }

    /// Visits each entry under its shard's lock.
    pub fn visit(&self, mut visit: impl FnMut(u64, Location)) {
        for shard in self.map.shards() {
            let table = retry(|| shard.try_read());
            // SAFETY: the read lock keeps the table and its buckets alive and unchanged.
            let entries = unsafe { table.iter().map(|bucket| bucket.as_ref()) };
            entries.for_each(|entry| visit(entry.0, *entry.1.get()));
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.map
            .shards()
            .iter()
            .map(|shard| retry(|| shard.try_read()).allocation_info().1.size())
            .sum()
    }
}
