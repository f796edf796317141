//! How much attention the workload deserves: much while learning pays, little once it has stopped.

use super::WarmQuery;
use super::log::Log;

const MAX_ONE_IN: u32 = 256;
/// After a surprise, this many queries in a row are sampled. As many ordinary samples must pass
/// before the next.
const ALERT: u32 = 64;
/// Pages over floor must rise by these factors, in the short or the long run, to count as a new
/// workload.
const SUDDEN_RISE: f64 = 2.0;
const SLOW_RISE: f64 = 1.25;

/// Up to this doubt every query is sampled, and refinement runs at least each time that the log
/// doubles.
const MILD_DOUBT: u32 = 3;
const MAX_DOUBT: u32 = 7;
/// How often the gap between samples doubles while they only wait for a refinement to end.
const WAITING_DOUBLINGS: u32 = 4;

/// A short and a long moving average of one measure.
#[derive(Default)]
struct Trend {
    short: f64,
    long: f64,
    samples: f64,
}

impl Trend {
    fn push(&mut self, value: f64) {
        self.samples += 1.0;
        self.short += (value - self.short) / self.samples.min(16.0);
        self.long += (value - self.long) / self.samples.min(512.0);
    }
}

#[derive(Default)]
pub(super) struct Pace {
    /// The logarithm of pages over floor.
    excess: Trend,
    /// The lowest long-run excess since learning last paid.
    best_excess: f64,
    /// The share of pages that packing earlier queries would have saved.
    recurrence: Trend,
    /// Samples in a row that were close to their floor.
    calm: u32,
    /// Grows with each refinement in a row that gains little or nothing.
    doubt: u32,
    /// Counts down from twice `ALERT` after a surprise.
    alert: u32,
    /// The size of the log that the refinement under way began with.
    refining: Option<usize>,
    /// Records sampled since then, or since the workload changed.
    backlog: usize,
}

impl Pace {
    pub fn observe(&mut self, query: &WarmQuery) {
        let excess = (f64::from(query.pages) / f64::from(query.floor.max(1))).ln();
        self.backlog = self.backlog.saturating_add(query.records as usize);
        self.alert = self.alert.saturating_sub(1);
        if self.alert == 0 && query.floor > 1 && excess > self.excess.long + 2.0 * SUDDEN_RISE.ln()
        {
            self.alert = 2 * ALERT;
        }
        self.calm = if query.is_fragmented() { 0 } else { self.calm.saturating_add(1) };
        self.excess.push(excess);
        self.best_excess = self.best_excess.min(self.excess.long);
        if self.excess.short > self.excess.long + SUDDEN_RISE.ln() {
            self.excess = Trend { long: self.excess.short, samples: 16.0, ..self.excess };
            self.take_notice();
        } else if self.excess.long > self.best_excess + SLOW_RISE.ln() {
            self.take_notice();
        }
    }

    /// A pattern can appear while the pages read stay the same, if there was none before.
    pub fn observe_recurrence(&mut self, share: f64) {
        self.recurrence.push(share);
        if self.recurrence.short > 4.0 * self.recurrence.long + 0.1 {
            self.take_notice();
        }
    }

    /// The workload has changed, so earlier failures say little.
    pub fn take_notice(&mut self) {
        (self.doubt, self.backlog) = (self.doubt.min(MILD_DOUBT - 1), 0);
        self.best_excess = self.excess.long;
    }

    pub fn began_refining(&mut self, pins: usize) {
        (self.refining, self.backlog) = (Some(pins), 0);
    }

    pub fn paid(&mut self) {
        (self.doubt, self.refining) = (0, None);
        self.best_excess = self.excess.long;
    }

    /// A log that is still growing may only be too short to show a pattern, so sampling must not
    /// slow down yet. With no pattern it grows slowly, as few records are let in, so a clear
    /// failure goes by what it was offered.
    pub fn did_not_pay(&mut self, by_far: bool, log: &Log) {
        let is_conclusive = log.is_full || (by_far && log.was_offered_its_fill);
        let most = if is_conclusive { MAX_DOUBT } else { MILD_DOUBT };
        self.doubt = (self.doubt + 1 + u32::from(by_far)).min(most);
        self.refining = None;
    }

    /// How much the log should take in between refinements, given how much it holds.
    pub fn refinement_interval(&self, held: usize) -> usize {
        (held << self.doubt.min(5)) / 16
    }

    pub fn one_in(&self) -> u32 {
        let mut doublings = (self.calm / 16).max(2 * self.doubt.saturating_sub(MILD_DOUBT));
        // After a failure, samples beyond what the next refinement needs only slow this one down.
        if self.doubt > 0 && self.refining.is_some_and(|pins| self.backlog > pins) {
            doublings = doublings.max(WAITING_DOUBLINGS);
        }
        if self.alert > ALERT { 1 } else { 1 << doublings.min(MAX_ONE_IN.ilog2()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A query of 100 cold records, each on a page of its own.
    fn scattered() -> WarmQuery {
        WarmQuery {
            touches: Vec::new(),
            echoed: Vec::new(),
            records: 100,
            badly_served: true,
            pages: 100,
            floor: 4,
            pinned_pages: 100,
            weight: 1,
        }
    }

    fn log_offered(queries: u32) -> Log {
        let mut log = Log::default();
        (0..queries).for_each(|time| log.push(&scattered(), time, 0, 64 << 10));
        assert!(!log.is_full);
        log
    }

    #[test]
    fn a_clear_failure_slows_sampling_once_the_log_was_offered_its_fill() {
        for (queries, by_far, one_in) in [(10, true, 1), (100, false, 1), (100, true, 256)] {
            let (mut pace, log) = (Pace::default(), log_offered(queries));
            (0..4).for_each(|_| pace.did_not_pay(by_far, &log));
            assert_eq!(pace.one_in(), one_in, "{queries} queries, by far: {by_far}");
        }
    }

    #[test]
    fn sampling_waits_for_a_refinement_only_after_a_failure() {
        let waiting = |has_failed: bool| {
            let mut pace = Pace::default();
            if has_failed {
                pace.did_not_pay(false, &log_offered(10));
            }
            // Long enough for the surprise of the first query to wear off.
            (0..200).for_each(|_| pace.observe(&scattered()));
            pace.began_refining(250);
            (0..2).for_each(|_| pace.observe(&scattered()));
            assert_eq!(pace.one_in(), 1);
            pace.observe(&scattered());
            pace
        };
        assert_eq!(waiting(false).one_in(), 1);
        assert_eq!(waiting(true).one_in(), 16);
        let ends: [fn(&mut Pace); 3] =
            [Pace::paid, Pace::take_notice, |pace| pace.did_not_pay(false, &log_offered(10))];
        for end in ends {
            let mut pace = waiting(true);
            end(&mut pace);
            assert_eq!(pace.one_in(), 1);
        }
    }
}
