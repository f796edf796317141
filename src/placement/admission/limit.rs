//! How many records may be warm. The planner sets it, and the warm set follows.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::placement::Config;

/// A warm set that has been halved more often than this holds too few records to be of use.
const MAX_HALVINGS: u32 = 2;

/// It changes only while the planner works, which in lockstep is while no sample is under way.
#[derive(Clone)]
pub struct WarmLimit(Arc<AtomicUsize>);

impl WarmLimit {
    pub fn new(config: &Config) -> Self {
        Self(Arc::new(config.warm_records().into()))
    }

    pub(in crate::placement) fn records(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    /// A change empties the warm set, so the limit moves in large steps, and rises only by two of
    /// them at once.
    pub(in crate::placement) fn fit(&self, config: &Config, bytes: usize) {
        let (room, now) = (bytes / config.bytes_per_record(), self.records());
        let mut steps = (0..=MAX_HALVINGS).map(|halvings| config.warm_records() >> halvings);
        let fitting = steps.find(|&step| step <= room).unwrap_or(0);
        if fitting < now || fitting / 2 > now {
            self.0.store(fitting, Ordering::Relaxed);
        }
    }
}
