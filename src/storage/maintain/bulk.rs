//! Committing a batch that is too large for the page table's top layer, as a run of its own.
//!
//! The run is made, and counted against the stored table, while other commits go on. Checkpoints
//! then bring those commits into the count, the last with commits paused. One step replaces the table.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use foldhash::HashMap;

use super::{Copier, checkpoint};
use crate::error::Result;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::manifest::Checkpoint;
use crate::storage::format::tables::Sizes;
use crate::storage::index::{Live, PastTable, Run, RunFile, Runs, Shards};
use crate::storage::segment::Segment;
use crate::storage::shared::Shared;
use crate::storage::write::{Committed, Comparison, Draft, Reads, Relation, TableMarks, growth};

/// Commits are paused once no more than one part in this many of a job's entries is left to count, or after
/// some rounds.
const FEW_ENTRIES_SHARE: u64 = 128;
const MAX_OPEN_ROUNDS: usize = 4;

/// What the batch will do to the live records.
struct Ledger<'a> {
    shared: &'a Shared,
    /// The change in each segment, by slot.
    by_slot: HashMap<usize, Live>,
    replaced: Live,
    tables: TableMarks,
    growth: Sizes,
    /// Records with one hash whose keys have yet to be compared.
    pairs: Vec<(usize, Entry, Location)>,
    has_collision: bool,
}

impl Ledger<'_> {
    #[inline]
    fn count(&mut self, from: Location, to: Location) {
        for (location, from, to) in [(from, from, Location::NONE), (to, Location::NONE, to)] {
            if location.is_record() {
                self.by_slot.entry(location.slot()).or_default().replace(from, to);
            }
        }
    }

    /// Notes that the batch's record `own` replaces `old` rather than `counted`.
    fn replace(&mut self, own: Entry, counted: Location, old: Location) -> Result<()> {
        self.count(old, counted);
        self.growth.add(self.tables.table_at(own.1), growth(old, counted));
        self.replaced.replace(counted, old);
        if old.is_record() { self.expect_same_key(own, old) } else { Ok(()) }
    }

    fn expect_same_key(&mut self, own: Entry, other: Location) -> Result<()> {
        self.pairs.push((0, own, other));
        if self.pairs.len() >= self.shared.pager.portions.entries() / 2 {
            self.compare()
        } else {
            Ok(())
        }
    }

    fn compare(&mut self) -> Result<()> {
        let view = Arc::clone(&self.shared.table.view());
        // Writing over a damaged record mends it.
        let note = |_, found| {
            self.has_collision |= matches!(found, Relation::Collides | Relation::Unrelated)
        };
        Comparison::new(self.shared, &view.directory, note).ask_stored(&mut self.pairs)?;
        self.pairs.clear();
        Ok(())
    }
}

/// Returns `None`, with nothing committed, if one of the batch's hashes is shared by two keys.
/// No run can hold those. It fails with a conflict unless `reads` still hold.
pub(super) fn commit(
    copier: &mut Copier,
    draft: &mut Draft,
    reads: Option<&Reads>,
) -> Result<Option<Committed>> {
    let (shared, log) = (copier.shared.clone(), copier.log.clone());
    if draft.spills.has_collisions() {
        return Ok(None);
    }
    // For merging the spills, and for comparing keys.
    let _loans = [(); 2].map(|()| shared.pager.lend_for_work());
    let (by_slot, replaced, growth, pairs) = Default::default();
    let tables = draft.staged.tables.clone();
    let mut ledger =
        Ledger { shared: &shared, by_slot, replaced, tables, growth, pairs, has_collision: false };
    if !shared.table.view().recent.is_blank() {
        checkpoint::write(copier)?;
    }
    let run = join(copier, &draft.spills.runs(&shared), &mut ledger)?;
    let own = Runs::new(shared.pager.clone(), [Run::from(run.clone())]);
    for _ in 0..MAX_OPEN_ROUNDS {
        if shared.table.view().recent.entries()
            > shared.pager.portions.entries() as u64 / FEW_ENTRIES_SHARE
        {
            catch_up(copier, &own, &mut ledger)?;
        }
    }
    let _pause = log.pause();
    log.exclusive().end_log()?;
    catch_up(copier, &own, &mut ledger)?;
    let sharing: Vec<u64> = copier.catalog.read(|it| it.shared_hashes.iter().copied().collect());
    if ledger.has_collision || own.find(&sharing)?.iter().any(Option::is_some) {
        return Ok(None);
    }
    reads.map_or(Ok(()), |reads| reads.validate(&shared))?;
    let _latch = shared.health.latch_on_panic();
    install(copier, draft, run, &ledger).map(Some)
}

