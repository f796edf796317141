//! One query of 2,000 records, beside std's `HashMap` and `DashMap`.
#![allow(missing_docs)]

use std::collections::HashMap;
use std::hint::black_box;

use colocate::{Options, Placement, Result, Store};
use criterion::{Criterion, Throughput};
use dashmap::DashMap;

const RECORDS: u64 = 1_000_000;
const PER_QUERY: usize = 2000;
const CLUSTERS: usize = 50;
const VALUE: [u8; 128] = [7; 128];

type Key = [u8; 8];

fn sum(value: &[u8]) -> u64 {
    value.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word)).fold(0, u64::wrapping_add)
}

fn keys() -> impl Iterator<Item = Key> {
    (0..RECORDS).map(u64::to_be_bytes)
}

/// A store that has learnt the clusters, and goes on sampling them while it is timed.
fn taught(placement: Placement, clusters: &[Vec<Key>]) -> Result<Store> {
    let store = Options::new().placement(placement).lockstep(true).in_memory()?;
    let mut batch = store.batch();
    keys().try_for_each(|key| batch.put(key, VALUE))?;
    batch.commit()?;
    for _ in 0..10 {
        clusters.iter().try_for_each(|cluster| store.get_many(cluster).map(drop))?;
        store.settle()?;
    }
    store.set_lockstep(false);
    Ok(store)
}

fn main() -> Result<()> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut cluster = |_| (0..PER_QUERY).map(|_| rng.u64(..RECORDS).to_be_bytes()).collect();
    let clusters: Vec<Vec<Key>> = (0..CLUSTERS).map(&mut cluster).collect();

    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("get_many");
    group.throughput(Throughput::Elements(PER_QUERY as u64));
    let mut bench = |name: &str, read: &dyn Fn(&[Key]) -> u64| {
        group.bench_function(name, |bencher| {
            bencher.iter(|| black_box(read(&clusters[fastrand::usize(..CLUSTERS)])))
        });
    };

    for placement in [Placement::Static, Placement::Adaptive] {
        let store = taught(placement, &clusters)?;
        bench(&placement.to_string(), &|keys| {
            let rows = store.get_many(keys).expect("a store in memory reads without fail");
            rows.iter().flatten().map(sum).fold(0, u64::wrapping_add)
        });
    }
    let map: HashMap<Key, Vec<u8>> = keys().map(|key| (key, VALUE.to_vec())).collect();
    bench("std HashMap", &|keys| keys.iter().map(|key| sum(&map[key])).fold(0, u64::wrapping_add));
    let map: DashMap<Key, Vec<u8>, foldhash::fast::RandomState> = map.into_iter().collect();
    bench("DashMap", &|keys| {
        keys.iter()
            .filter_map(|key| map.get(key))
            .map(|value| sum(&value))
            .fold(0, u64::wrapping_add)
    });

    group.finish();
    criterion.final_summary();
    Ok(())
}
