//! The page-table entries of a batch that is too large to keep them in memory.

use std::sync::Arc;

use super::keys::{Comparison, Relation};
use crate::error::Result;
use crate::storage::catalog::Catalog;
use crate::storage::format::location::Entry;
use crate::storage::index::{Run, RunFile, RunWriter, Runs, keep_newest};
use crate::storage::shared::Shared;

/// Sorted runs, oldest first, which no manifest ever names.
#[derive(Default)]
pub(crate) struct Spills {
    /// Each with the entries that it had no place for: those of a key whose hash a later key has.
    runs: Vec<(Arc<RunFile>, Vec<Entry>)>,
}

impl Spills {
    /// How many entries wait in memory before they become a run: 8 MiB, and as much to sort them.
    pub const RUN_ENTRIES: usize = if cfg!(test) { 24 } else { 1 << 19 };

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn has_collisions(&self) -> bool {
        self.runs.iter().any(|(_, displaced)| !displaced.is_empty())
    }

    pub fn runs(&self, shared: &Shared) -> Runs {
        Runs::new(shared.pager.clone(), self.runs.iter().map(|(run, _)| Run::from(run.clone())))
    }

    /// Moves `entries`, which are in the order that they were written, into a new run.
    pub fn spill(
        &mut self,
        shared: &Shared,
        catalog: &Catalog,
        entries: &mut Vec<Entry>,
    ) -> Result<()> {
        entries.sort_by_key(|entry| entry.0);
        let mut pairs = Vec::new();
        for (hash, group) in entries.chunk_by(|a, b| a.0 == b.0).map(|group| (group[0].0, group)) {
            for &(_, earlier) in &group[..group.len() - 1] {
                pairs.push((pairs.len(), (hash, earlier), group[group.len() - 1].1));
            }
        }
        let (view, mut differs) = (Arc::clone(&shared.table.view()), vec![false; pairs.len()]);
        let note = |index: usize, found| differs[index] = !matches!(found, Relation::Same { .. });
        Comparison::new(shared, &view.directory, note).ask_stored(&mut pairs)?;
        pairs.retain(|pair| differs[pair.0]);
        pairs.sort_unstable();
        keep_newest(entries);
        let mut writer = RunWriter::new(&shared.pager, shared.new_id(), Vec::new())?;
        writer.extend(entries.drain(..))?;
        self.runs
            .push((catalog.track(writer.finish()?), pairs.iter().map(|pair| pair.1).collect()));
        Ok(())
    }

    /// Takes every entry back into memory, those of each key in the order that they were written.
    pub fn reload(&mut self, shared: &Shared) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for (run, displaced) in &self.runs {
            entries.extend(displaced);
            let alone = Runs::new(shared.pager.clone(), [Run::from(run.clone())]);
            for slice in alone.slices(0) {
                entries.extend(alone.history(&[slice])?.into_iter().flatten());
            }
        }
        self.runs.clear();
        Ok(entries)
    }
}
