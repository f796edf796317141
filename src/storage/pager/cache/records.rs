//! The cache's single records, found by the hashes of their keys.
//!
//! Each is its key's current record, so a hit needs no look at the page table. Whoever replaces a
//! record first switches the page table and then calls `discard`. Whoever adds one checks under the
//! shelf's lock that the page table still has it. So no replaced record outlasts its commit here.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::locks::RwLock;

use super::forecast::Forecast;
use super::reads::Offer;
use super::shelf::{Entry, Shelf, buckets_of};
use super::slot::Slot;
use crate::storage::format::page::Geometry;
use crate::storage::format::record::{MAX_HEAD_BYTES, Record};
use crate::storage::frames::FramePool;
use crate::storage::platform::{LINE_BYTES, prefetch};

/// Closing up a shelf of this size keeps its readers waiting for about 0.2 ms.
const SHELF_BYTES: usize = 512 << 10;
/// A small cache has smaller shelves, so that threads seldom meet on one. Each wastes half a frame.
const MIN_SHELVES: usize = 16;
const MIN_FRAMES_A_SHELF: usize = 16;
const MAX_SHELVES: usize = 1 << 14;
/// One sweep evicts one byte in this many from one shelf, and moves the others to close the gaps.
const SWEPT_SHARE: usize = 10;

#[repr(align(64))]
struct Shard {
    shelf: RwLock<Shelf>,
    /// `Shelf::table`, readable without the lock. A stale one only wastes a prefetch.
    table: [AtomicUsize; 2],
}

pub(super) struct Records {
    shards: Box<[Shard]>,
    pool: Arc<FramePool>,
    geometry: Geometry,
    bytes: AtomicUsize,
}

/// The part of a hash that a shelf keeps. It is never that of a vacant slot.
#[inline]
fn tag(hash: u64) -> u32 {
    (hash as u32 >> (u32::BITS - Slot::TAG_BITS)).max(1)
}

/// The fetches that a record can be expected to spare, for each of its bytes.
#[inline]
fn worth(slot: Slot, forecast: &Forecast, now: u32) -> f32 {
    forecast.hit_rate(slot.level(), slot.age(now)) / slot.bytes() as f32
}

/// The least valuable records of one shelf.
pub(super) struct Sweep {
    shard: usize,
    /// None of them is worth more than this.
    pub worth: f32,
    /// The size of those that are worth exactly that. The shelf may have more such.
    tied_bytes: usize,
}

