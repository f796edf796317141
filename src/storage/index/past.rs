//! The whole page table as it was before some commit. It stands in for every version that this commit and
//! later ones replace, which may be too many to list.

use std::sync::Arc;

use super::runs::{Runs, within};
use super::{Directory, Recent};
use crate::error::Result;
use crate::storage::format::location::{Entry, Location};
use crate::storage::segment::Segment;

/// It holds the runs and segments, and none of the shards.
pub(crate) struct PastTable {
    /// What hides the runs, by hash.
    changes: Vec<Entry>,
    runs: Runs,
    directory: Directory,
}

impl PastTable {
    /// `recent` does not change during the call.
    pub fn new(recent: &Recent, runs: Runs, directory: Directory) -> Self {
        let mut changes = recent.shared_entries();
        recent.visit(|hash, location, _| changes.push((hash, location)));
        changes.sort_unstable();
        Self { changes, runs, directory }
    }

    /// The table as a checkpoint has stored it.
    pub fn stored(shared_entries: Vec<Entry>, runs: Runs, directory: Directory) -> Self {
        Self { changes: shared_entries, runs, directory }
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.changes[..])
    }

    /// The record that each key with this hash had.
    pub fn locate(&self, hash: u64) -> Result<Vec<(Location, Arc<Segment>)>> {
        let locations = match within(&self.changes, &(hash..=hash)) {
            [] => self.runs.locate(&[hash])?,
            changes => changes.iter().map(|entry| entry.1).collect(),
        };
        let pin = |location| Some((location, self.directory.get(location)?.clone()));
        Ok(locations.into_iter().filter_map(pin).collect())
    }
}
