//! The `Adaptive` placement: the two tiers, when each runs, and the write budget that they share.

use super::cohorts::Cohorts;
use super::log::Log;
use super::pace::Pace;
use super::records::Records;
use super::refinement::{Outcome, Refinement};
use super::{Config, GroupedQuery, Layout, Work};

/// The write budget: records that may be moved for each one read.
const MOVES_PER_READ: f64 = 0.9;
/// With fewer queries than this there is nothing to hold out.
const MIN_QUERIES: usize = 16;
/// A refinement that saves less than this share of the pages read does not speed up the next one.
const WORTHWHILE: f64 = 0.005;

pub(super) struct Adaptive {
    config: Config,
    bytes_per_record: usize,
    log: Log,
    cohorts: Cohorts,
    refinement: Option<Refinement>,
    /// Records that may still be moved.
    allowance: f64,
    /// Pins logged since the last refinement began.
    fresh_pins: usize,
    rng: fastrand::Rng,
}

impl Adaptive {
    pub fn new(config: &Config) -> Self {
        Self {
            config: config.clone(),
            bytes_per_record: config.bytes_per_record(),
            log: Log::default(),
            cohorts: Cohorts::new(config.geometry()),
            refinement: None,
            allowance: 0.0,
            fresh_pins: 0,
            rng: fastrand::Rng::with_seed(config.seed),
        }
    }

    pub fn observe(
        &mut self,
        grouped: &GroupedQuery,
        now: u32,
        records: &mut Records,
        pace: &mut Pace,
    ) {
        let query = &grouped.query;
        let earned = MOVES_PER_READ * query.touches.len() as f64 * f64::from(query.weight);
        // A long quiet spell must not save up for a storm of writes.
        self.allowance = (self.allowance + earned).min(4.0 * records.rows.len() as f64);
        let before = self.allowance;
        let loose_size =
            self.cohorts.observe(grouped, now, records, &self.log, &mut self.allowance);
        if 2.0 * (before - self.allowance) > query.touches.len() as f64 {
            pace.paid();
        }
        let room =
            self.config.budget_bytes.saturating_sub(records.rows.len() * self.bytes_per_record);
        self.log.push(query, now, loose_size, room);
        self.fresh_pins += query.touches.len();
    }

    pub fn work(&mut self, records: &mut Records, pace: &mut Pace, layout: &dyn Layout) -> Work {
        if !self.cohorts.is_empty() {
            return self.cohorts.plan(records, layout).map_or(Work::More, Work::Move);
        }
        let Some(refinement) = self.refinement.take() else {
            if !self.refinement_is_due(pace) {
                return Work::Idle;
            }
            self.fresh_pins = 0;
            self.refinement =
                Some(Refinement::new(&self.log, records, self.config.geometry(), self.rng.u64(..)));
            return Work::More;
        };
        match refinement.step(&self.log, records, layout, self.allowance) {
            Outcome::Unfinished(refinement) => self.refinement = Some(refinement),
            Outcome::Rejected => pace.did_not_pay(),
            Outcome::Accepted { plan, saved_share } => {
                self.allowance -= plan.pages.iter().map(Vec::len).sum::<usize>() as f64;
                if saved_share >= WORTHWHILE {
                    pace.paid()
                } else {
                    pace.did_not_pay()
                }
                return Work::Move(plan);
            }
        }
        Work::More
    }

    /// Refinement runs when an eighth of the log is new, and waits longer each time that it does not pay.
    fn refinement_is_due(&self, pace: &Pace) -> bool {
        let eighths = [1, 1, 2, 3, 4, 6][pace.failures().min(5) as usize];
        self.log.entries.len() >= MIN_QUERIES
            && self.fresh_pins * 8 >= self.log.pins.max(1) * eighths
    }

    pub fn memory_bytes(&self) -> usize {
        self.log.memory_bytes() + self.refinement.as_ref().map_or(0, Refinement::memory_bytes)
    }
}
