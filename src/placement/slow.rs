//! The slow tier: it keeps the query log, and decides when to refine it and with how much memory.

use std::io;
use std::sync::{Arc, LazyLock};

use super::admission::Lesson;
use super::log::{LogFiles, MAX_RECORDS, MemoryFiles, QueryLog};
use super::params::{
    AMPLE_BYTES_A_RECORD, CONCLUSIVE_PINS_A_RECORD, COPY_INDEX_SHARE, INDEX_BITS_A_COPY,
    KEPT_SHARE, LESSONS_TO_REST, MEMORY_LOG_SHARE, MIN_LOG_PINS, MIN_QUERIES, MOVES_PER_READ,
    PARTIAL_SHARE, PINS_A_RECORD, PRICES_IN_MEMORY, REFINING_BYTES_A_RECORD,
};
use super::quality::Decline;
use super::refine::{Job, Outcome, Step, Task};
use super::sampling::{Finding, SamplingRate};
use super::{Config, Layout, Prices, Work};

type Files = Arc<dyn LogFiles>;

/// What has come in since the last refinement began.
#[derive(Clone, Copy, Default)]
struct Fresh {
    /// Either can call for the next: small queries after large ones bring few pins, and large after
    /// small few queries.
    pins: usize,
    queries: usize,
    /// Reads of records for which the log had no room.
    refused: usize,
    decline: Decline,
    /// The moves that an earlier process earned with these reads. Without them, a store that is
    /// often restarted could never afford a refinement.
    inherited_allowance: f64,
}

impl Fresh {
    fn is_partial(&self) -> bool {
        self.refused * PARTIAL_SHARE > self.pins + self.refused
    }
}

struct Running {
    task: Task<io::Result<Outcome>>,
    /// It has the dictionary's memory, so nothing is logged meanwhile.
    has_all_memory: bool,
    /// A good part of the reads before it were of records that the log had no room for.
    is_partial: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Live,
    /// The queries are a trace, with hits and misses alike. A cache of `cached_bytes` is assumed,
    /// unless the store is in memory.
    Offline {
        cached_bytes: Option<u64>,
    },
}

pub(super) struct SlowTier {
    mode: Mode,
    /// The last one, for a caller that waits for the work.
    error: Option<io::Error>,
    config: Config,
    layout: Arc<dyn Layout>,
    /// A store that never learns makes none.
    files: LazyLock<Files, Box<dyn FnOnce() -> Files + Send>>,
    /// Opened by the first query that has something to teach, and again after an error.
    log: Option<QueryLog>,
    /// Lessons to pass over before the log is tried again.
    resting: usize,
    fresh: Fresh,
    /// Reads of records for which there was no room, since the log was last emptied.
    refused: usize,
    /// Earlier parts have been placed, so room goes to the queries that are still badly served.
    is_selective: bool,
    /// The latest lesson was of reads from the device.
    is_priced: bool,
    running: Option<Running>,
    rng: fastrand::Rng,
}

impl SlowTier {
    pub fn new(config: &Config, layout: Arc<dyn Layout>, mode: Mode) -> Self {
        Self {
            mode,
            error: None,
            config: config.clone(),
            files: LazyLock::new({
                let layout = layout.clone();
                Box::new(move || {
                    layout.log_files().unwrap_or_else(|| Arc::new(MemoryFiles::default()))
                })
            }),
            layout,
            log: None,
            resting: 0,
            fresh: Fresh::default(),
            refused: 0,
            is_selective: false,
            is_priced: false,
            running: None,
            rng: fastrand::Rng::with_seed(config.seed),
        }
    }

    pub fn records(&self) -> usize {
        self.log.as_ref().map_or(0, QueryLog::records)
    }

    fn prices(&self) -> Prices {
        if self.is_priced { self.layout.prices() } else { PRICES_IN_MEMORY }
    }

    /// A log in memory, or the index of second copies, has its share of the budget first.
    fn most_records(&self) -> usize {
        let budget = self.config.budget_bytes;
        let share = if self.files.is_in_memory() { MEMORY_LOG_SHARE } else { COPY_INDEX_SHARE };
        ((budget - budget / share) / REFINING_BYTES_A_RECORD).min(MAX_RECORDS - 1)
    }

