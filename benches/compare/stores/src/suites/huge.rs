//! A store whose page table is many times its memory: loading it, and reading it in groups and at random.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use colocate::Placement;
use colocate::workload::{numbered_key, sum_value};
use rayon::ThreadPoolBuilder;
use rayon::prelude::*;

use crate::Settings;
use crate::contenders::rocks::Rocks;
use crate::contenders::{Key, OnDisk, ours};
use crate::measure::value_of;
use crate::table::Table;

/// The memory is 256 MiB for 300 million keys, and in that proportion for any other number.
const BUDGET_BYTES_A_MILLION_KEYS: usize = (256 << 20) / 300;
/// The load is also timed on one part in this many of the keys.
const SMALL_LOAD_SHARE: u64 = 30;
/// One key in this many is warm, and belongs to a group.
const WARM_SHARE: u64 = 10;
const GROUP_KEYS: u64 = 100;
/// The warm-up reads every group once, and for each this many of them, one earlier group again. It has many
/// callers, so that it ends sooner.
const REPEATED_SHARE: usize = 8;
const WARMING_CALLERS: usize = 16;
/// RocksDB learns nothing but what to cache, so it reads only the last part in this many of those queries.
/// They are enough to fill its cache.
const CACHE_WARMING_SHARE: u64 = 10;
/// The stores take turns, since a disk's speed drifts.
const ROUNDS: usize = 10;
const QUERIES_A_ROUND: usize = 200;
const VALUE_BYTES: usize = 32;
/// A value for each key would not fit in memory, so keys share this many.
const VALUES: u64 = 4096;

struct Values(Vec<Vec<u8>>);

impl Values {
    fn of(&self, key: Key) -> &[u8] {
        &self.0[(u64::from_be_bytes(key) % VALUES) as usize]
    }

    /// Returns the seconds that it took.
    fn read(&self, store: &dyn OnDisk, queries: &[Vec<Key>]) -> Result<f64> {
        let start = Instant::now();
        let sums = queries.iter().map(|keys| store.read(keys)).collect::<Result<Vec<u64>>>()?;
        let seconds = start.elapsed().as_secs_f64();
        let expected = |keys: &Vec<Key>| {
            keys.iter().map(|&key| sum_value(self.of(key))).fold(0, u64::wrapping_add)
        };
        ensure!(queries.iter().map(expected).eq(sums), "a store has given a wrong value");
        Ok(seconds)
    }
}

type Opener = fn(&Path, usize) -> Result<Box<dyn OnDisk>>;

const STORES: [(&str, Opener); 2] = [
    ("colocate, Adaptive", |folder, budget| {
        Ok(Box::new(ours::open_within(folder, Placement::Adaptive, budget)?))
    }),
    ("RocksDB", |folder, budget| Ok(Box::new(Rocks::open_within(folder, budget)?))),
];

pub fn run(settings: &Settings) -> Result<()> {
    let (keys, budget) = (
        settings.million_keys * 1_000_000,
        settings.million_keys as usize * BUDGET_BYTES_A_MILLION_KEYS,
    );
    let values =
        Values((0..VALUES).map(|number| value_of(&numbered_key(number), VALUE_BYTES)).collect());
    let title = format!("{} million keys in {} MiB", settings.million_keys, budget >> 20);
    let columns = [
        "load of a 30th, ns a key",
        "load, ns a key",
        "random batches, µs a key",
        "groups that recur, µs a key",
    ];
    let (mut table, mut stores) = (Table::new(&title, columns), Vec::new());
    let scratch = tempfile::tempdir_in(&settings.scratch)?;
    for (name, open) in STORES {
        for count in [keys / SMALL_LOAD_SHARE, keys] {
            let (folder, start) = (scratch.path().join(format!("{name} {count}")), Instant::now());
            open(&folder, budget)?
                .load(&mut (0..count).map(numbered_key).map(|key| (key, values.of(key))), true)?;
            table.add(name, start.elapsed().as_nanos() as f64 / count as f64);
        }
        stores.push(open(&scratch.path().join(format!("{name} {keys}")), budget)?);
    }

    table.save(settings, "huge")?;

    let (mut rng, groups) = (fastrand::Rng::with_seed(1), keys / WARM_SHARE / GROUP_KEYS);
    time_reads(&stores, &values, &mut table, || group(rng.u64(..u64::MAX), keys))?;
    table.save(settings, "huge")?;
    warm_up(&stores, groups, keys, &mut rng)?;
    time_reads(&stores, &values, &mut table, || group(rng.u64(..groups), keys))?;
    table.save(settings, "huge")
}

/// The group that one seed gives, in a store of this many keys.
fn group(seed: u64, keys: u64) -> Vec<Key> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..GROUP_KEYS).map(|_| numbered_key(rng.u64(..keys))).collect()
}

fn warm_up(
    stores: &[Box<dyn OnDisk>],
    groups: u64,
    keys: u64,
    rng: &mut fastrand::Rng,
) -> Result<()> {
    let callers = ThreadPoolBuilder::new().num_threads(WARMING_CALLERS).build()?;
    for first in (0..groups).step_by(QUERIES_A_ROUND) {
        let new = first..groups.min(first + QUERIES_A_ROUND as u64);
        let again = (0..QUERIES_A_ROUND / REPEATED_SHARE).map(|_| rng.u64(..new.end));
        let queries: Vec<_> = new.clone().chain(again).map(|seed| group(seed, keys)).collect();
        let is_late = first >= groups - groups / CACHE_WARMING_SHARE;
        for store in stores[..if is_late { STORES.len() } else { 1 }].iter().map(Box::as_ref) {
            store.set_tuning(true);
            callers.install(|| queries.par_iter().try_for_each(|it| store.read(it).map(drop)))?;
            store.catch_up()?;
        }
    }
    Ok(())
}

/// Fills the table's next column. The first half of the rounds is not timed.
fn time_reads(
    stores: &[Box<dyn OnDisk>],
    values: &Values,
    table: &mut Table,
    mut next_query: impl FnMut() -> Vec<Key>,
) -> Result<()> {
    let mut seconds = [0.0; STORES.len()];
    for round in 0..2 * ROUNDS {
        let queries: Vec<_> = (0..QUERIES_A_ROUND).map(|_| next_query()).collect();
        for (store, seconds) in stores.iter().zip(&mut seconds) {
            store.set_tuning(true);
            let taken = values.read(&**store, &queries)?;
            store.set_tuning(false);
            *seconds += if round < ROUNDS { 0.0 } else { taken };
        }
    }
    let timed_keys = ROUNDS * QUERIES_A_ROUND * GROUP_KEYS as usize;
    for ((name, _), seconds) in STORES.iter().zip(seconds) {
        table.add(name, seconds * 1e6 / timed_keys as f64);
    }
    Ok(())
}
