//! What a running store knows of its format 3 extensions, and its clock.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU32, Ordering};
use std::time::{Duration, SystemTime};

use arc_swap::ArcSwap;
use foldhash::HashMap;

use super::Shared;
use crate::error::Result;
use crate::storage::compression;
use crate::storage::format::extensions::{DICTIONARY_TABLE, Features};
use crate::storage::format::location::Location;
use crate::storage::format::manifest::Manifest;
use crate::storage::format::packer::Looseness;
use crate::storage::format::record::LAST_TIME;
use crate::storage::segment::Segment;

/// What records expire by: the system's clock, unless the user has given another.
#[derive(Clone, Default)]
pub(crate) struct Clock(pub Option<Arc<dyn Fn() -> SystemTime + Send + Sync>>);

// The store only reads the time from it, and holds no lock meanwhile.
impl UnwindSafe for Clock {}
impl RefUnwindSafe for Clock {}

impl Clock {
    /// In milliseconds since 1970.
    pub fn now(&self) -> u64 {
        Self::millis_at(self.0.as_ref().map_or_else(SystemTime::now, |clock| clock()))
    }

    /// The nearest time that a record can hold.
    pub fn millis_at(time: SystemTime) -> u64 {
        let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        since.as_millis().clamp(1, LAST_TIME.into()) as u64
    }

    /// It rounds up, so that a record lives at least as long as was asked.
    pub fn millis_in(span: Duration) -> u64 {
        span.as_nanos().div_ceil(1_000_000).min(LAST_TIME.into()) as u64
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "Injected" } else { "System" })
    }
}

/// How a handle writes its records.
#[derive(Clone, Debug)]
pub(crate) struct RecordSettings {
    pub compress: bool,
    pub clock: Clock,
    /// A table's first dictionary is trained once this many bytes of its values have been written.
    pub first_training_bytes: usize,
}

impl Default for RecordSettings {
    fn default() -> Self {
        // With less, a dictionary would learn those very values and not what they have in common.
        Self { compress: false, clock: Clock::default(), first_training_bytes: 128 << 10 }
    }
}

/// The manifest's extensions, where reads and writes reach them without a lock.
#[derive(Default)]
pub(crate) struct Extended {
    features: AtomicU8,
    dictionary_table: AtomicU32,
    ttls: ArcSwap<BTreeMap<u32, u64>>,
}

impl Extended {
    #[inline]
    pub fn uses(&self, features: Features) -> bool {
        Features(self.features.load(Ordering::Acquire)).has(features)
    }

    /// Its number, in a store that uses compression.
    pub fn dictionary_table(&self) -> Option<u32> {
        Some(self.dictionary_table.load(Ordering::Acquire)).filter(|&number| number != 0)
    }

    /// The milliseconds that a plain put to a table lives.
    #[inline]
    pub fn ttl_of(&self, table: u32) -> Option<u64> {
        self.uses(Features::EXPIRY).then(|| self.ttls.load().get(&table).copied())?
    }

    /// Comes before any commit that depends on the manifest is made or seen.
    pub fn learn(&self, manifest: &Manifest) -> Result<()> {
        let extensions = &manifest.extensions;
        if extensions.features.has(Features::COMPRESSION) {
            compression::expect_support("the store has compressed values")?;
        }
        let table = manifest.tables.named.get(DICTIONARY_TABLE).map_or(0, |it| it.records);
        self.dictionary_table.store(table, Ordering::Release);
        if **self.ttls.load() != extensions.ttls {
            self.ttls.store(Arc::new(extensions.ttls.clone()));
        }
        self.features.store(extensions.features.0, Ordering::Release);
        Ok(())
    }
}

impl Shared {
    /// When the records that are written now may lie loose. In memory, clustered ones gain only on pages.
    #[inline]
    pub fn looseness(&self, clustered: bool) -> Looseness {
        match self.extended.uses(Features::WIDE) && !(clustered && self.is_resident()) {
            true => Looseness::AmongWideRecords,
            false => Looseness::Never,
        }
    }

    pub fn mean_record_bytes(&self) -> usize {
        let live = self.totals.live();
        (live.bytes / live.records.max(1)) as usize
    }

    /// Whether a record could be moved to where it shares a read with others.
    #[inline]
    pub fn can_cluster(&self, location: Location) -> bool {
        let bytes = location.bytes() as usize;
        !location.has(Location::LARGE)
            || bytes <= self.geometry.capacity()
            || self.looseness(true) != Looseness::Never && bytes < self.pager.request_bytes()
    }

    /// The time for a read that begins now, unless no record can expire.
    #[inline]
    pub fn time_for_reads(&self) -> Option<u64> {
        self.extended.uses(Features::EXPIRY).then(|| self.settings.records.clock.now())
    }

    /// Takes in a manifest that has been loaded. `segments` has each of its segments, by id.
    pub fn adopt_extensions(
        &self,
        manifest: &Manifest,
        segments: &HashMap<u64, Arc<Segment>>,
    ) -> Result<()> {
        self.extended.learn(manifest)?;
        for listing in manifest.segments.values().filter(|_| self.extended.uses(Features::EXPIRY)) {
            // An open log may hold records that its manifest knows nothing of.
            let listed = manifest.extensions.reap_times.get(&listing.id).copied();
            let time = if listing.is_open_log() { Some(0) } else { listed };
            if let Some((segment, time)) = segments.get(&listing.id).zip(time) {
                segment.reap_at.fetch_min(time, Ordering::Relaxed);
            }
        }
        Ok(())
    }

    /// Brings a manifest's times for reaping up to date.
    pub fn list_reap_times(&self, manifest: &mut Manifest) {
        if manifest.extensions.features.has(Features::EXPIRY) {
            let view = self.table.view();
            let listed = view.directory.iter().filter(|it| manifest.segments.contains_key(&it.id));
            let times = listed.map(|it| (it.id, it.reap_at.load(Ordering::Relaxed)));
            manifest.extensions.reap_times = times.filter(|it| it.1 != Segment::NEVER).collect();
        }
    }
}
