//! Many threads read, write and delete while records move, and every answer is checked.

mod bank;
mod ledger;
mod member;
mod processes;
mod report;
mod worker;

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use super::machine::resident_memory;
use super::scratch::ScratchStore;
use super::threads::run_threads;
use super::{Error, MAX_THREADS, Observer, Result};
use crate::locks::Mutex;
use crate::{Options, Placement, Store};
use bank::Bank;
use ledger::{GROUPS, Ledger};
pub use report::StressReport;
use worker::Worker;

/// How many operations of each epoch tuning sees in full.
const OPERATIONS_PER_EPOCH: u64 = 400;
const TICK: Duration = Duration::from_millis(2);

/// A test of the store under concurrent use.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stress {
    /// Threads, each of which reads, writes, deletes and runs transactions. One of them also scans.
    pub threads: usize,
    /// How long they run.
    pub duration: Duration,
    /// Seeds their choices. The order in which threads run is not repeatable.
    pub seed: u64,
    /// The default, `TunableLsh`, moves the most.
    pub placement: Placement,
    /// Puts the store on disk, in a new folder inside this one that is removed afterwards. The
    /// store is then also checked, reopened and read again at the end. It may be an `s3://` URL.
    pub dir: Option<PathBuf>,
}

impl Default for Stress {
    fn default() -> Self {
        let duration = Duration::from_secs(10);
        Self { threads: 8, duration, seed: 0, placement: Placement::TunableLsh, dir: None }
    }
}

impl Stress {
    /// Runs the test. A wrong answer is not an error: see [`StressReport::first_fault`].
    pub fn run(&self, observer: &dyn Observer) -> Result<StressReport> {
        let options = self.options()?;
        let folder = self.dir.as_deref().map(ScratchStore::inside).transpose()?;
        let dir = folder.as_ref().map(ScratchStore::path);
        let store = dir.map_or_else(|| options.in_memory(), |dir| options.open(dir))?;
        let ledger = Ledger::new();
        let mut loader = Worker::new(&store, &ledger, self.seed, 0);
        (0..GROUPS).try_for_each(|group| loader.write(group))?;
        Bank::open(&store)?.load()?;

        let mut report = self.race(&store, &ledger, observer)?;

        observer.start("checking the store", None);
        let mut audit = |store: Store| {
            let mut auditor = Worker::new(&store, &ledger, self.seed, 0);
            auditor.scan()?;
            Bank::open(&store)?.audit(&mut auditor.counts)?;
            report.absorb(auditor.counts);
            store.close()
        };
        audit(store)?;
        if let Some(dir) = dir {
            let damage = Store::check(dir)?.damage.into_iter().next();
            audit(options.open(dir)?)?;
            report.first_fault = report.first_fault.or(damage);
        }
        Ok(report)
    }

    fn options(&self) -> Result<Options> {
        if !(1..=MAX_THREADS).contains(&self.threads) {
            return Err(Error::Invalid(format!("threads must be from 1 to {MAX_THREADS}")));
        }
        // Small budgets, so that eviction and cleaning run all the time too.
        let options = Options::new().placement(self.placement).seed(self.seed);
        let options = options.segment_bytes(256 << 10).cache_bytes(1 << 20).tuning_bytes(8 << 20);
        // A short memory and a short queue, so that tuning acts often and on fresh samples.
        Ok(options.lsh(32, 8).mailbox_bytes(256 << 10))
    }

    fn race(
        &self,
        store: &Store,
        ledger: &Ledger,
        observer: &dyn Observer,
    ) -> Result<StressReport> {
        let Self { threads, seed, .. } = *self;
        let report = Mutex::new(StressReport { threads, seed, ..StressReport::default() });
        let (epoch, operations) = (AtomicU64::new(0), AtomicU64::new(0));
        let (bank, started) = (Bank::open(store)?, Instant::now());
        observer.start("seconds", Some(self.duration.as_secs()));
        run_threads(threads + 2, |number, stop| {
            match number {
                0 => self.watch(store, started, stop, &report, observer),
                1 => drive(store, stop, &epoch, &operations)?,
                _ => {
                    let mut worker = Worker::new(store, ledger, seed, number - 2);
                    while !stop.load(Relaxed) {
                        worker.act(epoch.load(Relaxed), &bank)?;
                        if operations.fetch_add(1, Relaxed) + 1 == OPERATIONS_PER_EPOCH {
                            store.set_lockstep(false);
                        }
                    }
                    report.lock().absorb(worker.counts);
                }
            }
            Ok(())
        })?;
        store.settle()?;
        let (seconds, records_moved) =
            (started.elapsed().as_secs_f64(), store.stats().records_moved);
        Ok(StressReport { seconds, records_moved, ..report.into_inner() })
    }

    /// Samples moves and memory, and stops the run when its time is up.
    fn watch(
        &self,
        store: &Store,
        started: Instant,
        stop: &AtomicBool,
        report: &Mutex<StressReport>,
        observer: &dyn Observer,
    ) {
        let mut moved = 0;
        for tenth in 1..=10 {
            while started.elapsed() < self.duration / 10 * tenth && !stop.load(Relaxed) {
                std::thread::sleep(TICK);
                observer.advance(started.elapsed().as_secs());
            }
            let before = std::mem::replace(&mut moved, store.stats().records_moved);
            let mut report = report.lock();
            report.moved_by_tenth.push(moved - before);
            report.resident_bytes_by_tenth.extend(resident_memory());
        }
        stop.store(true, Relaxed);
    }
}

/// Keeps the Mover busy. A live store under this load samples few queries and moves little, so each
/// epoch starts in lockstep, where it takes them all. It then runs live, which bounds the backlog,
/// and makes its moves while the workers go on at full speed.
fn drive(
    store: &Store,
    stop: &AtomicBool,
    epoch: &AtomicU64,
    operations: &AtomicU64,
) -> Result<()> {
    while !stop.load(Relaxed) {
        if operations.load(Relaxed) < OPERATIONS_PER_EPOCH {
            std::thread::sleep(TICK);
            continue;
        }
        store.set_lockstep(false);
        store.settle()?;
        if epoch.fetch_add(1, Relaxed) % 64 == 63 {
            store.compact()?;
        }
        store.set_lockstep(true);
        operations.store(0, Relaxed);
    }
    Ok(())
}
