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
    /// Logged since the last refinement began. Either can call for the next: small queries after
    /// large ones bring few pins, and large after small few queries.
    fresh_pins: usize,
    fresh_queries: usize,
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
            fresh_queries: 0,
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
        let earned = MOVES_PER_READ * f64::from(query.records) * f64::from(query.weight);
        // A long quiet spell must not save up for a storm of writes.
        let most = 4 * records.rows.len().max(query.records as usize);
        self.allowance = (self.allowance + earned).min(most as f64);
        let found = self.cohorts.observe(grouped, now, records, &self.log, self.allowance);
        self.allowance -= found.queued as f64;
        pace.observe_recurrence(f64::from(found.saving) / f64::from(query.pages));
        if 2 * found.queued > query.records as usize {
            pace.take_notice();
        }
        // An eighth is kept back for polishing.
        self.log.push(query, now, found.loose_size, self.room(records) / 8 * 7);
        self.fresh_queries += 1;
        self.fresh_pins += query.touches.len();
    }

    pub fn work(&mut self, records: &mut Records, pace: &mut Pace, layout: &dyn Layout) -> Work {
        if !self.cohorts.is_empty() {
            return self.cohorts.plan(records, layout).map_or(Work::More, Work::Move);
        }
        let Some(refinement) = self.refinement.take() else {
            if !self.refinement_is_due(records, pace) {
                return Work::Idle;
            }
            (self.fresh_pins, self.fresh_queries) = (0, 0);
            pace.began_refining(self.log.pins);
            let spare_bytes = self.room(records).saturating_sub(self.log.reserved_bytes());
            self.refinement = Some(Refinement::new(
                &self.log,
                records,
                self.config.geometry(),
                spare_bytes,
                self.rng.u64(..),
            ));
            return Work::More;
        };
        match refinement.step(&self.log, records, layout, self.allowance) {
            Outcome::Unfinished(refinement) => self.refinement = Some(refinement),
            Outcome::Rejected { by_far } => pace.did_not_pay(by_far, &self.log),
            Outcome::Accepted { plan, saved_share } => {
                self.allowance -= plan.pages.iter().map(Vec::len).sum::<usize>() as f64;
                if saved_share >= WORTHWHILE {
                    pace.paid()
                } else {
                    pace.did_not_pay(false, &self.log)
                }
                return Work::Move(plan);
            }
        }
        Work::More
    }

    /// The part of the memory budget that the warm records leave.
    fn room(&self, records: &Records) -> usize {
        self.config.budget_bytes.saturating_sub(records.rows.len() * self.bytes_per_record)
    }

    /// Waits for enough new queries, and for the allowance to cover the likely plan.
    fn refinement_is_due(&self, records: &Records, pace: &Pace) -> bool {
        self.log.entries.len() >= MIN_QUERIES
            && (self.fresh_pins > pace.refinement_interval(self.log.pins)
                || self.fresh_queries > pace.refinement_interval(self.log.entries.len()))
            && self.allowance >= records.rows.len().min(self.log.pins / 2) as f64
    }

    pub fn memory_bytes(&self) -> usize {
        self.log.memory_bytes()
            + self.cohorts.memory_bytes()
            + self.refinement.as_ref().map_or(0, Refinement::memory_bytes)
    }
}
