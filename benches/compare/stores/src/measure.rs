//! The queries, and the timing of them.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use colocate::workload::{Access, Generate, Generator, fill_value, numbered_key, sum_value};

use crate::contenders::{Contender, Key};

pub const RECORDS: u64 = 5_000_000;
pub const VALUE_BYTES: usize = 128;
pub const PER_QUERY: usize = 2000;

pub fn value_of(key: &Key, value_bytes: usize) -> Vec<u8> {
    let mut value = vec![0; value_bytes];
    fill_value(&mut value, key, 0);
    value
}

/// What [`Contender::read`] must return for these keys.
pub fn expected_sum(keys: &[Key], value_bytes: usize) -> u64 {
    keys.iter().map(|key| sum_value(&value_of(key, value_bytes))).fold(0, u64::wrapping_add)
}

/// A synthetic workload. Every contender gets the same queries from it.
#[derive(Clone, Copy)]
pub struct Shape {
    pub records: u64,
    pub value_bytes: usize,
    pub per_query: usize,
    /// Zero for no pattern.
    pub clusters: usize,
    pub access: Access,
}

impl Shape {
    pub fn with_clusters(clusters: usize) -> Self {
        Self {
            records: RECORDS,
            value_bytes: VALUE_BYTES,
            per_query: PER_QUERY,
            clusters,
            access: Access::Random,
        }
    }

    pub fn queries(&self) -> Result<impl Iterator<Item = Vec<Key>> + Send + use<>> {
        let mut step = Generate::default();
        (step.queries, step.records_per_query, step.clusters, step.access) =
            (1 << 32, self.per_query, self.clusters, self.access);
        Ok(Generator::new(&step, self.records, 1 + self.clusters as u64)?
            .map(|query| query.into_iter().map(numbered_key).collect()))
    }
}

#[derive(Default)]
pub struct Timing {
    time: Duration,
    queries: u64,
    records: u64,
}

impl Timing {
    /// Times one query: the lookup and a pass over every value byte. The first is also checked.
    pub fn query(
        &mut self,
        contender: &dyn Contender,
        keys: &[Key],
        value_bytes: usize,
    ) -> Result<Duration> {
        let started = Instant::now();
        let sum = black_box(contender.read(keys)?);
        let time = started.elapsed();
        self.time += time;
        if self.queries == 0 {
            ensure!(sum == expected_sum(keys, value_bytes), "a contender returned wrong values");
        }
        (self.queries, self.records) = (self.queries + 1, self.records + keys.len() as u64);
        Ok(time)
    }

    /// Times queries for a while, running `between` untimed before each.
    pub fn during(
        seconds: f64,
        contender: &dyn Contender,
        queries: &mut dyn Iterator<Item = Vec<Key>>,
        value_bytes: usize,
        mut between: impl FnMut() -> Result<()>,
    ) -> Result<Self> {
        let (mut timing, started) = (Self::default(), Instant::now());
        for keys in queries {
            between()?;
            timing.query(contender, &keys, value_bytes)?;
            if started.elapsed().as_secs_f64() > seconds {
                break;
            }
        }
        Ok(timing)
    }

    pub fn nanos_a_record(&self) -> f64 {
        self.time.as_secs_f64() * 1e9 / self.records as f64
    }

    pub fn millis_a_query(&self) -> f64 {
        self.time.as_secs_f64() * 1e3 / self.queries as f64
    }
}

/// Runs queries back to back, untimed, so that caches fill.
pub fn warm_up(
    seconds: f64,
    contender: &dyn Contender,
    queries: &mut dyn Iterator<Item = Vec<Key>>,
) -> Result<()> {
    let started = Instant::now();
    queries
        .take_while(|_| started.elapsed().as_secs_f64() < seconds)
        .try_for_each(|keys| contender.read(&keys).map(drop))
}

/// Warms a live store to its steady state, which a slower machine takes longer to reach: until its
/// actors have been all but idle for a second.
pub fn learn(contender: &dyn Contender, queries: &mut dyn Iterator<Item = Vec<Key>>) -> Result<()> {
    const MOST_SECONDS: usize = 20;
    const IDLE_SHARE: f64 = 0.1;
    for _ in 0..MOST_SECONDS {
        let before = contender.tune_seconds();
        warm_up(1.0, contender, queries)?;
        if contender.tune_seconds() - before < IDLE_SHARE {
            break;
        }
    }
    Ok(())
}

/// Nanoseconds for one of `count` random single gets.
pub fn single_gets(contender: &dyn Contender, records: u64, count: usize) -> Result<f64> {
    let keys: Vec<Key> = (0..count).map(|_| numbered_key(fastrand::u64(..records))).collect();
    Ok(seconds(|| contender.read_singly(&keys).map(black_box))? * 1e9 / count as f64)
}

pub fn seconds<T>(work: impl FnOnce() -> Result<T>) -> Result<f64> {
    let started = Instant::now();
    let _outcome = work()?;
    Ok(started.elapsed().as_secs_f64())
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
