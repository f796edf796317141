//! The engine: one set of rules for writing, reading, moving and cleaning, over any back end.
//!
//! Locks are taken in the order `copies`, `syncing`, `log`, `catalog`. Reads take none of them.

mod apply;
mod backup;
mod batch;
mod catalog;
mod check;
mod clean;
mod commit;
mod copies;
mod fetched;
mod fleet;
mod footprint;
mod get;
mod grace;
mod log;
mod open;
mod paged;
mod read;
mod replay;
mod scan;
mod sweep;
mod upkeep;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub(crate) use backup::expect_vacant;
pub(crate) use batch::Pending;
pub use check::CheckReport;
pub(crate) use check::{check, expect_store};
pub(crate) use fetched::Fetched;
pub(crate) use footprint::{Footprint, Touch};
use parking_lot::Mutex;
pub(crate) use scan::Scan;

use super::appender::Appender;
use super::cache::Cache;
use super::page::Geometry;
use super::page_table::{Occupancy, PageTable};
use super::pager::Pager;
use super::segment::{Kind, Segment};
use super::versions::Versions;
use crate::error::{Error, Result};

const MIN_SEGMENT_BYTES: usize = 4 << 20;
const MAX_SEGMENT_BYTES: usize = 64 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// Used if the store is new.
    pub geometry: Geometry,
    pub create: bool,
    pub read_only: bool,
    pub cache_bytes: usize,
    pub snapshot_bytes: usize,
    /// Without it, segments grow with the store.
    pub segment_bytes: Option<usize>,
    /// A batch larger than this streams into segments of its own.
    pub batch_bytes: usize,
    /// How long a retired file stays for readers in other processes.
    pub grace: Duration,
    /// All ones, except in tests of colliding hashes.
    pub hash_mask: u64,
}

/// Running totals, in records and bytes.
#[derive(Default)]
pub(crate) struct Totals {
    pub records: AtomicU64,
    pub live: AtomicU64,
    /// All that the segments' tallies hold, live or not.
    written: AtomicU64,
    /// What a recovery would have to replay.
    unindexed: AtomicU64,
    pub moved_records: AtomicU64,
    pub moved: AtomicU64,
    pub cleaned: AtomicU64,
}

impl Totals {
    fn wrote(&self, bytes: u64) {
        self.written.fetch_add(bytes, Ordering::Relaxed);
        self.unindexed.fetch_add(bytes, Ordering::Relaxed);
    }
}

/// How much the store holds besides its records.
pub(crate) struct Usage {
    pub segments: u64,
    pub damaged_segments: u64,
    pub stored_bytes: u64,
    pub table_bytes: u64,
    pub bytes_read: u64,
    pub bytes_written: u64,
}

pub(crate) struct Engine {
    settings: Settings,
    pub geometry: Geometry,
    pager: Arc<Pager>,
    table: PageTable<Segment>,
    pub versions: Versions,
    pub totals: Totals,
    copies: Mutex<copies::Copies>,
    syncing: Mutex<()>,
    log: Mutex<log::Log>,
    catalog: Mutex<catalog::Catalog>,
    replay: Mutex<replay::Replay>,
    /// Every commit up to this one would survive a crash.
    durable: AtomicU64,
    /// The commit as of which the oldest unpublished copy was read; `u64::MAX` if there is none.
    copies_from: AtomicU64,
    /// Cleaning found nothing to do, and rests until `written` passes this.
    clean_after: AtomicU64,
    next_id: AtomicU64,
    has_clusters: AtomicBool,
    /// The last manifest has many small segments.
    is_fragmented: AtomicBool,
    closed: AtomicBool,
    failure: OnceLock<Error>,
}

impl Engine {
    #[inline]
    pub fn hash(&self, key: &[u8]) -> u64 {
        xxhash_rust::xxh3::xxh3_64_with_seed(key, self.geometry.hash_key) & self.settings.hash_mask
    }

