//! The reconfiguration stage: each query gets its group, *f(t)*.

use super::cohorts::MIN_SAVING;
use crate::lsh::Grouping;
use crate::placement::{Config, Placement, WarmQuery};

/// A point of the MDS with its signature and neighbours.
const POINT_BYTES: usize = 224;

/// A query with its group.
#[derive(Debug)]
pub struct GroupedQuery {
    pub(in crate::placement) query: WarmQuery,
    /// `None` if the query is kept out of the counters.
    pub(in crate::placement) group: Option<usize>,
}

/// Tunes *f* to the queries that pass through it.
pub struct Grouper {
    grouping: Grouping,
    /// The queries that `grouping` remembers, which are at most `k`.
    points: usize,
    k: usize,
    min_strays: usize,
}

impl Grouper {
    pub fn new(config: &Config) -> Self {
        let shape = config.shape();
        let (grouping, min_strays) = match config.placement {
            // The counters only order cohorts, so their short memory is spent on queries that could
            // form one.
            Placement::Adaptive => (Grouping::stable(shape, config.seed), MIN_SAVING as usize),
            Placement::Static | Placement::TunableLsh => (Grouping::new(shape, config.seed), 0),
        };
        Self { grouping, points: 0, k: shape.k(), min_strays }
    }

    pub fn group(&mut self, query: WarmQuery) -> GroupedQuery {
        let counted = !query.touches.is_empty()
            && query.touches.iter().filter(|touch| touch.stray).count() >= self.min_strays;
        let group =
            counted.then(|| self.grouping.assign(query.touches.iter().map(|touch| touch.record)));
        self.points = self.k.min(self.points + usize::from(counted));
        GroupedQuery { query, group }
    }

    pub fn memory_bytes(&self) -> usize {
        self.points * POINT_BYTES
    }
}
