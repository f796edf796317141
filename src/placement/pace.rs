//! How much attention the workload deserves: much while learning pays, little once it has stopped.

use super::WarmQuery;

const MAX_ONE_IN: u32 = 256;
/// Memories, in samples, of the two averages that are compared to notice a change of workload.
const SHORT: f64 = 16.0;
const LONG: f64 = 512.0;

#[derive(Default)]
pub(super) struct Pace {
    /// Moving averages of the logarithm of pages over floor.
    short: f64,
    long: f64,
    samples: u32,
    /// Samples in a row that were close to their floor.
    calm: u32,
    /// Refinements in a row that gained little or nothing.
    failures: u32,
}

impl Pace {
    pub fn observe(&mut self, query: &WarmQuery) {
        let excess = (f64::from(query.pages) / f64::from(query.floor.max(1))).ln();
        self.samples = self.samples.saturating_add(1);
        self.short += (excess - self.short) / SHORT.min(f64::from(self.samples));
        self.long += (excess - self.long) / LONG.min(f64::from(self.samples));
        self.calm = if query.pages <= query.floor + query.floor / 4 + 1 {
            self.calm.saturating_add(1)
        } else {
            0
        };
        if self.short > self.long + std::f64::consts::LN_2 {
            self.long = self.short;
            self.failures = 0;
        }
    }

    pub fn paid(&mut self) {
        self.failures = 0;
    }

    pub fn did_not_pay(&mut self) {
        self.failures = self.failures.saturating_add(1);
    }

    pub fn failures(&self) -> u32 {
        self.failures
    }

    pub fn one_in(&self) -> u32 {
        let doublings = (self.calm / 16).max(self.failures.saturating_sub(2));
        1 << doublings.min(MAX_ONE_IN.ilog2())
    }
}
