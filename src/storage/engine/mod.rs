//! The engine's front: it puts the parts together, and sends each call to the part that serves it.

mod compress;
mod indexes;
mod key_order;
mod packing;
mod pending;
mod prefetch;
mod purge;
mod query_files;
mod reap;
mod revise;
mod sharing;
mod state;
mod tables;

use std::sync::Arc;

pub(crate) use packing::{Life, Terms};
pub(crate) use pending::{Pending, ReadRange};
use purge::Purger;
use reap::Reaper;
pub use tables::MAX_TABLES;
pub(crate) use tables::expect_good_name;

use super::backend::{Backend, InMemory, Mailbox};
use super::buffer::Value;
use super::bundle::SealedBundle;
use super::catalog::Catalog;
use super::compression::Trainers;
use super::format::manifest::Manifest;
use super::format::record::{Change, Key};
use super::maintain::Relocator;
use super::pager::Cache;
use super::read::{Address, Carried, Fetched, Footprint, Resolver, Scan, TableScan, Touch};
use super::recover::{self, Follower, Lag, Opened};
use super::shared::{Settings, Shared, TableRef};
use super::write::{CommitLog, Committed};
use crate::error::{Error, Result};
use crate::locks::Mutex;

pub(crate) struct Engine {
    pub(super) shared: Arc<Shared>,
    pub(super) catalog: Arc<Catalog>,
    pub(super) log: Arc<CommitLog>,
    pub(super) relocator: Relocator,
    follower: Option<Follower>,
    /// The right to create, order and drop tables. It comes before a table's turn.
    defining: Mutex<()>,
    purger: Purger,
    reaper: Reaper,
    trainers: Mutex<Trainers>,
    /// The latest thread that has fetched ahead of reads.
    prefetcher: Mutex<Option<std::thread::JoinHandle<()>>>,
}

/// Opening and closing.
impl Engine {
    pub fn open(backend: Arc<dyn Backend>, settings: &Settings) -> Result<Self> {
        recover::open(&backend, settings).map(Self::of)
    }

    /// A new store in memory.
    pub fn in_memory(settings: &Settings) -> Self {
        Self::of(Opened::new(
            Arc::new(InMemory::default()),
            settings,
            Manifest::new(settings.geometry),
        ))
    }

    fn of(Opened { shared, catalog, follower }: Opened) -> Self {
        let log = Arc::new(CommitLog::new(shared.clone(), catalog.clone()));
        let relocator = Relocator::new(shared.clone(), catalog.clone(), log.clone());
        let purger = Purger::default();
        if shared.totals.records_in(0) < shared.totals.live().records {
            purger.review();
        }
        let Settings { memory, records, .. } = &shared.settings;
        let trainers =
            Trainers::new(&shared.pager, memory.cache.most_bytes(), records.first_training_bytes);
        Self {
            shared,
            catalog,
            log,
            relocator,
            follower,
            defining: Mutex::default(),
            purger,
            reaper: Reaper::default(),
            trainers: Mutex::new(trainers),
            prefetcher: Mutex::default(),
        }
    }

    /// See [`Relocator::close`].
    pub fn close(&self, thorough: bool) -> Result<()> {
        self.shared.health.usable()?;
        self.stop_prefetching();
        // Closing meets a failure that matters again, and the next writer goes on with the purge.
        while thorough && matches!(self.purge_step(), Ok(true)) {
            let _ = self.upkeep_relocator();
        }
        self.stop_purging();
        self.stop_reaping();
        self.relocator.close(thorough)
    }

    /// Runs `call`, and once more if it met damage in the stored page table that could be mended.
    #[inline]
    fn mending<T>(&self, mut call: impl FnMut() -> Result<T>) -> Result<T> {
        self.readable()?;
        let rebuilds = self.shared.totals.rebuilds();
        match call() {
            Err(Error::Damaged { .. })
                if self.mend() || self.shared.totals.rebuilds() != rebuilds =>
            {
                call()
            }
            outcome => outcome,
        }
    }

    /// Returns whether the stored page table was damaged, and has now been rebuilt.
    #[cold]
    fn mend(&self) -> bool {
        let is_damaged = || self.shared.table.view().compact.runs.is_damaged();
        if !is_damaged() {
            return false;
        }
        let outcome = match &self.follower {
            Some(follower) => follower.refresh(),
            None => self.relocator.with(|copier| {
                if is_damaged() {
                    recover::rebuild(copier)?;
                    self.relocator.checkpoint(copier)?;
                }
                Ok(())
            }),
        };
        if let Err(error) = outcome {
            tracing::error!(%error, "the page table could not be rebuilt");
        }
        !is_damaged()
    }

