//! The log of small batches: starting and ending its segments, and syncing it.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use super::Engine;
use crate::error::Result;
use crate::storage::appender::Appender;
use crate::storage::backend::Medium;
use crate::storage::page::Packer;
use crate::storage::segment::Kind;

/// Its lock is the right to commit.
#[derive(Default)]
pub(super) struct Log {
    pub appender: Option<Appender>,
    /// The manifest's shared hashes, at hand for each commit.
    pub shared_hashes: BTreeSet<u64>,
}

impl Engine {
    /// A log segment with room for a whole batch, so that no batch's proof of commit is elsewhere.
    pub(super) fn log_with_room<'a>(
        &self,
        log: &'a mut Log,
        lens: impl Iterator<Item = usize> + Clone,
    ) -> Result<&'a mut Appender> {
        if log.appender.as_ref().is_some_and(|appender| !appender.has_room(lens.clone())) {
            self.end_log(log)?;
            if self.pager.medium == Medium::Objects {
                self.publish(&mut self.catalog.lock())?;
            }
        }
        match &mut log.appender {
            Some(appender) => Ok(appender),
            vacant => {
                let mut packer = Packer::default();
                lens.for_each(|len| packer.add(&self.geometry, len));
                let appender = self.latch(self.start_segment(
                    Kind::Log,
                    packer.end,
                    0,
                    self.versions.visible(),
                ))?;
                if self.pager.medium == Medium::Files {
                    let mut catalog = self.catalog.lock();
                    catalog.update(appender.listing());
                    self.publish(&mut catalog)?;
                }
                Ok(vacant.insert(appender))
            }
        }
    }

    /// Seals the open log segment and lists it for the next manifest.
    pub(super) fn end_log(&self, log: &mut Log) -> Result<()> {
        if let Some(mut appender) = log.appender.take() {
            self.pad(&mut appender);
            let listing = self.latch(appender.finish())?;
            let mut catalog = self.catalog.lock();
            catalog.update(listing);
            catalog.manifest.seq = self.versions.visible();
            // Recovery finds a file's commits by itself; an object counts once it is published.
            if self.pager.medium == Medium::Files {
                self.durable.fetch_max(catalog.manifest.seq, Ordering::SeqCst);
            }
        }
        Ok(())
    }

    /// Seals the open page early, and counts its free space as something for cleaning to win back.
    fn pad(&self, appender: &mut Appender) {
        let full = appender.packer().count == self.geometry.page_records;
        let unused = appender.seal_block() as u64;
        if !full {
            appender.tally.padding += unused;
            self.totals.wrote(unused);
        }
    }

    /// Makes every commit so far durable. Callers that arrive together share one sync.
    pub fn sync(&self) -> Result<()> {
        let wanted = self.versions.visible();
        let _turn = self.syncing.lock();
        if self.durable.load(Ordering::SeqCst) >= wanted && self.failure.get().is_none() {
            return Ok(());
        }
        let mut log = self.log.lock();
        self.writable()?;
        let seq = self.versions.visible();
        let appender = match (self.pager.medium, &mut log.appender) {
            (Medium::Files, Some(appender)) => appender,
            (Medium::Objects, _) => {
                return self
                    .end_log(&mut log)
                    .and_then(|()| self.publish(&mut self.catalog.lock()));
            }
            _ => return Ok(()),
        };
        self.pad(appender);
        self.latch(appender.flush())?;
        let (segment, listing) = (appender.segment.clone(), appender.listing());
        // Commits go on while the disk works, and form the next group.
        drop(log);
        self.latch(self.pager.call(segment.name(), |backend, name| backend.sync(name)))?;
        let mut log = self.log.lock();
        if let Some(appender) =
            log.appender.as_mut().filter(|appender| appender.segment.id == segment.id)
        {
            appender.synced = listing.bytes;
            let mut catalog = self.catalog.lock();
            catalog.update(listing);
            catalog.manifest.seq = seq;
        }
        self.durable.fetch_max(seq, Ordering::SeqCst);
        Ok(())
    }
}
