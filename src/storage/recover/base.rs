//! A page table that holds a manifest's checkpoint and nothing more.

use std::sync::Arc;

use foldhash::HashMap;

use super::flat_checkpoint;
use super::tail::Progress;
use crate::error::{Error, Result};
use crate::storage::backend::{Medium, Name};
use crate::storage::catalog::Catalog;
use crate::storage::format::listing::Kind;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::manifest::{Checkpoint, Manifest};
use crate::storage::format::record::HEADER_BYTES;
use crate::storage::format::run::RunListing;
use crate::storage::index::{
    Live, Occupancy, PageTable, Placed, Recent, Run, RunFile, Runs, Shards,
};
use crate::storage::segment::Segment;
use crate::storage::shared::Shared;

/// How many entries of a flat checkpoint enter the table together.
const WAVE: usize = 8192;

pub(super) type Segments = HashMap<u64, Arc<Segment>>;

/// Gives each of the manifest's segments a slot, if it has none yet. Returns them by id.
pub(super) fn adopt(shared: &Shared, manifest: &Manifest) -> Result<Segments> {
    let known = shared.table.view().directory.iter().map(|it| (it.id, it.clone())).collect();
    adopt_beside(shared, manifest, &known)
}

/// Like `adopt`, where a file may be another than the one that had its name so far.
pub(super) fn adopt_anew(shared: &Shared, manifest: &Manifest) -> Result<Segments> {
    let runs = manifest.checkpoint.iter().flat_map(Checkpoint::files).map(Name::Checkpoint);
    runs.chain(manifest.segments.keys().copied().map(Name::Segment))
        .for_each(|name| shared.pager.backend.forget(name));
    adopt_beside(shared, manifest, &Segments::default())
}

fn adopt_beside(shared: &Shared, manifest: &Manifest, known: &Segments) -> Result<Segments> {
    let mut listed = Segments::default();
    for listing in manifest.segments.values() {
        let new = |slot| Segment::new(listing.id, listing.kind, Occupancy::new(slot, 0), None);
        let segment = known.get(&listing.id).cloned().map_or_else(|| shared.install(new), Ok)?;
        if listing.kind == Kind::Staged {
            segment.set_batch_seq(listing.tally.newest_seq);
        }
        hold(shared, segment.name());
        segment.set_stored(segment.stored().max(listing.bytes));
        listed.insert(listing.id, segment);
    }
    shared.adopt_extensions(manifest, &listed)?;
    Ok(listed)
}

/// A folder's writer deletes files at once, so its readers keep them open.
fn hold(shared: &Shared, name: Name) {
    if shared.settings.read_only && shared.pager.medium == Medium::Files {
        shared.pager.backend.hold(name);
    }
}

/// Builds a table beside the store's own, over the same segments, whose counts of live records it
/// takes over.
pub(super) struct Base<'a> {
    pub shared: &'a Shared,
    pub catalog: &'a Catalog,
    pub manifest: &'a Manifest,
    pub segments: &'a Segments,
}

impl Base<'_> {
    pub fn load(&self) -> Result<(PageTable, Progress)> {
        self.shared
            .table
            .view()
            .directory
            .iter()
            .for_each(|it| it.occupancy.set_live(Live::default()));
        let Some(checkpoint) = &self.manifest.checkpoint else {
            return Ok((self.table_over(Vec::new()), Progress::default()));
        };
        let table = match checkpoint {
            Checkpoint::Flat { id, entries, .. } => self.load_flat(*id, *entries)?,
            Checkpoint::Runs { runs, shared, .. } => self.load_runs(runs, shared)?,
        };
        let listings = self.manifest.segments.values();
        let read_to = listings.filter_map(|it| Some((it.id, it.indexed?.bytes))).collect();
        Ok((table, Progress { seq: checkpoint.seq(), read_to, ..Progress::default() }))
    }

    fn table_over(&self, runs: Vec<Run>) -> PageTable {
        let indexed = self.manifest.segments.values().filter_map(|listing| listing.indexed);
        let records = indexed.map(|indexed| indexed.live_records).sum();
        let shards = Shards::new(Runs::new(self.shared.pager.clone(), runs), records);
        PageTable::new(self.shared.table.view().directory.clone(), Recent::new(true), shards, 0)
    }

    fn place_of(&self, id: u64) -> Placed {
        Some((self.segments.get(&id)?.occupancy.slot, self.manifest.segments.get(&id)?.bytes))
    }

    /// What has become of the segment in each slot that the checkpoint's own entries go by.
    fn indexed_slots(&self) -> HashMap<usize, (usize, usize)> {
        let listings = self.manifest.segments.values();
        listings.filter_map(|it| Some((it.indexed?.slot, self.place_of(it.id)?))).collect()
    }

    fn load_runs(&self, listings: &[RunListing], shared: &[Entry]) -> Result<PageTable> {
        let placed = |file: Arc<RunFile>| Run {
            slots: Some(file.footer.segments.iter().map(|&id| self.place_of(id)).collect()),
            file: self.catalog.track(file),
        };
        listings.iter().for_each(|run| hold(self.shared, Name::Checkpoint(run.id)));
        let open = |&run: &RunListing| RunFile::open(&self.shared.pager, run).map(Arc::new);
        let files = listings.iter().map(open).collect::<Result<Vec<_>>>()?;
        let (table, slots) =
            (self.table_over(files.into_iter().map(placed).collect()), self.indexed_slots());
        for &(hash, location) in shared {
            let Some(&(slot, end)) = slots.get(&location.slot()) else { continue };
            if !is_possible(location, end) {
                let manifest =
                    self.shared.pager.backend.describe(Name::Manifest(self.manifest.number));
                return Err(Error::damaged(manifest, "it has a record outside its segment"));
            }
            table.insert(hash, Location::NONE, location.in_slot(slot));
        }
        for listing in self.manifest.segments.values() {
            let live =
                listing.indexed.map(|it| Live { records: it.live_records, bytes: it.live_bytes });
            self.segments[&listing.id].occupancy.set_live(live.unwrap_or_default());
        }
        Ok(table)
    }

    /// Its entries are in no order, so they all go into the top layer.
    fn load_flat(&self, id: u64, entries: u64) -> Result<PageTable> {
        let (table, slots, mut wave) =
            (self.table_over(Vec::new()), self.indexed_slots(), Vec::new());
        let stored: usize = self.manifest.segments.values().map(|listing| listing.bytes).sum();
        table.view().recent.map().reserve(entries.min((stored / HEADER_BYTES) as u64) as usize);
        let insert = |wave: &mut Vec<Entry>| {
            for (hash, location) in table.insert_unused(wave) {
                table.insert(hash, Location::NONE, location);
            }
            wave.clear();
        };
        flat_checkpoint::read(&self.shared.pager, (id, entries), |hash, location| {
            // Its segment has been cleaned since, so the record is in the tail or deleted.
            let Some(&(slot, end)) = slots.get(&location.slot()) else { return true };
            wave.extend(is_possible(location, end).then(|| (hash, location.in_slot(slot))));
            if wave.len() == WAVE {
                insert(&mut wave);
            }
            is_possible(location, end)
        })?;
        insert(&mut wave);
        Ok(table)
    }
}

fn is_possible(location: Location, segment_bytes: usize) -> bool {
    location.offset() < segment_bytes && location.bytes() > 0 && !location.has(Location::TOMBSTONE)
}
