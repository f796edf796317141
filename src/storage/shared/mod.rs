//! What every part of the engine shares. None of it is behind one of the engine's locks.

mod copies;
mod extended;
mod health;
mod peers;
mod registry;
mod scratch;
mod setback;
mod settings;
mod space;
mod totals;
mod usage;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use copies::Copies;
pub(crate) use copies::{CopyFile, CopyUsage};
use extended::Extended;
pub(crate) use extended::{Clock, RecordSettings};
use health::Health;
use peers::Peers;
pub(crate) use peers::{Bulletin, Fate, Position, Receipt, ReceiptWord};
use registry::Registry;
pub(crate) use registry::{NamedTable, TableRef};
pub(crate) use settings::{Memory, Settings};
use space::Space;
use totals::Totals;
pub(crate) use usage::Usage;

use super::backend::Backend;
use super::bundle::Bundles;
use super::compression::Dictionaries;
use super::format::page::Geometry;
use super::format::record::Key;
use super::index::{Directory, PageTable, Recent, Residency, Runs, Shards, Versions};
use super::pager::{Loan, Pager};
use super::segment::Segment;
use crate::error::{Error, Result};

pub(crate) const MIN_SEGMENT_BYTES: usize = 4 << 20;
const MAX_SEGMENT_BYTES: usize = 64 << 20;
/// A checkpoint is due when a recovery would have to replay this many segments.
const TAIL_SEGMENTS: u64 = 4;
/// While checkpoints fail, puts are refused once the next is this many times overdue.
const REFUSING_OVERDUE: u64 = 4;
/// This many freed segment slots wait before one is used again, so that page numbers seldom repeat.
const RESTING_SLOTS: usize = 64;

/// What a write is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Put,
    /// It only deletes, though it may rewrite nodes of an index to do so.
    Delete,
}

pub(crate) struct Shared {
    pub settings: Settings,
    pub geometry: Geometry,
    pub pager: Arc<Pager>,
    pub table: PageTable,
    residency: Residency,
    pub versions: Versions,
    pub registry: Registry,
    pub extended: Extended,
    pub dictionaries: Dictionaries,
    pub totals: Totals,
    pub health: Health,
    pub space: Space,
    pub peers: Peers,
    copies: Copies,
    pub bundles: Bundles,
    /// For the page table's upper layers and the old versions.
    changes_loan: Loan,
    /// The top layer's entries when that loan was last brought up to date.
    entries_on_loan: AtomicU64,
    /// The id of the next file.
    pub next_id: AtomicU64,
}

impl Shared {
    pub fn new(backend: Arc<dyn Backend>, settings: &Settings, geometry: Geometry) -> Self {
        let Memory { cache, wave_bytes, portions, .. } = settings.memory;
        let pager = Arc::new(Pager::new(
            backend,
            geometry,
            (cache, wave_bytes),
            portions,
            settings.read_only,
        ));
        let shards = Shards::new(Runs::new(pager.clone(), []), 0);
        let recent = Recent::new(!pager.is_resident());
        let counts_records = settings.bounds_old_records || pager.is_resident();
        let hides_unsynced = settings.sync_writes && !settings.read_only && !pager.is_resident();
        Self {
            settings: settings.clone(),
            geometry,
            table: PageTable::new(Directory::default(), recent, shards, RESTING_SLOTS),
            versions: Versions::new(settings.snapshot_bytes, counts_records, hides_unsynced),
            residency: Residency::default(),
            registry: Registry::default(),
            extended: Extended::default(),
            dictionaries: Dictionaries::new(&pager, settings.memory.cache.most_bytes()),
            totals: Totals::default(),
            health: Health::new(pager.medium, settings.read_only),
            space: Space::new(pager.clone()),
            peers: Peers::default(),
            copies: Copies::default(),
            bundles: Bundles::new(&pager, settings.copy_index_bytes),
            changes_loan: pager.lend(0),
            entries_on_loan: 0.into(),
            next_id: 1.into(),
            pager,
        }
    }

    #[inline]
    pub fn hash(&self, key: Key<'_>) -> u64 {
        self.geometry.hash(key) & self.settings.hash_mask
    }

    pub fn new_id(&self) -> u64 {
        self.next_id.fetch_add(1, Ordering::Relaxed)
    }

