//! Making commits durable, and holding them back.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use super::CommitLog;
use super::log::{self, Log};
use crate::error::Result;
use crate::locks::MutexGuard;
use crate::storage::backend::Medium;
use crate::storage::format::listing::Listing;

/// No commit and no sync is under way while it lives.
pub(crate) struct Exclusive<'a> {
    owner: &'a CommitLog,
    pub(super) log: MutexGuard<'a, Log>,
    _syncing: MutexGuard<'a, ()>,
}

impl Exclusive<'_> {
    /// Makes the whole log durable and lists it for the next manifest.
    pub fn end_log(&mut self) -> Result<()> {
        self.log.end(&self.owner.shared, &self.owner.catalog)
    }

    pub fn open_segments(&self) -> impl Iterator<Item = u64> {
        self.log.listings().map(|listing| listing.id)
    }

    /// Every segment that has a commit, as far as it is sealed.
    pub fn listings(&self) -> BTreeMap<u64, Listing> {
        let mut all = self.owner.catalog.read(|manifest| manifest.segments.clone());
        all.extend(self.log.listings().map(|listing| (listing.id, listing)));
        all
    }
}

/// Commits wait while it lives, and syncs go on. Only the holder of the relocator's lock takes one.
pub(crate) struct Pause<'a>(&'a CommitLog);

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        self.0.log.lock().is_paused = false;
        self.0.resumed.notify_all();
    }
}

impl CommitLog {
    pub fn exclusive(&self) -> Exclusive<'_> {
        let syncing = self.syncing.lock();
        Exclusive { owner: self, log: self.log.lock(), _syncing: syncing }
    }

    /// Like `exclusive`, for a caller that is about to commit, and so waits out a pause.
    pub(super) fn exclusive_turn(&self) -> Exclusive<'_> {
        loop {
            drop(self.turn());
            let exclusive = self.exclusive();
            if !exclusive.log.is_paused {
                return exclusive;
            }
        }
    }

    pub fn pause(&self) -> Pause<'_> {
        let was_paused = std::mem::replace(&mut self.log.lock().is_paused, true);
        debug_assert!(!was_paused, "pauses take turns");
        Pause(self)
    }

    /// Returns once the commit that is under way, if there is one, is in the page table.
    pub fn wait_for_commit(&self) {
        drop(self.log.lock());
    }

    /// Makes every commit so far durable. Callers that arrive together share one sync. Commits go
    /// on while the back end works, and form the next group.
    pub fn sync(&self) -> Result<()> {
        let health = &self.shared.health;
        health.usable()?;
        let wanted = self.shared.versions.applied();
        let _turn = self.syncing.lock();
        let is_done = self.shared.versions.durable() >= wanted && self.catalog.is_confirmed();
        if is_done && health.failure().is_none() {
            self.is_behind.store(false, Ordering::Relaxed);
            return Ok(());
        }
        health.writable()?;
        match self.shared.pager.medium {
            Medium::Memory => Ok(()),
            Medium::Files => self.sync_file(),
            Medium::Objects => {
                let outcome = self.upload();
                self.is_behind.store(outcome.is_err(), Ordering::Relaxed);
                outcome
            }
        }
    }

    /// Puts every commit so far in the log's file, without a sync, and returns the last one's number.
    pub fn write_out(&self) -> Result<u64> {
        let (shared, mut log) = (&*self.shared, self.turn());
        shared.health.writable()?;
        if let Some(appender) = &mut log.open {
            appender.seal_block();
            shared.totals.wrote(appender.take_written());
            shared.health.attempt(appender.flush())?;
            appender.shed_memory();
        }
        Ok(shared.versions.applied())
    }

    fn sync_file(&self) -> Result<()> {
        let shared = &*self.shared;
        let mut log = self.log.lock();
        let Some(appender) = &mut log.open else { return shared.health.writable() };
        appender.seal_block();
        shared.totals.wrote(appender.take_written());
        shared.health.attempt(appender.flush())?;
        appender.shed_memory();
        let (segment, listing) = (appender.segment.clone(), appender.listing());
        drop(log);
        shared
            .health
            .attempt(shared.pager.call(segment.name(), |backend, name| backend.sync(name)))?;
        let mut log = self.log.lock();
        // Another sync of this file may have taken the error that this one should have seen.
        shared.health.writable()?;
        let seq = listing.tally.newest_seq;
        if let Some(appender) = log.open.as_mut().filter(|open| open.segment.id == segment.id) {
            appender.synced = listing.bytes;
            self.catalog.note(|manifest| {
                manifest.list(listing);
                manifest.seq = manifest.seq.max(seq);
            });
        }
        shared.versions.note_durable(seq);
        Ok(())
    }

    fn upload(&self) -> Result<()> {
        let mut log = self.log.lock();
        let mut waiting = std::mem::take(&mut log.ended);
        waiting.extend(log.open.take());
        drop(log);
        while let Some(oldest) = waiting.front_mut() {
            if let Err(error) = log::finish(&self.shared, &self.catalog, oldest) {
                let mut log = self.log.lock();
                waiting.append(&mut log.ended);
                log.ended = waiting;
                return Err(error);
            }
            waiting.pop_front();
        }
        self.catalog.publish(|_| {})?;
        self.catalog.expect_confirmed()
    }

    /// After an upload has failed, a commit first tries it again, and is refused if that fails too.
    /// Otherwise commits would pile up in memory for as long as the bucket is out of reach.
    #[inline]
    pub(super) fn catch_up(&self) -> Result<()> {
        self.shared.health.writable()?;
        if self.is_behind.load(Ordering::Relaxed) { self.sync() } else { Ok(()) }
    }
}
