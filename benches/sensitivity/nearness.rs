//! The probability that records with similar utilisation get nearby hashes.

use colocate::lsh::ZValue;

use crate::workload::Workload;

/// Similar pairs are each of `PROBES` records with its `NEIGHBOURS` nearest by Hamming distance.
const PROBES: usize = 200;
const NEIGHBOURS: usize = 8;
/// Two hashes are near if they are within this share of the whole order, or of the whole range.
const NEAR: f64 = 0.02;

#[derive(Clone, Copy, Default)]
pub struct Nearness {
    /// Near in sorted order, which is what decides whether records share a page. Chance gives 0.04.
    pub by_rank: f64,
    /// Near in value, which is the paper's measure. A constant hash would score 1.
    pub by_value: f64,
    /// The same for pairs taken at random, which shows how much of `by_value` is skew.
    pub any_by_value: f64,
}

impl Nearness {
    pub fn add(&mut self, weight: f64, other: Self) {
        self.by_rank += weight * other.by_rank;
        self.by_value += weight * other.by_value;
        self.any_by_value += weight * other.any_by_value;
    }
}

/// Pairs of positions in `workload.warm`.
pub fn similar_pairs(workload: &Workload) -> Vec<(usize, usize)> {
    let warm = &workload.warm;
    let mut pairs = Vec::new();
    for probe in (0..warm.len()).step_by(warm.len() / PROBES + 1) {
        let mut others: Vec<usize> = (0..warm.len()).filter(|&other| other != probe).collect();
        others.select_nth_unstable_by_key(NEIGHBOURS, |&other| {
            ((warm[probe].1 ^ warm[other].1).count_ones(), other)
        });
        pairs.extend(others[..NEIGHBOURS].iter().map(|&other| (probe, other)));
    }
    pairs
}

/// Positions in `values`, sorted by value with ties in random order.
pub fn order(values: &[ZValue], seed: u64) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    fastrand::Rng::with_seed(seed).shuffle(&mut order);
    order.sort_by_key(|&at| &values[at]);
    order
}

pub fn measure(values: &[ZValue], similar: &[(usize, usize)], seed: u64) -> Nearness {
    let mut ranks = vec![0.0; values.len()];
    order(values, seed).into_iter().enumerate().for_each(|(rank, at)| ranks[at] = rank as f64);
    let numbers: Vec<f64> = values.iter().map(ZValue::fraction).collect();
    let mut rng = fastrand::Rng::with_seed(!seed);
    let any: Vec<_> = similar.iter().map(|pair| (pair.0, rng.usize(..values.len()))).collect();
    Nearness {
        by_rank: share_near(&ranks, similar),
        by_value: share_near(&numbers, similar),
        any_by_value: share_near(&numbers, &any),
    }
}

fn share_near(positions: &[f64], pairs: &[(usize, usize)]) -> f64 {
    let (low, high) =
        positions.iter().fold((f64::MAX, 0.0f64), |(low, high), &x| (low.min(x), high.max(x)));
    let near =
        pairs.iter().filter(|(a, b)| (positions[*a] - positions[*b]).abs() <= NEAR * (high - low));
    near.count() as f64 / pairs.len() as f64
}
