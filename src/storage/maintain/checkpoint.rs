//! Writing the page table's recent changes out as a run, and merging runs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::{Copier, OVERDUE};
use crate::error::Result;
use crate::storage::format::listing::Indexed;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::manifest::{Checkpoint, Manifest};
use crate::storage::format::run::ENTRY_BYTES;
use crate::storage::format::tables::Sizes;
use crate::storage::index::{
    PastTable, Recent, RunFile, RunWriter, Runs, Shards, Update, keep_newest,
};
use crate::storage::shared::Shared;

/// Loading a shard reads from every run, so there are never many more than this.
const MAX_RUNS: usize = 10;
/// A run is merged with the newer ones once they have this many times its entries. Each entry is
/// then rewritten about once for each fourfold growth.
const MERGE_RATIO: u64 = 3;
/// A top layer that causes this share of the store's reads is folded before it is full, though not
/// before it has one part in `EARLIEST_SHARE` of its entries.
const COSTLY_SHARE_OF_READS: f32 = 0.01;
const EARLIEST_SHARE: u64 = 8;
/// Shards take in a checkpoint in this many steps, so that only a part of them is ever there twice.
const FOLD_STEPS: usize = 16;
/// A read keeps the shards that it began with. So a step waits this long for reads to end, unless an earlier
/// step has waited in vain.
const FOLD_PATIENCE: Duration = Duration::from_millis(50);

/// Whether the top layer takes so much from the cache that an early checkpoint would pay.
pub(super) fn would_pay(shared: &Shared) -> bool {
    let bytes = shared.table.view().upper_bytes();
    let entries = shared.table.view().recent.new_entries();
    entries * EARLIEST_SHARE > shared.recent_limit()
        && bytes as f32 * shared.pager.cache.worth_of_a_byte() > COSTLY_SHARE_OF_READS
}

/// The page table and its segments at one commit.
struct Cut {
    seq: u64,
    indexed: BTreeMap<u64, Indexed>,
    shared: Vec<Entry>,
    sizes: Sizes,
    /// The part of the tail that it covers.
    unindexed: u64,
}

impl Cut {
    fn enter(&self, runs: &Runs, manifest: &mut Manifest) {
        let Self { seq, ref shared, .. } = *self;
        manifest.tables.note_sizes(seq, &self.sizes);
        manifest.checkpoint =
            Some(Checkpoint::Runs { seq, runs: runs.listings(), shared: shared.clone() });
        manifest
            .segments
            .values_mut()
            .for_each(|it| it.indexed = self.indexed.get(&it.id).copied());
    }
}

/// Writes a checkpoint while commits go on. Returns what has changed since the last, by hash.
pub(super) fn write(copier: &mut Copier) -> Result<Vec<Update>> {
    let shared = copier.shared.clone();
    shared.health.writable()?;
    if shared.pager.is_resident() {
        return Ok(Vec::new());
    }
    let _latch = shared.health.latch_on_panic();
    let (cut, frozen) = freeze(copier);
    let _loan = shared.pager.lend(frozen.entries() as usize * size_of::<Update>());
    let updates = updates_in(&frozen);
    drop(frozen);
    let stored = add_run(copier, &updates)
        .and_then(|runs| copier.persist(|manifest| cut.enter(&runs, manifest)).map(|()| runs));
    let runs = stored.inspect_err(|_| shared.table.thaw())?;
    if shared.versions.wants_table(1) {
        let table =
            PastTable::stored(cut.shared, runs.clone(), shared.table.view().directory.clone());
        shared.versions.keep_checkpoint(cut.seq, table);
    }
    fold(&shared, runs, &updates);
    shared.totals.unindexed.fetch_sub(cut.unindexed, Ordering::Relaxed);
    shared.fit_table();
    tracing::debug!(entries = updates.len(), "wrote a checkpoint");
    copier.catalog.collect_garbage();
    Ok(updates)
}

/// For whoever cannot wait for the Mover: writes a checkpoint, and merges runs only if there are far too many.
pub(super) fn write_overdue(copier: &mut Copier) -> Result<()> {
    write(copier)?;
    let crowded = runs_to_keep(&copier.shared, OVERDUE as usize);
    crowded.map_or(Ok(()), |kept| merge(copier, kept).map(drop))
}

fn freeze(copier: &mut Copier) -> (Cut, Arc<Recent>) {
    copier.end_page();
    let (shared, exclusive) = (&copier.shared, copier.log.exclusive());
    let listings = copier.with_copies(exclusive.listings());
    let mut indexed = BTreeMap::new();
    for segment in shared.table.view().directory.iter() {
        let bytes = listings.get(&segment.id).map(|listing| listing.bytes);
        indexed.extend(bytes.map(|bytes| (segment.id, segment.indexed(bytes))));
    }
    let frozen = shared.table.freeze();
    let (seq, unindexed) =
        (shared.versions.applied(), shared.totals.unindexed.load(Ordering::Relaxed));
    (
        Cut {
            seq,
            indexed,
            shared: frozen.shared_entries(),
            sizes: shared.totals.table_sizes(),
            unindexed,
        },
        frozen,
    )
}

/// No run holds a shared hash, and none needs to hear of a key that came and went.
fn updates_in(frozen: &Recent) -> Vec<Update> {
    let mut updates = Vec::with_capacity(frozen.entries() as usize);
    frozen.visit(|hash, location, is_stored| match location.is_record() {
        true => updates.push((hash, location, is_stored)),
        false => updates.extend(is_stored.then_some((hash, Location::NONE, true))),
    });
    updates.sort_unstable_by_key(|update| update.0);
    updates
}

