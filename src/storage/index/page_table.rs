//! Which copy of each record is current, and which segments hold them.
//!
//! The table has up to three layers, and the highest that knows a hash answers: recent changes, the
//! changes that a checkpoint is writing out, and the compact layer. Only the first is ever changed.
//!
//! `tests/loom` includes this file as it is, so it takes every concurrent type from `sync`.

use std::collections::VecDeque;

use super::directory::{Directory, Occupancy};
use super::recent::Recent;
use super::sync::{Arc, Loaded, Location, Mutex, Swap};

/// The bottom layer. It keeps part of each hash, so for a hash that it lacks it may name the record
/// of another key.
pub(crate) trait Compact: Clone {
    type Error;

    fn candidate(&self, hash: u64) -> Result<Location, Self::Error>;
}

/// The layers and segments at one moment. The top layer goes on changing until a checkpoint.
///
/// Load it *after* choosing the commit to read at and *before* a lookup. Then it has that commit,
/// and the slot of a location is either the right segment or, if that is newer, empty.
pub(crate) struct View<S, C> {
    pub directory: Directory<S>,
    pub recent: Arc<Recent>,
    pub frozen: Option<Arc<Recent>>,
    pub compact: C,
    /// Rises whenever changes leave the top layer, or the whole table is replaced.
    pub era: u64,
}

impl<S, C: Clone> Clone for View<S, C> {
    fn clone(&self) -> Self {
        Self {
            directory: self.directory.clone(),
            recent: self.recent.clone(),
            frozen: self.frozen.clone(),
            compact: self.compact.clone(),
            era: self.era,
        }
    }
}

impl<S, C: Compact> View<S, C> {
    /// What the layers with whole hashes say, if anything.
    #[inline]
    pub fn exact(&self, hash: u64) -> Option<Location> {
        self.recent.get(hash).or_else(|| self.frozen.as_ref()?.get(hash))
    }

    /// Where a hash's record is, if it has one. If not, this is `NONE` or another key's record.
    #[inline]
    pub fn get(&self, hash: u64) -> Result<Location, C::Error> {
        match self.exact(hash) {
            Some(location) => Ok(location),
            None => self.compact.candidate(hash).map(|location| self.unless_retired(location)),
        }
    }

    /// The compact layer is older than the directory, so a record of a missing segment is the
    /// superseded one of another key.
    #[inline]
    pub fn unless_retired(&self, candidate: Location) -> Location {
        if self.directory.get(candidate).is_some() { candidate } else { Location::NONE }
    }

    /// The records behind an entry, with their segments. `None` asks for a newer view.
    fn pin(&self, hash: u64, entry: Location) -> Option<Vec<(Location, Arc<S>)>> {
        let pin = |location| Some((location, self.directory.get(location)?.clone()));
        match entry {
            Location::NONE => Some(Vec::new()),
            Location::SHARED => self.recent.sharing(hash)?.into_iter().map(pin).collect(),
            location => Some(vec![pin(location)?]),
        }
    }
}

struct Slots<S> {
    /// Each with the number of the fold after which no layer has a location in it.
    free: VecDeque<(usize, u64)>,
    /// Out of the directory, but perhaps still being read.
    retired: Vec<Arc<S>>,
    /// How often the compact layer has caught up with the changes above it.
    folds: u64,
}

pub(crate) struct PageTable<S, C> {
    view: Swap<View<S, C>>,
    /// Its lock is the right to replace the view.
    slots: Mutex<Slots<S>>,
    /// This many freed slots wait before one is used again, so that page numbers seldom repeat.
    resting_slots: usize,
}

impl<S: AsRef<Occupancy>, C: Compact> PageTable<S, C> {
    pub fn new(directory: Directory<S>, recent: Recent, compact: C, resting_slots: usize) -> Self {
        let view = View { directory, recent: Arc::new(recent), frozen: None, compact, era: 0 };
        let slots = Slots { free: VecDeque::new(), retired: Vec::new(), folds: 0 };
        Self { view: Swap::new(Arc::new(view)), slots: Mutex::new(slots), resting_slots }
    }

    #[inline]
    pub fn view(&self) -> Loaded<View<S, C>> {
        self.view.load()
    }

    /// The current record of each key with this hash, with its segment pinned; or, if there is no
    /// such key, perhaps another's record.
    pub fn locate(&self, hash: u64) -> Result<Vec<(Location, Arc<S>)>, C::Error> {
        loop {
            let view = self.view();
            if let Some(found) = view.pin(hash, view.get(hash)?) {
                return Ok(found);
            }
        }
    }

    /// Like `locate`, for a caller that knows what the layers under the top one have for the hash.
    pub fn locate_over(&self, hash: u64, below: Location) -> Vec<(Location, Arc<S>)> {
        loop {
            let view = self.view();
            let entry = view.recent.get(hash).unwrap_or_else(|| view.unless_retired(below));
            if let Some(found) = view.pin(hash, entry) {
                return found;
            }
        }
    }

    /// Whether a hash is surely still at the `location` that `earlier` gave for it. It never takes a read.
    #[inline]
    pub fn still_has(&self, earlier: &View<S, C>, hash: u64, location: Location) -> bool {
        let view = self.view();
        view.era == earlier.era && view.recent.get(hash).is_none_or(|now| now == location)
    }

