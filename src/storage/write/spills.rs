//! The page-table entries of a batch that is too large to keep them in memory.

use std::sync::Arc;

use super::keys::{Comparison, Relation};
use crate::error::Result;
use crate::storage::catalog::Catalog;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::run::RunListing;
use crate::storage::index::{Run, RunFile, RunWriter, Runs, keep_newest};
use crate::storage::shared::Shared;

/// The fewest and the most runs that are merged into one.
const FAN_IN: [usize; 2] = [4, 512];

struct Spill {
    run: Arc<RunFile>,
    /// The entries that the run had no place for: those of a key whose hash a later key has.
    displaced: Vec<Entry>,
    /// How many merges its entries have been through.
    level: u32,
}

/// Sorted runs, oldest first, which no manifest ever names.
#[derive(Default)]
pub(crate) struct Spills(Vec<Spill>);

fn runs_of(shared: &Shared, spills: &[Spill]) -> Runs {
    Runs::new(shared.pager.clone(), spills.iter().map(|spill| Run::from(spill.run.clone())))
}

impl Spills {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_collisions(&self) -> bool {
        self.0.iter().any(|spill| !spill.displaced.is_empty())
    }

    pub fn runs(&self, shared: &Shared) -> Runs {
        runs_of(shared, &self.0)
    }

    /// Moves `entries`, which are in the order that they were written, into a new run.
    pub fn spill(
        &mut self,
        shared: &Shared,
        catalog: &Catalog,
        entries: &mut Vec<Entry>,
    ) -> Result<()> {
        entries.sort_by_key(|entry| entry.0);
        let displaced = leave_newest(shared, entries)?;
        let mut writer = RunWriter::new(&shared.pager, shared.new_id(), Vec::new())?;
        writer.extend(entries.drain(..))?;
        self.0.push(Spill { run: catalog.track(writer.finish()?), displaced, level: 0 });
        self.merge_if_many(shared, catalog)
    }

    /// A pass over the runs reads at least a frame of each for every slice of hashes. So they are merged
    /// before a slice has less than a frame of each.
    fn merge_if_many(&mut self, shared: &Shared, catalog: &Catalog) -> Result<()> {
        let fan_in = (shared.pager.portions.entries() / 2 / RunListing::FRAME_ENTRIES)
            .clamp(FAN_IN[0], FAN_IN[1]);
        while let Some(first) = self.0.len().checked_sub(fan_in)
            && self.0[first].level == self.0[self.0.len() - 1].level
            && !self.has_collisions()
        {
            let (runs, level) = (runs_of(shared, &self.0[first..]), self.0[first].level + 1);
            let (mut writer, mut displaced) =
                (RunWriter::new(&shared.pager, shared.new_id(), Vec::new())?, Vec::new());
            for slice in runs.slices() {
                let mut entries = runs.history(&[slice])?.concat();
                displaced.extend(leave_newest(shared, &mut entries)?);
                writer.extend(entries)?;
            }
            self.0.splice(
                first..,
                [Spill { run: catalog.track(writer.finish()?), displaced, level }],
            );
            drop(runs);
            catalog.collect_garbage();
        }
        Ok(())
    }

    /// The records that were written under a hash, newest first.
    pub fn find(&self, shared: &Shared, hash: u64) -> Result<Vec<Location>> {
        let each = self.runs(shared).find_in_each(hash)?;
        let mut found = Vec::new();
        for (spill, newest) in self.0.iter().zip(each) {
            let displaced = spill.displaced.iter().filter(|entry| entry.0 == hash);
            found.extend(displaced.map(|entry| entry.1).chain(newest));
        }
        found.reverse();
        Ok(found)
    }

    /// Takes every entry back into memory, those of each key in the order that they were written.
    pub fn reload(&mut self, shared: &Shared) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for Spill { run, displaced, .. } in &self.0 {
            entries.extend(displaced);
            run.visit(&shared.pager, |some| {
                entries.extend(some);
                Ok(())
            })?;
        }
        self.0.clear();
        Ok(entries)
    }
}

/// Leaves the last entry of each hash in `entries`, which are by hash and then oldest first. Returns those
/// of the others that belong to another key than it does.
fn leave_newest(shared: &Shared, entries: &mut Vec<Entry>) -> Result<Vec<Entry>> {
    let mut pairs = Vec::new();
    for (newest, earlier) in entries.chunk_by(|a, b| a.0 == b.0).filter_map(<[Entry]>::split_last) {
        for &entry in earlier {
            pairs.push((pairs.len(), entry, newest.1));
        }
    }
    let (view, mut differs) = (Arc::clone(&shared.table.view()), vec![false; pairs.len()]);
    let note = |index: usize, found| differs[index] = !matches!(found, Relation::Same { .. });
    Comparison::new(shared, &view.directory, note).ask_stored(&mut pairs)?;
    pairs.retain(|pair| differs[pair.0]);
    pairs.sort_unstable();
    keep_newest(entries);
    Ok(pairs.iter().map(|pair| pair.1).collect())
}
