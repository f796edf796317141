//! Bringing the page table up to a manifest: afresh from its checkpoint, or from where it stands.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::base::{Base, Segments, adopt};
use super::tail::{Progress, Tail};
use crate::error::{Error, Result};
use crate::storage::catalog::Catalog;
use crate::storage::format::location::Entry;
use crate::storage::format::manifest::Manifest;
use crate::storage::index::{Commit, PageTable, PastTable, Replaced};
use crate::storage::segment::Segment;
use crate::storage::shared::Shared;

/// Whoever uses one keeps commits, moves, scans and other replays out. After a failure the
/// segments' counts of live records may be wrong, until `afresh` succeeds.
#[derive(Clone, Copy)]
pub(super) struct Replay<'a> {
    pub shared: &'a Shared,
    pub catalog: &'a Catalog,
}

impl Replay<'_> {
    /// Replaces the whole table. If the checkpoint is damaged, it reads every segment instead.
    pub fn afresh(self, manifest: &Manifest) -> Result<Progress> {
        let segments = adopt(self.shared, manifest)?;
        let (table, tail, mut progress) = match self.build(manifest, &segments) {
            Err(Unbuilt::BadCheckpoint(error)) => {
                tracing::warn!(%error, "rebuilding the page table from the segments");
                let mut bare = manifest.clone();
                bare.drop_checkpoint();
                self.build(&bare, &segments)
            }
            built => built,
        }
        .map_err(|(Unbuilt::BadCheckpoint(error) | Unbuilt::Failed(error))| error)?;
        let Shared { table: own, versions, totals, .. } = self.shared;
        let (old, new) = (Arc::clone(&own.view()), Arc::clone(&table.view()));
        let seq = tail.manifest.seq.max(progress.seq).max(versions.applied());
        versions.begin(seq);
        if seq > versions.applied() && totals.live().records > 0 {
            let past = PastTable::new(&old.recent, old.compact.runs.clone(), old.directory.clone());
            versions.keep_table(
                seq,
                past,
                tail.bytes.min(self.shared.settings.snapshot_bytes as u64 / 4),
            );
        }
        totals.rebuilt();
        own.settle_on(new.compact.clone(), Some(new.recent.clone()));
        self.shared.pager.cache.discard_all_records();
        self.finish(tail, seq, &mut progress);
        Ok(progress)
    }

    fn build(
        self,
        manifest: &Manifest,
        segments: &Segments,
    ) -> Result<(PageTable, Tail, Progress), Unbuilt> {
        let Self { shared, catalog } = self;
        let (table, progress) =
            Base { shared, catalog, manifest, segments }.load().map_err(|error| {
                if matches!(error, Error::Damaged { .. }) {
                    Unbuilt::BadCheckpoint(error)
                } else {
                    Unbuilt::Failed(error)
                }
            })?;
        let tail = Tail::read(shared, manifest, segments, &progress).map_err(Unbuilt::Failed)?;
        let entries = tail.newest.entries();
        let applied = replaced_by(&table, &entries).and_then(|olds| {
            table.view().recent.map().reserve(entries.len());
            Commit::new(&table, &shared.pager, &manifest.shared_hashes, None).apply(&entries, &olds)
        });
        match applied {
            Ok(()) => Ok((table, tail, progress)),
            Err(error) if table.view().compact.runs.is_damaged() => {
                Err(Unbuilt::BadCheckpoint(error))
            }
            Err(error) => Err(Unbuilt::Failed(error)),
        }
    }

    /// Applies what is new since `progress` as one commit. Returns false, with nothing changed, if
    /// a segment has been cleaned with records that nothing new replaces: those were deleted and
    /// their tombstones dropped, and only `afresh` can find them.
    pub fn onward(self, manifest: &Manifest, progress: &mut Progress) -> Result<bool> {
        let Shared { table, pager, versions, .. } = self.shared;
        let tail = Tail::read(self.shared, manifest, &adopt(self.shared, manifest)?, progress)?;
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
        self.finish(tail, seq, progress);
        Ok(true)
    }

    /// Makes commit `seq` visible, now that the table has all of `tail`.
    fn finish(self, tail: Tail, seq: u64, progress: &mut Progress) {
        let Shared { table, versions, totals, settings, registry, .. } = self.shared;
        let (view, listings) = (Arc::clone(&table.view()), tail.manifest.segments.values());
        // A writer's unlisted segments are those of batches that have yet to commit.
        if settings.read_only {
            let gone =
                view.directory.iter().filter(|it| !tail.manifest.segments.contains_key(&it.id));
            gone.for_each(|segment| table.retire(segment.clone()));
            progress.recent.keep_after(tail.manifest.copies_from, tail.newest);
        }
        totals.set_live_with(view.records_by_segment(), tail.sizes.clone());
        totals.set_written(listings.clone().map(|listing| listing.tally.total()).sum());
        totals.unindexed.fetch_add(tail.bytes, Ordering::Relaxed);
        registry.forget_dropped(&tail.manifest.tables);
        versions.publish(seq, true);
        registry.learn(&tail.manifest.tables, seq);
        progress.open_logs = listings.filter(|listing| listing.is_open_log()).copied().collect();
        self.catalog.note(|manifest| *manifest = Manifest { seq, ..tail.manifest });
        (progress.seq, progress.read_to, progress.sizes) = (seq, tail.read_to, tail.sizes);
        self.shared.fit_cache();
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
