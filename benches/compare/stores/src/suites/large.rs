//! Live reads of far more data than memory holds, with one budget for all.
//!
//! `Adaptive` learns from the first half of the queries, and is timed on the whole second half with
//! tuning still on. `Static` reads the same first half, and the peers its end. Those three are timed on
//! a part of each tenth of the second half. They take turns, since a disk's speed drifts.

use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use colocate::workload::numbered_key;

use super::loaded;
use super::traces::{Queries, read_traces};
use crate::Places;
use crate::contenders::{Disk, Key, OnDisk, evict};
use crate::measure::{Timing, VALUE_BYTES};
use crate::table::Table;

const CONTENDERS: [Disk; 4] = [Disk::ADAPTIVE, Disk::STATIC, Disk::RocksWithRowCache, Disk::Lmdb];
const RECORD_BYTES: usize = size_of::<Key>() + VALUE_BYTES;
const TURNS: usize = 10;
/// How long a turn lasts for a store that does not learn.
const TURN_SECONDS: f64 = 0.3;
/// A peer's cache keeps what is recent, so it is warm after this many times the records that fit.
const WARM_FILLS: usize = 2;
/// A store that does not learn warms up from this many threads, to save time.
const WARM_THREADS: usize = 8;

/// The budget is a quarter of the data: a tenth each for the cache and tuning, and the page table.
pub fn traces(places: &Places) -> Result<()> {
    let traces = read_traces(places.large_traces.as_deref(), "--large-traces")?;
    let mut results = Results::new(traces.iter().map(|trace| trace.0.clone()).collect());
    for (_, read) in traces {
        let queries = read()?;
        results.race(places, &queries, queries.records as usize * RECORD_BYTES / 4)?;
    }
    results.save(places, "large")
}

/// A sixth of the records are warm, in groups. A query reads most of one group, and a few other
/// warm records. The budget is a tenth of the data.
pub fn generated(places: &Places) -> Result<()> {
    const RECORDS: u64 = 30_000_000;
    const WARM: usize = 5_000_000;
    const GROUP: usize = 125;
    const FROM_THE_GROUP: usize = 95;
    const STRAYS: usize = 5;
    const READS_A_RECORD: usize = 8;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut warm: Vec<Key> = (0..RECORDS).map(numbered_key).collect();
    rng.shuffle(&mut warm);
    warm.truncate(WARM);
    let query = |_| {
        let group = &warm[rng.usize(..WARM / GROUP) * GROUP..][..GROUP];
        let mut keys = rng.choose_multiple(group.iter().copied(), FROM_THE_GROUP);
        keys.extend((0..STRAYS).map(|_| warm[rng.usize(..WARM)]));
        keys
    };
    let queries = (0..READS_A_RECORD * WARM / (FROM_THE_GROUP + STRAYS)).map(query).collect();
    let mut results = Results::new(vec!["30 million records".into()]);
    let budget = RECORDS as usize * RECORD_BYTES / 10;
    results.race(places, &Queries { records: RECORDS, queries }, budget)?;
    results.save(places, "generated")
}

struct Runner {
    disk: Disk,
    store: Box<dyn OnDisk>,
    timing: Timing,
    micros: Vec<f64>,
    bytes_read: u64,
}

impl Runner {
    fn warmed(places: &Places, disk: Disk, all: &Queries, budget: usize) -> Result<Self> {
        let folder = loaded(places, disk, all.records, false)?;
        evict(&folder)?;
        let store = disk.open_within(&folder, budget)?;
        let learning = &all.queries[..all.queries.len() / 2];
        let read = |keys: &Vec<Key>| store.read(keys).and_then(|_| store.keep_to_budget(keys));
        if disk == Disk::ADAPTIVE {
            learning.iter().try_for_each(read)?;
        } else {
            // LMDB caches whole pages, so far fewer reads fill its budget.
            let mut room =
                WARM_FILLS * budget / if disk == Disk::Lmdb { 1024 } else { RECORD_BYTES };
            let first = learning.iter().rposition(|keys| {
                room = room.saturating_sub(keys.len());
                room == 0
            });
            // `Static`'s cache keeps what is frequent, which takes far longer to show.
            let warming = &learning[first.filter(|_| disk != Disk::STATIC).unwrap_or(0)..];
            std::thread::scope(|scope| {
                let share = |at| warming.iter().skip(at).step_by(WARM_THREADS).try_for_each(read);
                let threads: Vec<_> =
                    (0..WARM_THREADS).map(|at| scope.spawn(move || share(at))).collect();
                threads.into_iter().try_for_each(|it| it.join().map_err(|_| anyhow!("a panic"))?)
            })?;
        }
        store.set_tuning(false);
        Ok(Self { disk, store, timing: Timing::default(), micros: Vec::new(), bytes_read: 0 })
    }

    fn take_turn(&mut self, queries: &[Vec<Key>]) -> Result<()> {
        self.store.set_tuning(true);
        let (started, read_before) = (Instant::now(), bytes_read()?);
        for keys in queries {
            let time = self.timing.query(&*self.store, keys, VALUE_BYTES)?;
            self.micros.push(time.as_secs_f64() * 1e6);
            self.store.keep_to_budget(keys)?;
            if self.disk != Disk::ADAPTIVE && started.elapsed().as_secs_f64() > TURN_SECONDS {
                break;
            }
        }
        self.bytes_read += bytes_read()? - read_before;
        self.store.set_tuning(false);
        Ok(())
    }
}

/// What the kernel has fetched from the device for this process.
fn bytes_read() -> Result<u64> {
    let counts = std::fs::read_to_string("/proc/self/io")?;
    let count = counts.lines().find_map(|line| line.strip_prefix("read_bytes: "));
    Ok(count.context("no read_bytes in /proc/self/io")?.parse()?)
}

struct Results {
    mean: Table,
    tail: Table,
    pages: Table,
}

impl Results {
    fn new(names: Vec<String>) -> Self {
        Self {
            mean: Table::new("Mean µs a query", &names),
            tail: Table::new("99th percentile, µs", &names),
            pages: Table::new("4 KiB read from the device, a query", &names),
        }
    }

    fn race(&mut self, places: &Places, all: &Queries, budget: usize) -> Result<()> {
        let runners = CONTENDERS.iter().map(|&disk| Runner::warmed(places, disk, all, budget));
        let mut runners = runners.collect::<Result<Vec<_>>>()?;
        let timed = &all.queries[all.queries.len() / 2..];
        for turn in timed.chunks(timed.len().div_ceil(TURNS).max(1)) {
            runners.iter_mut().try_for_each(|runner| runner.take_turn(turn))?;
        }
        // Means are scaled to the mean size of all the timed queries, whichever a store has run.
        let size = timed.iter().map(Vec::len).sum::<usize>() as f64 / timed.len() as f64;
        for Runner { disk, timing, mut micros, bytes_read, .. } in runners {
            micros.sort_by(f64::total_cmp);
            self.mean.add(&disk.name(), timing.nanos_a_record() * size / 1e3);
            self.tail.add(&disk.name(), micros[micros.len() * 99 / 100]);
            self.pages.add(&disk.name(), bytes_read as f64 / 4096.0 / timing.records() * size);
        }
        Ok(())
    }

    fn save(&self, places: &Places, name: &str) -> Result<()> {
        if self.mean.rows.is_empty() {
            return Ok(());
        }
        self.mean.save(places, name)?;
        self.tail.save(places, &format!("{name}-p99"))?;
        self.pages.save(places, &format!("{name}-pages"))?;
        crate::plot::bars(&self.mean, places, name)
    }
}
