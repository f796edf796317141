//! The stored page table: sorted runs with whole hashes, of which the newest that has a hash counts.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::run_file::RunFile;
use crate::error::Result;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::run::RunListing;
use crate::storage::pager::Pager;

/// About how many entries a pass over the runs has in memory at once: 2 MiB, and as much to sort.
const SLICE_ENTRIES: u64 = if cfg!(test) { 16 } else { 1 << 17 };
/// A slice also reads the frame at either end of it in each run, so it takes several from each.
const SLICE_ENTRIES_A_RUN: u64 = if cfg!(test) { 1 } else { 4 * RunListing::FRAME_ENTRIES as u64 };
/// The frames that a lookup of many hashes has in memory at once: 2 MiB.
const LOOKUP_FRAMES: usize = 64;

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

    /// Ranges that cover all hashes in order, each small enough to read whole, if `more` entries
    /// from elsewhere are to be read with them.
    pub fn slices(&self, more: u64) -> impl Iterator<Item = RangeInclusive<u64>> + use<> {
        let size = SLICE_ENTRIES.max(self.runs.len() as u64 * SLICE_ENTRIES_A_RUN);
        let count = u128::from((self.entries() + more) / size + 1);
        let start = move |slice: u128| (slice << 64) / count;
        (0..count).map(move |slice| start(slice) as u64..=(start(slice + 1) - 1) as u64)
    }

    fn read(&self, wanted: &[(&Run, Range<usize>)]) -> Result<Vec<Vec<Entry>>> {
        let frames: Vec<_> =
            wanted.iter().map(|(run, frames)| (&*run.file, frames.clone())).collect();
        RunFile::read_frames(&self.pager, &frames)
    }

    fn translated(&self, run: &Run, frames: &Range<usize>, location: Location) -> Result<Location> {
        let wrong = || run.file.damaged_at(&self.pager, run.file.listing.frame_bytes(frames).start);
        run.translate(location).ok_or_else(wrong)
    }

    /// Every entry in each range, by hash and then oldest first. Superseded ones are among them.
    pub fn history(&self, ranges: &[RangeInclusive<u64>]) -> Result<Vec<Vec<Entry>>> {
        let (mut wanted, mut owners) = (Vec::new(), Vec::new());
        for (owner, range) in ranges.iter().enumerate() {
            for run in self.runs.iter() {
                let frames = run.file.footer.frames_of(*range.start(), *range.end());
                if !frames.is_empty() {
                    wanted.push((run, frames));
                    owners.push(owner);
                }
            }
        }
        let mut found = vec![Vec::new(); ranges.len()];
        for ((entries, (run, frames)), owner) in self.read(&wanted)?.iter().zip(&wanted).zip(owners)
        {
            let inside = within(entries, &ranges[owner]);
            found[owner].reserve(inside.len());
            for &(hash, location) in inside {
                found[owner].push((hash, self.translated(run, frames, location)?));
            }
        }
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

    /// The newest entry for each of `hashes`, which rise. It may be a tombstone.
    pub fn find(&self, hashes: &[u64]) -> Result<Vec<Option<Location>>> {
        debug_assert!(hashes.is_sorted());
        let mut found = vec![None; hashes.len()];
        for run in self.runs.iter().rev() {
            let mut next = 0;
            while next < hashes.len() {
                let first = next;
                let mut wanted: Vec<(&Run, Range<usize>)> = Vec::new();
                let mut total = 0;
                while let Some(&hash) = hashes.get(next).filter(|_| total < LOOKUP_FRAMES) {
                    let frames = run.file.footer.frames_of(hash, hash);
                    if found[next].is_none() && !frames.is_empty() {
                        total += 1;
                        match wanted.last_mut() {
                            Some((_, last)) if last.end == frames.start => last.end = frames.end,
                            _ => wanted.push((run, frames.clone())),
                        }
                        // The hashes up to the next frame need no other.
                        let limit = run.file.footer.first_hashes.get(frames.end);
                        next +=
                            hashes[next..].partition_point(|it| limit.is_none_or(|end| it < end));
                    } else {
                        next += 1;
                    }
                }
                let mut open = (first..next).peekable();
                for (entries, (_, frames)) in self.read(&wanted)?.iter().zip(&wanted) {
                    for &(hash, location) in entries {
                        while let Some(at) = open.next_if(|&at| hashes[at] <= hash) {
                            if hashes[at] == hash && found[at].is_none() {
                                found[at] = Some(self.translated(run, frames, location)?);
                            }
                        }
                    }
                }
            }
        }
        Ok(found)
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
