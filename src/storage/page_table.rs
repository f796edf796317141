//! Which copy of each record is current, and which segments hold them.
//!
//! `tests/loom` includes this file as it is, so it takes every concurrent type from `sync`.

use std::collections::{HashMap, VecDeque};

use super::location::Location;
use super::sync::{Arc, AtomicU64, Loaded, Map, Mutex, Ordering, Swap};

/// Records start at least this far apart, so each has a live bit of its own.
const GRAIN: usize = 8;

/// What the page table knows of one segment.
pub(crate) struct Occupancy {
    pub slot: usize,
    live_bytes: AtomicU64,
    /// Set for current records on clustered pages, and so never inside a large record, whose
    /// bytes could pass for a page. Empty unless the segment may be read a page at a time.
    bits: Box<[AtomicU64]>,
}

impl Occupancy {
    /// Tracks single records in the first `tracked_bytes` of the segment.
    pub fn new(slot: usize, tracked_bytes: usize) -> Self {
        let bits = (0..tracked_bytes.div_ceil(GRAIN * 64)).map(|_| AtomicU64::new(0)).collect();
        Self { slot, live_bytes: AtomicU64::new(0), bits }
    }

    pub fn live_bytes(&self) -> u64 {
        self.live_bytes.load(Ordering::Acquire)
    }

    /// Whether the record at `offset` is current. This is all that stands between a read that
    /// skips the table and a stale copy.
    #[inline]
    pub fn is_live(&self, offset: usize) -> bool {
        let word = self.bits.get(offset / GRAIN / 64);
        word.is_some_and(|word| word.load(Ordering::Acquire) >> (offset / GRAIN % 64) & 1 == 1)
    }

    /// The address of the live bit for `offset`, to prefetch.
    #[inline]
    pub fn bit_address(&self, offset: usize) -> usize {
        self.bits.as_ptr().addr().wrapping_add(offset / GRAIN / 8)
    }

    fn mark(&self, location: Location, live: bool) {
        let grain = location.offset() / GRAIN;
        let word = self.bits.get(grain / 64).filter(|_| location.has(Location::CLUSTERED));
        let bit = 1 << (grain % 64);
        if live {
            word.map(|word| word.fetch_or(bit, Ordering::Release));
            self.live_bytes.fetch_add(location.bytes(), Ordering::Release);
        } else {
            word.map(|word| word.fetch_and(!bit, Ordering::Release));
            self.live_bytes.fetch_sub(location.bytes(), Ordering::Release);
        }
    }
}

/// The segments by slot at one moment. Holding it keeps them alive and their slots taken.
///
/// Load it *before* a lookup. Then the slot of the location found is either the right segment
/// or, if that segment is newer than the directory, empty.
pub(crate) struct Directory<S>(Vec<Option<Arc<S>>>);

impl<S> Directory<S> {
    #[inline]
    pub fn get(&self, location: Location) -> Option<&Arc<S>> {
        self.0.get(location.slot())?.as_ref()
    }

    pub fn slots(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<S>> {
        self.0.iter().flatten()
    }
}

impl<S: AsRef<Occupancy>> Directory<S> {
    #[inline]
    fn mark(&self, location: Location, live: bool) {
        if let Some(segment) = self.get(location).filter(|_| location.is_record()) {
            (**segment).as_ref().mark(location, live);
        }
    }
}

struct Slots<S> {
    free: VecDeque<usize>,
    /// Out of the directory, but perhaps still being read.
    retired: Vec<Arc<S>>,
}

pub(crate) struct PageTable<S> {
    pub map: Map,
    /// The locations of hashes that several keys share. Changed only under the hash's shard lock.
    aside: Mutex<HashMap<u64, Vec<Location>>>,
    directory: Swap<Directory<S>>,
    slots: Mutex<Slots<S>>,
    /// This many freed slots wait before one is used again, so that page numbers seldom repeat.
    resting_slots: usize,
}

impl<S: AsRef<Occupancy>> PageTable<S> {
    pub fn new(resting_slots: usize) -> Self {
        Self {
            map: Map::default(),
            aside: Mutex::new(HashMap::new()),
            directory: Swap::new(Arc::new(Directory(Vec::new()))),
            slots: Mutex::new(Slots { free: VecDeque::new(), retired: Vec::new() }),
            resting_slots,
        }
    }

    #[inline]
    pub fn directory(&self) -> Loaded<Directory<S>> {
        self.directory.load()
    }

