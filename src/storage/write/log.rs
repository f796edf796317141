//! The log of small batches: starting and ending its segments.

use std::collections::{BTreeSet, VecDeque};

use super::Appender;
use crate::error::Result;
use crate::storage::backend::Medium;
use crate::storage::catalog::Catalog;
use crate::storage::format::listing::{Kind, Listing};
use crate::storage::format::packer::Packer;
use crate::storage::shared::Shared;

#[derive(Default)]
pub(super) struct Log {
    pub open: Option<Appender>,
    /// In a bucket, the segments that are full and wait for a sync to upload them, oldest first.
    pub ended: VecDeque<Appender>,
    /// The manifest's shared hashes, at hand for each commit.
    pub shared_hashes: BTreeSet<u64>,
    /// Commits wait while this is set.
    pub is_paused: bool,
}

impl Log {
    /// A segment with room for a whole batch, so that no batch's proof of commit is elsewhere.
    #[inline]
    pub fn with_room(
        &mut self,
        shared: &Shared,
        catalog: &Catalog,
        lens: impl Iterator<Item = usize> + Clone,
        clustered: bool,
    ) -> Result<&mut Appender> {
        if let Some(open) = &mut self.open {
            open.set_clustered(shared, clustered);
            if !shared.health.attempt(open.make_room(lens.clone()))? {
                match shared.pager.medium {
                    Medium::Objects => self.ended.extend(self.open.take()),
                    _ => self.end(shared, catalog)?,
                }
            }
        }
        match &mut self.open {
            Some(open) => Ok(open),
            vacant => {
                let open = vacant.insert(start(shared, catalog, lens, clustered)?);
                open.set_clustered(shared, clustered);
                Ok(open)
            }
        }
    }

    /// Makes every segment durable and lists it for the next manifest. In a bucket, the caller
    /// keeps syncs out.
    pub fn end(&mut self, shared: &Shared, catalog: &Catalog) -> Result<()> {
        while let Some(oldest) = self.ended.front_mut().or(self.open.as_mut()) {
            finish(shared, catalog, oldest)?;
            self.ended.pop_front().or_else(|| self.open.take());
        }
        Ok(())
    }

    /// The segments that the manifest may not have in full.
    pub fn listings(&self) -> impl Iterator<Item = Listing> {
        self.ended.iter().chain(&self.open).map(Appender::listing)
    }
}

#[cold]
fn start(
    shared: &Shared,
    catalog: &Catalog,
    lens: impl Iterator<Item = usize>,
    clustered: bool,
) -> Result<Appender> {
    let mut packer = Packer::new(shared.looseness(clustered));
    for len in lens {
        packer.add(&shared.geometry, len);
    }
    packer.seal(&shared.geometry);
    let started = Appender::start(shared, Kind::Log, packer.end, 0, shared.versions.applied());
    let appender = shared.health.attempt(started)?;
    // Recovery finds a file's commits by itself, once a manifest names the file.
    if shared.pager.medium == Medium::Files
        && let Err(error) = catalog.publish(|manifest| manifest.list(appender.listing()))
    {
        shared.table.retire(appender.segment);
        return Err(error);
    }
    Ok(appender)
}

/// Makes a segment of the log durable, after all earlier ones, and lists it for the next manifest.
pub(super) fn finish(shared: &Shared, catalog: &Catalog, appender: &mut Appender) -> Result<()> {
    let finished = appender.finish();
    shared.totals.wrote(appender.take_written());
    let listing = shared.health.attempt(finished)?;
    let seq = listing.tally.newest_seq;
    catalog.note(|manifest| {
        manifest.list(listing);
        manifest.seq = manifest.seq.max(seq);
    });
    // An object counts only once it is published.
    if shared.pager.medium == Medium::Files {
        shared.versions.note_durable(seq);
    }
    Ok(())
}
