//! Cold scans of an ordered table that was written in random order, before and after compacting.

use std::path::Path;

use anyhow::{Result, ensure};
use colocate::workload::{numbered_key, sum_value};
use colocate::{Placement, Store};

use super::{Data, fresh};
use crate::Settings;
use crate::contenders::ordered::{Ordered, Tree};
use crate::contenders::{Key, evict};
use crate::device::Device;
use crate::measure::{VALUE_BYTES, median, seconds};
use crate::table::Table;

const RECORDS: u64 = 1_000_000;
const MEMORY: usize = 64 << 20;
const SHORT_RECORDS: u64 = 100;
const SHORT_SCANS: usize = 201;
const FULL_SCANS: usize = 3;

pub fn run(settings: &Settings) -> Result<()> {
    let mut table = Table::new(
        "Cold scans of a million records",
        ["all, ms", "all, bytes read over their size", "100 new records, µs"],
    );
    let data = Data::new(RECORDS, VALUE_BYTES);
    let mut keys: Vec<Key> = (0..RECORDS).map(numbered_key).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut keys);
    let load = |tree: Tree, keys: &[Key]| -> Result<_> {
        let folder = fresh(settings)?;
        let mut store = tree.open(&folder, MEMORY)?;
        store.insert(&mut keys.iter().map(|&key| data.record(key)))?;
        store.sync().map(|()| folder)
    };
    let mut measure = |tree: Tree, folder: &Path, state: &str| -> Result<()> {
        let name = format!("{}, {state}", tree.name());
        figures(tree, folder, &data)?.into_iter().for_each(|figure| table.add(&name, figure));
        Ok(())
    };

    let ours = Tree::Ours(Placement::Adaptive);
    let folder = load(ours, &keys)?;
    measure(ours, &folder, "as written")?;
    // Afresh, so that nothing has been learnt from those scans.
    let folder = load(ours, &keys)?;
    let store = Store::open(&folder)?;
    store.compact().and_then(|()| store.close())?;
    measure(ours, &folder, "compacted")?;
    // Loading LMDB in order gives what its compacting copy does, with fuller leaves.
    let sorted: Vec<Key> = (0..RECORDS).map(numbered_key).collect();
    for (keys, state) in [(&keys, "as written"), (&sorted, "reloaded in order")] {
        let folder = load(Tree::Lmdb, keys)?;
        measure(Tree::Lmdb, &folder, state)?;
        measure(Tree::LmdbReadingAhead, &folder, state)?;
    }
    table.save(settings, "cold-scans")
}

fn figures(tree: Tree, folder: &Path, data: &Data) -> Result<[f64; 3]> {
    let open_cold = || evict(folder).and_then(|()| tree.open(folder, MEMORY));
    let scan = |store: &dyn Ordered, start: u64, count: u64| {
        let sums = (start..start + count).map(|it| sum_value(data.record(numbered_key(it)).1));
        let expected = (count, sums.fold(0, u64::wrapping_add));
        seconds(|| {
            let scanned = store.scan(numbered_key(start), numbered_key(start + count))?;
            ensure!(scanned == expected, "{} scanned wrongly", tree.name());
            Ok(())
        })
    };

    let (store, mut rng) = (open_cold()?, fastrand::Rng::with_seed(2));
    let short = |_| scan(&*store, rng.u64(..RECORDS - SHORT_RECORDS), SHORT_RECORDS);
    let short = median((0..SHORT_SCANS).map(short).collect::<Result<_>>()?);
    drop(store);

    let (device, mut times, mut bytes) = (Device::under(folder)?, Vec::new(), Vec::new());
    for _ in 0..FULL_SCANS {
        let (store, before) = (open_cold()?, device.usage()?);
        times.push(scan(&*store, 0, RECORDS)?);
        // What a store reads twice comes from the system's cache, where only the store can count it.
        bytes.push(store.bytes_read().max((device.usage()? - before).bytes_read) as f64);
    }
    let size = RECORDS as f64 * (size_of::<Key>() + VALUE_BYTES) as f64;
    Ok([median(times) * 1e3, median(bytes) / size, short * 1e6])
}
