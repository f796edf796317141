//! Running totals, in records and bytes.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::locks::RwLock;
use crate::storage::format::tables::Sizes;
use crate::storage::index::Live;

#[derive(Default)]
pub(crate) struct Totals {
    live_records: AtomicU64,
    live_bytes: AtomicU64,
    /// The named tables' parts of the live records. They change together with the whole, under this lock.
    tables: RwLock<Sizes>,
    /// All that the segments' tallies hold, live or not.
    written: AtomicU64,
    /// What a recovery would have to replay.
    pub unindexed: AtomicU64,
    /// How often the page table has been built afresh.
    rebuilds: AtomicU64,
    pub moved_records: AtomicU64,
    pub moved: AtomicU64,
    pub cleaned: AtomicU64,
    /// Whether any page has been packed from a plan since the store was opened.
    pub has_clusters: AtomicBool,
}

impl Totals {
    #[inline]
    pub fn live(&self) -> Live {
        Live { records: self.live_records.load(Relaxed), bytes: self.live_bytes.load(Relaxed) }
    }

    /// Only a commit changes what is live, and commits take turns.
    #[inline]
    pub fn set_live(&self, live: Live) {
        self.live_records.store(live.records, Relaxed);
        self.live_bytes.store(live.bytes, Relaxed);
    }

    /// Like `set_live`, for a commit that has changed named tables by `growth`.
    #[inline]
    pub fn set_live_after(&self, live: Live, growth: &Sizes) {
        let mut tables = (!growth.0.is_empty()).then(|| self.tables.write());
        tables.iter_mut().for_each(|tables| tables.apply(growth));
        self.set_live(live);
    }

    /// Like `set_live`, for a replay.
    pub fn set_live_with(&self, live: Live, sizes: Sizes) {
        let mut tables = self.tables.write();
        *tables = sizes;
        self.set_live(live);
    }

    pub fn table_sizes(&self) -> Sizes {
        self.tables.read().clone()
    }

    /// The sizes as a commit with this `growth` will leave them.
    pub fn table_sizes_after(&self, growth: &Sizes) -> Sizes {
        let mut sizes = self.table_sizes();
        sizes.apply(growth);
        sizes
    }

    pub fn records_in(&self, table: u32) -> u64 {
        let tables = self.tables.read();
        let named = || tables.0.values().map(|size| size.records).sum::<i64>();
        let records = if table == 0 {
            self.live().records as i64 - named()
        } else {
            tables.of(table).records
        };
        records.max(0) as u64
    }

    #[inline]
    pub fn written(&self) -> u64 {
        self.written.load(Relaxed)
    }

    pub fn set_written(&self, bytes: u64) {
        self.written.store(bytes, Relaxed);
    }

    #[inline]
    pub fn wrote(&self, bytes: u64) {
        self.written.fetch_add(bytes, Relaxed);
        self.unindexed.fetch_add(bytes, Relaxed);
    }

    #[inline]
    pub fn rebuilds(&self) -> u64 {
        self.rebuilds.load(Relaxed)
    }

    pub fn rebuilt(&self) {
        self.rebuilds.fetch_add(1, Relaxed);
        self.unindexed.store(0, Relaxed);
    }

    pub fn reclaimed(&self, bytes: u64) {
        self.written.fetch_sub(bytes, Relaxed);
    }
}