impl Records {
    pub fn new(most_bytes: usize, geometry: Geometry, pool: Arc<FramePool>) -> Self {
        let few = (most_bytes / (MIN_FRAMES_A_SHELF * pool.frame_bytes())).clamp(1, MIN_SHELVES);
        let shard = |_| Shard { shelf: RwLock::new(Shelf::new(&pool)), table: Default::default() };
        let shards = (0..(most_bytes / SHELF_BYTES).clamp(few, MAX_SHELVES)).map(shard).collect();
        Self { shards, pool, geometry, bytes: 0.into() }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    #[inline]
    fn shard(&self, hash: u64) -> &Shard {
        &self.shards[(((hash >> 32) * self.shards.len() as u64) >> 32) as usize]
    }

    /// Changes a shelf, and keeps account of its size.
    fn edit(&self, shard: &Shard, edit: impl FnOnce(&mut Shelf)) {
        let mut shelf = shard.shelf.write();
        let (bytes, table) = (shelf.memory_bytes(), shelf.table());
        edit(&mut shelf);
        if shelf.memory_bytes() != bytes {
            self.bytes.fetch_add(shelf.memory_bytes().wrapping_sub(bytes), Ordering::Relaxed);
        }
        if shelf.table() != table {
            shard.table[0].store(shelf.table().0, Ordering::Relaxed);
            shard.table[1].store(shelf.table().1, Ordering::Relaxed);
        }
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        let [address, buckets] =
            self.shard(hash).table.each_ref().map(|it| it.load(Ordering::Relaxed));
        for bucket in buckets_of(tag(hash), buckets) {
            prefetch(address.wrapping_add(bucket * LINE_BYTES));
        }
    }

    /// Hands `read` the record with this hash, if there is one; or now and then another record.
    #[inline]
    pub fn get<T>(&self, hash: u64, read: impl FnOnce(&Shelf, Entry) -> T) -> Option<T> {
        let shelf = self.shard(hash).shelf.read();
        shelf.find(tag(hash)).map(|entry| read(&shelf, entry))
    }

    #[inline]
    pub fn update(&self, hash: u64, change: impl FnOnce(Slot) -> Slot) {
        self.shard(hash).shelf.read().update(tag(hash), change);
    }

    pub fn insert(
        &self,
        offer: &Offer<'_>,
        stamp: impl FnOnce(Slot) -> Slot,
        is_current: impl FnOnce() -> bool,
    ) {
        let (seq, rest) = Record::with_seq(offer.record, offer.seq);
        self.edit(self.shard(offer.hash), |shelf| {
            if is_current() {
                shelf.insert(tag(offer.hash), offer.page, [&seq, rest], stamp, &self.pool);
            }
        });
    }

    #[inline]
    pub fn discard(&self, hash: u64) -> Option<Slot> {
        let slot = self.get(hash, |_, entry| entry.slot)?;
        self.edit(self.shard(hash), |shelf| shelf.remove(tag(hash)));
        Some(slot)
    }

    pub fn repage(&self, hash: u64, from: u64, to: u64) {
        if self.get(hash, |_, entry| entry.page) == Some(from) {
            self.edit(self.shard(hash), |shelf| shelf.repage(tag(hash), from, to));
        }
    }

    /// Plans the `turn`th sweep. The shelves take turns.
    pub fn plan_sweep(&self, turn: usize, forecast: &Forecast, now: u32) -> Sweep {
        let shard = turn % self.shards.len();
        // Positive floats sort as their bits do.
        let ranked = |slot: Slot| (worth(slot, forecast, now).to_bits(), slot.bytes() as u32);
        let shelf = self.shards[shard].shelf.read();
        let (mut ranked, dead_bytes): (Vec<(u32, u32)>, _) =
            (shelf.slots().map(ranked).collect(), shelf.dead_bytes);
        drop(shelf);
        let bytes = |records: &[(u32, u32)]| records.iter().map(|it| it.1 as usize).sum::<usize>();
        let to_free = ((bytes(&ranked) + dead_bytes) / SWEPT_SHARE + 1).saturating_sub(dead_bytes);

        // It finds the record at which the bytes come to that, without sorting them all.
        let (mut open, mut wanted, mut worth) = (&mut ranked[..], to_free, 0);
        while wanted > 0 && !open.is_empty() {
            let (cheaper, middle, dearer) = open.select_nth_unstable(open.len() / 2);
            if bytes(cheaper) >= wanted {
                open = cheaper;
            } else {
                (worth, wanted) =
                    (middle.0, wanted.saturating_sub(bytes(cheaper) + middle.1 as usize));
                open = dearer;
            }
        }
        let below: usize = ranked.iter().filter(|it| it.0 < worth).map(|it| it.1 as usize).sum();
        Sweep { shard, worth: f32::from_bits(worth), tied_bytes: to_free.saturating_sub(below) }
    }

    /// Evicts the records of a sweep. The forecast keeps their levels.
    pub fn sweep(&self, sweep: &Sweep, forecast: &Forecast, now: u32) {
        let (mut tied_bytes, mut head) = (sweep.tied_bytes, Vec::new());
        self.edit(&self.shards[sweep.shard], |shelf| {
            shelf.retain(|shelf, entry| {
                let worth = worth(entry.slot, forecast, now);
                if worth > sweep.worth || (worth == sweep.worth && tied_bytes == 0) {
                    return true;
                }
                if worth == sweep.worth {
                    tied_bytes = tied_bytes.saturating_sub(entry.slot.bytes());
                }
                self.remember(shelf, entry, forecast, &mut head);
                false
            });
        });
    }

    fn remember(&self, shelf: &Shelf, entry: Entry, forecast: &Forecast, head: &mut Vec<u8>) {
        head.resize(entry.len.min(MAX_HEAD_BYTES), 0);
        shelf.copy(entry, head);
        if let Some(record) = Record::header(head, 0) {
            forecast.sketch.raise(self.geometry.hash(record.key(head)), entry.slot.level());
        }
    }

    /// Has the forecast take in the level of every record here.
    pub fn remember_all(&self, forecast: &Forecast) {
        let mut head = Vec::new();
        for shelf in self.shards.iter().map(|shard| shard.shelf.read()) {
            shelf.entries().for_each(|entry| self.remember(&shelf, entry, forecast, &mut head));
        }
    }

    pub fn halve_levels(&self) {
        for shard in &self.shards {
            shard.shelf.read().update_all(|slot| slot.at_level(slot.level().halved()));
        }
    }

    pub fn clear(&self) {
        for shard in &self.shards {
            self.edit(shard, |shelf| *shelf = Shelf::new(&self.pool));
        }
    }
}
