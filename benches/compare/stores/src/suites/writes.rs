//! Loading, synced writes, and reads mixed with writes.

use anyhow::Result;
use colocate::workload::numbered_key;

use super::{Data, ROOMY, fresh, loaded};
use crate::Settings;
use crate::contenders::{Contender, Disk, Key};
use crate::measure::{PER_QUERY, RECORDS, Shape, VALUE_BYTES, median, seconds};
use crate::table::Table;

const SHUFFLED_RECORDS: u64 = 1_000_000;
const LOAD_ROUNDS: usize = 3;
const SYNCED_WRITES: usize = 256;

pub fn run(settings: &Settings) -> Result<()> {
    let columns = ["load 5M in key order, s", "load 1M shuffled, s", "synced put, µs"];
    let (mut table, data) = (Table::new("Writing", columns), Data::new(RECORDS, VALUE_BYTES));
    let mut shuffled: Vec<Key> = (0..SHUFFLED_RECORDS).map(numbered_key).collect();
    fastrand::shuffle(&mut shuffled);
    let disks: Vec<Disk> = Disk::ALL.into_iter().filter(|&disk| disk != Disk::STATIC).collect();
    // The stores take turns, since a load's time depends on the state in which it finds the system's memory.
    let mut loads = vec![Vec::new(); disks.len()];
    for _ in 0..LOAD_ROUNDS {
        for (disk, times) in disks.iter().zip(&mut loads) {
            let mut store = disk.open(&fresh(settings)?, ROOMY)?;
            times.push(seconds(|| store.load(&mut data.iter(), true))?);
        }
    }
    for (disk, times) in disks.iter().zip(loads) {
        table.add(&disk.name(), median(times));
        let mut store = disk.open(&fresh(settings)?, ROOMY)?;
        table.add(
            &disk.name(),
            seconds(|| store.load(&mut shuffled.iter().map(|&key| data.record(key)), false))?,
        );
    }
    // Likewise, a sync's time drifts from second to second.
    let folder = fresh(settings)?;
    let mut stores = disks
        .iter()
        .map(|disk| disk.open(&folder.join(disk.name()), ROOMY))
        .collect::<Result<Vec<_>>>()?;
    let mut rounds = vec![Vec::new(); stores.len()];
    for keys in shuffled.chunks(SYNCED_WRITES).take(11) {
        for (store, times) in stores.iter_mut().zip(&mut rounds) {
            times.push(seconds(|| {
                keys.iter().try_for_each(|&key| store.put_synced(key, data.record(key).1))
            })?);
        }
    }
    for (disk, times) in disks.iter().zip(rounds) {
        table.add(&disk.name(), median(times) * 1e6 / SYNCED_WRITES as f64);
    }
    table.save(settings, "writes")
}

/// Nanoseconds a record when every tenth query overwrites its records in place of reading them.
fn one_in_ten_writes(contender: &mut dyn Contender, data: &Data, warm_seconds: f64) -> Result<f64> {
    let mut queries = Shape::with_clusters(100).queries()?;
    let mut nanos = 0.0;
    for limit in [warm_seconds, 1.0] {
        let (mut spent, mut rounds) = (0.0, 0);
        while spent < limit {
            for (at, keys) in queries.by_ref().take(10).enumerate() {
                let mut records = keys.iter().map(|&key| data.record(key));
                spent += seconds(|| {
                    if at == 0 {
                        contender.write(&mut records)
                    } else {
                        contender.read(&keys).map(drop)
                    }
                })?;
            }
            rounds += 1;
        }
        nanos = spent * 1e9 / (rounds * 10 * PER_QUERY) as f64;
    }
    Ok(nanos)
}

pub fn mixed(settings: &Settings) -> Result<()> {
    let (mut table, data) =
        (Table::new("10% writes, 100 clusters", ["ns a record"]), Data::new(RECORDS, VALUE_BYTES));
    // Writes keep undoing the layout, so the actors never go quiet, and a fixed time must do.
    let warm_seconds = |name: &str| if name == Disk::ADAPTIVE.name() { 3.0 } else { 0.5 };
    for (name, mut contender) in super::memory::contenders(&data)? {
        table.add(
            &format!("memory: {name}"),
            one_in_ten_writes(&mut *contender, &data, warm_seconds(&name))?,
        );
    }
    for disk in Disk::ALL {
        let mut store = disk.open(&loaded(settings, disk, RECORDS, true)?, ROOMY)?;
        store.read(&(0..RECORDS).step_by(8).map(numbered_key).collect::<Vec<Key>>())?;
        table.add(
            &format!("disk, cached: {}", disk.name()),
            one_in_ten_writes(&mut *store, &data, warm_seconds(&disk.name()))?,
        );
    }
    table.save(settings, "mixed")
}
