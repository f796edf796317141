//! Switching the page table over to the records of a commit.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Live, PageTable, Versions};
use crate::error::Result;
use crate::storage::format::location::{Entry, Location};
use crate::storage::pager::Pager;
use crate::storage::segment::Segment;

/// The most records that enter the page table together.
const MOST_WAVE: usize = 8192;
/// Entering together pays for this share of a full wave.
const LEAST_WAVE_SHARE: usize = 32;
const AHEAD: usize = 12;

/// What an entry's hash had in the page table when the commit began.
#[derive(Clone, Copy, Default)]
pub(crate) struct Replaced {
    /// Its own record, never another hash's; or `NONE`.
    pub location: Location,
    /// The commit that wrote that record, or 0 if that is not known.
    pub seq: u64,
}

/// One commit on its way into a page table. The caller keeps other commits and checkpoints out.
pub(crate) struct Commit<'a> {
    table: &'a PageTable,
    pager: &'a Pager,
    shared_hashes: &'a BTreeSet<u64>,
    /// Where to keep the replaced versions, and the commit's number; `None` if nobody reads yet.
    versions: Option<(&'a Versions, u64)>,
    /// The change in the table's records so far. After a failure it is still right.
    pub gained: Live,
    /// The records that have been replaced so far.
    pub replaced: Live,
}

impl<'a> Commit<'a> {
    #[inline]
    pub fn new(
        table: &'a PageTable,
        pager: &'a Pager,
        shared_hashes: &'a BTreeSet<u64>,
        versions: Option<(&'a Versions, u64)>,
    ) -> Self {
        Self {
            table,
            pager,
            shared_hashes,
            versions,
            gained: Live::default(),
            replaced: Live::default(),
        }
    }

    /// Makes `entries` current, in order. `olds` goes with them, or is empty if no hash is in use.
    #[inline]
    pub fn apply(&mut self, entries: &[Entry], olds: &[Replaced]) -> Result<()> {
        debug_assert!(olds.is_empty() || olds.len() == entries.len());
        let mut olds = olds.chunks(self.full_wave());
        entries
            .chunks(self.full_wave())
            .try_for_each(|wave| self.apply_wave(wave, olds.next().unwrap_or(&[])))
    }

    #[inline]
    fn full_wave(&self) -> usize {
        (self.pager.portions.entries() / 4).min(MOST_WAVE)
    }

    fn apply_wave(&mut self, wave: &[Entry], olds: &[Replaced]) -> Result<()> {
        // A put must not pass a delete of its key, so only a wave of puts may be reordered.
        if wave.len() <= (self.full_wave() / LEAST_WAVE_SHARE).max(1)
            || wave.iter().any(|entry| entry.1.has(Location::TOMBSTONE))
            || olds.iter().any(|old| old.location != Location::NONE)
        {
            return self.apply_each(wave, olds);
        }
        let others = self.table.insert_unused(wave);
        wave.iter().for_each(|entry| self.gained.replace(Location::NONE, entry.1));
        others.iter().for_each(|entry| self.gained.replace(entry.1, Location::NONE));
        self.apply_each(&others, &[])
    }

    fn apply_each(&mut self, entries: &[Entry], olds: &[Replaced]) -> Result<()> {
        for (at, &(hash, written)) in entries.iter().enumerate() {
            if let Some(ahead) = entries.get(at + AHEAD) {
                self.table.view().recent.map().prefetch(ahead.0);
            }
            let (old, to) = (olds.get(at).copied().unwrap_or_default(), written.unless_tombstone());
            let is_shared = !self.shared_hashes.is_empty() && self.shared_hashes.contains(&hash);
            let is_new = !is_shared
                && old.location == Location::NONE
                && self.table.switch(hash, Location::NONE, to);
            let from = if is_new {
                Location::NONE
            } else {
                self.replace((hash, written), old, is_shared)?
            };
            self.replaced.replace(Location::NONE, from);
            self.gained.replace(from, to);
        }
        Ok(())
    }

    /// Switches a key's entry from wherever the Mover has it by now. Returns what it replaced.
    fn replace(&self, (hash, written): Entry, old: Replaced, is_shared: bool) -> Result<Location> {
        let to = written.unless_tombstone();
        loop {
            let mut records = self.table.locate_over(hash, old.location);
            let current =
                if is_shared { self.with_key_of(written, records)? } else { records.pop() };
            let Some((from, segment)) = current else {
                if to.is_record() {
                    self.table.insert(hash, old.location, to);
                }
                return Ok(Location::NONE);
            };

            if let Some((versions, seq)) = self.versions {
                versions.keep((hash, seq, from), if is_shared { 0 } else { old.seq }, segment);
            }
            if self.table.switch(hash, from, to) {
                self.pager.cache.discard(hash);
                return Ok(from);
            }
        }
    }

    /// The one of a shared hash's records that has the key of the record just `written`.
    #[cold]
    fn with_key_of(
        &self,
        written: Location,
        records: Vec<(Location, Arc<Segment>)>,
    ) -> Result<Option<(Location, Arc<Segment>)>> {
        let named = self.pager.record_in(&self.table.view().directory, written)?;
        let found = self.pager.find_key(named.key(), records, None)?;
        Ok(found.map(|found| (found.location, found.segment)))
    }
}
