//! Ordered tables beside B-trees, and the price of a transaction.

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use colocate::workload::{numbered_key, sum_value};
use colocate::{Placement, Store};

use super::{Data, fresh};
use crate::Settings;
use crate::contenders::ordered::{Ordered, Tree};
use crate::contenders::{Key, evict};
use crate::measure::{VALUE_BYTES, median, seconds};
use crate::table::Table;

const RECORDS: u64 = 1_000_000;
const MEMORY: usize = 64 << 20;
const SCAN_RECORDS: u64 = 100;
/// How many different scans recur.
const RECURRING: usize = 200;
/// The records that are inserted in commits of one, and in commits of a thousand.
const SINGLES: usize = 30_000;
const BATCHED: usize = 200_000;

struct Bench<'a> {
    tree: Tree,
    folder: &'a Path,
    data: &'a Data,
}

pub fn ordered(settings: &Settings) -> Result<()> {
    let mut inserts = Table::new(
        "Random inserts into an ordered table, µs a record",
        ["one commit of 770,000", "commits of 1,000", "commits of 1"],
    );
    let mut scans = Table::new(
        "Scans of 100 records, µs a scan",
        ["recurring, data cold", "recurring, all cold", "new, data cold", "recurring, cached"],
    );
    let mut whole =
        Table::new("A scan of all records in order, µs a record", ["system's cache warm"]);
    let (data, mut rng) = (Data::new(RECORDS, VALUE_BYTES), fastrand::Rng::with_seed(1));
    let mut keys: Vec<Key> = (0..RECORDS).map(numbered_key).collect();
    rng.shuffle(&mut keys);
    let mut starts =
        |count| (0..count).map(|_| rng.u64(..RECORDS - SCAN_RECORDS)).collect::<Vec<_>>();
    let (recurring, new) = (starts(RECURRING), starts(RECURRING));
    for tree in Tree::ALL {
        let (folder, name) = (fresh(settings)?, tree.name());
        let bench = Bench { tree, folder: &folder, data: &data };
        let mut store = tree.open(&folder, MEMORY)?;
        let (rest, singles) = keys.split_at(keys.len() - SINGLES);
        let (first, batched) = rest.split_at(rest.len() - BATCHED);
        for (keys, a_commit) in [(first, first.len()), (batched, 1000), (singles, 1)] {
            inserts.add(&name, bench.insert(&mut *store, keys, a_commit)?);
        }
        let all = seconds(|| {
            bench.check(store.scan(numbered_key(0), numbered_key(RECORDS))?, 0, RECORDS)
        })?;
        whole.add(&name, all * 1e6 / RECORDS as f64);
        bench.teach(&mut *store, &recurring)?;
        for (starts, reopens) in [(&recurring, false), (&recurring, true), (&new, false)] {
            let micros;
            (store, micros) = bench.cold(store, starts, reopens)?;
            scans.add(&name, micros);
        }
        let times = (0..5).flat_map(|_| &recurring).map(|&start| bench.scan(&*store, start));
        scans.add(&name, median(times.collect::<Result<_>>()?));
    }
    inserts.save(settings, "ordered-inserts")?;
    scans.save(settings, "ordered-scans")?;
    whole.save(settings, "ordered-whole")
}

