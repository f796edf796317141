//! Committing: check for colliding hashes, write the proof, then apply the commit.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use foldhash::{HashMap, HashSet};

use super::Engine;
use super::log::Log;
use crate::error::{Error, Result};
use crate::storage::location::Location;
use crate::storage::manifest::Listing;
use crate::storage::pager::Held;
use crate::storage::record::{self, Change};
use crate::storage::segment::Segment;

/// How many records the collision check has in memory at once.
const WAVE: usize = 1024;

/// A written record on its way into the page table.
pub(super) type Entry = (u64, Location);

impl Engine {
    /// Puts or deletes one key. Returns whether the key was there.
    pub fn write(&self, key: &[u8], value: Option<&[u8]>) -> Result<bool> {
        let change = Change { hash: self.hash(key), key, value };
        change.validate()?;
        self.table.map.prefetch(change.hash);
        let mut log = self.log.lock();
        self.writable()?;
        let is_new = self.table.map.get(change.hash) == Location::NONE;
        if is_new && value.is_none() {
            return Ok(false);
        }
        if !is_new {
            self.note_collisions(
                &mut log,
                &[change],
                &mut HashMap::default(),
                &HashSet::default(),
            )?;
        }
        self.commit_to_log(&mut log, &[change], &mut [(0, Location::NONE)])
            .map(|replaced| replaced > 0)
    }

    pub(super) fn commit_small(&self, changes: &[Change<'_>]) -> Result<()> {
        let repeated = repeated(changes.iter().map(|change| change.hash));
        let mut log = self.log.lock();
        self.writable()?;
        let mut first_keys = HashMap::default();
        for wave in self.suspects(changes, |change| change.hash, &repeated).chunks(WAVE) {
            self.note_collisions(&mut log, wave, &mut first_keys, &repeated)?;
        }
        if !changes.is_empty() {
            self.commit_to_log(&mut log, changes, &mut vec![(0, Location::NONE); changes.len()])?;
        }
        Ok(())
    }

    fn commit_to_log(
        &self,
        log: &mut Log,
        changes: &[Change<'_>],
        entries: &mut [Entry],
    ) -> Result<u64> {
        let seq = self.versions.visible() + 1;
        let appender = self.log_with_room(log, changes.iter().map(Change::encoded_len))?;
        let before = appender.tally.total();
        for (at, (change, entry)) in changes.iter().zip(entries.iter_mut()).enumerate() {
            let flags = if at + 1 == changes.len() { record::COMMIT } else { 0 };
            *entry = (change.hash, self.latch(appender.push(change, seq, flags))?);
        }
        self.totals.wrote(appender.tally.total() - before);
        self.latch(self.apply(entries, seq, &log.shared_hashes, true))
    }

    /// Commits a batch that has streamed into durable segments, by naming them in the manifest.
    /// `named` is emptied once the manifest may name them, after which they must not be deleted.
    pub(super) fn commit_staged(
        &self,
        entries: &[Entry],
        listings: &[Listing],
        named: &mut Vec<Arc<Segment>>,
    ) -> Result<()> {
        let repeated = repeated(entries.iter().map(|entry| entry.0));
        let mut log = self.log.lock();
        self.writable()?;
        let mut first_keys = HashMap::default();
        for wave in self.suspects(entries, |entry| entry.0, &repeated).chunks(WAVE) {
            let held = self.read_entries(wave)?;
            let changes: Vec<Change<'_>> =
                held.iter().zip(wave).map(|(held, entry)| held.change(entry.0)).collect();
            self.note_collisions(&mut log, &changes, &mut first_keys, &repeated)?;
        }
        // No open log may run past a commit that its manifest does not know.
        self.end_log(&mut log)?;
        let seq = self.versions.visible() + 1;
        named.drain(..).for_each(|segment| segment.set_batch_seq(seq));
        let mut catalog = self.catalog.lock();
        for mut listing in listings.iter().copied() {
            (listing.born_seq, listing.tally.newest_seq) = (seq - 1, seq);
            self.totals.wrote(listing.tally.total());
            catalog.update(listing);
        }
        catalog.manifest.seq = seq;
        self.publish(&mut catalog)?;
        drop(catalog);
        if repeated.is_empty() && self.totals.records.load(Ordering::Relaxed) == 0 {
            self.table.map.reserve(entries.len());
        }
        self.latch(self.apply(entries, seq, &log.shared_hashes, true)).map(drop)
    }

    /// Reads records whose segments the caller knows to be in the directory.
    pub(super) fn read_entries(&self, entries: &[Entry]) -> Result<Vec<Held>> {
        let directory = self.table.directory();
        let pin = |&(_, location): &Entry| {
            Ok((&**directory.get(location).ok_or(Error::Expired)?, location))
        };
        self.pager
            .records(&entries.iter().map(pin).collect::<Result<Vec<_>>>()?)
            .into_iter()
            .collect()
    }

    /// The items whose hash is in use or occurs twice. Only those can collide.
    fn suspects<T: Copy>(
        &self,
        items: &[T],
        hash: impl Fn(&T) -> u64,
        repeated: &HashSet<u64>,
    ) -> Vec<T> {
        let mut suspects = Vec::new();
        let is_empty = self.totals.records.load(Ordering::Relaxed) == 0;
        if is_empty && repeated.is_empty() {
            return suspects;
        }
        for wave in items.chunks(WAVE * 4) {
            let hashes: Vec<u64> = wave.iter().map(&hash).collect();
            let mut found = vec![Location::NONE; wave.len()];
            if !is_empty {
                self.table.map.get_many(&hashes, &mut (0..wave.len() as u32).collect(), &mut found);
            }
            let suspect =
                |at: &usize| found[*at] != Location::NONE || repeated.contains(&hashes[*at]);
            suspects.extend((0..wave.len()).filter(suspect).map(|at| wave[at]));
        }
        suspects
    }

    /// Publishes each hash that two keys are about to share, before either is committed. That is
    /// what lets recovery take any other hash for its key without reading the old record.
    fn note_collisions(
        &self,
        log: &mut Log,
        changes: &[Change<'_>],
        first_keys: &mut HashMap<u64, Vec<u8>>,
        repeated: &HashSet<u64>,
    ) -> Result<()> {
        let mut shared = BTreeSet::new();
        let mut current = Vec::new();
        for change in changes.iter().filter(|change| !log.shared_hashes.contains(&change.hash)) {
            if repeated.contains(&change.hash)
                && first_keys.entry(change.hash).or_insert_with(|| change.key.to_vec())
                    != change.key
            {
                shared.insert(change.hash);
            }
            current.extend(self.table.locate(change.hash).pop().map(|found| (change, found)));
        }
        let wanted: Vec<_> =
            current.iter().map(|(_, (location, segment))| (&**segment, *location)).collect();
        for ((change, _), old) in current.iter().zip(self.pager.records(&wanted)) {
            match old {
                Ok(old) if old.key() != change.key => shared.extend([change.hash]),
                // A damaged record is taken to be this key's, so that writing over it mends it.
                Ok(_) | Err(Error::Damaged { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        if shared.is_empty() {
            return Ok(());
        }
        // A reader of the open log goes by the manifest that named it, which lacks these hashes.
        self.end_log(log)?;
        log.shared_hashes.extend(&shared);
        let mut catalog = self.catalog.lock();
        catalog.manifest.shared_hashes.extend(shared);
        self.publish(&mut catalog)
    }
}

/// The hashes that occur more than once.
fn repeated(hashes: impl ExactSizeIterator<Item = u64> + Clone) -> HashSet<u64> {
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
    suspects.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]).collect()
}
