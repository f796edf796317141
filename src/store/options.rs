//! How a store is opened.

use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::Store;
use super::budget::{Shares, Wishes};
use super::place::{self, S3Settings};
use crate::actors::Setup;
use crate::error::{Error, Result};
use crate::lsh::Shape;
use crate::placement::{Config, Placement};
use crate::storage::backend::{Backend, Medium};
use crate::storage::{
    Clock, Engine, Geometry, Portions, RecordSettings, Settings, expect_compression,
};

const MIB: usize = 1 << 20;
const MAX_SEGMENT_BYTES: usize = 1 << 30;
const DEFAULT_FLUSH_PERIOD: Duration = Duration::from_secs(1);
/// The default grace period, after which the segments that a follower knows may be gone anyway.
const DEFAULT_MAX_LAG: Duration = Duration::from_secs(300);
/// A follower that polls rarely may miss this many polls by default.
const POLLS_TO_MAX_LAG: u32 = 10;

/// Settings for a [`Store`]. The defaults suit most uses.
///
/// ```
/// use colocate::{Options, Placement};
///
/// let store = Options::new().placement(Placement::TunableLsh).memory_budget(64 << 20).in_memory()?;
/// # Ok::<(), colocate::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    placement: Placement,
    pub(super) page_bytes: usize,
    page_records: usize,
    memory: Wishes,
    copy_share: f64,
    pub(crate) records: RecordSettings,
    flush_every: Option<Duration>,
    segment_bytes: Option<usize>,
    k: usize,
    b: usize,
    seed: Option<u64>,
    lockstep: bool,
    follow_every: Duration,
    max_lag: Option<Duration>,
    grace: Duration,
    pub(super) share_samples: Option<bool>,
    pub(super) s3: S3Settings,
    pub(super) sync_writes: bool,
    pub(super) direct_io: bool,
    pub(super) io_uring: bool,
    pub(super) read_only: bool,
    pub(super) create: bool,
    pub(super) shared: bool,
    pub(super) join_shared: bool,
    pub(super) lock_timeout: Duration,
    pub(super) trace: Option<PathBuf>,
    pub(super) hash_trace_keys: bool,
    /// Changed only by tests, to reach rare paths with little data.
    pub(crate) batch_bytes: usize,
    pub(crate) hash_mask: u64,
    pub(crate) portions: Option<Portions>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            placement: Placement::default(),
            page_bytes: 4096,
            page_records: Geometry::MAX_PAGE_RECORDS,
            memory: Wishes::default(),
            copy_share: 0.5,
            records: RecordSettings::default(),
            flush_every: None,
            segment_bytes: None,
            k: Shape::default().k(),
            b: Shape::default().b(),
            seed: None,
            lockstep: false,
            follow_every: Duration::from_secs(1),
            max_lag: None,
            grace: Duration::from_secs(300),
            share_samples: None,
            s3: S3Settings::default(),
            sync_writes: false,
            direct_io: false,
            io_uring: true,
            read_only: false,
            create: true,
            shared: false,
            join_shared: false,
            lock_timeout: Duration::ZERO,
            trace: None,
            hash_trace_keys: false,
            batch_bytes: 8 * MIB,
            hash_mask: u64::MAX,
            portions: None,
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How records are placed. The default is [`Placement::Adaptive`].
    pub fn placement(self, placement: Placement) -> Self {
        Self { placement, ..self }
    }

    /// The page size: a power of two from 128 to 65,536; by default 4,096. A store keeps the size
    /// that it was created with.
    pub fn page_bytes(self, page_bytes: usize) -> Self {
        Self { page_bytes, ..self }
    }

    /// The most records on a page, for experiments that count in records. By default a page takes
    /// as many as fit. A store keeps the limit that it was created with.
    pub fn page_records(self, page_records: usize) -> Self {
        Self { page_records, ..self }
    }

    /// All of the store's memory, from 1 MiB. The cache has whatever the page table, tuning and large jobs are
    /// not using, and [`Store::stats`] shows how it is spent. A store of any size opens in any budget: where
    /// the page table's 7 bytes a key pass two thirds of it, a read that misses costs two requests.
    ///
    /// The records of a store in memory, and values that you still hold, are not counted.
    pub fn memory_budget(self, bytes: usize) -> Self {
        Self { memory: Wishes { total: Some(bytes), ..self.memory }, ..self }
    }

    /// The budget for cached records and pages; by default 256 MiB. A store in memory has no cache.
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { memory: Wishes { cache: Some(cache_bytes), ..self.memory }, ..self }
    }

    /// The most that tuning may borrow while it refines the layout. By default it is 64 MiB, or half of
    /// [`memory_budget`](Self::memory_budget). Between refinements it holds far less.
    pub fn tuning_bytes(self, tuning_bytes: usize) -> Self {
        Self { memory: Wishes { tuning: Some(tuning_bytes), ..self.memory }, ..self }
    }

    /// The disk that second copies may take, as a share of the live data. They serve records that
    /// several groups of queries want, except in memory. The default is 0.5, and 0 turns them off.
    pub fn copy_share(self, copy_share: f64) -> Self {
        Self { copy_share, ..self }
    }

    /// The budget for samples on their way through the actors; by default 4 MiB. Past it they are
    /// dropped.
    pub fn mailbox_bytes(self, mailbox_bytes: usize) -> Self {
        Self { memory: Wishes { mailbox: Some(mailbox_bytes), ..self.memory }, ..self }
    }

    /// The budget for overwritten versions that open queries may read; by default 64 MiB. Past it
    /// the oldest queries fail with [`Error::Expired`]. If it is set, the versions' records count towards it.
    /// Otherwise only the memory that lists them does, and a query can outlive far more writes.
    pub fn snapshot_bytes(self, snapshot_bytes: usize) -> Self {
        Self { memory: Wishes { snapshots: Some(snapshot_bytes), ..self.memory }, ..self }
    }

    /// The size of a segment, the unit of cleaning: from one page to 1 GiB. By default it is an
    /// eighth of the live data, within 4 and 64 MiB.
    pub fn segment_bytes(self, segment_bytes: usize) -> Self {
        Self { segment_bytes: Some(segment_bytes), ..self }
    }

    /// Tunable-LSH remembers `k` queries in `b` groups; by default 128 and 16.
    pub fn lsh(self, k: usize, b: usize) -> Self {
        Self { k, b, ..self }
    }

    /// Compresses the values that this handle writes, with dictionaries that the store trains for each table.
    /// [`Store::compact`] then also compresses those that are there. Reading needs no option.
    pub fn compress(mut self, compress: bool) -> Self {
        self.records.compress = compress;
        self
    }

    /// The clock by which records expire, in place of the system's. It is for tests and simulations.
    pub fn clock(mut self, now: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        self.records.clock = Clock(Some(Arc::new(now)));
        self
    }

    /// Fixes the tuning's random choices and a new store's hash key. Leave it unset where others
    /// choose the keys: whoever knows the seed can make them collide.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// For repeatable experiments: no sample is dropped, and records move only inside
    /// [`Store::settle`]. The mailboxes then have no bound but how often you settle.
    pub fn lockstep(self, lockstep: bool) -> Self {
        Self { lockstep, ..self }
    }

    /// Has every write wait until it is durable, and no read see it before then. Threads that write
    /// together share one sync.
    pub fn sync_writes(self, sync_writes: bool) -> Self {
        Self { sync_writes, ..self }
    }

    /// Writes become durable within this time, even if nobody calls [`Store::sync`]. By default it
    /// is a second in a folder. On S3, where each flush is paid for, and in
    /// [`lockstep`](Self::lockstep) there is by default none. [`Duration::MAX`] turns it off.
    pub fn flush_every(self, period: Duration) -> Self {
        Self { flush_every: Some(period), ..self }
    }

    /// Reads past the operating system's cache, so that the store's own is the only one. It needs
    /// pages of at least 4,096 bytes, and does nothing on Windows.
    pub fn direct_io(self, direct_io: bool) -> Self {
        Self { direct_io, ..self }
    }

    /// Whether a query's reads go out together through io_uring, where Linux allows it. On by default.
    pub fn io_uring(self, io_uring: bool) -> Self {
        Self { io_uring, ..self }
    }

    /// Opens without the right to write, which works beside a writer in any process.
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Lets any number of processes on this machine read and write the store, if each opens it so. Any of them
    /// may die or leave at any moment, and each reads every write that has returned in any of them.
    ///
    /// It needs a folder, and Linux. With [`read_only`](Self::read_only) it has no effect.
    ///
    /// ```
    /// # #[cfg(target_os = "linux")] {
    /// let (folder, options) = (tempfile::tempdir()?, colocate::Options::new().shared(true));
    /// let (here, there) = (options.open(&folder)?, options.open(&folder)?);
    /// there.put("greeting", "hello")?;
    /// assert!(here.contains_key("greeting")?);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shared(self, shared: bool) -> Self {
        Self { shared, ..self }
    }

    /// Opens as [`shared`](Self::shared) if other processes have the store open so, and otherwise as a lone
    /// writer. It is for a tool that should work either way.
    pub fn join_shared(self, join_shared: bool) -> Self {
        Self { join_shared, ..self }
    }

    /// How long opening a folder waits for another writer to leave, before it fails with [`Error::Locked`]. By
    /// default it does not wait.
    ///
    /// In a [`shared`](Self::shared) store it is also how long a write waits for a process that has been stopped:
    /// at least a second, and by default ten.
    pub fn lock_timeout(self, lock_timeout: Duration) -> Self {
        Self { lock_timeout, ..self }
    }

    /// How often a read-only store catches up with its writer; by default every second.
    /// [`Store::settle`] catches up at once.
    pub fn follow_every(self, follow_every: Duration) -> Self {
        Self { follow_every, ..self }
    }

    /// How stale a read-only store's answers may be: by default five minutes, or ten times
    /// [`follow_every`](Self::follow_every) if that is longer. Past it a read catches up first, and
    /// fails with [`Error::Behind`] if it cannot. [`Duration::MAX`] serves stale data instead.
    pub fn max_lag(self, max_lag: Duration) -> Self {
        Self { max_lag: Some(max_lag), ..self }
    }

    /// On S3, how long the writer keeps a segment that it has cleaned, for readers that still use
    /// it; by default five minutes. A query that takes longer may fail with [`Error::Expired`].
    pub fn grace_period(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// Whether a read-only store leaves samples of its queries for the writer, and whether the
    /// writer learns from those. By default it is on for S3 and off for a folder, where a reader
    /// otherwise writes nothing. A reader that may not write stops by itself.
    pub fn share_samples(self, share_samples: bool) -> Self {
        Self { share_samples: Some(share_samples), ..self }
    }

    /// Stands in for one of the `AWS_` environment variables, such as `AWS_ENDPOINT_URL`.
    #[cfg(feature = "s3")]
    pub fn s3_setting(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.s3.0.push((name.into(), value.into()));
        self
    }

    /// Whether a missing store is created. On by default; a read-only open never creates.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// Appends each query's keys to a trace that `colocate replay` reads. Queries then wait for
    /// that file, which is complete once the store is closed.
    pub fn record_trace(self, path: impl Into<PathBuf>) -> Self {
        Self { trace: Some(path.into()), ..self }
    }

    /// Records keyed hashes in place of the keys themselves.
    pub fn hash_trace_keys(self, hash_trace_keys: bool) -> Self {
        Self { hash_trace_keys, ..self }
    }

    /// Refuses impossible settings, as opening would.
    pub fn validate(&self) -> Result<()> {
        let refuse = |message: String| Err(Error::Invalid(message));
        let Self { page_bytes, page_records, .. } = *self;
        if !page_bytes.is_power_of_two() || !Geometry::PAGE_BYTES.contains(&page_bytes) {
            return refuse(format!(
                "page_bytes must be a power of two from 128 to 65536, not {page_bytes}"
            ));
        }
        if !(1..=Geometry::MAX_PAGE_RECORDS).contains(&page_records) {
            return refuse(format!("page_records must be from 1 to 65535, not {page_records}"));
        }
        if let Some(bytes) =
            self.segment_bytes.filter(|bytes| !(page_bytes..=MAX_SEGMENT_BYTES).contains(bytes))
        {
            return refuse(format!("segment_bytes must be from one page to 1 GiB, not {bytes}"));
        }
        if !(0.0..=1.0).contains(&self.copy_share) {
            return refuse(format!("copy_share must be from 0 to 1, not {}", self.copy_share));
        }
        if self.records.compress {
            expect_compression("compress is set")?;
        }
        if self.direct_io && page_bytes < 4096 {
            return refuse(format!(
                "direct_io needs pages of at least 4096 bytes, not {page_bytes}"
            ));
        }
        if !(Duration::from_millis(1)..=Duration::from_secs(365 * 86_400))
            .contains(&self.follow_every)
        {
            return refuse("follow_every must be from a millisecond to a year".into());
        }
        if self.flush_every.is_some_and(|period| period < Duration::from_millis(1)) {
            return refuse("flush_every must be at least a millisecond; or see sync_writes".into());
        }
        self.memory.validate(self.tunes())?;
        Shape::new(self.k, self.b).map(drop).map_err(|error| Error::Invalid(error.to_string()))
    }

    /// Creates a store in memory.
    pub fn in_memory(&self) -> Result<Store> {
        self.validate()?;
        if self.shared {
            return Err(Error::Unsupported(
                "shared needs a folder, and this store is in memory".into(),
            ));
        }
        Store::start(Engine::in_memory(&self.settings()), self, None)
    }

    /// Opens the store in a folder, or with the `s3` feature at `s3://bucket/prefix`.
    pub fn open(&self, place: impl AsRef<Path>) -> Result<Store> {
        self.validate()?;
        place::open(place.as_ref(), self)
    }

    /// Makes the store at `place` hold exactly what `backup` does, within this memory budget. The backup stays
    /// as it is. The store may be missing or damaged, but must have no writer.
    ///
    /// A crash leaves the old store or the restored one, so the disk needs room for both. Read-only stores
    /// change over by themselves, and their open queries fail with [`Error::Expired`].
    pub fn restore(&self, backup: impl AsRef<Path>, place: impl AsRef<Path>) -> Result<()> {
        self.validate()?;
        let (reading, writing) =
            (self.clone().read_only(true), self.clone().read_only(false).create(true));
        let settings = Settings { is_checking: true, grace: self.grace, ..reading.settings() };
        let backup = Engine::open(place::backend(backup.as_ref(), &reading)?, &settings)?;
        crate::storage::restore(&backup, &place::backend(place.as_ref(), &writing)?)
    }

    pub(super) fn open_on(&self, backend: Arc<dyn Backend>) -> Result<Store> {
        Store::start(self.open_engine(backend)?, self, None)
    }

    pub(super) fn open_engine(&self, backend: Arc<dyn Backend>) -> Result<Engine> {
        // A folder's readers hold their files open, and so need no grace.
        let grace = if backend.medium() == Medium::Objects { self.grace } else { Duration::ZERO };
        let default_lag = DEFAULT_MAX_LAG.max(self.follow_every.saturating_mul(POLLS_TO_MAX_LAG));
        let max_lag = Some(self.max_lag.unwrap_or(default_lag));
        let engine = Engine::open(backend, &Settings { grace, max_lag, ..self.settings() })?;
        let page_bytes = engine.geometry().page_bytes;
        Self { page_bytes, segment_bytes: None, ..self.clone() }.validate()?;
        Ok(engine)
    }

    /// For the follower through which a member of a shared store reads.
    pub(super) fn for_shared_reader(&self) -> Self {
        let share_samples = self.share_samples.filter(|&is_wanted| !is_wanted);
        Self { read_only: true, sync_writes: false, share_samples, ..self.clone() }
    }

    /// For the writer that one member runs for all. Each commit says for itself whether it is to be synced.
    pub(super) fn for_shared_writer(&self) -> Self {
        let memory = self.memory.for_shared_writer();
        Self { shared: true, sync_writes: false, trace: None, memory, ..self.clone() }
    }

    fn tunes(&self) -> bool {
        self.placement != Placement::Static
    }

    pub(super) fn shares(&self) -> Shares {
        let mut shares = self.memory.shares();
        shares.memory.portions = self.portions.unwrap_or(shares.memory.portions);
        shares
    }

    pub(super) fn flush_period(&self, medium: Medium) -> Option<Duration> {
        let default = (medium == Medium::Files && !self.lockstep).then_some(DEFAULT_FLUSH_PERIOD);
        let has_unsynced_writes = medium != Medium::Memory && !self.read_only && !self.sync_writes;
        self.flush_every.or(default).filter(|_| has_unsynced_writes)
    }

    pub(crate) fn settings(&self) -> Settings {
        let hash_key = match self.seed {
            Some(seed) => fastrand::Rng::with_seed(seed).u64(..),
            None => RandomState::new().hash_one(0),
        };
        Settings {
            geometry: Geometry {
                page_bytes: self.page_bytes,
                page_records: self.page_records,
                hash_key,
            },
            records: self.records.clone(),
            create: self.create,
            read_only: self.read_only,
            sync_writes: self.sync_writes,
            memory: self.shares().memory,
            snapshot_bytes: self.shares().snapshots,
            copy_share: self.copy_share,
            copy_index_bytes: Config::copy_index_bytes(self.shares().tuning),
            segment_bytes: self.segment_bytes,
            batch_bytes: self.batch_bytes.min(self.shares().batch_bytes),
            batch_writes: self.shares().batch_writes,
            bounds_old_records: self.memory.snapshots.is_some(),
            is_checking: false,
            grace: Duration::ZERO,
            max_lag: None,
            hash_mask: self.hash_mask,
        }
    }

    pub(super) fn setup(&self, engine: &Engine) -> Setup {
        let geometry = engine.geometry();
        let config = Config {
            placement: self.placement,
            k: self.k,
            b: self.b,
            seed: self.seed.unwrap_or(geometry.hash_key),
            page_bytes: geometry.capacity() as u32,
            page_records: geometry.page_records as u32,
            budget_bytes: self.shares().tuning,
            borrows_from_cache: engine.borrows_from_cache(),
        };
        Setup {
            config,
            mailbox_bytes: self.shares().mailbox,
            lockstep: self.lockstep,
            follow_every: self.follow_every,
            share_samples: self.share_samples != Some(false),
            courier: None,
        }
    }
}
