//! Memory, opening, writing and reading at 5 and at 50 million keys.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use colocate::workload::{fill_value, numbered_key};
use colocate::{Options, Store};
use dashmap::DashMap;

use super::fresh;
use crate::Places;
use crate::contenders::maps::Foldhash;
use crate::measure::{Shape, Timing, VALUE_BYTES, seconds, single_gets};
use crate::table::Table;

const CACHE_BYTES: usize = 64 << 20;
/// The cache, and the default budgets for tuning and its mailboxes.
const BUDGETS: usize = CACHE_BYTES + (68 << 20);
const CHILD_ROWS: [&str; 6] = [
    "open, s",
    "get_many, µs a record",
    "single get, µs",
    "overwrite, µs",
    "peak resident memory, MiB",
    "beyond the budgets, bytes a key",
];

fn open(folder: &Path) -> Result<Store> {
    Ok(Options::new().cache_bytes(CACHE_BYTES).direct_io(true).open(folder)?)
}

pub fn run(places: &Places) -> Result<()> {
    let mut table = Table::new("Scale", ["5M keys", "50M keys"]);
    for records in [5_000_000, 50_000_000] {
        let folder = fresh(places)?;
        let (store, mut value) = (open(&folder)?, [0; VALUE_BYTES]);
        let put = |key: [u8; 8]| {
            fill_value(&mut value, &key, 0);
            store.put(key, value)
        };
        let time = seconds(|| {
            Ok((0..records).map(numbered_key).try_for_each(put).and_then(|()| store.sync())?)
        })?;
        table.add("put of a new key, ns", time * 1e9 / records as f64);
        store.close()?;

        let map: DashMap<u64, u64, Foldhash> =
            DashMap::with_capacity_and_hasher(records as usize, Foldhash::default());
        table.add(
            "filling a presized DashMap, s",
            seconds(|| Ok((0..records).filter_map(|key| map.insert(key, key)).count()))?,
        );
        drop(map);

        // In a process of its own, whose peak memory is then the store's alone.
        let child = Command::new(std::env::current_exe()?)
            .arg("--resident-memory-of")
            .arg(&folder)
            .output()?;
        ensure!(child.status.success(), "{}", String::from_utf8_lossy(&child.stderr));
        for (row, figure) in CHILD_ROWS.iter().zip(String::from_utf8(child.stdout)?.lines()) {
            table.add(row, figure.parse()?);
        }
    }
    fresh(places)?;
    table.save(places, "scale")
}

/// Prints the figures of `CHILD_ROWS`, one a line.
pub fn child(folder: &Path) -> Result<()> {
    const OVERWRITES: u64 = 10_000;
    let started = std::time::Instant::now();
    let store = open(folder)?;
    println!("{}", started.elapsed().as_secs_f64());
    let records = store.len();
    let mut queries = Shape { records, ..Shape::with_clusters(0) }.queries()?;
    println!(
        "{}",
        Timing::during(3.0, &store, &mut queries, VALUE_BYTES, || Ok(()))?.nanos_a_record() / 1e3
    );
    println!("{}", single_gets(&store, records, 10_000)? / 1e3);
    let overwrite = |_| store.put(numbered_key(fastrand::u64(..records)), [7; VALUE_BYTES]);
    println!(
        "{}",
        seconds(|| Ok((0..OVERWRITES).try_for_each(overwrite)?))? * 1e6 / OVERWRITES as f64
    );
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| {
        line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok()
    });
    let peak = peak.context("no VmHWM in /proc/self/status")? * 1024.0;
    println!("{}\n{}", peak / f64::from(1 << 20), (peak - BUDGETS as f64) / records as f64);
    Ok(())
}
