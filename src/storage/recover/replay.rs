//! Bringing the page table up to a manifest: afresh from its checkpoint, or from where it stands.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::base::{Base, Segments, adopt, adopt_anew};
use super::newest::Overflow;
use super::tail::{Progress, Tail};
use crate::error::{Error, Result};
use crate::storage::catalog::Catalog;
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::manifest::{Checkpoint, Manifest};
use crate::storage::index::{Commit, PageTable, PastTable, Replaced, RunWriter, Shards};
use crate::storage::segment::Segment;
use crate::storage::shared::Shared;

/// Whoever uses one keeps commits, moves, scans and other replays out. After a failure the
/// segments' counts of live records may be wrong, until `afresh` succeeds.
#[derive(Clone, Copy)]
pub(super) struct Replay<'a> {
    pub shared: &'a Shared,
    pub catalog: &'a Catalog,
}

/// A table beside the store's own, and what it was built from.
struct Built {
    table: PageTable,
    tail: Tail,
    progress: Progress,
}

impl Replay<'_> {
    /// Replaces the whole table. If the checkpoint is damaged, it reads every segment instead. With
    /// `is_caught_up`, the old table has all that this very manifest lists.
    pub fn afresh(self, manifest: &Manifest, is_caught_up: bool) -> Result<Progress> {
        let Shared { table: own, versions, totals, pager, settings, .. } = self.shared;
        let segments = adopt(self.shared, manifest)?;
        let built = self.build_or_rebuild(manifest, &segments)?;
        let seq = built.tail.manifest.seq.max(built.progress.seq).max(versions.applied());
        versions.begin(seq);
        if seq > versions.applied() && totals.live().records > 0 {
            let old = Arc::clone(&own.view());
            let past = PastTable::new(&old.recent, old.compact.runs.clone(), old.directory.clone());
            versions.keep_table(
                seq,
                past,
                built.tail.bytes.min(settings.snapshot_bytes as u64 / 4),
            );
        }
        self.replace_table(&built.table);
        match built.tail.changed.as_ref().filter(|_| is_caught_up) {
            Some(hashes) => hashes.iter().for_each(|&hash| pager.cache.discard(hash)),
            None => pager.cache.discard_all_records(),
        }
        Ok(self.finish(built.tail, seq, &segments, built.progress))
    }

    /// Like `afresh`, for a manifest of another history. Its files may have the names of others, and its
    /// commits their numbers, so nothing that was read before is trusted, and open queries expire.
    pub fn into_another_history(self, manifest: &Manifest) -> Result<Progress> {
        let Shared { table, versions, pager, .. } = self.shared;
        let segments = adopt_anew(self.shared, manifest)?;
        let give_up =
            |_: &Error| segments.values().for_each(|segment| table.retire(segment.clone()));
        let built = self.build_or_rebuild(manifest, &segments).inspect_err(give_up)?;
        let seq = built.tail.manifest.seq.max(built.progress.seq);
        versions.restart_at(seq, || {
            self.shared.forget_copies();
            self.shared.registry.forget_when_indexes_became_whole();
            pager.cache.clear();
            self.replace_table(&built.table);
            pager.cache.clear();
        });
        Ok(self.finish(built.tail, seq, &segments, built.progress))
    }

    fn replace_table(self, with: &PageTable) {
        let new = Arc::clone(&with.view());
        self.shared.totals.rebuilt();
        self.shared.table.settle_on(new.compact.clone(), Some(new.recent.clone()));
    }

    fn build_or_rebuild(self, manifest: &Manifest, segments: &Segments) -> Result<Built> {
        let _loan = self.shared.pager.lend_for_work();
        let built = match self.build(manifest, segments) {
            Err(Unbuilt::BadCheckpoint(error)) => {
                tracing::warn!(%error, "rebuilding the page table from the segments");
                let mut bare = manifest.clone();
                bare.drop_checkpoint();
                self.build(&bare, segments)
            }
            built => built,
        };
        built.map_err(|(Unbuilt::BadCheckpoint(error) | Unbuilt::Failed(error))| error)
    }

    fn build(self, manifest: &Manifest, segments: &Segments) -> Result<Built, Unbuilt> {
        let Self { shared, catalog } = self;
        let too_large = || {
            Unbuilt::BadCheckpoint(Error::Invalid(
                "a checkpoint of format 1 does not fit the memory budget".into(),
            ))
        };
        if matches!(manifest.checkpoint, Some(Checkpoint::Flat { entries, .. }) if entries > shared.replay_limit() as u64)
        {
            return Err(too_large());
        }
        let (table, progress) =
            Base { shared, catalog, manifest, segments }.load().map_err(|error| {
                if matches!(error, Error::Damaged { .. }) {
                    Unbuilt::BadCheckpoint(error)
                } else {
                    Unbuilt::Failed(error)
                }
            })?;
        let mut tail =
            Tail::read(shared, manifest, segments, &progress).map_err(Unbuilt::Failed)?;
        if tail.overflow.is_some() && manifest.has_flat_checkpoint() {
            return Err(too_large());
        }
        let applied = (tail.overflow.take())
            .map_or(Ok(()), |overflow| self.add_as_run(&table, overflow))
            .and_then(|()| {
                let entries = tail.newest.entries();
                let olds = replaced_by(&table, &entries)?;
                table.view().recent.map().reserve(entries.len());
                Commit::new(&table, &shared.pager, &manifest.shared_hashes, None)
                    .apply(&entries, &olds)
            });
        match applied {
            Ok(()) => Ok(Built { table, tail, progress }),
            Err(error) if table.view().compact.runs.is_damaged() => {
                Err(Unbuilt::BadCheckpoint(error))
            }
            Err(error) => Err(Unbuilt::Failed(error)),
        }
    }

    /// Puts a tail that is too large for the table's top layer under it, as a private run.
    fn add_as_run(self, table: &PageTable, overflow: Overflow) -> Result<()> {
        let (view, pager) = (Arc::clone(&table.view()), &self.shared.pager);
        let (mut winners, mut writer) = (overflow.finish()?, RunWriter::private(pager)?);
        while let wave @ [_, ..] = &winners.take(pager.portions.entries() / 4)?[..] {
            let olds =
                view.compact.runs.locate(&wave.iter().map(|entry| entry.0).collect::<Vec<_>>())?;
            for (&(hash, written), old) in wave.iter().zip(olds) {
                let new = written.unless_tombstone();
                view.directory.mark(old, false);
                view.directory.mark(new, true);
                writer.extend(
                    (old != Location::NONE || new != Location::NONE).then_some((hash, new)),
                )?;
            }
        }
        let runs = view.compact.runs.with([writer.finish()?]);
        table.set_compact(Shards::new(runs, view.records_by_segment().records));
        Ok(())
    }

    /// Applies what is new since `progress` as one commit. Returns false, with nothing
    /// changed, if only `afresh` can. That is so if the news is too much for the table's top layer, or a
    /// segment has been cleaned with records that nothing new replaces: those were deleted, and their
    /// tombstones dropped.
    pub fn onward(self, manifest: &Manifest, progress: &mut Progress) -> Result<bool> {
        let Shared { table, pager, versions, .. } = self.shared;
        let segments = adopt(self.shared, manifest)?;
        let Some(tail) = Tail::read_if_small(self.shared, manifest, &segments, progress)? else {
            return Ok(false);
        };
        let entries = tail.newest.entries();
        let olds = replaced_by(table, &entries)?;
        let view = Arc::clone(&table.view());
        let is_gone = |segment: &&Arc<Segment>| !manifest.segments.contains_key(&segment.id);
        let stranded: u64 =
            view.directory.iter().filter(is_gone).map(|it| it.occupancy.live().records).sum();
        let rescues = |(entry, old): &(&Entry, &Replaced)| {
            !manifest.shared_hashes.contains(&entry.0)
                && view.directory.get(old.location).filter(is_gone).is_some()
        };
        if stranded != entries.iter().zip(&olds).filter(rescues).count() as u64 {
            return Ok(false);
        }
        let seq = tail.manifest.seq.max(versions.applied());
        versions.begin(seq);
        Commit::new(table, pager, &manifest.shared_hashes, Some((versions, seq)))
            .apply(&entries, &olds)?;
        *progress = self.finish(tail, seq, &segments, std::mem::take(progress));
        Ok(true)
    }

    /// Makes commit `seq` visible, now that the table has all of `tail`, which lies in `segments`.
    fn finish(self, tail: Tail, seq: u64, segments: &Segments, mut progress: Progress) -> Progress {
        let Shared { table, versions, totals, settings, registry, .. } = self.shared;
        let listings = tail.manifest.segments.values();
        // A writer's unlisted segments are those of batches that have yet to commit.
        if settings.read_only {
            let is_gone = |it: &&Arc<Segment>| {
                !segments.get(&it.id).is_some_and(|listed| Arc::ptr_eq(listed, it))
            };
            Arc::clone(&table.view())
                .directory
                .iter()
                .filter(is_gone)
                .for_each(|segment| table.retire(segment.clone()));
            let is_whole = tail.is_all_in_memory;
            progress.remember(
                tail.newest,
                is_whole,
                (tail.manifest.copies_from, seq),
                self.shared.replay_limit(),
            );
        }
        totals.set_live_with(table.view().records_by_segment(), tail.sizes.clone());
        totals.set_written(listings.clone().map(|listing| listing.tally.total()).sum());
        totals.unindexed.fetch_add(tail.bytes, Ordering::Relaxed);
        registry.forget_dropped(&tail.manifest.tables);
        versions.publish(seq, true);
        registry.learn(&tail.manifest.tables, seq);
        progress.open_logs = listings.filter(|listing| listing.is_open_log()).copied().collect();
        self.catalog.note(|manifest| *manifest = Manifest { seq, ..tail.manifest });
        (progress.seq, progress.read_to, progress.sizes) = (seq, tail.read_to, tail.sizes);
        self.shared.fit_table();
        progress
    }
}

/// Why a table could not be built.
enum Unbuilt {
    BadCheckpoint(Error),
    Failed(Error),
}

/// What the table has for each of `entries`, which are in hash order.
fn replaced_by(table: &PageTable, entries: &[Entry]) -> Result<Vec<Replaced>> {
    let hashes: Vec<u64> = entries.iter().map(|entry| entry.0).collect();
    let found = Arc::clone(&table.view()).get_exactly(&hashes)?;
    Ok(found.into_iter().map(|location| Replaced { location, seq: 0 }).collect())
}