/// Merges the batch's spills into one run, and counts it against the stored table. The run keeps
/// every tombstone, since another commit may yet add the key.
fn join(copier: &Copier, spills: &Runs, ledger: &mut Ledger<'_>) -> Result<Arc<RunFile>> {
    let stored = copier.shared.table.view().compact.runs.clone();
    let run = checkpoint::write_run(copier, |writer| {
        for slice in spills.slices() {
            for entries in spills.history(&[slice])? {
                let groups = || entries.chunk_by(|a, b| a.0 == b.0);
                let olds = stored.locate(&groups().map(|group| group[0].0).collect::<Vec<_>>())?;
                for (group, old) in groups().zip(olds) {
                    let own @ (_, location) = group[group.len() - 1];
                    for earlier in &group[..group.len() - 1] {
                        ledger.expect_same_key(own, earlier.1)?;
                    }
                    if old.is_record() {
                        ledger.replace(own, Location::NONE, old)?;
                    }
                    ledger.count(Location::NONE, location.unless_tombstone());
                    ledger.growth.add(
                        ledger.tables.table_at(location),
                        growth(Location::NONE, location.unless_tombstone()),
                    );
                    writer.extend([own])?;
                }
            }
        }
        Ok(())
    })?;
    ledger.compare().map(|()| run)
}

/// Writes a checkpoint, and counts the batch against what that has changed.
fn catch_up(copier: &mut Copier, own: &Runs, ledger: &mut Ledger<'_>) -> Result<()> {
    let before = copier.shared.table.view().compact.runs.clone();
    let updates = checkpoint::write(copier)?;
    let found = own.find(&updates.iter().map(|update| update.0).collect::<Vec<_>>())?;
    let both: Vec<(Entry, Location)> = updates
        .iter()
        .zip(found)
        .filter_map(|(update, own)| Some(((update.0, own?), update.1)))
        .collect();
    let counted = before.locate(&both.iter().map(|it| it.0.0).collect::<Vec<_>>())?;
    for ((own, old), counted) in both.into_iter().zip(counted) {
        ledger.replace(own, counted, old)?;
    }
    ledger.compare()
}

/// Commits are paused, and the checkpoint has them all.
fn install(
    copier: &Copier,
    draft: &mut Draft,
    run: Arc<RunFile>,
    ledger: &Ledger<'_>,
) -> Result<Committed> {
    let Shared { table, versions, totals, .. } = &*copier.shared;
    let (view, seq) = (Arc::clone(&table.view()), versions.applied() + 1);
    let runs = view.compact.runs.with([run]);
    let live_after = |segment: &Arc<Segment>| {
        let change = ledger.by_slot.get(&segment.occupancy.slot).copied().unwrap_or_default();
        segment.occupancy.live().plus(change)
    };
    let written = draft.staged.publish(&copier.catalog, seq, &ledger.growth, |manifest| {
        let shared = view.recent.shared_entries();
        manifest.checkpoint = Some(Checkpoint::Runs { seq, runs: runs.listings(), shared });
        for segment in view.directory.iter() {
            if let Some(listing) = manifest.segments.get_mut(&segment.id) {
                let (mut indexed, live) = (segment.indexed(listing.bytes), live_after(segment));
                (indexed.live_records, indexed.live_bytes) = (live.records, live.bytes);
                listing.indexed = Some(indexed);
            }
        }
    })?;
    totals.unindexed.fetch_sub(written, Ordering::Relaxed);
    versions.begin(seq);
    let past = PastTable::new(&view.recent, view.compact.runs.clone(), view.directory.clone());
    versions.keep_table(seq, past, ledger.replaced.bytes);
    view.directory.iter().for_each(|segment| segment.occupancy.set_live(live_after(segment)));
    let live = view.records_by_segment();
    table.settle_on(Shards::new(runs, live.records), None);
    copier.shared.pager.cache.discard_all_records();
    totals.set_live_after(live, &ledger.growth);
    versions.publish(seq, false);
    copier.shared.fit_table();
    Ok(Committed { replaced: ledger.replaced.records, churn: written + ledger.replaced.bytes })
}