    /// The size of a new segment. `extra` counts bytes that are written but not yet live.
    #[inline]
    pub fn segment_bytes(&self, extra: u64) -> usize {
        let eighth = || ((self.totals.live().bytes + extra) / 8).min(MAX_SEGMENT_BYTES as u64);
        self.settings.segment_bytes.unwrap_or_else(|| MIN_SEGMENT_BYTES.max(eighth() as usize))
    }

    pub fn install(&self, segment: impl FnOnce(usize) -> Segment) -> Result<Arc<Segment>> {
        let full = || Error::Invalid("the store has as many segments as it can hold".into());
        self.table.install(segment).ok_or_else(full)
    }

    /// How many entries the page table's top layer takes before they are written out.
    #[inline]
    pub fn recent_limit(&self) -> u64 {
        self.settings.memory.recent_limit(self.totals.live().records)
    }

    /// How many records a replay keeps in memory.
    pub fn replay_limit(&self) -> usize {
        (2 * self.settings.memory.recent_entries as usize).min(self.pager.portions.entries())
    }

    /// Whether the tail, the top layer or the old versions are `overdue` times as large as they should get.
    #[inline]
    pub fn is_checkpoint_due(&self, overdue: u64) -> bool {
        let tail = || self.totals.unindexed.load(Ordering::Relaxed);
        !self.is_resident()
            && (tail() > overdue * TAIL_SEGMENTS * self.segment_bytes(0) as u64
                || self.table.view().recent.new_entries() > overdue * self.recent_limit()
                || self.versions.wants_table(overdue)
                || overdue == 1 && self.table.view().compact.runs.has_private())
    }

    /// Notes how many of a query's keys had to be looked up in the runs.
    #[inline]
    pub fn note_lookups(&self, count: u64) -> Result<()> {
        if count == 0 { Ok(()) } else { self.residency.note_lookups(&self.table, count) }
    }

    /// Follows each change of the page table's compact layer.
    pub fn fit_table(&self) {
        Residency::enforce_limit(&self.table);
        self.fit_cache();
    }

    /// Whether the memory that the store's parts borrow would otherwise spare reads of a disk.
    pub fn borrows_from_cache(&self) -> bool {
        self.pager.cache.lends() && !self.is_resident()
    }

    /// Has the cache make way for what the page table's upper layers and the old versions take now.
    pub fn fit_cache(&self) {
        let view = self.table.view();
        self.entries_on_loan.store(view.recent.entries(), Ordering::Relaxed);
        let table_bytes = self.settings.memory.shard_bytes(self.totals.live().records);
        self.pager.cache.note_store_shape(self.mean_record_bytes(), table_bytes);
        self.changes_loan.set(view.upper_bytes() + self.versions.memory_bytes());
    }

    /// Like `fit_cache`, and cheap enough to call after every change.
    #[inline]
    pub fn fit_cache_now_and_then(&self) {
        const ENTRIES_A_FIT: u64 = 256;
        if !self.is_resident()
            && self
                .table
                .view()
                .recent
                .entries()
                .abs_diff(self.entries_on_loan.load(Ordering::Relaxed))
                >= ENTRIES_A_FIT
        {
            self.fit_cache();
        }
    }

    /// The free space that deleting and cleaning need: room for one segment's survivors, and for
    /// the page table's entries that they change.
    fn reserve_bytes(&self) -> u64 {
        let segment = self.totals.written().min(self.segment_bytes(0) as u64);
        segment + segment / 4 + 4 * self.settings.memory.chunk_bytes as u64
    }

    /// Refuses `bytes` of new data that would eat into the reserve, on top of the `unwritten` bytes
    /// that the back end has yet to be given. What deletes write is never refused, but is noticed.
    #[inline]
    pub fn admit(&self, intent: Intent, bytes: u64, unwritten: u64) -> Result<()> {
        let room = self.space.admit(bytes, || unwritten + self.reserve_bytes());
        match intent {
            Intent::Delete => Ok(()),
            Intent::Put => room.and_then(|()| match self.health.setback.while_resting() {
                Some(error) if self.is_checkpoint_due(REFUSING_OVERDUE) => Err(error),
                _ => Ok(()),
            }),
        }
    }

    /// Refuses optional work that would leave less than twice the reserve, so that it never takes
    /// the last room for puts.
    pub fn admit_optional(&self, bytes: u64) -> Result<()> {
        self.space.expect_free(bytes + 2 * self.reserve_bytes()).map(drop)
    }
}
