//! A store's counters.

use std::sync::atomic::{AtomicU64, Ordering};

use serde::Serialize;

use super::counts::Count;
use super::handle::Inner;
use crate::actors::ActorStats;

/// A store's size and health now, and what it has done since it was opened.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// Records in the store, in all of its tables.
    pub records: u64,
    /// Their keys, values and headers. A record over 512 bytes is rounded up by at most a sixteenth.
    pub live_bytes: u64,
    /// The size of the segments, dead space included.
    pub stored_bytes: u64,
    /// Segments in the store.
    pub segments: u64,
    /// Segments in which cleaning has met damage.
    pub damaged_segments: u64,
    /// The size of a page.
    pub page_bytes: u64,

    /// Queries finished. A lone `get` or `get_many` is one.
    pub queries: u64,
    /// Records that they found.
    pub records_read: u64,
    /// The sum of each query's distinct pages.
    pub pages_read: u64,
    /// The sum of the fewest pages that could hold each query's records.
    pub floor_pages: u64,
    /// Pages that queries found in memory.
    pub cache_hits: u64,
    /// Pages that queries had to fetch.
    pub cache_misses: u64,

    /// Bytes read from the back end, for any purpose.
    pub bytes_read: u64,
    /// The requests that read them. One request can read several pages that lie side by side.
    pub read_requests: u64,
    /// Bytes written to the back end, but for manifests.
    pub bytes_written: u64,
    /// GET requests for objects on S3, for any purpose. Each retry counts.
    pub get_requests: u64,

    /// An estimate of the page reads that moves have saved.
    pub pages_saved: u64,
    /// Records that tuning has moved.
    pub records_moved: u64,
    /// Their size.
    pub bytes_moved: u64,
    /// Second copies of records, whether or not they are still current.
    pub copies: u64,
    /// The size of their files, which `stored_bytes` leaves out.
    pub copy_bytes: u64,
    /// Bytes that cleaning has copied.
    pub bytes_cleaned: u64,
    /// Queries handed to the actors.
    pub samples_taken: u64,
    /// Queries that the actors wanted and had no room for.
    pub samples_dropped: u64,
    /// The actors' busy time.
    pub tune_seconds: f64,
    /// Whether tuning is paused.
    pub tuning_paused: bool,

    /// Memory in the page table.
    pub table_bytes: u64,
    /// Memory in the cache.
    pub cache_bytes: u64,
    /// The part of that which holds single records. The rest holds whole pages.
    pub cache_record_bytes: u64,
    /// Memory in tuning state.
    pub tuning_bytes: u64,
    /// Memory in samples under way.
    pub mailbox_bytes: u64,
    /// Overwritten versions kept for open queries.
    pub snapshot_bytes: u64,
    /// Pages that the store has let go of and callers still borrow.
    pub borrowed_bytes: u64,

    /// [`Options::memory_budget`](crate::Options::memory_budget), if it is set.
    pub memory_budget: Option<u64>,
    /// The most that the page table can take for this many records. In memory it has no limit.
    pub table_budget: Option<u64>,
    /// What the cache may take now.
    pub cache_budget: u64,
    /// What tuning may take.
    pub tuning_budget: u64,
    /// How a query's reads go out: `memory`, `io_uring`, `threads` or `s3`.
    pub read_path: &'static str,

    /// The four actors, in pipeline order.
    pub actors: Vec<ActorStats>,
    /// The failed write that has stopped all others, or in a read-only store that is past
    /// [`max_lag`](crate::Options::max_lag), the error that reads get.
    pub failure: Option<String>,
    /// Why the last checkpoint or cleaning failed, until one succeeds. Writes go on meanwhile, and puts are
    /// refused with this error once a checkpoint is far overdue.
    pub upkeep_failure: Option<String>,
    /// In a read-only store, the time since it last caught up with its writer.
    pub lag_seconds: Option<f64>,
    /// Why its last try to catch up failed, if it did.
    pub follow_failure: Option<String>,
}

impl Stats {
    pub(super) fn of(store: &Inner) -> Self {
        let (engine, state) = (&store.engine, &store.tuner.state);
        let load = |counter: &AtomicU64| counter.load(Ordering::Relaxed);
        let sum = |count| store.reader.counts.sum(count);
        let (usage, actors, gets) = (engine.usage(), state.actors(), sum(Count::Gets));
        let (pages_read, cache_misses) = (gets + sum(Count::Pages), sum(Count::CacheMisses));
        let (memory, live) = (store.shares.memory, engine.live());
        let copies = engine.copy_usage();
        let lag = engine.lag();
        let failure = engine.failure().cloned().or_else(|| lag?.refusal());
        Self {
            records: engine.records(),
            live_bytes: live.bytes,
            stored_bytes: usage.stored_bytes,
            segments: usage.segments,
            damaged_segments: usage.damaged_segments,
            page_bytes: engine.geometry().page_bytes as u64,
            queries: gets + sum(Count::Queries),
            records_read: gets + sum(Count::Records),
            pages_read,
            floor_pages: gets + sum(Count::FloorPages),
            cache_hits: pages_read.saturating_sub(cache_misses),
            cache_misses,

            bytes_read: usage.bytes_read,
            read_requests: usage.read_requests,
            bytes_written: usage.bytes_written,
            get_requests: usage.get_requests,
            pages_saved: state.saved_pages(),
            records_moved: engine.records_moved(),
            bytes_moved: engine.bytes_moved(),
            copies: copies.records,
            copy_bytes: copies.stored_bytes,
            bytes_cleaned: usage.bytes_cleaned,
            samples_taken: load(&state.samples_taken),
            samples_dropped: load(&state.samples_dropped),
            tune_seconds: actors.iter().map(|actor| actor.busy_seconds).sum(),
            tuning_paused: state.paused.load(Ordering::Relaxed),
            table_bytes: usage.table_bytes,
            cache_bytes: engine.cache().bytes() as u64,
            tuning_bytes: (state.tuning_bytes() + copies.index_bytes) as u64,
            mailbox_bytes: state.in_flight_bytes() as u64,
            snapshot_bytes: usage.snapshot_bytes,
            borrowed_bytes: engine.cache().lent_bytes() as u64,
            cache_record_bytes: engine.cache().record_bytes() as u64,
            memory_budget: store.shares.total.map(|total| total as u64),
            table_budget: (!engine.is_resident()).then(|| memory.table_bytes(live.records) as u64),
            cache_budget: if engine.is_resident() { 0 } else { engine.cache().budget() as u64 },
            tuning_budget: if store.tuner.learns() { store.shares.tuning as u64 } else { 0 },
            read_path: usage.read_path,
            actors,
            failure: failure.map(|error| error.to_string()),
            upkeep_failure: engine.setback().map(|error| error.to_string()),
            lag_seconds: lag.map(|lag| lag.now().as_secs_f64()),
            follow_failure: lag.and_then(|lag| Some(lag.failure()?.to_string())),
        }
    }

    /// The mean number of pages that a query has read.
    pub fn pages_per_query(&self) -> f64 {
        self.pages_read as f64 / self.queries.max(1) as f64
    }
}
