//! Seeded workloads of overlapping query clusters.

use std::collections::BTreeSet;

/// The queries in a utilisation vector, one to each bit of a `u128`.
pub const K: usize = 128;
const PAST: usize = 3 * K;
const FUTURE: usize = 100;
/// A cluster's share of all records, and a query's share of its cluster.
const COVERAGE: f32 = 0.05;
const KEEP: f32 = 0.9;

pub struct Workload {
    pub records: usize,
    /// The queries to learn from, and later ones to judge a layout by.
    pub past: Vec<Vec<usize>>,
    pub future: Vec<Vec<usize>>,
    /// The records that the last `K` past queries read, with their utilisation vectors.
    pub warm: Vec<(usize, u128)>,
    /// The mean number of distinct clusters in 100 consecutive queries.
    pub uniqueness: f64,
}

impl Workload {
    pub fn new(records: usize, clusters: u64, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let chosen: Vec<u64> = (0..PAST + FUTURE).map(|_| rng.u64(..clusters)).collect();
        let query = |&cluster: &u64| {
            let name = xxhash_rust::xxh3::xxh3_64_with_seed(&cluster.to_le_bytes(), seed);
            let mut members = fastrand::Rng::with_seed(name);
            (0..records).filter(|_| members.f32() < COVERAGE && rng.f32() < KEEP).collect()
        };
        let mut past: Vec<Vec<usize>> = chosen.iter().map(query).collect();
        let future = past.split_off(PAST);

        let mut vectors = vec![0u128; records];
        for (bit, query) in past[PAST - K..].iter().enumerate() {
            query.iter().for_each(|&record| vectors[record] |= 1 << bit);
        }
        let warm = vectors.into_iter().enumerate().filter(|record| record.1 != 0).collect();
        let windows = chosen[..PAST].windows(100);
        let distinct: usize = windows.clone().map(|window| BTreeSet::from_iter(window).len()).sum();
        Self { records, past, future, warm, uniqueness: distinct as f64 / windows.len() as f64 }
    }
}
