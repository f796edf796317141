//! The segments of one large batch, until a manifest names them.

use std::sync::Arc;

use super::{Appender, TableMarks};
use crate::error::Result;
use crate::storage::catalog::Catalog;
use crate::storage::format::listing::{Kind, Listing};
use crate::storage::format::location::Location;
use crate::storage::format::manifest::Manifest;
use crate::storage::format::record::{Change, Key};
use crate::storage::format::tables::Sizes;
use crate::storage::pager::Scanner;
use crate::storage::segment::Segment;
use crate::storage::shared::Intent;
use crate::storage::shared::Shared;

/// How much of one batch stays in the system's cache. The rest would only push other data out, and
/// writing is faster into memory that has just been used.
const MAX_SYSTEM_CACHE_BYTES: u64 = 64 << 20;

/// Dropping it retires the segments that have not been published.
pub(crate) struct Staged {
    shared: Arc<Shared>,
    appender: Option<Appender>,
    segments: Vec<Arc<Segment>>,
    listings: Vec<Listing>,
    /// The length of the finished segments.
    bytes: u64,
    pub tables: TableMarks,
}

impl Staged {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            appender: None,
            segments: Vec::new(),
            listings: Vec::new(),
            bytes: 0,
            tables: TableMarks::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    #[inline]
    pub(super) fn push(&mut self, change: &Change<'_>, intent: Intent) -> Result<Location> {
        let len = change.encoded_len();
        let unwritten = self.appender.as_ref().map_or(0, Appender::unwritten);
        self.shared.admit(intent, len as u64, unwritten)?;
        if let Some(appender) = &mut self.appender {
            appender.set_clustered(&self.shared, false);
            if !appender.make_room([len])? {
                self.finish()?;
            }
        }
        let appender = match &mut self.appender {
            Some(appender) => appender,
            vacant => {
                let shared = &*self.shared;
                let (needed, seq) = (shared.geometry.block_bytes(len), shared.versions.applied());
                let appender = Appender::start(shared, Kind::Staged, needed, self.bytes, seq)?;
                self.segments.push(appender.segment.clone());
                vacant.insert(appender)
            }
        };
        // The manifest will hold the sequence number.
        let location = appender.push(change, 0, 0);
        self.tables.note(location, change.key.table);
        Ok(location)
    }

    /// Reads back each key that has been pushed, in order, with whether it was put.
    pub(super) fn visit_keys(
        &mut self,
        mut visit: impl FnMut(Key<'_>, bool) -> Result<()>,
    ) -> Result<()> {
        self.finish()?;
        for listing in &self.listings {
            let mut scanner = Scanner::new(&self.shared.pager, listing.id, 0, Some(listing.bytes));
            while let Some((_, block)) = scanner.next_intact()? {
                block
                    .records()
                    .try_for_each(|record| visit(record.key(block.0), !record.is_tombstone()))?;
            }
        }
        Ok(())
    }

    /// Makes all that has been pushed durable.
    pub(super) fn finish(&mut self) -> Result<()> {
        if let Some(mut appender) = self.appender.take() {
            let listing = appender.finish()?;
            self.listings.push(listing);
            self.bytes += listing.bytes as u64;
            if self.bytes > MAX_SYSTEM_CACHE_BYTES {
                self.shared.pager.backend.evict(appender.segment.name());
            }
        }
        Ok(())
    }

    /// Commits the segments as `seq` with a manifest that has `edit` too. Returns their tallies' sum.
    pub fn publish(
        &mut self,
        catalog: &Catalog,
        seq: u64,
        growth: &Sizes,
        edit: impl FnOnce(&mut Manifest),
    ) -> Result<u64> {
        debug_assert!(self.appender.is_none());
        self.shared.peers.announce(seq, || false)?;
        catalog.publish(|manifest| {
            for mut listing in self.listings.iter().copied() {
                (listing.born_seq, listing.tally.newest_seq) = (seq - 1, seq);
                manifest.list(listing);
            }
            manifest.seq = seq;
            manifest.tables.note_sizes(seq, &self.shared.totals.table_sizes_after(growth));
            edit(manifest);
        })?;
        self.segments.drain(..).for_each(|segment| segment.set_batch_seq(seq));
        let written = self.listings.iter().map(|listing| listing.tally.total()).sum();
        self.shared.totals.wrote(written);
        Ok(written)
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        self.appender = None;
        if !self.shared.health.is_inherited() {
            self.segments.drain(..).for_each(|segment| self.shared.table.retire(segment));
        }
    }
}
