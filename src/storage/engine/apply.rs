//! Switching the page table over to the records of a commit.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use super::Engine;
use super::commit::Entry;
use crate::error::Result;
use crate::storage::location::Location;
use crate::storage::pager::Held;

/// How many records enter the page table together, and the fewest for which that pays.
pub(super) const WAVE: usize = if cfg!(test) { 6 } else { 8192 };
const MIN_WAVE: usize = if cfg!(test) { 2 } else { 256 };
const AHEAD: usize = 12;

/// What a commit has changed so far. The sums wrap, since they may fall.
#[derive(Default)]
struct Changed {
    replaced: u64,
    records: u64,
    bytes: u64,
}

impl Changed {
    #[inline]
    fn count(&mut self, from: Location, to: Location) {
        let (was, is) = (u64::from(from.is_record()), u64::from(to.is_record()));
        self.replaced += was;
        self.records = self.records.wrapping_add(is).wrapping_sub(was);
        self.bytes = self.bytes.wrapping_add(to.bytes()).wrapping_sub(from.bytes());
    }
}

impl Engine {
    /// Makes `entries` current, in order, as commit `seq`. Returns how many records they replaced.
    /// The caller holds the log's lock.
    pub(super) fn apply(
        &self,
        entries: &[Entry],
        seq: u64,
        shared: &BTreeSet<u64>,
        has_readers: bool,
    ) -> Result<u64> {
        self.versions.begin(seq);
        let (mut changed, keep_until) = (Changed::default(), has_readers.then_some(seq));
        let outcome = (entries.chunks(WAVE))
            .try_for_each(|wave| self.apply_wave(wave, shared, keep_until, &mut changed));
        // A read-only store tries again after a failure, and then finds these changes made.
        self.totals.records.fetch_add(changed.records, Ordering::Relaxed);
        self.totals.live.fetch_add(changed.bytes, Ordering::Relaxed);
        outcome?;
        self.versions.publish(seq, changed.replaced > 0);
        Ok(changed.replaced)
    }

    fn apply_wave(
        &self,
        wave: &[Entry],
        shared: &BTreeSet<u64>,
        keep_until: Option<u64>,
        changed: &mut Changed,
    ) -> Result<()> {
        // A put must not pass a delete of its key, so only a wave of puts may be reordered.
        if wave.len() < MIN_WAVE || wave.iter().any(|entry| entry.1.has(Location::TOMBSTONE)) {
            return self.apply_each(wave, shared, keep_until, changed);
        }
        let others = self.table.insert_unused(wave);
        let bytes = |entries: &[Entry]| entries.iter().map(|it| it.1.bytes()).sum::<u64>();
        changed.records = changed.records.wrapping_add((wave.len() - others.len()) as u64);
        changed.bytes = changed.bytes.wrapping_add(bytes(wave) - bytes(&others));
        self.apply_each(&others, shared, keep_until, changed)
    }

    fn apply_each(
        &self,
        entries: &[Entry],
        shared: &BTreeSet<u64>,
        keep_until: Option<u64>,
        changed: &mut Changed,
    ) -> Result<()> {
        for (at, &(hash, location)) in entries.iter().enumerate() {
            if let Some(ahead) = entries.get(at + AHEAD) {
                self.table.map.prefetch(ahead.0);
            }
            let to = if location.has(Location::TOMBSTONE) { Location::NONE } else { location };
            let is_shared = !shared.is_empty() && shared.contains(&hash);
            let mut from = Location::NONE;
            if is_shared || !self.table.switch(hash, from, to) {
                let named =
                    if is_shared { self.read_entries(&[(hash, location)])?.pop() } else { None };
                from = self.replace(hash, named.as_ref().map(Held::key), to, keep_until)?;
            }
            changed.count(from, to);
        }
        Ok(())
    }

    /// Switches a key's entry from wherever the Mover has it by now. `key` tells a shared hash's
    /// records apart.
    fn replace(
        &self,
        hash: u64,
        key: Option<&[u8]>,
        to: Location,
        keep_until: Option<u64>,
    ) -> Result<Location> {
        loop {
            let current = match key {
                Some(key) => {
                    self.current(hash, key, None)?.map(|found| (found.location, found.segment))
                }
                None => self.table.locate(hash).pop(),
            };
            let Some((from, segment)) = current else {
                if to.is_record() {
                    self.table.insert(hash, to);
                }
                return Ok(Location::NONE);
            };
            if let Some(seq) = keep_until {
                self.versions.keep((hash, seq, from), segment);
            }
            if self.table.switch(hash, from, to) {
                return Ok(from);
            }
        }
    }
}
