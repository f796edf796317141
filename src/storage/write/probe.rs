//! Finding what each write of a commit replaces.
//!
//! That may take reads, so it is done outside the log's lock. Under the lock a probe only has to
//! find that the page table still says what it said.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::keys::{Comparison, Relation, relation};
use crate::error::Result;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::record::Change;
use crate::storage::index::{Replaced, View};
use crate::storage::shared::Shared;

const AHEAD: usize = 12;

/// The writes of one commit.
#[derive(Clone, Copy)]
pub(super) enum Writes<'a> {
    /// Not yet written.
    Buffered(&'a [Change<'a>]),
    /// In segments that are in the directory.
    Staged(&'a [Entry]),
}

impl Writes<'_> {
    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Buffered(changes) => changes.len(),
            Self::Staged(entries) => entries.len(),
        }
    }

    #[inline]
    pub fn hash(self, at: usize) -> u64 {
        match self {
            Self::Buffered(changes) => changes[at].hash,
            Self::Staged(entries) => entries[at].0,
        }
    }

    /// Compares the key of each write in `asked` with the record beside it.
    fn compare(
        self,
        shared: &Shared,
        view: &View,
        asked: Vec<(usize, Location)>,
        answer: impl FnMut(usize, Relation),
    ) -> Result<()> {
        let mut comparison = Comparison::new(shared, &view.directory, answer);
        match self {
            Self::Buffered(changes) => {
                for (at, old) in asked {
                    comparison.ask(at, changes[at].hash, changes[at].key, old)?;
                }
                comparison.finish()
            }
            Self::Staged(entries) => {
                let pairs = asked.into_iter().map(|(at, old)| (at, entries[at], old));
                comparison.ask_stored(&mut pairs.collect::<Vec<_>>())
            }
        }
    }

    /// The hashes that two different keys among the writes have.
    pub fn colliding(self, shared: &Shared) -> Result<BTreeSet<u64>> {
        let mut first_of: HashMap<u64, Option<usize>> =
            repeated((0..self.len()).map(|at| self.hash(at))).map(|hash| (hash, None)).collect();
        let (mut found, mut asked) = (BTreeSet::new(), Vec::new());
        if first_of.is_empty() {
            return Ok(found);
        }
        for at in 0..self.len() {
            let Some(first) = first_of.get_mut(&self.hash(at)) else { continue };
            match (*first.get_or_insert(at), self) {
                (first, _) if first == at => {}
                (first, Self::Staged(entries)) => asked.push((at, entries[first].1)),
                (first, Self::Buffered(changes)) if changes[first].key != changes[at].key => {
                    found.insert(self.hash(at));
                }
                _ => {}
            }
        }
        self.compare(shared, &shared.table.view(), asked, |at, relation| {
            if !matches!(relation, Relation::Same { .. }) {
                found.insert(self.hash(at));
            }
        })?;
        Ok(found)
    }
}

/// What the page table offered for one write's hash, and what that was.
#[derive(Clone, Copy, Default)]
pub(super) struct Probe {
    seen: Location,
    /// `None` until the record has been looked at, and if there is none.
    relation: Option<Relation>,
    /// The era of the view that gave `seen`, if finding that may have taken a read.
    fetched_in: Option<u64>,
}

impl Probe {
    #[inline]
    fn is_settled_at(&self, location: Location) -> bool {
        self.seen == location && (self.relation.is_some() || !location.is_record())
    }

    /// Whether its record has still to be looked at.
    pub fn is_open(&self) -> bool {
        !self.is_settled_at(self.seen)
    }

    #[inline]
    pub fn collides(&self) -> bool {
        self.relation == Some(Relation::Collides)
    }

    /// Whether it is sure that the key has no record.
    #[inline]
    pub fn is_absent(&self) -> bool {
        self.seen == Location::NONE
            || matches!(self.relation, Some(Relation::Unrelated | Relation::Collides))
    }

    #[inline]
    pub fn replaced(&self) -> Replaced {
        match self.relation {
            Some(Relation::Same { seq }) => Replaced { location: self.seen, seq },
            Some(Relation::Collides | Relation::Damaged) => {
                Replaced { location: self.seen, seq: 0 }
            }
            Some(Relation::Unrelated) | None => Replaced::default(),
        }
    }
}

