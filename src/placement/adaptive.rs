//! The planner's part of the `Adaptive` placement: the fast and the slow tier, and the memory and write
//! budgets that they share.

use std::sync::Arc;

use super::fast::{Cohorts, RecentQueries, WarmRows};
use super::params::MOVES_PER_READ;
use super::promise::PageCounts;
use super::sampling::SamplingRate;
use super::slow::{Mode, SlowTier};
use super::{Change, Config, GroupedQuery, Layout, Work};

/// What the planner knows of a query besides its records.
pub(super) struct Occasion {
    /// Its number.
    pub now: u32,
    /// The pages that earlier moves have saved it.
    pub saved_pages: u32,
    /// Time counts, and not only pages.
    pub is_live: bool,
}

pub(super) struct Adaptive {
    config: Config,
    recent: RecentQueries,
    cohorts: Cohorts,
    pub slow: SlowTier,
    /// Records that may still be moved.
    allowance: f64,
}

impl Adaptive {
    pub fn new(config: &Config, layout: Arc<dyn Layout>) -> Self {
        Self {
            config: config.clone(),
            recent: RecentQueries::default(),
            cohorts: Cohorts::new(config.geometry()),
            slow: SlowTier::new(config, layout, Mode::Live),
            allowance: 0.0,
        }
    }

    /// The warm set has started afresh, and its slots mean other records.
    pub fn forget_slots(&mut self) {
        (self.recent, self.cohorts) =
            (RecentQueries::default(), Cohorts::new(self.config.geometry()));
    }

    pub fn observe(
        &mut self,
        grouped: &GroupedQuery,
        Occasion { now, saved_pages, is_live }: Occasion,
        records: &mut WarmRows,
        rate: &mut SamplingRate,
    ) {
        let query = &grouped.query;
        if query.lesson.is_from_device || !is_live || rate.promise.holds() {
            self.slow.observe(&query.lesson, rate);
        }
        let earned = MOVES_PER_READ * f64::from(query.records) * f64::from(query.lesson.weight);
        // A long quiet spell must not save up for a storm of writes.
        let most = 4 * records.rows.len().max(self.slow.records()).max(query.records as usize);
        self.allowance = (self.allowance + earned).min(most as f64);
        if query.lesson.is_from_device {
            return;
        }

        let found = self.cohorts.observe(grouped, now, records, &self.recent, |saving| {
            // A query that is near its floor says nothing of the others, unless moves have brought it there.
            if query.lesson.is_fragmented() || saved_pages > 0 {
                let packed = query.pages.saturating_sub(saving + query.repeated.len() as u32);
                rate.promise.observe(
                    query.records,
                    PageCounts { unmoved: query.pages + saved_pages, present: query.pages, packed },
                );
            }
            if !is_live || rate.promise.holds() { self.allowance } else { 0.0 }
        });
        self.allowance -= found.queued as f64;
        rate.observe_recurrence(f64::from(found.saving) / f64::from(query.pages.max(1)));
        if 2 * found.queued > query.records as usize {
            rate.take_notice();
        }
        self.recent.push(query, now, found.loose_size, self.config.warm_records());
    }

    pub fn work(
        &mut self,
        records: &mut WarmRows,
        rate: &mut SamplingRate,
        layout: &dyn Layout,
    ) -> Work {
        if !self.cohorts.is_empty() {
            return self.cohorts.plan(records, layout).map_or(Work::More, Work::moving);
        }
        let room = self.room_for_slow(records);
        let work = self.slow.work(rate, &mut self.allowance, room);
        if let Work::Change(Change::Move(plan)) = &work {
            records.protect(plan);
        }
        work
    }

    /// The warm set may grow meanwhile, but hardly to more than twice its size.
    fn room_for_slow(&self, records: &WarmRows) -> usize {
        let warm = (2 * records.rows.len()).min(self.config.warm_records());
        self.config.budget_bytes.saturating_sub(warm * self.config.bytes_per_record())
    }

    pub fn memory_bytes(&self) -> usize {
        self.recent.memory_bytes() + self.cohorts.memory_bytes() + self.slow.memory_bytes()
    }
}
