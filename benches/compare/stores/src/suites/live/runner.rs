//! One store in a race: its warm-up, and its turns.

use std::collections::HashMap;
use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rayon::{ThreadPool, ThreadPoolBuilder};
use tempfile::TempDir;

use super::choices::{Calls, Mode};
use super::{Race, queries_with, take};
use crate::contenders::{Disk, Key, OnDisk, evict};
use crate::device::{Device, Usage};
use crate::measure::expected_sum;
use crate::suites::{Data, ROOMY};

/// LMDB's cache is an exact LRU of pages, so only the last reads decide what it holds. This many for
/// each page of its budget are ample.
const LMDB_WARM_READS_A_PAGE: usize = 64;
/// A capped disk takes several seconds over this many keys.
const BURST_KEYS: usize = 50_000;

pub struct Runner {
    pub disk: Disk,
    /// Since it was loaded.
    pub bytes_written: u64,
    /// Timed or not.
    pub reads_since_warm: u64,
    /// How it reads when it is not timed. What a store learns depends on that, so one that learns
    /// is timed in no other mode.
    usual: Mode,
    tallies: HashMap<Mode, Tally>,
    /// The callers last from turn to turn, since a store may keep a ring or a history for each.
    one: ThreadPool,
    many: ThreadPool,
    store: Box<dyn OnDisk>,
    _folder: TempDir,
}

/// What a store's turns have come to.
#[derive(Default)]
pub struct Tally {
    pub seconds: f64,
    /// How long each query took.
    pub micros: Vec<f64>,
    pub usage: Usage,
}

/// What one caller did in a turn.
#[derive(Default)]
struct Share {
    micros: Vec<f64>,
    /// The sum of the first query's values, if this caller ran it.
    first_sum: Option<u64>,
    off_the_clock: Duration,
}

impl Runner {
    pub fn warmed(race: &Race, disk: Disk, mode: Mode, queries: &[Vec<Key>]) -> Result<Self> {
        let folder = tempfile::tempdir_in(&race.settings.scratch)?;
        let data = Data::new(race.trace.records, race.value_bytes);
        disk.open(folder.path(), ROOMY)?.load(&mut data.iter(), true)?;
        drop(data);
        evict(folder.path())?;
        let pool = |mode: Mode| ThreadPoolBuilder::new().num_threads(mode.calls().callers).build();
        let mut runner = Self {
            disk,
            bytes_written: 0,
            reads_since_warm: 0,
            // A store that does not learn only fills its cache, which goes fastest with many callers.
            usual: if disk == Disk::ADAPTIVE { mode } else { Mode::Many },
            tallies: HashMap::new(),
            one: pool(Mode::One)?,
            many: pool(Mode::Many)?,
            store: disk.open_within(folder.path(), race.budget)?,
            _folder: folder,
        };
        let needed = match disk {
            Disk::Lmdb => {
                queries_with(queries.iter().rev(), LMDB_WARM_READS_A_PAGE * race.budget / 4096)
            }
            _ => queries.len(),
        };
        runner.pass_over(race, &queries[queries.len() - needed..])?;
        runner.reads_since_warm = 0;
        Ok(runner)
    }

    pub fn is_timed_in(&self, mode: Mode) -> bool {
        self.disk != Disk::ADAPTIVE || self.usual == mode
    }

    pub fn take_tally(&mut self, mode: Mode) -> Tally {
        self.tallies.remove(&mode).unwrap_or_default()
    }

    /// Reads queries untimed, and with no cap. That is many times faster than a capped disk, which
    /// would leave a tuner time to keep up. So for that mode it reads in bursts, and waits between.
    pub fn pass_over(&mut self, race: &Race, mut queries: &[Vec<Key>]) -> Result<()> {
        let burst_keys = if self.usual == Mode::Capped { BURST_KEYS } else { usize::MAX };
        while !queries.is_empty() {
            let burst = take(&mut queries, |queries| queries_with(queries, burst_keys));
            self.play(race, self.usual, burst)?;
        }
        Ok(())
    }

