//! The work that lays a store out and keeps it compact and quick to open, and closing it.

mod bulk;
mod checkpoint;
mod clean;
mod copier;
mod duplicate;
mod gather;
mod relocate;
mod victims;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

pub(crate) use copier::Copier;
use duplicate::CopyWriter;
use victims::{Candidate, Tolerance};

use super::catalog::Catalog;
use super::read::Carried;
use super::shared::Shared;
use super::write::{CommitLog, Committed, Draft};
use crate::error::{Error, Result};
use crate::locks::{Mutex, MutexGuard};

/// A writer does what is this many times overdue, since the Mover is then dead or outrun.
const OVERDUE: u64 = 2;
/// A writer that cleans takes one step for this share of a segment that it has churned.
const STEPS_A_SEGMENT: u64 = 8;
/// How long a writer waits for someone else's upkeep. It slows writers down without stopping them.
const WRITER_PATIENCE: Duration = Duration::from_millis(50);

/// Its lock is the first in the order. Each step gives it up, so that others get their turn.
pub(crate) struct Relocator {
    shared: Arc<Shared>,
    catalog: Arc<Catalog>,
    copier: Mutex<Copier>,
    /// Cleaning found nothing to do, and rests until this much has been written.
    clean_after: AtomicU64,
    /// What writers have churned while cleaning was overdue, and not yet cleaned for.
    debt: AtomicU64,
    /// A checkpoint has added a run since the runs were last found in order.
    may_merge: AtomicBool,
}

impl Relocator {
    pub fn new(shared: Arc<Shared>, catalog: Arc<Catalog>, log: Arc<CommitLog>) -> Self {
        let copier = Mutex::new(Copier::new(shared.clone(), catalog.clone(), log));
        let may_merge =
            checkpoint::runs_to_keep(&shared, 1).is_some() && !shared.settings.read_only;
        Self {
            shared,
            catalog,
            copier,
            clean_after: 0.into(),
            debt: 0.into(),
            may_merge: may_merge.into(),
        }
    }

    /// Runs `step` with the right to move, clean and checkpoint.
    pub fn with<T>(&self, step: impl FnOnce(&mut Copier) -> Result<T>) -> Result<T> {
        self.shared.health.usable()?;
        let mut copier = self.copier.lock();
        let outcome = step(&mut copier);
        MutexGuard::unlock_fair(copier);
        outcome
    }

    /// Packs the records with these hashes onto fresh, adjacent pages, one list to a page. The caller
    /// has set `memory_bytes` aside for it. It ends early on `is_stopped`.
    pub fn relocate(
        &self,
        pages: &[Vec<u64>],
        memory_bytes: usize,
        is_stopped: impl Fn() -> bool,
    ) -> Result<()> {
        let mut waves =
            gather::waves(&self.shared, pages, memory_bytes).take_while(|_| !is_stopped());
        waves.try_for_each(|wave| self.moving(|copier| relocate::move_wave(copier, wave)))
    }

    /// Moves records to lie one after another, behind those of the last call.
    pub fn append(&self, records: &[Carried]) -> Result<()> {
        self.moving(|copier| relocate::append(copier, records))
    }

    /// Moves fill the page table's top layer, so a checkpoint follows if it is due.
    fn moving(&self, work: impl FnOnce(&mut Copier) -> Result<()>) -> Result<()> {
        self.with(|copier| {
            work(copier)?;
            if checkpoint::is_due(&self.shared, 1) { self.checkpoint(copier) } else { Ok(()) }
        })
    }

    /// Like `relocate`, but the records also stay where they are.
    pub fn duplicate(
        &self,
        pages: &[Vec<u64>],
        memory_bytes: usize,
        is_stopped: impl Fn() -> bool,
    ) -> Result<()> {
        for file in pages.chunks(CopyWriter::most_pages(&self.shared)) {
            let mut writer = self.with(|copier| CopyWriter::start(copier, file.len()))?;
            for wave in
                gather::waves(&self.shared, file, memory_bytes).take_while(|_| !is_stopped())
            {
                self.with(|_| writer.write_wave(wave))?;
            }
            self.with(|_| writer.finish())?;
        }
        Ok(())
    }

