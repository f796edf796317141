//! How much attention the workload deserves: much while learning pays, little once it has stopped.

use super::lesson::Lesson;
use super::promise::Promise;

const MAX_ONE_IN: u32 = 256;
/// Where moves promise nothing. Sampling then takes about 2% of the time of queries that read from memory.
const WATCHING_ONE_IN: u32 = 512;
/// After a surprise, this many queries in a row are sampled. As many ordinary samples must pass
/// before the next.
const ALERT: u32 = 64;
/// Pages over floor must rise by these factors, in the short or the long run, to count as a new
/// workload.
const SUDDEN_RISE: f64 = 2.0;
const SLOW_RISE: f64 = 1.25;

/// Doubt counts the refinements in a row that did not pay. Up to this count, every query is still sampled
/// and a refinement runs at least each time that the log doubles. Past it, sampling slows down.
const MILD_DOUBT: u32 = 3;
const MAX_DOUBT: u32 = 7;
/// How often the gap between samples doubles while they only wait for a refinement to end.
const WAITING_DOUBLINGS: u32 = 4;
/// Queries that read at most this many times their floor have gained most of what they can, as have those that
/// keep their promise. What is left is worth only a part of them being sampled, so the gap doubles this often.
const NEAR_FLOOR: f64 = 2.0;
const GAINED_DOUBLINGS: u32 = 3;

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

/// What a refinement found.
#[derive(Clone, Copy)]
pub(super) enum Finding {
    Paid,
    /// Sampling slows down only once the log is long enough to have shown a pattern.
    Failed {
        by_far: bool,
        is_conclusive: bool,
    },
}

#[derive(Default)]
pub(super) struct SamplingRate {
    pub promise: Promise,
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

impl SamplingRate {
    pub fn observe(&mut self, query: &Lesson) {
        let excess = (f64::from(query.pages.max(1)) / f64::from(query.floor.max(1))).ln();
        self.backlog = self.backlog.saturating_add(query.records.len());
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
        self.promise.look_again();
    }

    pub fn began_refining(&mut self, pins: usize) {
        (self.refining, self.backlog) = (Some(pins), 0);
    }

    pub fn refined(&mut self, finding: Finding) {
        self.refining = None;
        match finding {
            Finding::Paid => (self.doubt, self.best_excess) = (0, self.excess.long),
            Finding::Failed { by_far, is_conclusive } => {
                let most = if is_conclusive { MAX_DOUBT } else { MILD_DOUBT.max(self.doubt) };
                self.doubt = (self.doubt + 1 + u32::from(by_far)).min(most);
            }
        }
    }

    pub fn doubt(&self) -> u32 {
        self.doubt
    }

    /// Goes on from what an earlier process had found. The workload may have changed since.
    pub fn resume(&mut self, doubt: u32) {
        self.doubt = doubt.min(MILD_DOUBT);
    }

    /// How much the log should take in between refinements, given how much it holds.
    pub fn refinement_interval(&self, held: usize) -> usize {
        (held << self.doubt.min(5)) / 16
    }

    pub fn one_in(&self) -> u32 {
        let mut doublings = (self.calm / 16).max(2 * self.doubt.saturating_sub(MILD_DOUBT));
        let has_gained = self.excess.short < NEAR_FLOOR.ln() || self.promise.is_kept();
        if self.excess.samples >= f64::from(ALERT) && has_gained {
            doublings = doublings.max(GAINED_DOUBLINGS);
        }
        // After a failure, samples beyond what the next refinement needs only slow this one down.
        if self.doubt > 0 && self.refining.is_some_and(|pins| self.backlog > pins) {
            doublings = doublings.max(WAITING_DOUBLINGS);
        }
        if self.alert > ALERT {
            1
        } else if self.promise.is_given_up() {
            WATCHING_ONE_IN
        } else {
            1 << doublings.min(MAX_ONE_IN.ilog2())
        }
    }
}