    /// Times queries, and returns their seconds.
    pub fn take_turn(&mut self, race: &Race, mode: Mode, queries: &[Vec<Key>]) -> Result<f64> {
        let turn = self.play(race, mode, queries)?;
        // The kernel lets a burst through after a rest, and a tuner may read after the last query.
        // Under a steady load both would cost time.
        let least =
            mode.reads_a_second().map_or(0.0, |most| turn.usage.reads as f64 / f64::from(most));
        let (tally, seconds) = (self.tallies.entry(mode).or_default(), turn.seconds.max(least));
        tally.seconds += seconds;
        tally.micros.extend(turn.micros);
        tally.usage += turn.usage;
        Ok(seconds)
    }

    /// A store tunes only while it is being read, and is charged for all that it reads and computes
    /// until it has come to rest.
    fn play(&mut self, race: &Race, mode: Mode, queries: &[Vec<Key>]) -> Result<Tally> {
        let before = race.device.usage()?;
        let started = Instant::now();
        self.store.set_tuning(true);
        let shares = self.read(mode.calls(), queries)?;
        let elapsed = started.elapsed();
        if mode == Mode::Capped {
            self.store.catch_up()?;
            usage_at_rest(&race.device, &*self.store)?;
        }
        self.store.set_tuning(false);
        let usage = usage_at_rest(&race.device, &*self.store)? - before;
        self.reads_since_warm += usage.reads;
        self.bytes_written += usage.bytes_written;

        let sum = shares.iter().find_map(|share| share.first_sum);
        let expected = queries.first().map(|keys| expected_sum(keys, race.value_bytes));
        ensure!(sum == expected, "{} returned wrong values", self.disk.name());
        let off_the_clock = shares.iter().map(|share| share.off_the_clock).sum::<Duration>();
        let seconds = (elapsed - off_the_clock / shares.len() as u32).as_secs_f64();
        let micros = shares.into_iter().flat_map(|share| share.micros).collect();
        Ok(Tally { seconds, micros, usage })
    }

    /// Each caller takes the next query as soon as it is free.
    fn read(&self, calls: Calls, queries: &[Vec<Key>]) -> Result<Vec<Share>> {
        let (store, singly, next) = (&*self.store, calls.singly, AtomicUsize::new(0));
        let callers = if calls.callers == 1 { &self.one } else { &self.many };
        let shares = callers.broadcast(|_| {
            let mut share = Share::default();
            loop {
                let at = next.fetch_add(1, Ordering::Relaxed);
                let Some(keys) = queries.get(at) else { return Ok(share) };
                let started = Instant::now();
                let sum =
                    black_box(if singly { store.read_singly(keys) } else { store.read(keys) }?);
                let time = started.elapsed();
                share.micros.push(time.as_secs_f64() * 1e6);
                if at == 0 {
                    share.first_sum = Some(sum);
                }
                if self.disk == Disk::Lmdb {
                    store.keep_to_budget(keys)?;
                    share.off_the_clock += started.elapsed() - time;
                }
            }
        });
        shares.into_iter().collect()
    }
}

/// Waits until the store has finished its work, and this process neither reads nor computes.
fn usage_at_rest(device: &Device, store: &dyn OnDisk) -> Result<Usage> {
    const PATIENCE: Duration = Duration::from_secs(60);
    const GLANCE: Duration = Duration::from_millis(10);
    let (started, mut last) = (Instant::now(), device.usage()?);
    loop {
        std::thread::sleep(GLANCE);
        let now = device.usage()?;
        let used = now - last;
        let is_idle = used.bytes_read == 0 && used.cpu_seconds < GLANCE.as_secs_f64() / 10.0;
        if is_idle && !store.is_working() {
            return Ok(now);
        }
        ensure!(started.elapsed() < PATIENCE, "a store goes on working after its turn");
        last = now;
    }
}