    /// How full the log is, where 1 is its bound.
    fn fullness(&self, log: &QueryLog) -> f64 {
        let by_pins = log.pins() as f64 / (PINS_A_RECORD * log.records()).max(MIN_LOG_PINS) as f64;
        let by_memory = (log.bytes() * MEMORY_LOG_SHARE) as f64 / self.config.budget_bytes as f64;
        if self.files.is_in_memory() { by_pins.max(by_memory) } else { by_pins }
    }

    /// Runs `work` on the log. After an error the tier starts afresh, a while later.
    fn with_log<T>(
        &mut self,
        work: impl FnOnce(&mut Self, &mut QueryLog) -> io::Result<T>,
    ) -> Option<T> {
        let mut log = self.log.take()?;
        let outcome = work(self, &mut log);
        self.log = Some(log);
        outcome.map_err(|error| self.fail(error)).ok()
    }

    fn fail(&mut self, error: io::Error) {
        tracing::warn!("tuning rests, since its query log failed: {error}");
        (self.error, self.resting) = (Some(error), LESSONS_TO_REST);
        // What is left may be damaged, and may take room that the store needs.
        self.discard();
    }

    pub fn take_error(&mut self) -> Option<io::Error> {
        self.error.take()
    }

    /// Deletes the log.
    pub fn discard(&mut self) {
        (self.log, self.running) = (None, None);
        let files = self.files.list().unwrap_or_default();
        files.into_iter().for_each(|file| drop(self.files.remove(file)));
    }

    fn open(&mut self, rate: &mut SamplingRate) -> io::Result<QueryLog> {
        let mut log = QueryLog::open(Arc::clone(&self.files))?;
        if log.records() > self.most_records() {
            log.keep_newest(self.most_records())?;
        }
        let (refined, doubt) = log.last_refinement();
        let queries = log.queries() - refined;
        let pins = queries * log.pins() / log.queries().max(1);
        let inherited_allowance = MOVES_PER_READ * pins as f64;
        self.fresh = Fresh { queries, pins, inherited_allowance, ..Fresh::default() };
        rate.resume(doubt);
        Ok(log)
    }

    pub fn observe(&mut self, lesson: &Lesson, weight: u32, rate: &mut SamplingRate) {
        if lesson.misses.len() < 2 || self.running.as_ref().is_some_and(|it| it.has_all_memory) {
            return;
        }
        if self.log.is_none() {
            self.resting = self.resting.saturating_sub(1);
            if self.resting == 0 {
                self.log = self.open(rate).map_err(|error| self.fail(error)).ok();
            }
        }
        self.is_priced = lesson.is_from_device && self.mode != Mode::Offline { cached_bytes: None };
        self.with_log(|this, log| {
            if this.fullness(log) > 1.0 {
                if this.running.is_some() {
                    return Ok(());
                }
                log.keep_newest((log.pins() as f64 * KEPT_SHARE) as usize)?;
            }
            let takes_more = lesson.is_badly_served || !this.is_selective;
            let most_records = if takes_more { this.most_records() } else { log.records() };
            let logged = log.push(&lesson.misses, weight, most_records, lesson.most_in_a_group)?;
            let refused = if takes_more { logged.refused } else { 0 };
            this.fresh.pins += logged.pins;
            this.fresh.queries += usize::from(logged.pins > 0);
            this.fresh.refused += refused;
            this.refused += refused;
            if this.is_priced {
                this.fresh.decline.observe(lesson.pages, lesson.misses.len());
            }
            Ok(())
        });
    }

    /// `allowance` is the records that may still be written, and `memory_bytes` what the other tier
    /// leaves of the budget.
    pub fn work(
        &mut self,
        rate: &mut SamplingRate,
        allowance: &mut f64,
        memory_bytes: usize,
    ) -> Work {
        let Some(running) = &mut self.running else {
            let earned = *allowance + self.fresh.inherited_allowance;
            if !self.log.as_ref().is_some_and(|log| self.is_due(log, rate, earned)) {
                return Work::Idle;
            }
            *allowance = earned;
            return self.begin(rate, earned, memory_bytes);
        };
        match running.task.step() {
            Step::Unfinished(work) => return work,
            Step::Finished(Err(error)) => self.fail(error),
            Step::Finished(Ok(outcome)) => {
                *allowance -= outcome.records_written as f64;
                self.with_log(|this, log| this.finish(log, outcome, rate));
            }
        }
        Work::More
    }

