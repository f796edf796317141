//! Made-up queries over numbered records.

use fastrand::Rng;
use foldhash::{HashSet, HashSetExt};

use super::{Access, Error, Generate, MAX_THREADS, Result};

/// The queries of a [`Generate`] step, each a list of distinct record numbers.
///
/// ```
/// use colocate::workload::{Generate, Generator, numbered_key};
///
/// let mut step = Generate::default();
/// step.records_per_query = 50;
/// for query in Generator::new(&step, 10_000, 1)? {
///     let keys: Vec<[u8; 8]> = query.into_iter().map(numbered_key).collect();
///     assert_eq!(keys.len(), 50);
/// }
/// # Ok::<(), colocate::workload::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Generator {
    step: Generate,
    records: u64,
    rng: Rng,
    clusters: Vec<Vec<u64>>,
    issued: u64,
}

impl Generator {
    /// Queries over the records `0..records`. The same arguments give the same queries.
    pub fn new(step: &Generate, records: u64, seed: u64) -> Result<Self> {
        step.validate(records).map_err(Error::Invalid)?;
        let rng = Rng::with_seed(seed);
        let mut generator = Self { step: step.clone(), records, rng, clusters: vec![], issued: 0 };
        generator.clusters = (0..step.clusters).map(|_| generator.draw_cluster()).collect();
        Ok(generator)
    }

    fn draw_cluster(&mut self) -> Vec<u64> {
        let spare = self.records - self.step.records_per_query as u64;
        match self.step.access {
            Access::Sequential => {
                (self.rng.u64(..=spare)..).take(self.step.records_per_query).collect()
            }
            // Floyd's sampling: one draw a record, however much of the store the cluster covers.
            Access::Random => {
                let mut taken = HashSet::with_capacity(self.step.records_per_query);
                let draw = |top| {
                    let record = self.rng.u64(..=top);
                    let record = if taken.contains(&record) { top } else { record };
                    taken.insert(record);
                    record
                };
                (spare..self.records).map(draw).collect()
            }
        }
    }

    fn drift(&mut self) {
        let Some(every) = self.step.replace_cluster_every else { return };
        if self.issued > 0 && self.issued.is_multiple_of(every) && !self.clusters.is_empty() {
            let oldest = (self.issued / every - 1) % self.clusters.len() as u64;
            self.clusters[oldest as usize] = self.draw_cluster();
        }
    }

    fn draw_noise(&mut self, cluster: &[u64]) -> Vec<u64> {
        let count = self.step.noise_records();
        if count == 0 {
            return Vec::new();
        }
        let mut taken: HashSet<u64> = cluster.iter().copied().collect();
        let draws = std::iter::repeat_with(|| self.rng.u64(..self.records));
        draws.filter(|&record| taken.insert(record)).take(count).collect()
    }
}

impl Iterator for Generator {
    type Item = Vec<u64>;

    fn next(&mut self) -> Option<Vec<u64>> {
        if self.issued == self.step.queries {
            return None;
        }
        self.drift();
        self.issued += 1;
        let mut query =
            self.rng.choice(&self.clusters).cloned().unwrap_or_else(|| self.draw_cluster());
        let noise = self.draw_noise(&query);
        let kept = ((self.step.keep * query.len() as f64).round() as usize).max(1);
        if kept < query.len() {
            self.rng.shuffle(&mut query);
            query.truncate(kept);
        }
        query.extend(noise);
        match self.step.access {
            Access::Random => self.rng.shuffle(&mut query),
            Access::Sequential => query.sort_unstable(),
        }
        Some(query)
    }
}

impl Generate {
    fn noise_records(&self) -> usize {
        (self.noise * self.records_per_query as f64).round() as usize
    }

    /// Says why the step cannot run over a store of this many records.
    pub(super) fn validate(&self, records: u64) -> Result<(), String> {
        let Self { records_per_query, keep, noise, write_share, threads, .. } = *self;
        let widest = records_per_query.saturating_add(self.noise_records()) as u64;
        Err(if self.queries == 0 {
            "queries must be at least 1".into()
        } else if records_per_query == 0 {
            "records_per_query must be at least 1".into()
        } else if keep.is_nan() || keep <= 0.0 || keep > 1.0 {
            format!("keep is {keep}; it is a share above 0 and up to 1")
        } else if !(0.0..=f64::MAX).contains(&noise) {
            format!("noise is {noise}; it is a share of 0 or more")
        } else if !(0.0..=1.0).contains(&write_share) {
            format!("write_share is {write_share}; it is a share from 0 to 1")
        } else if !(1..=MAX_THREADS).contains(&threads) {
            format!("threads is {threads}; it must be from 1 to {MAX_THREADS}")
        } else if self.replace_cluster_every == Some(0) {
            "replace_cluster_every must be at least 1; leave it out for no drift".into()
        } else if widest > records {
            let noisy = if noise > 0.0 { " with its noise" } else { "" };
            format!(
                "records_per_query{noisy} is {widest}, but only {records} records exist by then"
            )
        } else {
            return Ok(());
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn queries(step: Generate, records: u64) -> Vec<Vec<u64>> {
        Generator::new(&step, records, 7).unwrap().collect()
    }

    fn sets(queries: &[Vec<u64>]) -> BTreeSet<BTreeSet<u64>> {
        queries.iter().map(|query| query.iter().copied().collect()).collect()
    }

    #[test]
    fn queries_are_the_clusters_in_random_order() {
        let all = queries(Generate::default(), 5000);
        assert_eq!(all, queries(Generate::default(), 5000));
        assert_eq!(all.iter().collect::<BTreeSet<_>>().len(), 1000);
        assert_eq!(sets(&all).iter().map(BTreeSet::len).collect::<Vec<_>>(), [100; 10]);
    }

    #[test]
    fn keep_and_noise_give_exact_sizes_even_in_a_full_store() {
        let all = queries(Generate { keep: 0.9, noise: 0.05, ..Generate::default() }, 105);
        assert!(sets(&all).iter().all(|set| set.len() == 95 && set.last() < Some(&105)));
    }

    #[test]
    fn drift_replaces_one_cluster_at_a_time() {
        let step =
            Generate { clusters: 3, replace_cluster_every: Some(100), ..Generate::default() };
        let periods: Vec<_> = queries(step, 5000).chunks(100).map(sets).collect();
        assert!(periods.windows(2).all(|pair| pair[0].intersection(&pair[1]).count() == 2));
    }

    #[test]
    fn without_clusters_every_query_is_new() {
        let all = queries(Generate { clusters: 0, ..Generate::default() }, 5000);
        assert_eq!(sets(&all).len(), 1000);
    }

    #[test]
    fn sequential_queries_are_runs() {
        let all = queries(Generate { access: Access::Sequential, ..Generate::default() }, 5000);
        assert!(all.iter().all(|query| query.windows(2).all(|pair| pair[0] + 1 == pair[1])));
    }
}