    pub fn cache(&self) -> &Cache {
        &self.pager.cache
    }

    pub fn clear_cache(&self) {
        // The end of an open segment is read from memory until it has been written out. A failure
        // here latches for the next write.
        if !self.is_resident() && self.writable().is_ok() {
            let _ = self.sync().and_then(|()| self.tidy());
        }
        self.pager.cache.clear();
        self.pager.backend.clear_cache();
    }

    pub fn is_resident(&self) -> bool {
        self.pager.is_resident()
    }

    pub fn is_read_only(&self) -> bool {
        self.settings.read_only
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    pub fn usage(&self) -> Usage {
        let directory = self.table.directory();
        let bytes = |segment: &Arc<Segment>| {
            segment.image.as_ref().map_or(segment.stored(), |image| image.bytes().len())
        };
        // In memory a record is written once it is on its page, and no checkpoint resets the count.
        let written =
            if self.is_resident() { &self.totals.unindexed } else { &self.pager.bytes_written };
        Usage {
            segments: directory.iter().count() as u64,
            damaged_segments: directory
                .iter()
                .filter(|it| it.damaged.load(Ordering::Relaxed))
                .count() as u64,
            stored_bytes: directory.iter().map(bytes).sum::<usize>() as u64,
            table_bytes: self.table.map.memory_bytes() as u64,
            bytes_read: self.pager.bytes_read.load(Ordering::Relaxed),
            bytes_written: written.load(Ordering::Relaxed),
        }
    }

    #[inline]
    fn writable(&self) -> Result<()> {
        match self.failure.get() {
            _ if self.settings.read_only => Err(Error::ReadOnly),
            _ if self.closed.load(Ordering::SeqCst) => Err(Error::Closed),
            Some(fenced @ Error::Locked(_)) => Err(fenced.clone()),
            Some(first) => Err(Error::Failed(format!("an earlier write failed ({first})"))),
            None => Ok(()),
        }
    }

    /// After a failed write nobody knows what the back end holds, so no other may follow it.
    #[inline]
    fn latch<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            if self.failure.set(error.clone()).is_ok() {
                tracing::error!(%error, "a write failed; the store takes no more until it is reopened");
            }
        })
    }

    /// The size of a new segment. `extra` counts records that are written but not yet live.
    #[inline]
    fn segment_bytes(&self, extra: u64) -> usize {
        let eighth = || {
            ((self.totals.live.load(Ordering::Relaxed) + extra) / 8).min(MAX_SEGMENT_BYTES as u64)
                as usize
        };
        self.settings.segment_bytes.unwrap_or_else(|| eighth().max(MIN_SEGMENT_BYTES))
    }

    fn install(&self, segment: impl FnOnce(usize) -> Segment) -> Result<Arc<Segment>> {
        self.table
            .install(segment)
            .ok_or_else(|| Error::Invalid("the store has as many segments as it can hold".into()))
    }

    /// Starts a segment with room for at least `needed` bytes.
    fn start_segment(
        &self,
        kind: Kind,
        needed: usize,
        extra: u64,
        born_seq: u64,
    ) -> Result<Appender> {
        let capacity =
            self.segment_bytes(extra).max(needed).next_multiple_of(self.geometry.page_bytes);
        let huge_pages = capacity >= MIN_SEGMENT_BYTES
            && self.totals.live.load(Ordering::Relaxed) + extra >= 2 << 20;
        let chunk = Appender::first_chunk(&self.pager, capacity, huge_pages)?;
        let image = self.pager.is_resident().then(|| chunk.buffer().clone());
        let tracked = if image.is_some() && kind == Kind::Moved { capacity } else { 0 };
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        self.pager.call(super::backend::Name::Segment(id), |backend, name| backend.create(name))?;
        let segment =
            self.install(|slot| Segment::new(id, kind, Occupancy::new(slot, tracked), image))?;
        Ok(Appender::new(self.pager.clone(), segment, chunk, capacity, born_seq))
    }
}