    /// Waits for enough new queries, and for the allowance to cover the likely plan.
    fn is_due(&self, log: &QueryLog, rate: &SamplingRate, allowance: f64) -> bool {
        if self.mode != Mode::Live {
            return self.fresh.is_partial() && self.has_seen_enough(log);
        }
        let interval = |held: usize| {
            let interval = rate.refinement_interval(held);
            interval.max((held as f32 * self.prices().fresh_share) as usize)
        };
        log.queries() >= MIN_QUERIES
            && (self.fresh.pins + self.fresh.refused > interval(log.pins())
                || self.fresh.queries > interval(log.queries())
                || self.fresh.decline.extra_reads() > log.records() as f64)
            && allowance >= log.records().min(log.pins() / 2) as f64
    }

    fn begin(&mut self, rate: &mut SamplingRate, allowance: f64, memory_bytes: usize) -> Work {
        self.with_log(|this, log| {
            let (frames, copies) = (log.snapshot()?, this.layout.copies());
            let has_all_memory = memory_bytes < AMPLE_BYTES_A_RECORD * log.records();
            if has_all_memory {
                log.release_memory();
            }
            let job = |port| Job {
                log: frames,
                scratch_file: log.scratch_file(),
                layout: this.layout.clone(),
                geometry: this.config.geometry(),
                prices: this.prices(),
                memory_bytes: memory_bytes.saturating_sub(log.memory_bytes() + copies.index_bytes),
                allowance,
                copy_bytes: if this.is_priced { copies.most_bytes } else { 0 },
                copy_records: Config::copy_index_bytes(this.config.budget_bytes) * 8
                    / INDEX_BITS_A_COPY,
                has_copies: copies.are_intact,
                mode: this.mode,
                left_out: Vec::new(),
                seed: this.rng.u64(..),
                port,
            };
            let task = Task::new(|port| job(port).run());
            let is_partial = std::mem::take(&mut this.fresh).is_partial();
            this.running = Some(Running { task, has_all_memory, is_partial });
            rate.began_refining(log.pins());
            Ok(())
        });
        Work::More
    }

    /// A log that is still growing may only be too short to show a pattern.
    fn has_seen_enough(&self, log: &QueryLog) -> bool {
        log.pins() >= CONCLUSIVE_PINS_A_RECORD * log.records()
            || self.refused >= PINS_A_RECORD * log.records()
            || (self.files.is_in_memory() && self.fullness(log) >= KEPT_SHARE)
    }

    fn finish(
        &mut self,
        log: &mut QueryLog,
        outcome: Outcome,
        rate: &mut SamplingRate,
    ) -> io::Result<()> {
        let is_partial = self.running.take().is_some_and(|running| running.is_partial);
        self.fresh.decline = Decline::default();
        let has_seen_enough = self.has_seen_enough(log);
        let is_long =
            self.fullness(log) >= KEPT_SHARE / 2.0 || log.pins() + self.refused >= MIN_LOG_PINS / 2;
        rate.refined(match outcome.saved_share >= self.prices().worthwhile {
            true => Finding::Paid,
            false => Finding::Failed {
                by_far: outcome.is_hopeless,
                is_conclusive: has_seen_enough && is_long,
            },
        });
        if is_partial && has_seen_enough {
            // These records have had their turn. The next part is those that are still scattered.
            (self.is_selective, self.refused) = (true, 0);
            return log.keep_newest(0);
        }
        self.is_selective &= is_partial || !has_seen_enough;
        log.mark_refined(rate.doubt())
    }

    /// Starts a refinement of all that has been logged.
    pub fn begin_now(&mut self, rate: &mut SamplingRate, memory_bytes: usize) {
        if self.running.is_none() && self.log.as_ref().is_some_and(|log| log.queries() > 0) {
            self.begin(rate, f64::INFINITY, memory_bytes);
        }
    }

    /// Of the refinement under way.
    pub fn progress(&self) -> Option<f64> {
        self.running.as_ref().map(|running| running.task.progress())
    }

    /// Writes out the queries that are only in memory.
    pub fn flush(&mut self) {
        self.with_log(|_, log| log.flush());
    }

    pub fn memory_bytes(&self) -> usize {
        self.log.as_ref().map_or(0, QueryLog::memory_bytes)
            + self.running.as_ref().map_or(0, |running| running.task.memory_bytes())
    }
}
