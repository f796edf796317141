//! The cost of the smallest reads, and the waiting that a prefetch hides.

use std::collections::HashMap;
use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use colocate::workload::{numbered_key, sum_value};
use colocate::{Placement, Store};

use super::{Data, ROOMY, fresh};
use crate::Settings;
use crate::contenders::maps::{Foldhash, Inline};
use crate::contenders::{Contender, Key, ours};
use crate::measure::{VALUE_BYTES, median, seconds};
use crate::table::Table;

const RECORDS: u64 = 1_000_000;
const ROUNDS: usize = 9;

/// Reads the keys, and returns the sum over their values.
type Way = (&'static str, fn(&Store, &[Key]) -> Result<u64>);

const WAYS: [Way; 4] = [
    ("`get`", |store, keys| store.read_singly(keys)),
    ("`Query::get`", |store, keys| {
        in_parts(keys, 16, |keys| {
            let mut query = store.query();
            in_parts(keys, 1, |key| Ok(query.get(key[0])?.map_or(0, |value| sum_value(&value))))
        })
    }),
    ("`get_many` of 1", |store, keys| in_parts(keys, 1, |keys| store.read(keys))),
    ("`get_many` of 4", |store, keys| in_parts(keys, 4, |keys| store.read(keys))),
];

fn in_parts(keys: &[Key], size: usize, mut read: impl FnMut(&[Key]) -> Result<u64>) -> Result<u64> {
    keys.chunks(size).try_fold(0, |sum: u64, keys| Ok(sum.wrapping_add(read(keys)?)))
}

fn random_keys(rng: &mut fastrand::Rng, among: u64, count: usize) -> Vec<Key> {
    (0..count).map(|_| numbered_key(rng.u64(..among))).collect()
}

pub fn small(settings: &Settings) -> Result<()> {
    const A_ROUND: usize = 200_000;
    /// So few records stay in the processor's caches, which leaves the cost of the code alone.
    const HOT_RECORDS: u64 = 1000;
    let mut table = Table::new(
        "Small reads, ns a record",
        ["in memory", "cached", "in memory, hot", "cached, hot"],
    );
    let (data, mut rng) = (Data::new(RECORDS, VALUE_BYTES), fastrand::Rng::with_seed(1));
    let map = data.fill(HashMap::<u64, Inline, Foldhash>::default())?;
    let folder = fresh(settings)?;
    data.fill(ours::open(&folder, Placement::Adaptive, ROOMY)?)?.close()?;
    let stores =
        [data.store(Placement::Adaptive)?, ours::open(&folder, Placement::Adaptive, ROOMY)?];
    in_parts(&data.iter().map(|it| it.0).collect::<Vec<_>>(), 1000, |keys| stores[1].read(keys))?;
    stores[1].settle()?;

    for among in [RECORDS, HOT_RECORDS] {
        for store in &stores {
            let mut times = vec![Vec::new(); 1 + WAYS.len()];
            for _ in 0..ROUNDS {
                for (at, times) in times.iter_mut().enumerate() {
                    let (keys, mut sum) = (random_keys(&mut rng, among, A_ROUND), 0);
                    let read = || {
                        WAYS.get(at).map_or_else(|| map.read_singly(&keys), |it| it.1(store, &keys))
                    };
                    times.push(seconds(|| read().map(|it| sum = it))? * 1e9 / A_ROUND as f64);
                    ensure!(sum == map.read(&keys)?, "a read gave wrong values");
                }
            }
            let names = WAYS.iter().map(|way| way.0).chain(["`HashMap`, foldhash, inline"]);
            names.zip(times).for_each(|(name, times)| table.add(name, median(times)));
        }
    }
    table.save(settings, "small-reads")
}

pub fn prefetch(settings: &Settings) -> Result<()> {
    const MEMORY: usize = 32 << 20;
    const KEYS_A_ROUND: usize = 20_000;
    let mut table = Table::new(
        "A loop that computes for as long as a batch takes to read",
        [
            "µs in calls",
            "with `prefetch`",
            "% hidden",
            "µs waiting for the disk",
            "with `prefetch`",
            "% hidden",
        ],
    );
    let folder = fresh(settings)?;
    Data::new(RECORDS, VALUE_BYTES).fill(Store::open(&folder)?)?.close()?;
    let store = ours::open_within(&folder, Placement::Adaptive, MEMORY)?;
    let mut rng = fastrand::Rng::with_seed(1);
    store.read(&random_keys(&mut rng, RECORDS, KEYS_A_ROUND))?;
    for size in [10, 100, 1000] {
        let keys = if size < 100 { KEYS_A_ROUND / 10 } else { KEYS_A_ROUND };
        let mut run = |compute, prefetches| {
            time_in_calls(&store, &random_keys(&mut rng, RECORDS, keys), size, compute, prefetches)
        };
        let mut last = run(Duration::ZERO, false)?;
        let mut rounds = [Vec::new(), Vec::new()];
        for _ in 0..ROUNDS {
            last = run(last[0], false)?;
            rounds[0].push(last);
            rounds[1].push(run(last[0], true)?);
        }
        for kind in 0..2 {
            let micros = |times: &[Duration; 2]| times[kind].as_secs_f64() * 1e6;
            let [plain, prefetched] =
                rounds.each_ref().map(|it| median(it.iter().map(micros).collect()));
            for figure in [plain, prefetched, 100.0 * (1.0 - prefetched / plain)] {
                table.add(&format!("{size} random keys a batch"), figure);
            }
        }
    }
    table.save(settings, "prefetch")
}

/// The mean time for a batch that the loop spends in the store's calls, `prefetch` included, and
/// the part of it in which a read fetches pages or waits for them.
fn time_in_calls(
    store: &Store,
    keys: &[Key],
    size: usize,
    compute: Duration,
    prefetches: bool,
) -> Result<[Duration; 2]> {
    let (mut spent, mut waited) = (Duration::ZERO, Duration::ZERO);
    for batch in keys.chunks(size) {
        let started = Instant::now();
        if prefetches {
            store.prefetch(batch);
        }
        let computing = Instant::now();
        while computing.elapsed() < compute {
            std::hint::spin_loop();
        }
        let reading = Instant::now();
        let rows = store.get_many(batch)?;
        black_box(rows.iter().flatten().map(sum_value).fold(0, u64::wrapping_add));
        waited += rows.report().io_time;
        drop(rows);
        spent += (computing - started) + reading.elapsed();
    }
    Ok([spent, waited].map(|time| time / keys.len().div_ceil(size) as u32))
}