    pub fn drop_copies(&self) -> Result<()> {
        self.with(|_| self.shared.health.writable().and_then(|()| self.shared.drop_copies()))
    }

    /// See [`bulk::commit`].
    pub fn commit_as_run(&self, draft: &mut Draft) -> Result<Option<Committed>> {
        self.may_merge.store(true, Ordering::Relaxed);
        self.with(|copier| bulk::commit(copier, draft))
    }

    #[inline]
    fn is_sparse(&self, tolerance: Tolerance) -> bool {
        tolerance.is_exceeded(&self.shared, &self.catalog)
            && self.shared.totals.written() >= self.clean_after.load(Ordering::Relaxed)
    }

    /// Cheap enough to ask after every write.
    #[inline]
    pub fn wants_upkeep(&self) -> bool {
        self.is_sparse(Tolerance::MOVER)
            || checkpoint::is_due(&self.shared, 1)
            || self.may_merge.load(Ordering::Relaxed)
            || self.catalog.is_fragmented.load(Ordering::Relaxed)
    }

    /// One step of the Mover's upkeep. Returns whether there may be more.
    pub fn upkeep(&self) -> Result<bool> {
        self.with(|copier| match self.shared.health.writable() {
            Ok(()) => self.step(copier),
            Err(_) => Ok(false),
        })
    }

    /// Cleaning comes first on a full disk, where a checkpoint may not fit until it has run.
    fn step(&self, copier: &mut Copier) -> Result<bool> {
        if self.shared.space.is_short() {
            self.shared.drop_copies()?;
        }
        if self.shared.space.is_short() && self.clean(copier, Tolerance::MOVER)? {
            return Ok(true);
        }
        if checkpoint::is_due(&self.shared, 1) {
            return self.checkpoint(copier).map(|()| true);
        }
        Ok(self.clean(copier, Tolerance::MOVER)?
            || self.merge_runs(copier)?
            || self.merge_segments(copier)?)
    }

    /// A writer's share of the upkeep, in proportion to the `churn` of its commit. The commit has
    /// succeeded, so an error that matters latches for the next one.
    pub fn help(&self, churn: u64) {
        let (shared, mut is_due) = (&*self.shared, checkpoint::is_due(&self.shared, OVERDUE));
        let step_bytes = (shared.segment_bytes(0) as u64 / STEPS_A_SEGMENT).max(1);
        if self.is_sparse(Tolerance::WRITER) {
            self.debt.fetch_add(churn, Ordering::Relaxed);
        }
        let owes = || self.debt.load(Ordering::Relaxed) >= step_bytes;
        while (is_due || owes())
            && let Some(mut copier) = self.copier.try_lock_for(WRITER_PATIENCE)
        {
            if std::mem::take(&mut is_due) && checkpoint::is_due(shared, OVERDUE) {
                let crowded = || checkpoint::runs_to_keep(shared, OVERDUE as usize);
                let _ = (self.checkpoint(&mut copier)).and_then(|()| {
                    crowded().map_or(Ok(()), |kept| checkpoint::merge(&mut copier, kept))
                });
            } else if owes() {
                // The debt of writers that gave up waiting is not this one's to pay.
                let left = self.debt.load(Ordering::Relaxed).saturating_sub(step_bytes).min(churn);
                let has_cleaned = matches!(self.clean(&mut copier, Tolerance::WRITER), Ok(true));
                self.debt.store(if has_cleaned { left } else { 0 }, Ordering::Relaxed);
            }
        }
    }

