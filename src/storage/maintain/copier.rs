//! Copying records to fresh pages, and switching the page table over to them.
//!
//! Copies count only as far as the manifest lists them, and the log is synced before it does. So
//! no copy can outlive, in a crash, the batch that wrote its record.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::error::Result;
use crate::storage::backend::Medium;
use crate::storage::catalog::Catalog;
use crate::storage::format::listing::{Kind, Listing};
use crate::storage::format::location::Location;
use crate::storage::format::manifest::Manifest;
use crate::storage::format::packer::Packer;
use crate::storage::format::record::Change;
use crate::storage::shared::Shared;
use crate::storage::write::{Appender, CommitLog};

/// Whoever has it may move, clean and checkpoint. No segment with a commit leaves meanwhile.
pub(crate) struct Copier {
    pub shared: Arc<Shared>,
    pub catalog: Arc<Catalog>,
    pub log: Arc<CommitLog>,
    appender: Option<Appender>,
    /// Durable, but not yet in the manifest.
    sealed: Vec<Listing>,
    /// Every record being copied was current at this commit or a later one.
    as_of: u64,
    /// Written, and not yet in the page table: a hash, the old location and the new. It is empty
    /// whenever the relocator's lock is free.
    switches: Vec<(u64, Location, Location)>,
}

impl Copier {
    pub(super) fn new(shared: Arc<Shared>, catalog: Arc<Catalog>, log: Arc<CommitLog>) -> Self {
        Self {
            shared,
            catalog,
            log,
            appender: None,
            sealed: Vec::new(),
            as_of: 0,
            switches: Vec::new(),
        }
    }

    /// Called before looking up anything that will be copied. Returns the newest commit whose
    /// records may be: one that is under way may yet overwrite its own record, the two would have
    /// one sequence number, and in a recovery the copy would win.
    pub(super) fn begin(&mut self) -> Result<u64> {
        self.shared.health.writable()?;
        self.as_of = self.shared.versions.applied();
        self.catalog.note_copying(self.as_of);
        Ok(self.as_of)
    }

    /// Appends a copy that keeps its sequence number, so recovery never prefers it to a later write.
    pub(super) fn copy(
        &mut self,
        change: &Change<'_>,
        seq: u64,
        from: Location,
        clustered: bool,
    ) -> Result<()> {
        let appender = match self.with_room(change.encoded_len(), clustered) {
            Ok(appender) => appender,
            Err(error) => {
                self.end_page();
                return Err(error);
            }
        };
        let to = appender.push(change, seq, 0);
        if change.value.is_some() {
            self.switches.push((change.hash, from, to));
        }
        Ok(())
    }

    fn with_room(&mut self, len: usize, clustered: bool) -> Result<&mut Appender> {
        if let Some(appender) = &mut self.appender {
            appender.set_clustered(&self.shared, clustered);
            if !self.shared.health.attempt(appender.make_room([len]))? {
                self.end_segment()?;
            }
        }
        match &mut self.appender {
            Some(appender) => Ok(appender),
            vacant => {
                let needed = self.shared.geometry.block_bytes(len);
                let started = Appender::start(&self.shared, Kind::Moved, needed, 0, self.as_of);
                let appender = vacant.insert(self.shared.health.attempt(started)?);
                appender.set_clustered(&self.shared, clustered);
                Ok(appender)
            }
        }
    }

    pub(super) fn open_page(&self) -> Packer {
        self.appender.as_ref().map(Appender::packer).unwrap_or_default()
    }

    pub(super) fn open_segment(&self) -> Option<u64> {
        self.appender.as_ref().map(|appender| appender.segment.id)
    }

    pub(super) fn has_sealed(&self) -> bool {
        !self.sealed.is_empty()
    }

    /// Like `end_page`, between two groups of records. It leaves no gap between loose ones.
    pub(super) fn end_group(&mut self) {
        self.appender.as_mut().map(Appender::end_page);
        self.switch();
    }

    pub(super) fn end_page(&mut self) {
        self.appender.as_mut().map(Appender::seal_block);
        self.switch();
    }

    /// A copy whose record has been overwritten or deleted meanwhile stays dead.
    pub(super) fn switch(&mut self) {
        let Shared { table, pager, totals, .. } = &*self.shared;
        totals.wrote(self.appender.as_mut().map_or(0, Appender::take_written));
        let shift = pager.geometry.shift();
        for (hash, from, to) in self.switches.drain(..) {
            if table.switch(hash, from, to) {
                pager.cache.note_move(hash, from.page(shift), to.page(shift));
            }
        }
        self.shared.fit_cache_now_and_then();
    }

    /// Gives memory back to the cache.
    pub(super) fn rest(&mut self) {
        self.appender.as_mut().map(Appender::rest);
        self.switches = Vec::new();
    }

    pub fn end_segment(&mut self) -> Result<()> {
        self.end_page();
        if let Some(appender) = &mut self.appender {
            self.sealed.push(self.shared.health.attempt(appender.finish())?);
            self.appender = None;
        }
        Ok(())
    }

    /// Ends a segment if it is open, and returns its listing if it has one.
    pub fn seal(&mut self, id: u64) -> Result<Option<Listing>> {
        self.shared.health.writable()?;
        if self.open_segment() == Some(id) {
            self.end_segment()?;
        }
        let mut exclusive = self.log.exclusive();
        if exclusive.open_segments().any(|open| open == id) {
            exclusive.end_log()?;
        }
        Ok(self.with_copies(exclusive.listings()).remove(&id))
    }

    fn unlisted(&self) -> impl Iterator<Item = Listing> {
        self.sealed.iter().copied().chain(self.appender.as_ref().map(Appender::listing))
    }

    /// Adds the segments of copies, as far as they are sealed, to those of commits.
    pub(super) fn with_copies(
        &self,
        mut listings: BTreeMap<u64, Listing>,
    ) -> BTreeMap<u64, Listing> {
        listings.extend(self.unlisted().map(|listing| (listing.id, listing)));
        listings
    }

    /// Makes all commits and copies so far durable, and publishes them together with `edit`.
    pub fn persist(&mut self, edit: impl FnOnce(&mut Manifest)) -> Result<()> {
        self.shared.health.writable()?;
        self.end_page();
        let Shared { pager, health, .. } = &*self.shared;
        match (pager.medium, &mut self.appender) {
            (Medium::Objects, _) => self.end_segment()?,
            (Medium::Files, Some(appender)) if appender.synced < appender.sealed() => {
                health.attempt(appender.flush())?;
                health.attempt(
                    pager.call(appender.segment.name(), |backend, name| backend.sync(name)),
                )?;
                appender.synced = appender.sealed();
            }
            _ => {}
        }
        // A commit under way may be all that replaces a record that cleaning has left behind.
        self.log.wait_for_commit();
        self.log.sync()?;
        self.catalog.publish_copies(|manifest| {
            self.unlisted().for_each(|listing| manifest.list(listing));
            edit(manifest);
        })?;
        self.sealed.clear();
        Ok(())
    }
}
