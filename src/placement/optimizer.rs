//! Lays a store out at once from queries that are handed to it, without reading their records.

use std::io;
use std::sync::Arc;

use super::config::Units;
use super::lesson::Lesson;
use super::sampling::SamplingRate;
use super::slow::{Mode, SlowTier};
use super::{Config, Layout, Work};
use crate::storage::Touch;

pub struct Optimizer {
    config: Config,
    units: Units,
    slow: SlowTier,
    rate: SamplingRate,
}

impl Optimizer {
    /// `cached_bytes` of the records that are read most are left where they are. It is `None` for a
    /// store in memory.
    pub fn new(config: &Config, layout: Arc<dyn Layout>, cached_bytes: Option<u64>) -> Self {
        let units = config.units(
            if cached_bytes.is_some() { layout.mean_record_bytes() } else { 0 },
            layout.request_bytes(),
        );
        let slow = SlowTier::new(config, layout, Mode::Offline { cached_bytes });
        Self { config: config.clone(), units, slow, rate: SamplingRate::default() }
    }

    pub fn observe(&mut self, touches: Vec<Touch>) {
        let in_cells = touches
            .into_iter()
            .map(|touch| Touch { page: self.units.cell_of(touch.page), ..touch });
        self.slow.observe(
            &Lesson::new(in_cells, self.config.geometry_in(self.units), true),
            &mut self.rate,
        );
    }

    /// There are no more queries, so `work` now places all that are left.
    pub fn finish(&mut self) {
        self.slow.refine_now();
    }

    /// Before `finish`, it has work only if the records are more than the budget holds.
    pub fn work(&mut self) -> io::Result<Work> {
        let work = self.slow.work(&mut self.rate, &mut { f64::INFINITY }, self.config.budget_bytes);
        self.slow.take_error().map_or(Ok(work), Err)
    }

    pub fn memory_bytes(&self) -> usize {
        self.slow.memory_bytes()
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
