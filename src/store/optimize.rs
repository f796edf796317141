//! Laying a store out from a recorded trace.

use std::ops::ControlFlow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Store, Table};
use crate::actors::{StoreLayout, carry_out};
use crate::error::{Error, Result};
use crate::placement::{Config, Optimizer, Work};
use crate::storage::{Engine, Key, Loan, MAX_SAMPLE};

/// The share of the cache that is taken to hold the records which are read most. The rest goes to
/// their table, and to pages.
const CACHED_SHARE: f64 = 0.75;
/// In a store that fits in the cache, no more than this share of the data is left out as always
/// cached. It may be opened with less memory later, and shared pages gain time in the cache too.
const MOST_CACHED_SHARE: f64 = 0.1;
/// Under one budget it borrows at most one part in this many of what the page table has left to the cache.
/// The jobs that move its records need the rest.
const LENT_SHARE: usize = 2;
/// Progress is reported after this many queries.
pub(super) const QUERIES_A_REPORT: u64 = 1 << 10;

/// How far [`Store::optimize`] has come.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Optimization {
    /// The queries read so far.
    pub queries: u64,
    /// The keys in them.
    pub keys: u64,
    /// Those that the store does not have. A very few may go uncounted.
    pub absent_keys: u64,
    /// Once all queries are read: the share of the placing that is done, from 0 to 1.
    pub placed: Option<f64>,
    /// Records moved.
    pub records_moved: u64,
    /// Second copies that the store now has.
    pub copies: u64,
}

impl Store {
    /// Lays the store out for `queries` now, so that it need not learn them while it serves.
    ///
    /// It reads only the records that it moves, and works on the caller's thread within
    /// [`Options::tuning_bytes`](crate::Options::tuning_bytes), under any placement. Reads and writes
    /// go on meanwhile. `progress` is called often, and can end the work early, which keeps the moves
    /// made so far.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    ///
    /// let store = colocate::Store::in_memory();
    /// for number in 0..10_000 {
    ///     store.put(number.to_string(), [0; 100])?;
    /// }
    /// let query: Vec<String> = (0..10_000).step_by(500).map(|it| it.to_string()).collect();
    /// store.optimize([&query], |_| ControlFlow::Continue(()))?;
    /// assert_eq!(store.get_many(&query)?.report().pages, 1);
    /// # Ok::<(), colocate::Error>(())
    /// ```
    pub fn optimize<K: AsRef<[u8]>>(
        &self,
        queries: impl IntoIterator<Item = impl IntoIterator<Item = K>>,
        progress: impl FnMut(&Optimization) -> ControlFlow<()>,
    ) -> Result<Optimization> {
        self.unnamed_table().optimize(queries, progress)
    }

    /// Like [`optimize`](Self::optimize), for queries that read any of the store's tables. Records
    /// of different tables that are read together come to share pages.
    pub fn optimize_in<'t, K: AsRef<[u8]>>(
        &self,
        queries: impl IntoIterator<Item = impl IntoIterator<Item = (&'t Table, K)>>,
        progress: impl FnMut(&Optimization) -> ControlFlow<()>,
    ) -> Result<Optimization> {
        let hash = |(table, key): (&Table, K)| {
            let table = table.id_in(&self.inner.reader)?;
            table.exists()?;
            Ok(self.inner.engine.hash(Key { table: table.number(), bytes: key.as_ref() }))
        };
        let queries = queries.into_iter().map(|keys| keys.into_iter().map(hash));
        match &self.inner.member {
            Some(member) => member.optimize(&self.inner.engine, queries, progress),
            None => self.optimize_hashes(queries, progress),
        }
    }