fn add_run(copier: &Copier, updates: &[Update]) -> Result<Runs> {
    let (pager, mut runs) = (&copier.shared.pager, copier.shared.table.view().compact.runs.clone());
    if let Some(private) = runs.list().last().filter(|run| run.file.is_private()) {
        let stored =
            write_run(copier, |writer| private.file.visit(pager, |some| writer.extend(some)))?;
        runs = runs
            .replacing(runs.list().len() - 1, Some(stored).filter(|run| run.listing.entries > 0));
    }
    let entries = updates.iter().map(|update| (update.0, update.1));
    let run = (!updates.is_empty()).then(|| write_run(copier, |writer| writer.extend(entries)));
    Ok(runs.with(run.transpose()?))
}

/// A failure never latches: nothing refers to the run yet.
pub(super) fn write_run(
    copier: &Copier,
    fill: impl FnOnce(&mut RunWriter<'_>) -> Result<()>,
) -> Result<Arc<RunFile>> {
    let shared = &copier.shared;
    let segments = shared.table.view().segment_ids();
    let mut writer = RunWriter::new(&shared.pager, shared.new_id(), segments)?;
    fill(&mut writer)?;
    Ok(copier.catalog.track(writer.finish()?))
}

/// Has the compact layer take over from the frozen one.
fn fold(shared: &Shared, runs: Runs, updates: &[Update]) {
    let (table, records) = (&shared.table, shared.totals.live().records);
    if !table.view().compact.suits(records) {
        return table.settle_on(Shards::new(runs, records), None);
    }
    let (loaded, mut shards) = table.view().compact.detach(runs, records);
    let cache = &shared.pager.cache;
    // The cache can make way for a second set of shards only if it is the larger.
    let mut must_wait = cache.lends() && shards.memory_bytes() > cache.budget();
    for numbers in loaded.chunks(loaded.len().div_ceil(FOLD_STEPS).max(1)) {
        // New shards take the place of old ones in this thread's heap, but cannot in another's.
        let stranded_bytes = shards.bytes_in_other_heaps(numbers);
        shards = shards.updated(numbers, updates);
        let replaced = must_wait.then(|| table.view().compact.clone());
        table.set_compact(shards.clone());
        must_wait = replaced.is_some_and(|it| it.wait_until_unread(FOLD_PATIENCE));
        shared.pager.note_freed(stranded_bytes);
    }
    table.settle_on(shards, None);
}

/// How many of the oldest runs stay as they are, if the others are `overdue` times due for merging.
pub(super) fn runs_to_keep(shared: &Shared, overdue: usize) -> Option<usize> {
    let shards = shared.table.view().compact.clone();
    let runs = shards.runs.listings();
    let sizes: Vec<u64> = runs.iter().map(|run| run.entries).collect();
    let newer = |at: usize| sizes[at + 1..].iter().sum::<u64>();
    let live = shared.totals.live().records;
    let outgrown = || (0..sizes.len()).find(|&at| newer(at) >= MERGE_RATIO * sizes[at].max(1));
    // The run that the newer ones come nearest to outgrowing.
    let nearest = || (0..sizes.len() - 1).max_by_key(|&at| (newer(at) << 10) / sizes[at].max(1));
    // A third of the entries are superseded, and they would fill a good part of a segment.
    let slack = shared.recent_limit().min(shared.segment_bytes(0) as u64 / 32);
    let is_stale = sizes.iter().sum::<u64>() > live + (overdue as u64 + 1) * (live / 4 + slack / 2);
    match sizes.len() {
        ..2 => None,
        _ if shards.runs.has_private() => None,
        _ if is_stale => Some(0),
        // A look-up reads from each run that has no filter.
        _ if overdue == 1 && !shards.fits() && shards.runs.unfiltered() > 1 => Some(0),
        count if overdue > 1 => {
            (count > overdue * MAX_RUNS).then(|| outgrown().or_else(nearest))?
        }
        count => outgrown().or_else(|| nearest().filter(|_| count > MAX_RUNS)),
    }
}

/// Merges all runs but the oldest `kept` into one, if the disk has room for it. Returns whether it has.
pub(super) fn merge(copier: &mut Copier, kept: usize) -> Result<bool> {
    let shared = copier.shared.clone();
    shared.health.writable()?;
    let _loan = shared.pager.lend_for_work();
    let old = shared.table.view().compact.runs.clone();
    let newer = Runs::new(shared.pager.clone(), old.list()[kept..].iter().cloned());
    let entries =
        if kept == 0 { shared.totals.live().records.min(newer.entries()) } else { newer.entries() };
    let bytes = entries * ENTRY_BYTES as u64;
    // What deletes write meanwhile must fit too.
    if shared
        .space
        .expect_free(bytes + bytes / 8 + shared.settings.memory.chunk_bytes as u64)
        .is_err()
    {
        return Ok(false);
    }
    let merged = write_run(copier, |writer| {
        for slice in newer.slices() {
            let mut entries = newer.history(&[slice])?.concat();
            keep_newest(&mut entries);
            // A deletion has to stay for as long as there is an older run.
            entries.retain(|entry| kept > 0 || entry.1.unless_tombstone().is_record());
            writer.extend(entries)?;
        }
        Ok(())
    })?;
    let runs = old.replacing(kept, Some(merged).filter(|run| run.listing.entries > 0));
    drop((old, newer));
    copier.persist(|manifest| {
        if let Some(Checkpoint::Runs { runs: listed, .. }) = &mut manifest.checkpoint {
            *listed = runs.listings();
        }
    })?;
    shared.table.edit_compact(|shards| shards.over(runs));
    copier.catalog.collect_garbage();
    Ok(true)
}
