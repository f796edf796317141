//! The stored page table: sorted runs with whole hashes, of which the newest that has a hash counts.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::filter::Filter;
use super::run_file::{Part, RunFile};
use crate::error::Result;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::run::RunListing;
use crate::storage::pager::{IoCost, Pager};

/// A pass over the runs has at most this many entries in memory at once. More would not fit the
/// processor's caches.
const MOST_SLICE_ENTRIES: usize = 1 << 17;
/// The filters of the newer runs take at most one part in this many of the page table's memory.
const FILTER_SHARE: usize = 4;

/// The slot that a segment has in this process, and its length.
pub(crate) type Placed = Option<(usize, usize)>;

#[derive(Clone)]
pub(crate) struct Run {
    pub file: Arc<RunFile>,
    /// For a run that another process wrote, what has become of the segment in each of its slots.
    pub slots: Option<Arc<[Placed]>>,
}

impl From<Arc<RunFile>> for Run {
    fn from(file: Arc<RunFile>) -> Self {
        Self { file, slots: None }
    }
}

impl Run {
    /// `None` for a location that cannot be right. A record whose segment has been cleaned is
    /// gone: if it lives on, its copy is newer than the run.
    #[inline]
    fn translate(&self, location: Location) -> Option<Location> {
        let Some(slots) = self.slots.as_ref() else { return Some(location) };
        if location.unless_tombstone() == Location::NONE {
            return Some(Location::NONE);
        }
        let Some((slot, end)) = *slots.get(location.slot())? else { return Some(Location::NONE) };
        (location.offset() < end && location.bytes() > 0).then(|| location.in_slot(slot))
    }
}

#[derive(Clone)]
pub(crate) struct Runs {
    pub(super) pager: Arc<Pager>,
    /// Oldest first.
    runs: Arc<[Run]>,
}

impl Runs {
    pub fn new(pager: Arc<Pager>, runs: impl IntoIterator<Item = Run>) -> Self {
        Self { pager, runs: runs.into_iter().collect() }
    }

    pub fn list(&self) -> &[Run] {
        &self.runs
    }

    /// The oldest `kept` runs, and then `newer`.
    pub fn replacing(&self, kept: usize, newer: impl IntoIterator<Item = Arc<RunFile>>) -> Self {
        let kept = self.runs[..kept].iter().cloned();
        Self::new(self.pager.clone(), kept.chain(newer.into_iter().map(Run::from)))
    }

    pub fn with(&self, newer: impl IntoIterator<Item = Arc<RunFile>>) -> Self {
        self.replacing(self.runs.len(), newer)
    }

    pub fn listings(&self) -> Vec<RunListing> {
        self.runs.iter().map(|run| run.file.listing).collect()
    }

    pub fn entries(&self) -> u64 {
        self.runs.iter().map(|run| run.file.listing.entries).sum()
    }

    pub fn is_damaged(&self) -> bool {
        self.runs.iter().any(|run| run.file.is_damaged())
    }

    /// Whether one of them lies in a temporary file. Only the newest can.
    #[inline]
    pub fn has_private(&self) -> bool {
        self.runs.last().is_some_and(|run| run.file.is_private())
    }

    /// How many of the oldest runs have no room for a filter. The very oldest needs none, since it is
    /// asked last.
    pub fn unfiltered(&self) -> usize {
        let mut room = Some(self.pager.portions.table_bytes / FILTER_SHARE);
        let fitting = self.runs.iter().skip(1).rev().take_while(|run| {
            room =
                room.and_then(|room| room.checked_sub(Filter::bytes_for(run.file.listing.entries)));
            room.is_some()
        });
        self.runs.len() - fitting.count()
    }

    /// Makes the filters that there is room for, so that a look-up reads only the run that has its hash.
    pub(super) fn make_filters(&self) -> Result<()> {
        let lacking = self.runs[self.unfiltered()..].iter().filter(|run| !run.file.has_filter());
        lacking.into_iter().try_for_each(|run| run.file.make_filter(&self.pager))
    }