/// Brings the probes up to `view` as far as that takes no read. Returns whether it did for all. The caller
/// holds the log's lock.
#[inline]
pub(super) fn settle_at_hand(
    shared: &Shared,
    view: &View,
    writes: Writes<'_>,
    probes: &mut [Probe],
) -> bool {
    let mut is_settled = true;
    for (at, probe) in probes.iter_mut().enumerate() {
        if at + AHEAD < writes.len() {
            view.prefetch(writes.hash(at + AHEAD));
        }
        // Within an era, what the layers in memory do not have stays as it is.
        let fetched = (probe.fetched_in == Some(view.era)).then_some(probe.seen);
        let Some(seen) = view.peek(writes.hash(at)).or(fetched) else { return false };
        if !probe.is_settled_at(seen) {
            let at_hand = || {
                let (Writes::Buffered(changes), segment) = (writes, view.directory.get(seen)?)
                else {
                    return None;
                };
                let Change { hash, key, .. } = changes[at];
                if let Some(old) = shared.pager.record_at_hand(segment, seen) {
                    return Some(relation(shared, hash, key, segment, &old.into()));
                }
                let (old, _) =
                    shared.pager.cached_record(hash).filter(|(old, _)| old.key() == key)?;
                Some(Relation::Same { seq: old.record.seq })
            };
            *probe = Probe { seen, relation: at_hand(), fetched_in: None };
            is_settled &= probe.is_settled_at(seen);
        }
    }
    is_settled
}

/// Brings the probes up to `view`, but for records that are newer than its directory. The caller
/// holds the view for as long as it uses them, so that no location comes to mean another record.
pub(super) fn settle(
    shared: &Shared,
    view: &View,
    writes: Writes<'_>,
    probes: &mut [Probe],
) -> Result<()> {
    let hashes: Vec<u64> = (0..writes.len()).map(|at| writes.hash(at)).collect();
    let found = view.get_all(&hashes)?;
    let mut asked = Vec::new();
    for (at, (probe, seen)) in probes.iter_mut().zip(found).enumerate() {
        probe.fetched_in = Some(view.era);
        if !probe.is_settled_at(seen) {
            (probe.seen, probe.relation) = (seen, None);
            asked.extend(view.directory.get(seen).map(|_| (at, seen)));
        }
    }
    let mut damaged = Vec::new();
    writes.compare(shared, view, asked, |at, relation| match relation {
        Relation::Damaged => damaged.push((hashes[at], at)),
        relation => probes[at].relation = Some(relation),
    })?;
    // A damaged record with this very hash is taken to be the key's, so that writing over it mends it.
    damaged.sort_unstable();
    let exact = view.get_exactly(&damaged.iter().map(|it| it.0).collect::<Vec<_>>())?;
    for ((_, at), exact) in damaged.into_iter().zip(exact) {
        let is_own = exact == probes[at].seen;
        probes[at].relation = Some(if is_own { Relation::Damaged } else { Relation::Unrelated });
    }
    Ok(())
}

/// The hashes that occur more than once.
pub(super) fn repeated(
    hashes: impl ExactSizeIterator<Item = u64> + Clone,
) -> impl Iterator<Item = u64> {
    // A hash that repeats finds its bit set. So do a few others, which sorting then rules out.
    let words = (hashes.len() / 4).next_power_of_two();
    let place = |hash: u64| ((hash >> 6) as usize & (words - 1), 1u64 << (hash % 64));
    let mut bits = vec![[0u64; 2]; words];
    for (word, bit) in hashes.clone().map(place) {
        let [once, twice] = &mut bits[word];
        *twice |= *once & bit;
        *once |= bit;
    }
    let may_repeat = |&hash: &u64| bits[place(hash).0][1] & place(hash).1 != 0;
    let mut suspects: Vec<u64> = hashes.filter(may_repeat).collect();
    suspects.sort_unstable();
    (1..suspects.len())
        .filter_map(move |at| Some(suspects[at]).filter(|&it| it == suspects[at - 1]))
}