    pub fn checkpoint(&self, copier: &mut Copier) -> Result<()> {
        checkpoint::write(copier)?;
        self.may_merge
            .store(checkpoint::runs_to_keep(&self.shared, 1).is_some(), Ordering::Relaxed);
        Ok(())
    }

    fn merge_runs(&self, copier: &mut Copier) -> Result<bool> {
        let is_wanted = self.may_merge.swap(false, Ordering::Relaxed);
        let Some(kept) = checkpoint::runs_to_keep(&self.shared, 1).filter(|_| is_wanted) else {
            return Ok(false);
        };
        checkpoint::merge(copier, kept).map(|()| true)
    }

    fn merge_segments(&self, copier: &mut Copier) -> Result<bool> {
        let is_wanted = self.catalog.is_fragmented.swap(false, Ordering::Relaxed);
        let ids = if is_wanted { victims::smallest(copier) } else { Vec::new() };
        self.evacuate(copier, &ids)
    }

    /// Cleans about one segment's worth, if that is due. Returns whether it did.
    fn clean(&self, copier: &mut Copier, tolerance: Tolerance) -> Result<bool> {
        if !self.is_sparse(tolerance) {
            return Ok(false);
        }
        let (ids, written) = (victims::sparsest(copier, tolerance), self.shared.totals.written());
        let rest_until =
            if ids.is_empty() { written + self.shared.segment_bytes(0) as u64 } else { 0 };
        self.clean_after.store(rest_until, Ordering::Relaxed);
        self.evacuate(copier, &ids)
    }

    /// A damaged segment stays as it is, and cleaning goes on with the others.
    fn evacuate(&self, copier: &mut Copier, ids: &[u64]) -> Result<bool> {
        let is_table_damaged = || self.shared.table.view().compact.runs.is_damaged();
        match (!ids.is_empty()).then(|| clean::evacuate(copier, ids)) {
            Some(Err(error @ (Error::Damaged { .. } | Error::Unsupported(_))))
                if !is_table_damaged() =>
            {
                tracing::error!(%error, "cleaning met damage");
                Ok(true)
            }
            outcome => Ok(outcome.transpose()?.is_some()),
        }
    }

    /// Publishes the latest moves and deletes what is no longer read. Returns whether some file
    /// still waits to be deleted.
    pub fn publish_and_collect(&self) -> Result<bool> {
        self.with(|copier| {
            if self.catalog.has_unpublished_copies() && self.shared.health.writable().is_ok() {
                copier.persist(|_| {})?;
            }
            Ok(self.catalog.collect_garbage())
        })
    }

    /// Gives the memory that moving has taken back to the cache.
    pub fn rest(&self) -> Result<()> {
        self.with(|copier| {
            if self.shared.health.writable().is_err() {
                return Ok(());
            }
            if checkpoint::would_pay(&self.shared) && self.shared.admit_optional(0).is_ok() {
                self.checkpoint(copier)?;
            }
            copier.rest();
            Ok(())
        })
    }

    /// Reclaims all the space that was dead when it began.
    pub fn compact(&self) -> Result<()> {
        // Tombstones can go only after the dead records have. A crash may leave an empty log.
        let passes: [fn(&Candidate) -> bool; 2] = [
            |it| it.dead() > 0 || it.listing.tally.padding > it.listing.tally.total() / 32,
            |it| it.listing.tally.tombstones > 0 || it.listing.tally.puts == 0,
        ];
        // Their sources are about to move.
        self.drop_copies()?;
        for has_waste in passes {
            let next_id = || self.shared.next_id.load(Ordering::Relaxed);
            let first_new_id = self.with(|copier| copier.end_segment().map(|()| next_id()))?;
            let is_victim = |it: &&Candidate| it.listing.id < first_new_id && has_waste(it);
            while self.with(|copier| self.compact_some(copier, is_victim))? {}
        }
        self.with(|copier| {
            checkpoint::write(copier)?;
            let runs = self.shared.table.view().compact.runs.entries();
            if runs > self.shared.totals.live().records {
                checkpoint::merge(copier, 0)
            } else {
                Ok(())
            }
        })?;
        self.clean_after.store(0, Ordering::Relaxed);
        self.catalog.collect_garbage();
        Ok(())
    }

