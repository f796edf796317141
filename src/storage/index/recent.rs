//! The page table's top layer: exact entries in a concurrent map. In a store in memory it is the
//! whole table. `tests/loom` includes this file as it is.

use std::collections::HashMap;

use super::sync::{AtomicU64, Location, Map, Mutex, Ordering};

/// The value of an entry that hides a record in the layers below.
const DELETED: u64 = 2;
/// Set in an entry whose hash the layers below do not have. No live record has the flag otherwise.
const FRESH: u64 = Location::TOMBSTONE;

/// An entry as callers see it.
#[inline]
fn plain(stored: Location) -> Location {
    let value = stored.0 & !FRESH;
    Location(if value == DELETED { 0 } else { value })
}

pub(crate) struct Recent {
    map: Map,
    /// The locations of hashes that several keys share. Changed only under the hash's shard lock.
    aside: Mutex<HashMap<u64, Vec<Location>>>,
    /// With layers below, an entry is never removed. So a hash without one is as it is below.
    is_layered: bool,
    /// Counted only with layers below.
    entries: AtomicU64,
    /// The entries that it started with, which no checkpoint can take away.
    inherited: u64,
}

impl Recent {
    pub fn new(is_layered: bool) -> Self {
        let (map, aside) = (Map::default(), Mutex::new(HashMap::new()));
        Self { map, aside, is_layered, entries: AtomicU64::new(0), inherited: 0 }
    }

    #[inline]
    pub fn is_layered(&self) -> bool {
        self.is_layered
    }

    #[inline]
    pub fn entries(&self) -> u64 {
        self.entries.load(Ordering::Acquire)
    }

    /// The entries that it has gained since it became the top layer.
    #[inline]
    pub fn new_entries(&self) -> u64 {
        self.entries() - self.inherited
    }

    #[inline]
    pub fn map(&self) -> &Map {
        &self.map
    }

    /// What an entry of the map says. `None` leaves the answer to the layers below.
    #[inline]
    pub fn decode(&self, stored: Location) -> Option<Location> {
        (stored != Location::NONE || !self.is_layered).then(|| plain(stored))
    }

    /// Whether it leaves every answer to the layers below.
    #[inline]
    pub fn is_blank(&self) -> bool {
        self.is_layered && self.entries() == 0
    }

    #[inline]
    pub fn get(&self, hash: u64) -> Option<Location> {
        if self.is_blank() { None } else { self.decode(self.map.get(hash)) }
    }

    /// The records of a hash whose entry is `SHARED`, unless it has ceased to be.
    pub fn sharing(&self, hash: u64) -> Option<Vec<Location>> {
        self.aside.lock().get(&hash).cloned()
    }

    /// Like `sharing`, for a hash whose entry was `location`.
    pub fn sharing_if(&self, location: Location, hash: u64) -> Vec<Location> {
        (location == Location::SHARED).then(|| self.sharing(hash)).flatten().unwrap_or_default()
    }

    pub fn shared_entries(&self) -> Vec<(u64, Location)> {
        let aside = self.aside.lock();
        let mut all: Vec<(u64, Location)> =
            aside.iter().flat_map(|(&hash, all)| all.iter().map(move |&one| (hash, one))).collect();
        all.sort_unstable();
        all
    }

    /// Visits each hash with its entry, and says whether the layers below have a record for it.
    pub fn visit(&self, mut visit: impl FnMut(u64, Location, bool)) {
        self.map.visit(|hash, stored| visit(hash, plain(stored), !stored.has(FRESH)));
    }

    /// Changes an entry under its shard's lock. `below` is what it counts as if there is none.
    /// `change` returns the new location, or `None` to leave it.
    #[inline]
    fn update(
        &self,
        hash: u64,
        below: Location,
        change: impl FnOnce(Location) -> Option<Location>,
    ) -> bool {
        self.map.update(hash, |stored| {
            let is_new = self.is_layered && *stored == Location::NONE;
            let Some(to) = change(if is_new { below } else { plain(*stored) }) else {
                return false;
            };
            if !self.is_layered {
                *stored = to;
                return true;
            }
            if is_new {
                self.entries.fetch_add(1, Ordering::AcqRel);
            }
            let fresh = if is_new && below == Location::NONE { FRESH } else { stored.0 & FRESH };
            *stored = Location(if to == Location::NONE { DELETED } else { to.0 } | fresh);
            true
        })
    }

    /// Replaces `from` with `to` if `from` is still current, and then runs `switched` under the
    /// shard's lock. The caller found `from` since this layer became the top one.
    #[inline]
    pub fn switch(&self, hash: u64, from: Location, to: Location, switched: impl FnOnce()) -> bool {
        self.update(hash, from, |current| {
            let next = match current {
                Location::SHARED if from != Location::NONE => self.switch_aside(hash, from, to),
                _ => (current == from).then_some(to),
            };
            next.inspect(|_| switched())
        })
    }

    #[cold]
    fn switch_aside(&self, hash: u64, from: Location, to: Location) -> Option<Location> {
        let mut aside = self.aside.lock();
        let shared = aside.get_mut(&hash)?;
        *shared.iter_mut().find(|location| **location == from)? = to;
        shared.retain(|location| location.is_record());
        let [only] = shared[..] else { return Some(Location::SHARED) };
        aside.remove(&hash);
        Some(only)
    }

    /// Adds a new key, whether or not other keys have its hash.
    pub fn insert(&self, hash: u64, below: Location, to: Location, inserted: impl FnOnce()) {
        self.update(hash, below, |first| {
            inserted();
            if first == Location::NONE {
                return Some(to);
            }
            self.aside.lock().entry(hash).or_insert_with(|| vec![first]).push(to);
            Some(Location::SHARED)
        });
    }

    /// Adds many records that the layers below lack, far faster than one by one. `done` hears, under
    /// the shard's lock, each one's index and whether it was added; it is not if it has an entry.
    pub fn insert_unused(&self, records: &[(u64, Location)], mut done: impl FnMut(usize, bool)) {
        let (flags, mut added) = (if self.is_layered { FRESH } else { 0 }, 0);
        self.map.add_many(records, flags, |index, is_added| {
            added += u64::from(is_added && self.is_layered);
            done(index, is_added);
        });
        self.entries.fetch_add(added, Ordering::AcqRel);
    }

    /// An empty layer to go on top of this one. Shared hashes never sink, so it has those.
    pub fn successor(&self) -> Self {
        Self::of_shared(&self.shared_entries())
    }

    /// A layer with only these records, whose hashes the layers below lack.
    pub fn of_shared(entries: &[(u64, Location)]) -> Self {
        let next = Self::new(true);
        for &(hash, location) in entries {
            next.insert(hash, Location::NONE, location, || {});
        }
        Self { inherited: next.entries(), ..next }
    }

    /// Takes back the entries of the layer that this one succeeded, which is about to go.
    pub fn absorb(&self, older: &Self) {
        older.map.visit(|hash, theirs| {
            self.map.update(hash, |ours| {
                if *ours == Location::NONE {
                    self.entries.fetch_add(1, Ordering::AcqRel);
                    *ours = theirs;
                }
                *ours = Location(ours.0 & !FRESH | theirs.0 & FRESH);
            });
        });
    }
}