    pub(super) fn optimize_hashes(
        &self,
        mut queries: impl Iterator<Item = impl Iterator<Item = Result<u64>>>,
        mut progress: impl FnMut(&Optimization) -> ControlFlow<()>,
    ) -> Result<Optimization> {
        let (engine, tuner) = (&self.inner.engine, &self.inner.tuner);
        engine.expect_writable()?;
        let _turn = tuner.take_turn();
        let mut run = Optimizing::new(engine, &tuner.config, &mut progress);
        while !run.is_stopped
            && let Some(keys) = queries.next()
        {
            run.observe(keys)?;
        }
        run.optimizer.finish();
        run.report.placed = Some(0.0);
        run.work()?;
        while !run.is_stopped && engine.upkeep()? {}
        engine.publish_and_collect()?;
        Ok(Optimization {
            placed: run.report.placed.map(|it| if run.is_stopped { it } else { 1.0 }),
            ..run.report
        })
    }
}

impl Table {
    /// Lays the store out for queries of this table's keys, as [`Store::optimize`] does.
    pub fn optimize<K: AsRef<[u8]>>(
        &self,
        queries: impl IntoIterator<Item = impl IntoIterator<Item = K>>,
        progress: impl FnMut(&Optimization) -> ControlFlow<()>,
    ) -> Result<Optimization> {
        let queries = queries.into_iter().map(|keys| keys.into_iter().map(|key| (self, key)));
        self.store.optimize_in(queries, progress)
    }
}

struct Optimizing<'a> {
    engine: &'a Engine,
    optimizer: Optimizer,
    loan: Loan,
    report: Optimization,
    progress: &'a mut dyn FnMut(&Optimization) -> ControlFlow<()>,
    moved_before: u64,
    is_stopped: bool,
}

impl<'a> Optimizing<'a> {
    fn new(
        engine: &'a Arc<Engine>,
        config: &Config,
        progress: &'a mut dyn FnMut(&Optimization) -> ControlFlow<()>,
    ) -> Self {
        let cached = (CACHED_SHARE * engine.cache().budget() as f64)
            .min(MOST_CACHED_SHARE * engine.live().bytes as f64);
        let layout = Arc::new(StoreLayout { engine: engine.clone(), is_temporary: true });
        let mut config = config.clone();
        if engine.borrows_from_cache() {
            config.budget_bytes = config.budget_bytes.min(engine.cache().budget() / LENT_SHARE);
        }
        let optimizer =
            Optimizer::new(&config, layout, (!engine.is_resident()).then_some(cached as u64));
        let moved_before = engine.records_moved();
        Self {
            engine,
            optimizer,
            loan: engine.lend(0),
            report: Optimization::default(),
            progress,
            moved_before,
            is_stopped: false,
        }
    }

    /// Takes in one query, by the hashes of its keys.
    fn observe(&mut self, keys: impl Iterator<Item = Result<u64>>) -> Result<()> {
        let mut keys = keys.peekable();
        while keys.peek().is_some() {
            let hashes: Vec<u64> = keys.by_ref().take(MAX_SAMPLE).collect::<Result<_>>()?;
            let addresses = self.engine.addresses(&hashes)?.into_iter().flatten();
            let touches: Vec<_> = addresses.map(|address| self.engine.touch_at(address)).collect();
            self.report.keys += hashes.len() as u64;
            self.report.absent_keys += (hashes.len() - touches.len()) as u64;
            self.optimizer.observe(touches);
        }
        self.report.queries += 1;
        if self.report.queries.is_multiple_of(QUERIES_A_REPORT) {
            self.tell();
        }
        self.work()
    }

    fn work(&mut self) -> Result<()> {
        while !self.is_stopped {
            let work = self.optimizer.work().map_err(|cause| Error::io("the query log", cause))?;
            self.loan.set(self.optimizer.memory_bytes());
            match work {
                Work::Idle => break,
                Work::More => {}
                Work::Change(change) => carry_out(self.engine, &change, || false)?,
            }
            self.report.placed =
                self.report.placed.map(|before| self.optimizer.progress().unwrap_or(before));
            self.tell();
        }
        Ok(())
    }

    fn tell(&mut self) {
        self.report.records_moved = self.engine.records_moved() - self.moved_before;
        self.report.copies = self.engine.copy_usage().records;
        self.is_stopped = (self.progress)(&self.report).is_break();
    }
}