impl Bench<'_> {
    /// Microseconds a record, with the sync at the end and the background work that follows.
    fn insert(&self, store: &mut dyn Ordered, keys: &[Key], a_commit: usize) -> Result<f64> {
        let time = seconds(|| {
            for keys in keys.chunks(a_commit) {
                store.insert(&mut keys.iter().map(|&key| self.data.record(key)))?;
            }
            store.sync()?;
            store.settle()
        })?;
        Ok(time * 1e6 / keys.len() as f64)
    }

    fn check(&self, scanned: (u64, u64), start: u64, count: u64) -> Result<()> {
        let sums = (start..start + count)
            .map(|number| sum_value(self.data.record(numbered_key(number)).1));
        ensure!(
            scanned == (count, sums.fold(0, u64::wrapping_add)),
            "{} scanned wrongly",
            self.tree.name()
        );
        Ok(())
    }

    /// Microseconds for one scan.
    fn scan(&self, store: &dyn Ordered, start: u64) -> Result<f64> {
        let started = Instant::now();
        let scanned =
            black_box(store.scan(numbered_key(start), numbered_key(start + SCAN_RECORDS))?);
        let micros = started.elapsed().as_secs_f64() * 1e6;
        self.check(scanned, start, SCAN_RECORDS).map(|()| micros)
    }

    /// Has the scans recur on a live store, cold as they will be measured.
    fn teach(&self, store: &mut dyn Ordered, starts: &[u64]) -> Result<()> {
        const PASSES: usize = 12;
        for _ in (0..PASSES).filter(|_| self.tree == Tree::Ours(Placement::Adaptive)) {
            store.empty_cache();
            starts.iter().try_for_each(|&start| self.scan(store, start).map(drop))?;
            store.settle()?;
        }
        Ok(())
    }

    /// The median scan with nothing cached that only it reads. With `each`, all caches are emptied
    /// before each scan. Otherwise they are emptied once, so the top of each tree is soon cached.
    fn cold(
        &self,
        mut store: Box<dyn Ordered>,
        starts: &[u64],
        each: bool,
    ) -> Result<(Box<dyn Ordered>, f64)> {
        let mut times = Vec::new();
        for (at, &start) in starts.iter().enumerate().take(if each { 41 } else { usize::MAX }) {
            if each || at == 0 {
                if !store.empty_cache() {
                    // Mapped or privately cached pages go only when the store is closed.
                    drop(store);
                    evict(self.folder)?;
                    store = self.tree.open(self.folder, MEMORY)?;
                }
                evict(self.folder)?;
            }
            times.push(self.scan(&*store, start)?);
        }
        Ok((store, median(times)))
    }
}

/// Two reads and two writes, as a transaction and as plain gets and a batch.
pub fn transactions(settings: &Settings) -> Result<()> {
    const KEYS: u64 = 100_000;
    const ROUNDS: usize = 9;
    const A_ROUND: usize = 20_000;
    let mut table =
        Table::new("Two reads and two writes, µs", ["gets and a batch", "transaction", "ratio"]);
    let data = Data::new(KEYS, VALUE_BYTES);
    let on_disk = Store::open(fresh(settings)?)?;
    let cases = [
        ("in memory", Store::in_memory().unnamed_table()),
        ("on disk", on_disk.unnamed_table()),
        ("on disk, ordered table", on_disk.ordered_table("records")?),
    ];
    for (name, mut records) in cases {
        records.insert(&mut data.iter())?;
        let plain = |keys: [Key; 2]| {
            let values = [records.get(keys[0])?, records.get(keys[1])?];
            let mut batch = records.batch();
            keys.iter()
                .zip(values.iter().flatten().rev())
                .try_for_each(|(key, value)| batch.put(key, value))?;
            batch.commit()
        };
        let transaction = |keys: [Key; 2]| {
            records.transaction(|tx| {
                let values = [tx.get(keys[0])?, tx.get(keys[1])?];
                keys.iter()
                    .zip(values.iter().flatten().rev())
                    .try_for_each(|(key, value)| tx.put(key, value))
            })
        };
        let ways: [&dyn Fn([Key; 2]) -> colocate::Result<()>; 2] = [&plain, &transaction];
        let mut times = [Vec::new(), Vec::new()];
        for way in (0..2 * ROUNDS).map(|round| round % 2) {
            let pair = || [(); 2].map(|()| numbered_key(fastrand::u64(..KEYS)));
            let time = seconds(|| Ok((0..A_ROUND).try_for_each(|_| ways[way](pair()))?))?;
            times[way].push(time * 1e6 / A_ROUND as f64);
        }
        let [plain, transaction] = times.map(median);
        [plain, transaction, transaction / plain]
            .into_iter()
            .for_each(|figure| table.add(name, figure));
    }
    table.save(settings, "transactions")
}