    /// Runs `read` while no commit, move or checkpoint is under way.
    pub(super) fn holding_still<T>(&self, read: impl FnOnce() -> Result<T>) -> Result<T> {
        self.readable()?;
        match &self.follower {
            Some(follower) => follower.holding_still(read),
            None => self.relocator.with(|_| {
                let _pause = self.log.pause();
                read()
            }),
        }
    }
}

/// Reading. See [`Resolver`].
impl Engine {
    #[inline(always)]
    pub fn get_resident(&self, key: Key<'_>) -> Option<Value> {
        Resolver(&self.shared).get_resident(key)
    }

    #[inline]
    pub fn get(&self, key: Key<'_>, footprint: &mut Footprint) -> Result<Option<Value>> {
        self.mending(|| Resolver(&self.shared).get_latest(key, footprint))
    }

    pub fn read_one(
        &self,
        key: Key<'_>,
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<Option<Value>> {
        self.mending(|| Resolver(&self.shared).get(key, seq, footprint))
    }

    pub fn read(
        &self,
        table: u32,
        keys: &[&[u8]],
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<Fetched> {
        self.mending(|| Resolver(&self.shared).get_many(table, keys, seq, footprint))
    }

    pub fn read_latest(
        &self,
        table: u32,
        keys: &[&[u8]],
        footprint: &mut Footprint,
    ) -> Result<Fetched> {
        let reader = Resolver(&self.shared);
        self.mending(|| reader.at_latest(|seq| reader.get_many(table, keys, seq, footprint)))
    }

    pub fn page_of_key(&self, key: Key<'_>) -> Result<Option<u64>> {
        let found = self.mending(|| Resolver(&self.shared).current(self.hash(key), key, None))?;
        Ok(found.map(|found| found.location.page(self.shared.geometry.shift())))
    }

    /// Where the record with each hash is now. For a hash that no key has, it is now and then another's.
    pub fn addresses(&self, hashes: &[u64]) -> Result<Vec<Option<Address>>> {
        self.mending(|| Resolver(&self.shared).addresses(hashes))
    }

    /// A record as a query would read it from its own page.
    pub fn touch_at(&self, address: Address) -> Touch {
        Touch {
            hash: address.hash,
            page: address.location.page(self.geometry().shift()),
            bytes: address.bytes() as u32,
        }
    }

    /// The records of all tables, dropped ones and indexes too.
    pub fn scan(&self) -> Result<Scan> {
        Ok(self.scan_and_count(0)?.0)
    }

    pub fn scan_table(&self, table: u32) -> Result<TableScan> {
        self.scan_and_count(table).map(|(scan, records)| TableScan::new(scan, table, records))
    }

    fn scan_and_count(&self, table: u32) -> Result<(Scan, u64)> {
        let begin = || {
            // A scan sees the whole page table, so all of that has to be readable.
            self.catch_reads_up()?;
            Ok((Scan::new(&self.shared)?, self.shared.totals.records_in(table)))
        };
        self.mending(|| {
            let (scan, records) = self.holding_still(begin)?;
            Ok((scan.start()?, records))
        })
    }

    /// Makes every commit so far readable, in a store whose reads wait for a sync.
    pub fn catch_reads_up(&self) -> Result<()> {
        if self.shared.versions.readable() < self.shared.versions.applied() {
            self.sync()
        } else {
            Ok(())
        }
    }

    #[inline]
    pub fn cache(&self) -> &Cache {
        &self.shared.pager.cache
    }

    pub fn clear_cache(&self) {
        if self.shared.health.is_inherited() {
            return;
        }
        // The end of an open segment is read from memory until it has been written out. A failure
        // here that matters latches for the next write.
        if !self.is_resident() && self.shared.health.writable().is_ok() {
            let _ = self.sync().and_then(|()| self.publish_and_collect());
        }
        self.shared.pager.cache.clear();
        self.shared.pager.backend.clear_cache();
    }
}

/// Writing. See [`CommitLog`].
impl Engine {
    /// Puts a key, or without a value deletes it.
    #[inline]
    pub fn write(
        self: &Arc<Self>,
        table: &TableRef,
        bytes: &[u8],
        value: Option<&[u8]>,
    ) -> Result<Committed> {
        self.write_with(table, bytes, value, self.terms(table, Life::Default))
    }

    /// Like `write`, on other terms than the table's and the handle's own.
    #[inline]
    pub fn write_with(
        self: &Arc<Self>,
        table: &TableRef,
        bytes: &[u8],
        value: Option<&[u8]>,
        terms: Terms,
    ) -> Result<Committed> {
        let key = Key { table: table.number(), bytes };
        if value.is_none()
            && let Some(committed) = self.delete_if_expired(table, key)?
        {
            return Ok(committed);
        }
        let mut room = Vec::new();
        let (value, form) = self.pack(key, value, terms, &mut room)?;
        let change = Change { hash: self.hash(key), key, value, form };
        change.validate()?;
        let turn = match &table.0 {
            Some(named) if named.index.get().is_none() => {
                Some(self.shared.health.writable().map(|()| named.turn.read())?)
            }
            _ => None,
        };
        if table.index().is_none() {
            table.exists()?;
            return self.mending(|| self.log.commit_one(change));
        }
        drop(turn);
        let mut pending = Pending::new(self.clone());
        pending.push_stored(table, bytes, value, form)?;
        pending.commit()
    }

    pub fn sync(&self) -> Result<()> {
        self.log.sync()
    }
}

/// Moving and upkeep. See [`Relocator`].
impl Engine {
    pub fn relocate(
        &self,
        pages: &[Vec<u64>],
        memory_bytes: usize,
        is_stopped: impl Fn() -> bool,
    ) -> Result<()> {
        self.mending(|| self.relocator.relocate(pages, memory_bytes, &is_stopped))
    }

    pub fn append_moved(&self, records: &[Carried]) -> Result<()> {
        self.mending(|| self.relocator.append(records))
    }

    pub fn duplicate(
        &self,
        pages: &[Vec<u64>],
        memory_bytes: usize,
        is_stopped: impl Fn() -> bool,
    ) -> Result<()> {
        self.mending(|| self.relocator.duplicate(pages, memory_bytes, &is_stopped))
    }

    pub fn keep_bundle(&self, bundle: SealedBundle) -> Result<()> {
        self.relocator.with(|_| self.shared.bundles.keep(&self.shared, bundle))
    }

    pub fn discard_copies(&self) -> Result<()> {
        self.relocator.drop_copies()
    }

    #[inline]
    pub fn wants_upkeep(&self) -> bool {
        self.follower.is_none()
            && (self.relocator.wants_upkeep() || self.purger.has_work() || self.wants_watching())
    }

    pub fn upkeep(&self) -> Result<bool> {
        let purged = self.purge_step();
        Ok(self.upkeep_relocator()? || purged?)
    }

    fn upkeep_relocator(&self) -> Result<bool> {
        self.mending(|| self.relocator.upkeep())
    }

    pub fn help_upkeep(&self, committed: Committed) {
        self.relocator.help(committed.churn);
    }

    /// Whether `publish_and_collect` has something to do.
    pub fn has_leftovers(&self) -> bool {
        self.catalog.has_unpublished_copies()
            || self.shared.table.retired() > 0
            || self.catalog.has_garbage()
    }

    pub fn publish_and_collect(&self) -> Result<bool> {
        self.relocator.publish_and_collect()
    }

    /// See [`Relocator::rest`].
    pub fn rest(&self) -> Result<()> {
        self.mending(|| self.relocator.rest())
    }

    pub fn collect_garbage(&self) {
        self.catalog.collect_garbage();
    }

    pub fn compact(&self) -> Result<()> {
        // Laying out comes to damaged indexes, and leaves each as a dropped table.
        let prepare = || {
            self.purge_all()
                .and_then(|()| self.lay_out_in_key_order())
                .and_then(|()| self.purge_all())
        };
        let prepared = prepare();
        self.mending(|| self.relocator.compact())?;
        // Nothing depends on that log, and the next compaction tries again.
        let _ = self.remove_outgrown_query_log();
        // On a full disk, compacting has made room for preparing.
        prepared.or_else(|_| prepare().and_then(|()| self.mending(|| self.relocator.compact())))
    }
}

/// Following a writer in another process. For a writer these do nothing. See [`Follower`].
impl Engine {
    pub fn refresh(&self) -> Result<()> {
        self.follower.as_ref().map_or(Ok(()), Follower::refresh)
    }

    /// Refuses a forked child, and a follower that is too far behind.
    #[inline]
    pub fn readable(&self) -> Result<()> {
        self.shared.health.usable()?;
        self.follower.as_ref().map_or(Ok(()), Follower::expect_fresh)
    }

    pub fn lag(&self) -> Option<&Lag> {
        self.follower.as_ref().map(|follower| &follower.lag)
    }

    pub fn follow(&self, polls_so_far: u64) -> Result<()> {
        self.follower.as_ref().map_or(Ok(()), |follower| follower.poll(polls_so_far))
    }

    pub fn mailbox(&self) -> Option<&dyn Mailbox> {
        self.shared.pager.backend.mailbox()
    }
}
