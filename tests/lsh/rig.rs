//! A store in lockstep with numbered records, and queries to put to it.

use colocate::{Options, Placement, Store};

pub type Keys = Vec<u32>;

pub struct Rig {
    pub store: Store,
    pub rng: fastrand::Rng,
    records: u32,
}

/// 32 records a page.
pub fn options(placement: Placement) -> Options {
    Options::new().placement(placement).lockstep(true).seed(1).page_records(32)
}

impl Rig {
    pub fn new(placement: Placement, records: u32) -> Self {
        Self::load(options(placement).in_memory().unwrap(), records, |_| 16)
    }

    pub fn load(store: Store, records: u32, value_bytes: impl Fn(u32) -> usize) -> Self {
        let mut batch = store.batch();
        (0..records).for_each(|key| {
            batch.put(key.to_le_bytes(), vec![key as u8; value_bytes(key)]).unwrap()
        });
        batch.commit().unwrap();
        Self { store, rng: fastrand::Rng::with_seed(1), records }
    }

    /// Sets of records that are drawn independently, and so may overlap.
    pub fn clusters(&mut self, count: usize, size: usize) -> Vec<Keys> {
        (0..count).map(|_| (0..size).map(|_| self.rng.u32(..self.records)).collect()).collect()
    }

    /// Queries that each read the share `keep` of one cluster.
    pub fn queries(&mut self, clusters: &[Keys], count: usize, keep: f32) -> Vec<Keys> {
        let query = |_| {
            let cluster = &clusters[self.rng.usize(..clusters.len())];
            cluster.iter().copied().filter(|_| self.rng.f32() < keep).collect()
        };
        (0..count).map(query).collect()
    }

    /// Settles after every 8 queries, checks every value, and returns the mean pages a query.
    pub fn run(&self, queries: &[Keys]) -> f64 {
        let mut pages = 0;
        for chunk in queries.chunks(8) {
            for keys in chunk {
                let rows = self.store.get_many(keys.iter().map(|key| key.to_le_bytes())).unwrap();
                assert!(
                    keys.iter()
                        .zip(rows.iter())
                        .all(|(&key, value)| value.unwrap()[0] == key as u8)
                );
                pages += rows.report().pages;
            }
            self.store.settle().unwrap();
        }
        pages as f64 / queries.len() as f64
    }

    /// The mean pages a query over the second half.
    pub fn steady(&self, queries: &[Keys]) -> f64 {
        let (first, second) = queries.split_at(queries.len() / 2);
        self.run(first);
        self.run(second)
    }

    pub fn moved(&self) -> u64 {
        self.store.stats().records_moved
    }

    /// The stretches of adjacent pages that hold these records.
    pub fn runs(&self, keys: &[u32]) -> usize {
        let page = |key: &u32| self.store.page_of(key.to_le_bytes()).unwrap().unwrap();
        let mut pages: Vec<u64> = keys.iter().map(page).collect();
        pages.sort_unstable();
        pages.chunk_by(|a, b| b - a <= 1).count()
    }
}
