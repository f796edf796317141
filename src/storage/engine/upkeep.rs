//! The work that keeps a store compact and quick to open, and closing it.

use std::collections::HashMap;
use std::sync::atomic::Ordering;

use super::Engine;
use super::copies::Copies;
use crate::error::Result;
use crate::storage::backend::Name;
use crate::storage::checkpoint;
use crate::storage::manifest::{Checkpoint, Indexed};

/// The Mover cleans when dead space passes two quarters of the live data, and writers at three.
const MOVER_QUARTERS: u64 = 2;
const WRITER_QUARTERS: u64 = 3;
/// A checkpoint is due when the log since the last one is this many times its size.
const TAIL_TO_CHECKPOINT: u64 = 8;
/// Dropping a store writes a checkpoint only if that takes moments.
const QUICK_CHECKPOINT_RECORDS: u64 = 250_000;

impl Engine {
    /// Cheap enough to ask after every write.
    #[inline]
    pub fn wants_upkeep(&self) -> bool {
        self.is_sparse(MOVER_QUARTERS)
            || self.wants_checkpoint(1)
            || self.is_fragmented.load(Ordering::Relaxed)
    }

    /// Whether a store just opened has upkeep left from its last writer.
    pub fn has_leftovers(&self) -> bool {
        self.wants_upkeep() || !self.catalog.lock().garbage.is_empty()
    }

    #[inline]
    fn wants_checkpoint(&self, overdue: u64) -> bool {
        let size = self.totals.records.load(Ordering::Relaxed) * checkpoint::ENTRY_BYTES as u64;
        let due = (size * TAIL_TO_CHECKPOINT).max(4 * self.segment_bytes(0) as u64);
        !self.pager.is_resident() && self.totals.unindexed.load(Ordering::Relaxed) > due * overdue
    }

    /// One slice of the Mover's upkeep. Returns whether there may be more.
    pub fn upkeep(&self) -> Result<bool> {
        self.upkeep_at(MOVER_QUARTERS, 1)
    }

    /// A writer does the upkeep itself when the Mover is dead or outrun.
    #[inline]
    pub fn help_upkeep(&self) {
        while self.is_sparse(WRITER_QUARTERS) || self.wants_checkpoint(2) {
            // The write itself has succeeded. A failure that matters latches for the next one.
            if !matches!(self.upkeep_at(WRITER_QUARTERS, 2), Ok(true)) {
                break;
            }
        }
    }

    fn upkeep_at(&self, quarters: u64, overdue: u64) -> Result<bool> {
        let mut copies = self.copies.lock();
        if self.writable().is_err() {
            return Ok(false);
        }
        if self.wants_checkpoint(overdue) {
            return self.checkpoint(&mut copies).map(|()| true);
        }
        self.clean(&mut copies, quarters)
    }

    /// Publishes the latest moves and deletes what is no longer read. Returns whether some file
    /// still waits to be deleted.
    pub fn tidy(&self) -> Result<bool> {
        let mut copies = self.copies.lock();
        if self.has_unpublished_copies() && self.writable().is_ok() {
            self.persist(&mut copies, |_| {})?;
        }
        Ok(self.collect_garbage())
    }

    /// Writes the page table out while commits go on. Replaying all that follows `seq` over it
    /// gives the same table however much of that it already reflects.
    pub(super) fn checkpoint(&self, copies: &mut Copies) -> Result<()> {
        self.writable()?;
        if self.pager.is_resident() {
            return Ok(());
        }
        self.end_page(copies);
        let log = self.log.lock();
        let (seq, covered_bytes) =
            (self.versions.visible(), self.totals.unindexed.load(Ordering::Relaxed));
        let mut covered: HashMap<u64, usize> =
            self.catalog.lock().manifest.segments.values().map(|it| (it.id, it.bytes)).collect();
        covered.extend(copies.sealed.iter().map(|listing| (listing.id, listing.bytes)));
        covered.extend(
            [&log.appender, &copies.appender]
                .into_iter()
                .flatten()
                .map(|it| (it.segment.id, it.sealed())),
        );
        drop(log);
        let written = self.latch(self.write_table(seq))?;
        self.persist(copies, |catalog| {
            for segment in self.table.directory().iter() {
                if let Some(listing) = catalog.manifest.segments.get_mut(&segment.id) {
                    let bytes = covered.get(&segment.id).copied().unwrap_or(0);
                    listing.indexed = Some(Indexed { slot: segment.occupancy.slot, bytes });
                }
            }
            catalog.superseded.extend(
                catalog.manifest.checkpoint.replace(written).map(|old| Name::Checkpoint(old.id)),
            );
        })?;
        self.totals.unindexed.fetch_sub(covered_bytes, Ordering::Relaxed);
        tracing::debug!(entries = written.entries, "wrote a checkpoint");
        self.collect_garbage();
        Ok(())
    }

    fn write_table(&self, seq: u64) -> Result<Checkpoint> {
        let mut writer =
            checkpoint::Writer::new(&self.pager, self.next_id.fetch_add(1, Ordering::Relaxed))?;
        let mut entries = Vec::new();
        for shard in 0..self.table.map.shards() {
            self.table.visit(shard, |hash, location| entries.push((hash, location)));
            entries.drain(..).try_for_each(|(hash, location)| writer.push(hash, location))?;
        }
        writer.finish(seq)
    }

    /// Makes everything durable and gives up the lock. Reads go on working. With `thorough` it
    /// also finishes the upkeep and writes a checkpoint however long that takes.
    pub fn close(&self, thorough: bool) -> Result<()> {
        let mut copies = self.copies.lock();
        if self.settings.read_only || self.closed.load(Ordering::SeqCst) {
            // Another handle's close may have failed, and this one must not say that all is durable.
            return self.failure().cloned().map_or(Ok(()), Err);
        }
        let outcome =
            if self.pager.is_resident() { Ok(()) } else { self.wind_down(&mut copies, thorough) };
        let mut log = self.log.lock();
        // Another handle may have written meanwhile.
        let late = match log.appender.is_some() && outcome.is_ok() && !self.pager.is_resident() {
            true => self.end_log(&mut log).and_then(|()| self.publish(&mut self.catalog.lock())),
            false => Ok(()),
        };
        self.closed.store(true, Ordering::SeqCst);
        drop(log);
        self.collect_garbage();
        self.pager.backend.unlock();
        outcome.and(late)
    }

    fn wind_down(&self, copies: &mut Copies, thorough: bool) -> Result<()> {
        let mut log = self.log.lock();
        self.writable()?;
        let was_open = log.appender.is_some() || copies.appender.is_some();
        self.end_log(&mut log)?;
        drop(log);
        while thorough && self.clean(copies, MOVER_QUARTERS)? {}
        self.end_copies(copies)?;
        let is_quick = self.totals.records.load(Ordering::Relaxed) <= QUICK_CHECKPOINT_RECORDS;
        if self.totals.unindexed.load(Ordering::Relaxed) > 0 && (thorough || is_quick) {
            self.checkpoint(copies)
        } else if was_open || !copies.sealed.is_empty() {
            self.persist(copies, |_| {})
        } else {
            Ok(())
        }
    }
}