    /// Ranges that cover all hashes in order, each small enough to read whole.
    pub fn slices(&self) -> impl Iterator<Item = RangeInclusive<u64>> + use<> {
        let size = (self.pager.portions.entries() / 2).min(MOST_SLICE_ENTRIES);
        let count = u128::from(self.entries() / size as u64 + 1);
        let start = move |slice: u128| (slice << 64) / count;
        (0..count).map(move |slice| start(slice) as u64..=(start(slice + 1) - 1) as u64)
    }

    /// Hands `visit` the entries of each part, with its place in `wanted`. The parts are read in waves.
    fn read(
        &self,
        wanted: &[(&Run, Part)],
        mut visit: impl FnMut(usize, &[Entry]) -> Result<()>,
    ) -> Result<()> {
        let (mut parts, mut done) =
            (wanted.iter().map(|(run, part)| (&*run.file, part.clone())).peekable(), 0);
        while parts.peek().is_some() {
            let (mut wave, mut room) = (Vec::new(), self.wave_bytes());
            while let Some((run, part)) = parts.next_if(|_| room > 0) {
                room = room.saturating_sub(run.bytes_of(&part).len());
                wave.push((run, part));
            }
            for entries in RunFile::read(&self.pager, &wave)? {
                visit(done, &entries)?;
                done += 1;
            }
        }
        Ok(())
    }

    fn wave_bytes(&self) -> usize {
        self.pager.portions.transfer_bytes() * self.pager.backend.read_ahead()
    }

    fn translated(&self, (run, part): &(&Run, Part), location: Location) -> Result<Location> {
        run.translate(location)
            .ok_or_else(|| run.file.damaged_at(&self.pager, run.file.bytes_of(part).start))
    }

    /// Every entry in each range, by hash and then oldest first. Superseded ones are among them.
    pub fn history(&self, ranges: &[RangeInclusive<u64>]) -> Result<Vec<Vec<Entry>>> {
        let (mut wanted, mut owners) = (Vec::new(), Vec::new());
        for (owner, range) in ranges.iter().enumerate() {
            for run in self.runs.iter() {
                let frames = run.file.footer.frames_of(*range.start(), *range.end());
                if !frames.is_empty() {
                    wanted.push((run, Part::Frames(frames)));
                    owners.push(owner);
                }
            }
        }
        let mut found = vec![Vec::new(); ranges.len()];
        self.read(&wanted, |at, entries| {
            let (inside, found) = (within(entries, &ranges[owners[at]]), &mut found[owners[at]]);
            found.reserve(inside.len());
            for &(hash, location) in inside {
                found.push((hash, self.translated(&wanted[at], location)?));
            }
            Ok(())
        })?;
        // The sort is stable, and merges sorted stretches.
        found.iter_mut().for_each(|entries| entries.sort_by_key(|entry| entry.0));
        Ok(found)
    }

    /// The records in each range, by hash.
    pub fn records(&self, ranges: &[RangeInclusive<u64>]) -> Result<Vec<Vec<Entry>>> {
        let mut found = self.history(ranges)?;
        for entries in &mut found {
            keep_newest(entries);
            entries.retain(|entry| entry.1.unless_tombstone().is_record());
        }
        Ok(found)
    }

    /// Like `records`, for a range whose entries are too many to read at once.
    pub(super) fn records_in_slices(&self, range: &RangeInclusive<u64>) -> Result<Vec<Entry>> {
        let parts = self
            .slices()
            .map(|slice| *slice.start().max(range.start())..=*slice.end().min(range.end()));
        let mut found = Vec::new();
        for part in parts.filter(|part| !part.is_empty()) {
            found.extend(self.records(&[part])?.into_iter().flatten());
        }
        Ok(found)
    }

    /// The newest entry for each of `hashes`, which rise. It may be a tombstone.
    pub fn find(&self, hashes: &[u64]) -> Result<Vec<Option<Location>>> {
        self.find_at_a_cost(hashes, &mut { IoCost::NONE })
    }