    /// Replaces `from` with `to`, only if `from` is still current. A write, a delete (`to` is
    /// `NONE`), an insert under an unused hash (`from` is `NONE`) and a move are all this.
    ///
    /// The caller knows `from` to be this hash's own record, and keeps `freeze` from running between
    /// finding it and this call.
    #[inline]
    pub fn switch(&self, hash: u64, from: Location, to: Location) -> bool {
        let view = self.view();
        // Under the shard's lock, the marks of one record's switches cannot pass each other.
        view.recent.switch(hash, from, to, || {
            view.directory.mark(to, true);
            view.directory.mark(from, false);
        })
    }

    /// Adds a new key, whether or not other keys have its hash. `below` is as for `locate_over`.
    pub fn insert(&self, hash: u64, below: Location, to: Location) {
        let view = self.view();
        view.recent.insert(hash, below, to, || view.directory.mark(to, true));
    }

    /// Adds those of many records whose hash is unused, which the lower layers all lack. Returns
    /// the others, with those of one hash in their order.
    pub fn insert_unused(&self, records: &[(u64, Location)]) -> Vec<(u64, Location)> {
        let (view, mut others) = (self.view(), Vec::new());
        view.recent.insert_unused(records, |index, added| match records[index] {
            (_, location) if added => view.directory.mark(location, true),
            other => others.push(other),
        });
        others
    }

    /// Starts an empty top layer, and returns the old one, which no longer changes. Nobody may be
    /// switching. `thaw` or `settle_on` must follow.
    pub fn freeze(&self) -> Arc<Recent> {
        let _slots = self.slots.lock();
        let frozen = self.view().recent.clone();
        self.edit(|view| {
            debug_assert!(view.frozen.is_none(), "checkpoints take turns");
            (view.recent, view.frozen) = (Arc::new(frozen.successor()), Some(frozen.clone()));
            view.era += 1;
        });
        frozen
    }

    /// Undoes `freeze`, while writes go on.
    pub fn thaw(&self) {
        let view = self.view();
        view.frozen.iter().for_each(|frozen| view.recent.absorb(frozen));
        let _slots = self.slots.lock();
        self.edit(|view| view.frozen = None);
    }

    /// Replaces the compact layer with one that differs only in what the layers above hide.
    pub fn set_compact(&self, compact: C) {
        let _slots = self.slots.lock();
        self.edit(|view| view.compact = compact);
    }

    /// Replaces the compact layer with one that gives the same answers. Any thread may, at any time.
    pub fn edit_compact(&self, edit: impl FnOnce(&C) -> C) {
        let _slots = self.slots.lock();
        self.edit(|view| view.compact = edit(&view.compact));
    }

    /// Drops the frozen layer for a compact one that has all of it. With `recent`, replaces the top
    /// layer too. No segment has been retired since the changes that `compact` has were frozen.
    pub fn settle_on(&self, compact: C, recent: Option<Arc<Recent>>) {
        let mut slots = self.slots.lock();
        slots.folds += 1;
        self.edit(|view| {
            (view.frozen, view.compact, view.era) = (None, compact, view.era + 1);
            recent.into_iter().for_each(|recent| view.recent = recent);
        });
    }

    /// Gives a new segment a slot, if there is one.
    pub fn install(&self, segment: impl FnOnce(usize) -> S) -> Option<Arc<S>> {
        let mut slots = self.slots.lock();
        let unused = self.view().directory.slots();
        let reuse = slots.free.len() > self.resting_slots || unused == Location::SLOTS;
        let folds = slots.folds;
        let slot = match slots.free.pop_front_if(|(_, needed)| reuse && *needed <= folds) {
            Some((slot, _)) => slot,
            None => Some(unused).filter(|&slot| slot < Location::SLOTS)?,
        };
        let segment = Arc::new(segment(slot));
        self.edit(|view| view.directory.set(slot, Some(segment.clone())));
        Some(segment)
    }

    /// Takes a segment with no current record out of the directory.
    pub fn retire(&self, segment: Arc<S>) {
        let mut slots = self.slots.lock();
        self.edit(|view| view.directory.set((*segment).as_ref().slot, None));
        slots.retired.push(segment);
    }

    /// Frees the slots of retired segments that nobody reads any more, and returns them.
    pub fn reap(&self) -> Vec<Arc<S>> {
        let mut slots = self.slots.lock();
        let unread = |segment: &mut Arc<S>| Arc::strong_count(segment) == 1;
        let reaped: Vec<Arc<S>> = slots.retired.extract_if(.., unread).collect();
        // A superseded entry of the compact layer can be taken for another key's. Until the next
        // fold drops it, it must not lead into the middle of some other segment.
        let needed = slots.folds + u64::from(self.view().recent.is_layered());
        slots.free.extend(reaped.iter().map(|segment| ((**segment).as_ref().slot, needed)));
        reaped
    }

    pub fn retired(&self) -> usize {
        self.slots.lock().retired.len()
    }

    /// The caller holds `slots`.
    fn edit(&self, edit: impl FnOnce(&mut View<S, C>)) {
        let mut next = View::clone(&self.view());
        edit(&mut next);
        self.view.store(Arc::new(next));
    }
}
