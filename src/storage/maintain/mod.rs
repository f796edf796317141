//! The work that lays a store out and keeps it compact and quick to open, and closing it.

mod bulk;
mod checkpoint;
mod clean;
mod close;
mod compact;
mod copier;
mod duplicate;
mod forget;
mod gather;
mod line_up;
mod relocate;
mod victims;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

pub(crate) use copier::Copier;
use duplicate::CopyWriter;
pub(crate) use forget::Hole;
use victims::Tolerance;

use super::catalog::Catalog;
use super::format::listing::Listing;
use super::read::Carried;
use super::shared::Shared;
use super::write::{CommitLog, Committed, Draft, Reads};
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
    /// All that writers have churned.
    churned: AtomicU64,
    /// A checkpoint has added a run since the runs were last found in order.
    may_merge: AtomicBool,
}

impl Relocator {
    pub fn new(shared: Arc<Shared>, catalog: Arc<Catalog>, log: Arc<CommitLog>) -> Self {
        let copier = Mutex::new(Copier::new(shared.clone(), catalog.clone(), log));
        // The first call notes how much is live.
        shared.may_have_too_many_copies();
        let may_merge =
            checkpoint::runs_to_keep(&shared, 1).is_some() && !shared.settings.read_only;
        Self {
            shared,
            catalog,
            copier,
            clean_after: 0.into(),
            debt: 0.into(),
            churned: 0.into(),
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

    /// See [`line_up::line_up`].
    pub fn line_up(&self, hashes: &[u64]) -> Result<()> {
        self.moving(|copier| line_up::line_up(copier, hashes))
    }

    /// Ends the segments that are being written. Returns every segment that has a record, oldest first.
    pub fn end_segments(&self) -> Result<Vec<Listing>> {
        self.with(|copier| {
            self.shared.health.writable()?;
            copier.end_segment()?;
            copier.log.exclusive().end_log()?;
            Ok(victims::candidates(copier).iter().map(|it| it.listing).collect())
        })
    }

    /// See [`forget::forget`]. The segments with the holes are then cleaned, if they can be.
    pub fn forget(&self, holes: &[Hole], dropped: &[u32]) -> Result<()> {
        self.with(|copier| {
            if forget::forget(copier, holes, dropped)? {
                self.evacuate(copier, &holes.iter().map(|hole| hole.0).collect::<Vec<_>>())?;
            }
            Ok(())
        })
    }

    /// Moves fill the page table's top layer, so a checkpoint follows if it is due.
    fn moving(&self, work: impl FnOnce(&mut Copier) -> Result<()>) -> Result<()> {
        self.with(|copier| {
            work(copier)?;
            if self.shared.is_checkpoint_due(1) { self.checkpoint(copier) } else { Ok(()) }
        })
    }

    /// Like `relocate`, but the records also stay where they are.
    pub fn duplicate(
        &self,
        pages: &[Vec<u64>],
        memory_bytes: usize,
        is_stopped: impl Fn() -> bool,
    ) -> Result<()> {
        let mut rest = pages;
        while !rest.is_empty() && !is_stopped() {
            let (mut writer, mut done) = (self.with(|copier| CopyWriter::start(copier, rest))?, 0);
            for wave in
                gather::waves(&self.shared, rest, memory_bytes).take_while(|_| !is_stopped())
            {
                let written = self.with(|_| writer.write_wave(wave))?;
                done += written;
                if written < wave.len() {
                    break;
                }
            }
            self.with(|_| writer.finish())?;
            // A file without room for one list shows that copies have had their share of the disk.
            rest = if done == 0 { &[] } else { &rest[done..] };
        }
        Ok(())
    }

    pub fn drop_copies(&self) -> Result<()> {
        self.with(|_| self.shared.health.writable().and_then(|()| self.shared.drop_copies()))
    }

    /// See [`bulk::commit`].
    pub fn commit_as_run(
        &self,
        draft: &mut Draft,
        reads: Option<&Reads>,
    ) -> Result<Option<Committed>> {
        self.may_merge.store(true, Ordering::Relaxed);
        self.with(|copier| bulk::commit(copier, draft, reads))
    }

    #[inline]
    fn is_sparse(&self, tolerance: Tolerance) -> bool {
        tolerance.is_exceeded(&self.shared, &self.catalog)
            && self.shared.totals.written() >= self.clean_after.load(Ordering::Relaxed)
    }

    /// Cheap enough to ask after every write. After a failure it says no for a while.
    #[inline]
    pub fn wants_upkeep(&self) -> bool {
        let has_work = self.is_sparse(Tolerance::MOVER)
            || self.shared.is_checkpoint_due(1)
            || self.shared.may_have_too_many_copies()
            || self.may_merge.load(Ordering::Relaxed)
            || self.catalog.is_fragmented.load(Ordering::Relaxed);
        has_work && self.shared.health.setback.while_resting().is_none()
    }

    /// One step of the Mover's upkeep. Returns whether there may be more.
    pub fn upkeep(&self) -> Result<bool> {
        self.with(|copier| match self.shared.health.writable() {
            Ok(()) => self.shared.health.setback.note(self.step(copier)),
            Err(_) => Ok(false),
        })
    }

    /// Cleaning comes first on a full disk, where a checkpoint may not fit until it has run. Otherwise it
    /// follows the merging of runs, since steady writes never let it finish, and runs would pile up on the disk.
    fn step(&self, copier: &mut Copier) -> Result<bool> {
        if self.shared.space.is_short() {
            self.shared.drop_copies()?;
        } else if self.shared.may_have_too_many_copies() {
            self.shared.keep_copies_to_their_share()?;
        }
        if self.shared.space.is_short() && self.clean(copier, Tolerance::MOVER)? {
            return Ok(true);
        }
        if self.shared.is_checkpoint_due(1) {
            return self.checkpoint(copier).map(|()| true);
        }
        Ok(self.merge_runs(copier)?
            || self.clean(copier, Tolerance::MOVER)?
            || self.merge_segments(copier)?)
    }

    /// A writer's share of the upkeep, in proportion to the `churn` of its commit. The commit has
    /// succeeded, so an error latches for the next one, or is noted as a setback.
    pub fn help(&self, churn: u64) {
        let (shared, mut is_due) = (&*self.shared, self.shared.is_checkpoint_due(OVERDUE));
        let step_bytes = (shared.segment_bytes(0) as u64 / STEPS_A_SEGMENT).max(1);
        // A commit that was under way when a segment was cleaned has kept its file, which no count of
        // dead space includes. The Mover may not look again until it has cleaned more.
        let churned = self.churned.fetch_add(churn, Ordering::Relaxed);
        if churned % step_bytes + churn >= step_bytes && shared.table.retired() > 0 {
            self.catalog.collect_garbage();
        }
        if self.is_sparse(Tolerance::WRITER) {
            self.debt.fetch_add(churn, Ordering::Relaxed);
        }
        let owes = || self.debt.load(Ordering::Relaxed) >= step_bytes;
        let setback = &shared.health.setback;
        while (is_due || owes())
            && setback.while_resting().is_none()
            && let Some(mut copier) = self.copier.try_lock_for(WRITER_PATIENCE)
        {
            if std::mem::take(&mut is_due) && shared.is_checkpoint_due(OVERDUE) {
                let _ = setback.note(checkpoint::write_overdue(&mut copier));
                self.note_runs();
            } else if owes() {
                // The debt of writers that gave up waiting is not this one's to pay.
                let left = self.debt.load(Ordering::Relaxed).saturating_sub(step_bytes).min(churn);
                let has_cleaned = self
                    .clean(&mut copier, Tolerance::WRITER)
                    .or_else(|error| setback.note(Err(error)))
                    .unwrap_or(false);
                self.debt.store(if has_cleaned { left } else { 0 }, Ordering::Relaxed);
            }
        }
    }

    pub fn checkpoint(&self, copier: &mut Copier) -> Result<()> {
        checkpoint::write(copier).map(|_| self.note_runs())
    }

    /// Follows whatever may have added a run.
    fn note_runs(&self) {
        self.may_merge
            .store(checkpoint::runs_to_keep(&self.shared, 1).is_some(), Ordering::Relaxed);
    }

    fn merge_runs(&self, copier: &mut Copier) -> Result<bool> {
        let is_wanted = self.may_merge.swap(false, Ordering::Relaxed);
        let Some(kept) = checkpoint::runs_to_keep(&self.shared, 1).filter(|_| is_wanted) else {
            return Ok(false);
        };
        checkpoint::merge(copier, kept)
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
        // A full disk has no room for a whole segment of deletes.
        let rest_bytes = self.shared.segment_bytes(0) as u64
            / if self.shared.space.is_short() { STEPS_A_SEGMENT } else { 1 };
        let rest_until = if ids.is_empty() { written + rest_bytes } else { 0 };
        self.clean_after.store(rest_until, Ordering::Relaxed);
        self.evacuate(copier, &ids)
    }

    /// A damaged segment stays as it is, and cleaning goes on with the others.
    fn evacuate(&self, copier: &mut Copier, ids: &[u64]) -> Result<bool> {
        let is_table_damaged = || self.shared.table.view().compact.runs.is_damaged();
        let runs = || self.shared.table.view().compact.runs.list().len();
        let runs_before = runs();
        let outcome = (!ids.is_empty()).then(|| clean::evacuate(copier, ids));
        if runs() != runs_before {
            self.note_runs();
        }
        match outcome {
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
}