    /// What each run has for a hash, oldest first.
    pub fn find_in_each(&self, hash: u64) -> Result<Vec<Option<Location>>> {
        self.make_filters()?;
        let (mut wanted, mut numbers) = (Vec::new(), Vec::new());
        for (number, run) in self.runs.iter().enumerate() {
            if let Some(part) = run.file.part_with(&self.pager, hash)? {
                wanted.push((run, part));
                numbers.push(number);
            }
        }
        let mut found = vec![None; self.runs.len()];
        self.read(&wanted, |at, entries| {
            let entry = within(entries, &(hash..=hash)).first();
            found[numbers[at]] =
                entry.map(|entry| self.translated(&wanted[at], entry.1)).transpose()?;
            Ok(())
        })?;
        Ok(found)
    }

    /// In each round, every hash that is still open is looked up in the next run that may have it.
    pub(super) fn find_at_a_cost(
        &self,
        hashes: &[u64],
        cost: &mut IoCost,
    ) -> Result<Vec<Option<Location>>> {
        debug_assert!(hashes.is_sorted());
        let mut found = vec![None; hashes.len()];
        // The place of each hash, after the number of the oldest runs that it has yet to be looked up in.
        let mut open: Vec<(u32, u32)> =
            (0..hashes.len() as u32).map(|at| (self.runs.len() as u32, at)).collect();
        while !open.is_empty() {
            let (mut wanted, mut askers) =
                (Vec::<(&Run, Part)>::new(), Vec::<Vec<(u32, u32)>>::new());
            // For each run, the last of its parts in `wanted`.
            let mut latest = vec![usize::MAX; self.runs.len()];
            for (left, at) in open.drain(..) {
                let Some((number, part)) = self.next_part(left as usize, hashes[at as usize])?
                else {
                    continue;
                };
                let run = &self.runs[number];
                let joins = |(_, last): &mut (&Run, Part)| {
                    run.file.bytes_of(last).len() < self.wave_bytes() && last.join(&part)
                };
                if !wanted.get_mut(latest[number]).is_some_and(joins) {
                    latest[number] = wanted.len();
                    wanted.push((run, part));
                    askers.push(Vec::new());
                }
                askers[latest[number]].push((number as u32, at));
            }
            self.read(&wanted, |part, entries| {
                cost.add_request(
                    wanted[part].0.file.bytes_of(&wanted[part].1).len(),
                    &self.pager.geometry,
                );
                for &(left, at) in &askers[part] {
                    match entries.binary_search_by_key(&hashes[at as usize], |entry| entry.0) {
                        Ok(entry) => {
                            found[at as usize] =
                                Some(self.translated(&wanted[part], entries[entry].1)?)
                        }
                        Err(_) => open.push((left, at)),
                    }
                }
                Ok(())
            })?;
            open.sort_unstable_by_key(|&(_, at)| at);
        }
        Ok(found)
    }

    /// The newest of the oldest `count` runs that may have a hash, by its number, and where it would be.
    fn next_part(&self, count: usize, hash: u64) -> Result<Option<(usize, Part)>> {
        for (number, run) in self.runs[..count].iter().enumerate().rev() {
            if let Some(part) = run.file.part_with(&self.pager, hash)? {
                return Ok(Some((number, part)));
            }
        }
        Ok(None)
    }

    /// The record of each of `hashes`, which rise, or `NONE`.
    pub fn locate(&self, hashes: &[u64]) -> Result<Vec<Location>> {
        let record = |found: Option<Location>| found.unwrap_or_default().unless_tombstone();
        Ok(self.find(hashes)?.into_iter().map(record).collect())
    }
}

/// The part of `entries`, which are in hash order, that lies in `range`.
pub(crate) fn within<'a>(entries: &'a [Entry], range: &RangeInclusive<u64>) -> &'a [Entry] {
    let start = entries.partition_point(|entry| entry.0 < *range.start());
    &entries[start..entries.partition_point(|entry| entry.0 <= *range.end())]
}

/// Leaves the last of each hash's entries.
pub(crate) fn keep_newest(entries: &mut Vec<Entry>) {
    entries.dedup_by(|later, kept| {
        let is_same = later.0 == kept.0;
        kept.1 = if is_same { later.1 } else { kept.1 };
        is_same
    });
}