    /// The current record of each key with this hash, with its segment pinned.
    pub fn locate(&self, hash: u64) -> Vec<(Location, Arc<S>)> {
        loop {
            let directory = self.directory();
            let locations = match self.map.get(hash) {
                Location::NONE => return Vec::new(),
                Location::SHARED => self.aside.lock().get(&hash).cloned(),
                location => Some(vec![location]),
            };
            let pin = |location| Some((location, directory.get(location)?.clone()));
            if let Some(found) = locations.and_then(|all| all.into_iter().map(pin).collect()) {
                return found;
            }
        }
    }

    /// Visits every current record of one shard, under that shard's lock.
    pub fn visit(&self, shard: usize, mut visit: impl FnMut(u64, Location)) {
        self.map.visit(shard, |hash, location| match location {
            Location::SHARED => {
                let aside = self.aside.lock();
                aside.get(&hash).into_iter().flatten().for_each(|&one| visit(hash, one));
            }
            _ => visit(hash, location),
        });
    }

    /// Replaces `from` with `to`, only if `from` is still current. A write, a delete (`to` is
    /// `NONE`), an insert under an unused hash (`from` is `NONE`) and a move are all this.
    #[inline]
    pub fn switch(&self, hash: u64, from: Location, to: Location) -> bool {
        self.map.update(hash, |entry| {
            if *entry == Location::SHARED && from != Location::NONE {
                return self.switch_aside(hash, entry, from, to);
            }
            if *entry != from {
                return false;
            }
            *entry = to;
            self.mark(from, to);
            true
        })
    }

    /// Adds a new key, whether or not other keys have its hash.
    pub fn insert(&self, hash: u64, to: Location) {
        self.map.update(hash, |entry| {
            if *entry == Location::NONE {
                *entry = to;
            } else {
                let first = std::mem::replace(entry, Location::SHARED);
                self.aside.lock().entry(hash).or_insert_with(|| vec![first]).push(to);
            }
            self.mark(Location::NONE, to);
        });
    }

    /// Adds those of many records whose hash is unused, far faster than one by one. Returns the
    /// others, with those of one hash in their order.
    pub fn insert_unused(&self, records: &[(u64, Location)]) -> Vec<(u64, Location)> {
        let (directory, mut others) = (self.directory(), Vec::new());
        self.map.add_many(records, |index, added| match records[index] {
            (_, location) if added => directory.mark(location, true),
            other => others.push(other),
        });
        others
    }

    #[cold]
    fn switch_aside(&self, hash: u64, entry: &mut Location, from: Location, to: Location) -> bool {
        let mut aside = self.aside.lock();
        let Some(shared) = aside.get_mut(&hash) else { return false };
        let Some(at) = shared.iter().position(|&location| location == from) else { return false };
        shared[at] = to;
        shared.retain(|location| location.is_record());
        if let [only] = shared[..] {
            *entry = only;
            aside.remove(&hash);
        }
        self.mark(from, to);
        true
    }

    /// Runs under the shard's lock, so the marks of one record's switches cannot pass each other.
    #[inline]
    fn mark(&self, dead: Location, live: Location) {
        let directory = self.directory();
        directory.mark(live, true);
        directory.mark(dead, false);
    }

    /// Gives a new segment a slot, if there is one.
    pub fn install(&self, segment: impl FnOnce(usize) -> S) -> Option<Arc<S>> {
        let mut slots = self.slots.lock();
        let unused = self.directory().slots();
        let reuse = slots.free.len() > self.resting_slots || unused == Location::SLOTS;
        let slot = if reuse { slots.free.pop_front()? } else { unused };
        let segment = Arc::new(segment(slot));
        self.set_slot(slot, Some(segment.clone()));
        Some(segment)
    }

    /// Takes a segment with no current record out of the directory.
    pub fn retire(&self, segment: Arc<S>) {
        let mut slots = self.slots.lock();
        self.set_slot((*segment).as_ref().slot, None);
        slots.retired.push(segment);
    }

    /// Frees the slots of retired segments that nobody reads any more, and returns them.
    pub fn reap(&self) -> Vec<Arc<S>> {
        let mut slots = self.slots.lock();
        let unread = |segment: &mut Arc<S>| Arc::strong_count(segment) == 1;
        let reaped: Vec<Arc<S>> = slots.retired.extract_if(.., unread).collect();
        slots.free.extend(reaped.iter().map(|segment| (**segment).as_ref().slot));
        reaped
    }

    pub fn retired(&self) -> usize {
        self.slots.lock().retired.len()
    }

    /// The caller holds `slots`.
    fn set_slot(&self, slot: usize, segment: Option<Arc<S>>) {
        let mut next = self.directory().0.clone();
        next.resize(next.len().max(slot + 1), None);
        next[slot] = segment;
        self.directory.store(Arc::new(Directory(next)));
    }
}