    fn compact_some(
        &self,
        copier: &mut Copier,
        is_victim: impl Fn(&&Candidate) -> bool,
    ) -> Result<bool> {
        let all = victims::candidates(copier);
        let mut victims: Vec<&Candidate> = all.iter().filter(is_victim).collect();
        // On a full disk the segments that need the least room make room for the others.
        if self.shared.admit_optional(0).is_err() {
            victims.sort_by_key(|it| it.live);
            victims.truncate(1);
        }
        let ids = victims::one_step_of(&self.shared, &victims);
        drop(all);
        if !ids.is_empty() {
            clean::evacuate(copier, &ids)?;
        }
        if checkpoint::is_due(&self.shared, 1) && self.shared.admit_optional(0).is_ok() {
            self.checkpoint(copier)?;
        }
        Ok(!ids.is_empty())
    }

    /// Makes everything durable and gives up the folder. Reads go on working. With `thorough` it
    /// first finishes the upkeep, however long that takes.
    pub fn close(&self, thorough: bool) -> Result<()> {
        let Shared { settings, health, pager, .. } = &*self.shared;
        self.with(|copier| {
            if settings.read_only || health.is_closed() {
                // Another handle's close may have failed, and this one must not say that all is durable.
                return health.failure().cloned().map_or(Ok(()), Err);
            }
            let log = copier.log.clone();
            let pause = log.pause();
            let outcome = if pager.is_resident() {
                Ok(())
            } else {
                self.wind_down(copier, thorough).and_then(|()| log.sync())
            };
            let outcome = health.latch(outcome);
            if outcome.is_ok()
                && self.shared.admit_optional(0).is_ok()
                && let Err(error) = pager.save_counts()
            {
                tracing::warn!(%error, "the cache's counts could not be saved");
            }
            // What is left, the next writer deletes.
            let _ = self.shared.bundles.delete_all(pager);
            health.close();
            drop(pause);
            self.catalog.collect_garbage();
            pager.backend.unlock();
            outcome
        })
    }

    fn wind_down(&self, copier: &mut Copier, thorough: bool) -> Result<()> {
        self.shared.health.writable()?;
        let mut exclusive = copier.log.exclusive();
        let was_open =
            exclusive.open_segments().next().is_some() || copier.open_segment().is_some();
        exclusive.end_log()?;
        drop(exclusive);
        match self.leave_in_order(copier, thorough) {
            Ok(true) => Ok(()),
            Ok(false) if !was_open && !copier.has_sealed() => Ok(()),
            Ok(false) => copier.persist(|_| {}),
            // Every commit is durable without the upkeep, which a full disk may have no room for.
            Err(error) if self.shared.health.failure().is_none() => {
                tracing::warn!(%error, "closing without finishing the upkeep");
                self.catalog.publish(|_| {})
            }
            Err(error) => Err(error),
        }
    }

    /// Returns whether it has written a checkpoint, and so published everything.
    fn leave_in_order(&self, copier: &mut Copier, thorough: bool) -> Result<bool> {
        while thorough && self.step(copier)? {}
        copier.end_segment()?;
        let has_tail = self.shared.totals.unindexed.load(Ordering::Relaxed) > 0
            || self.catalog.read(|manifest| manifest.has_flat_checkpoint());
        if has_tail {
            self.checkpoint(copier)?;
            // Writers that never live to see the Mover's turn must not pile up runs.
            let overdue = if thorough { 1 } else { OVERDUE as usize };
            if let Some(kept) = checkpoint::runs_to_keep(&self.shared, overdue) {
                checkpoint::merge(copier, kept)?;
            }
        }
        Ok(has_tail)
    }
}
