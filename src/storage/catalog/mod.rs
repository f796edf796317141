//! The manifest as this process keeps it, and the files that it no longer names.

mod garbage;
mod history;
mod load;
mod shape;

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use bytes::Bytes;
use garbage::Garbage;

pub(crate) use history::epoch_of;
pub(crate) use shape::crowded_sizes;

use super::backend::{Medium, Name};
use super::format::manifest::{Checkpoint, Manifest};
use super::index::RunFile;
use super::shared::Shared;
use crate::error::{Error, Result};
use crate::locks::Mutex;

const NO_COPIES: u64 = u64::MAX;

struct State {
    /// The next manifest. It only ever describes what is durable.
    manifest: Manifest,
    garbage: Garbage,
    unconfirmed: Option<Unconfirmed>,
}

/// A manifest whose put to a bucket failed, and which may be there all the same. Followers may have
/// read it, so it cannot be taken back. It counts like a write that is not synced yet: this process
/// goes by it, calls nothing in it durable, deletes nothing, and puts it again before any other.
struct Unconfirmed {
    number: u64,
    seq: u64,
    bytes: Bytes,
    changes_tables: bool,
    failure: Error,
}

/// Its lock is the last in the order: nothing else is taken while it is held.
pub(crate) struct Catalog {
    shared: Arc<Shared>,
    state: Mutex<State>,
    /// Mirrors `State::unconfirmed`, since the lock is held for as long as a put takes.
    is_unconfirmed: AtomicBool,
    /// The commit as of which the oldest unpublished copy was read.
    copies_from: AtomicU64,
    /// The manifest has many small segments.
    pub is_fragmented: AtomicBool,
    /// How much room the listed records take on their pages, in percent of their size.
    pub footprint_percent: AtomicU64,
}

impl Catalog {
    pub fn new(shared: Arc<Shared>, manifest: Manifest) -> Self {
        Self {
            shared,
            state: Mutex::new(State { manifest, garbage: Garbage::default(), unconfirmed: None }),
            is_unconfirmed: false.into(),
            copies_from: NO_COPIES.into(),
            is_fragmented: false.into(),
            footprint_percent: 100.into(),
        }
    }

    pub fn read<T>(&self, read: impl FnOnce(&Manifest) -> T) -> T {
        read(&self.state.lock().manifest)
    }

    /// Changes the next manifest without publishing it.
    pub fn note(&self, edit: impl FnOnce(&mut Manifest)) {
        let manifest = &mut self.state.lock().manifest;
        edit(manifest);
        self.shared.list_reap_times(manifest);
        self.measure(manifest);
    }

    fn measure(&self, manifest: &Manifest) {
        let percent = shape::footprint_percent(&self.shared, manifest);
        self.footprint_percent.store(percent, Ordering::Relaxed);
    }

    /// Notes that records which are current at commit `seq` or later are about to be copied.
    pub fn note_copying(&self, seq: u64) {
        self.copies_from.fetch_min(seq, Ordering::SeqCst);
    }

    pub fn has_unpublished_copies(&self) -> bool {
        self.copies_from.load(Ordering::SeqCst) != NO_COPIES
    }

    /// Publishes the next manifest with `edit` made to it. After a failure the edit is undone; but
    /// if the store has latched, the back end may have it.
    ///
    /// In a bucket, success may leave the manifest [`Unconfirmed`]. A caller that promises
    /// durability goes on to [`expect_confirmed`](Self::expect_confirmed).
    pub fn publish(&self, edit: impl FnOnce(&mut Manifest)) -> Result<()> {
        self.publish_in(&mut self.state.lock(), edit)
    }

    /// Like `publish`, for an edit that lists every copy made so far.
    pub fn publish_copies(&self, edit: impl FnOnce(&mut Manifest)) -> Result<()> {
        let mut state = self.state.lock();
        let from = self.copies_from.swap(NO_COPIES, Ordering::SeqCst);
        self.publish_in(&mut state, edit).inspect_err(|_| self.note_copying(from))
    }

    fn publish_in(&self, state: &mut State, edit: impl FnOnce(&mut Manifest)) -> Result<()> {
        let Shared { health, pager, versions, .. } = &*self.shared;
        health.writable()?;
        self.confirm(state)?;
        let mut next = state.manifest.clone();
        edit(&mut next);
        self.shared.list_reap_times(&mut next);
        debug_assert!(next.seq >= state.manifest.seq, "what is durable stays so");
        debug_assert!(next.checkpoint.as_ref().is_none_or(|it| it.seq() <= next.seq));
        next.number += 1;
        next.lineage
            .iter_mut()
            .for_each(|it| it.next_id = self.shared.next_id.load(Ordering::Relaxed));
        next.copies_from = versions.applied().min(self.copies_from.load(Ordering::SeqCst));
        let (number, seq, bytes) = (next.number, next.seq, Bytes::from(next.encode()));
        match self.put(number, seq, bytes.clone()) {
            Err(failure) if pager.medium == Medium::Objects && health.failure().is_none() => {
                let changes_tables = next.tables.named != state.manifest.tables.named;
                state.unconfirmed =
                    Some(Unconfirmed { number, seq, bytes, changes_tables, failure });
                self.is_unconfirmed.store(true, Ordering::SeqCst);
            }
            outcome => outcome?,
        }
        let is_crowded = crowded_sizes(&self.shared, next.segments.values()).is_some();
        self.is_fragmented.store(is_crowded, Ordering::Relaxed);
        self.measure(&next);
        let previous = std::mem::replace(&mut state.manifest, next);
        for name in previous.checkpoint.iter().flat_map(Checkpoint::files).map(Name::Checkpoint) {
            if !state.manifest.names(name) && !state.garbage.tracks(name) {
                state.garbage.add(name);
            }
        }
        // In a bucket, the old manifests tell the next writer how long each file has been retired.
        let previous = Name::Manifest(previous.number);
        if pager.medium == Medium::Objects || pager.backend.delete(previous).is_err() {
            state.garbage.add(previous);
        }
        Ok(())
    }

