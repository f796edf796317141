//! Lays a store out at once from queries that are handed to it, without reading their records.

use std::io;
use std::sync::Arc;

use super::admission::Focus;
use super::sampling::SamplingRate;
use super::slow::{Mode, SlowTier};
use super::{Access, Config, Layout, Work};

pub struct Optimizer {
    config: Config,
    focus: Focus,
    slow: SlowTier,
    rate: SamplingRate,
}

impl Optimizer {
    /// `cached_bytes` of the records that are read most are left where they are. It is `None` for a
    /// store in memory.
    pub fn new(config: &Config, layout: Arc<dyn Layout>, cached_bytes: Option<u64>) -> Self {
        let slow = SlowTier::new(config, layout, Mode::Offline { cached_bytes });
        Self {
            config: config.clone(),
            focus: Focus::default(),
            slow,
            rate: SamplingRate::default(),
        }
    }

    pub fn observe(&mut self, mut accesses: Vec<Access>) {
        accesses.sort_unstable_by_key(|access| access.record);
        accesses.dedup_by_key(|access| access.record);
        let lesson = self.focus.lesson(&accesses, 1, self.config.geometry(), true);
        self.slow.observe(&lesson, 1, &mut self.rate);
    }

    /// There are no more queries, so `work` now places all that are left.
    pub fn finish(&mut self) {
        self.slow.begin_now(&mut self.rate, self.config.budget_bytes);
    }

    /// Before `finish`, it has work only if the records are more than the budget holds.
    pub fn work(&mut self) -> io::Result<Work> {
        let work = self.slow.work(&mut self.rate, &mut { f64::INFINITY }, self.config.budget_bytes);
        self.slow.take_error().map_or(Ok(work), Err)
    }

    /// The share that is done of the work under way.
    pub fn progress(&self) -> Option<f64> {
        self.slow.progress()
    }
}

impl Drop for Optimizer {
    fn drop(&mut self) {
        self.slow.discard();
    }
}
