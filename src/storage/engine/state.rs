//! What the engine tells of itself. None of it waits for a commit or for upkeep.

use std::sync::atomic::Ordering;

use super::Engine;
use crate::error::{Error, Result};
use crate::storage::backend::Medium;
use crate::storage::format::page::Geometry;
use crate::storage::format::record::Key;
use crate::storage::index::{Live, Snapshot};
use crate::storage::pager::Loan;
use crate::storage::shared::{CopyUsage, Memory, Usage};

/// What it was opened as.
impl Engine {
    #[inline]
    pub fn geometry(&self) -> &Geometry {
        &self.shared.geometry
    }

    pub fn medium(&self) -> Medium {
        self.shared.pager.medium
    }

    /// Whether the store is in memory.
    #[inline]
    pub fn is_resident(&self) -> bool {
        self.shared.is_resident()
    }

    pub fn is_read_only(&self) -> bool {
        self.shared.settings.read_only
    }

    #[inline]
    pub fn hash(&self, key: Key<'_>) -> u64 {
        self.shared.hash(key)
    }

    /// Pages at most this far apart cost one read. Zero where each page is counted.
    pub fn reach(&self) -> u64 {
        self.shared.pager.reach()
    }

    /// The bytes that cost as much to read as one more request does.
    pub fn request_bytes(&self) -> usize {
        self.shared.pager.request_bytes()
    }

    /// About how much memory it takes to keep moving records: a chunk for them to be written in, and the
    /// page table's entries for them until a checkpoint.
    pub fn bytes_for_moving(&self) -> usize {
        2 * self.shared.settings.memory.chunk_bytes
            + (self.shared.recent_limit() * Memory::RECENT_ENTRY_BYTES / 3) as usize
    }

    /// How many records a range with an open end reads first.
    pub fn first_wave(&self) -> usize {
        self.shared.pager.portions.first_wave
    }

    pub fn borrows_from_cache(&self) -> bool {
        self.shared.borrows_from_cache()
    }

    /// Borrows memory from the cache.
    pub fn lend(&self, bytes: usize) -> Loan {
        self.shared.pager.lend(bytes)
    }

    #[cfg(test)]
    pub fn insides(&self) -> &crate::storage::shared::Shared {
        &self.shared
    }
}

/// The engine's health.
impl Engine {
    /// Fails in a forked child.
    #[inline]
    pub fn expect_usable(&self) -> Result<()> {
        self.shared.health.usable()
    }

    pub fn expect_writable(&self) -> Result<()> {
        self.shared.health.writable()
    }

    /// Whether this is a forked child's copy of its parent's engine.
    pub fn is_inherited(&self) -> bool {
        self.shared.health.is_inherited()
    }

    /// Why the last step of upkeep failed, if it did.
    pub fn setback(&self) -> Option<Error> {
        self.shared.health.setback.error()
    }

    /// The failure that has stopped all writes.
    pub fn failure(&self) -> Option<&Error> {
        self.shared.health.failure()
    }
}

/// What it holds.
impl Engine {
    /// Keeps the newest commit readable until it is released.
    #[inline]
    pub fn snapshot(&self) -> Snapshot {
        self.shared.versions.snapshot()
    }

    /// Follows each read on a snapshot. It fails if a restore has replaced the store under this follower since
    /// the snapshot was taken.
    #[inline]
    pub fn expect_same_history(&self, snapshot: &Snapshot) -> Result<()> {
        if self.shared.versions.is_same_history(snapshot) { Ok(()) } else { Err(Error::Expired) }
    }

    #[inline]
    pub fn release(&self, snapshot: &Snapshot) {
        self.shared.versions.release(snapshot);
    }

    pub fn live(&self) -> Live {
        self.shared.totals.live()
    }

    pub fn mean_record_bytes(&self) -> usize {
        self.shared.mean_record_bytes()
    }

    pub fn records_in(&self, table: u32) -> u64 {
        self.shared.totals.records_in(table)
    }

    pub fn records_moved(&self) -> u64 {
        self.shared.totals.moved_records.load(Ordering::Relaxed)
    }

    pub fn bytes_moved(&self) -> u64 {
        self.shared.totals.moved.load(Ordering::Relaxed)
    }

    /// The names of the tables, in order.
    pub fn table_names(&self) -> Vec<String> {
        self.user_tables().map(|table| table.name.clone()).collect()
    }

    /// The name of the table that has this number, unless it has been dropped.
    pub fn table_name(&self, number: u32) -> Option<String> {
        let tables = self.shared.registry.all();
        tables.iter().find(|table| table.number == number).map(|table| table.name.clone())
    }

    pub fn usage(&self) -> Usage {
        self.shared.usage()
    }

    pub fn copy_usage(&self) -> CopyUsage {
        self.shared.copy_usage()
    }

    /// Like `copy_usage`, with an estimate of the copies that are still current.
    pub fn current_copy_usage(&self) -> CopyUsage {
        self.shared.current_copy_usage()
    }

    /// What second copies may take on the back end.
    pub fn most_copy_bytes(&self) -> u64 {
        self.shared.most_copy_bytes()
    }
}