    fn put(&self, number: u64, seq: u64, bytes: Bytes) -> Result<()> {
        let Shared { health, pager, versions, .. } = &*self.shared;
        let (backend, name) = (&pager.backend, Name::Manifest(number));
        health.attempt(backend.publish(name, bytes).map_err(|cause| match cause.kind() {
            ErrorKind::AlreadyExists => Error::Locked(backend.place()),
            _ => Error::io(backend.describe(name), cause),
        }))?;
        versions.note_durable(seq);
        Ok(())
    }

    /// Puts the unconfirmed manifest again, if there is one.
    fn confirm(&self, state: &mut State) -> Result<()> {
        let Some(pending) = &state.unconfirmed else { return Ok(()) };
        self.shared.health.writable()?;
        self.put(pending.number, pending.seq, pending.bytes.clone())?;
        state.unconfirmed = None;
        self.is_unconfirmed.store(false, Ordering::SeqCst);
        // Followers may only now learn which files they must stop reading.
        state.garbage.restart_grace();
        Ok(())
    }

    pub fn is_confirmed(&self) -> bool {
        !self.is_unconfirmed.load(Ordering::SeqCst)
    }

    /// Fails, with the cause, unless the last manifest is known to be durable.
    pub fn expect_confirmed(&self) -> Result<()> {
        self.state.lock().unconfirmed.as_ref().map_or(Ok(()), |it| Err(it.failure.clone()))
    }

    /// Returns once the tables that this process knows of are known to be durable.
    pub fn confirm_tables(&self) -> Result<()> {
        if self.is_confirmed() {
            return Ok(());
        }
        let mut state = self.state.lock();
        let is_needed = state.unconfirmed.as_ref().is_some_and(|it| it.changes_tables);
        if is_needed { self.confirm(&mut state) } else { Ok(()) }
    }

    /// Has a run's file deleted once no manifest names it and nobody holds it.
    pub fn track(&self, run: Arc<RunFile>) -> Arc<RunFile> {
        self.state.lock().garbage.track(run.clone());
        run
    }

    pub fn has_garbage(&self) -> bool {
        let State { manifest, garbage, .. } = &*self.state.lock();
        garbage.is_waiting(manifest)
    }

    /// Deletes what nobody can read any more. Returns whether something still waits for its turn.
    pub fn collect_garbage(&self) -> bool {
        let Shared { versions, table, pager, settings, health, .. } = &*self.shared;
        versions.prune();
        let segments = table.reap();
        segments.iter().flat_map(|it| &it.image).for_each(|image| pager.cache.note_lent(image));
        let mut state = self.state.lock();
        let is_confirmed = self.confirm(&mut state).is_ok();
        let State { manifest, garbage, .. } = &mut *state;
        // A manifest whose publishing failed may name files that this one does not.
        let may_delete = !settings.read_only && health.failure().is_none();
        for name in segments.iter().map(|it| it.name()).chain(garbage.release_runs(manifest)) {
            // After a restore, another file may have the name.
            if !manifest.names(name) {
                pager.backend.forget(name);
            }
            if may_delete {
                debug_assert!(!manifest.names(name));
                garbage.add(name);
            }
        }
        let due = if is_confirmed { garbage.take_due(settings.grace) } else { Vec::new() };
        let is_waiting = garbage.is_waiting(manifest);
        drop(state);
        self.delete_files(due);
        is_waiting || table.retired() > 0
    }

    /// Finds the files that earlier writers left behind, and deletes those that have had their
    /// grace period. `first_own_id` is the lowest id that this writer gives out.
    pub fn remove_orphans(&self, first_own_id: u64) -> Result<()> {
        let Shared { pager, settings, .. } = &*self.shared;
        let backend = &*pager.backend;
        let names = backend.list().map_err(|cause| Error::io(backend.place(), cause))?;
        let mut state = self.state.lock();
        let State { manifest, garbage, .. } = &mut *state;
        for name in names {
            let is_left = match name {
                // In a bucket, a writer that has already taken over from this one has a later epoch.
                Name::Segment(id) | Name::Checkpoint(id) => {
                    id < first_own_id || pager.medium == Medium::Files
                }
                Name::Manifest(_) => true,
                Name::Draft(number) => number <= manifest.number + 1,
                Name::QueryLog(id) => id & Name::TEMPORARY_LOG != 0,
                Name::Copies(_) | Name::CopyIndex(_) | Name::Counts(_) => false,
            };
            if is_left && !manifest.names(name) {
                garbage.add(name);
            }
        }
        let mut due = garbage.take_inherited(backend, settings.grace, manifest.number);
        due.extend(garbage.take_due(settings.grace));
        drop(state);
        self.delete_files(due);
        Ok(())
    }

    /// After an error that passes it is tried again later; after any other, by the next writer.
    fn delete_files(&self, names: Vec<Name>) {
        let backend = &self.shared.pager.backend;
        if !names.is_empty()
            && let Err(error) = backend.delete_all(&names)
        {
            tracing::warn!(%error, place = backend.place(), "could not delete an unneeded file");
            if super::backend::is_passing(&error) {
                let garbage = &mut self.state.lock().garbage;
                names.into_iter().for_each(|name| garbage.add(name));
            }
        }
    }
}
