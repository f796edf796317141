//! The slow tier: it keeps the query log, and decides when to refine it and with how much memory.

use std::io;
use std::sync::{Arc, LazyLock};

use super::config::Config;
use super::lesson::Lesson;
use super::log::{Frames, Kind, LogFiles, MAX_RECORDS, MemoryFiles, QueryLog, Spooled};
use super::params::{
    BORROWED_BYTES_A_RECORD, CONCLUSIVE_PINS_A_RECORD, COPY_INDEX_SHARE, INDEX_BITS_A_COPY,
    KEPT_SHARE, LEAST_BORROWED_BYTES, LEAST_PINS_A_RECORD, LESSONS_TO_REST, MEMORY_LOG_SHARE,
    MIN_LOG_PINS, MIN_QUERIES, PARTIAL_SHARE, PINS_A_RECORD, PRICES_IN_MEMORY,
    REFINING_BYTES_A_RECORD, SPOOL_BUFFER_SHARE,
};
use super::plan::{Layout, Work};
use super::quality::Prices;
use super::refine::{Job, Outcome, Step, Task, held_out};
use super::sampling::{Finding, SamplingRate};

type Files = Arc<dyn LogFiles>;

/// What has been numbered since the last refinement began.
#[derive(Clone, Copy, Default)]
struct Fresh {
    /// Either can call for the next: small queries after large ones bring few pins, and large after
    /// small few queries.
    pins: usize,
    queries: usize,
    /// Reads of records for which the log had no room.
    refused: usize,
}

impl Fresh {
    fn is_partial(&self) -> bool {
        self.refused * PARTIAL_SHARE > self.pins + self.refused
    }
}

#[derive(Default)]
enum Phase {
    #[default]
    Logging,
    /// A refinement is due, and waits for the spool to have this many queries. The first tier moves
    /// nothing meanwhile, so the last of them can test the present layout as fairly as the plan.
    Waiting(usize),
    /// The frames that the spool had are being numbered, and this many of them have been.
    Numbering {
        spooled: Frames,
        done: usize,
        refines: bool,
    },
    Refining {
        task: Task<io::Result<Outcome>>,
        memory_bytes: usize,
        is_partial: bool,
    },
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
    phase: Phase,
    fresh: Fresh,
    /// Reads of records for which there was no room, since the log was last emptied.
    refused: usize,
    /// Earlier parts have been placed, so room goes to the queries that are still badly served.
    is_selective: bool,
    /// The latest lesson was of reads from the device.
    is_priced: bool,
    rng: fastrand::Rng,
}

impl SlowTier {
    pub fn new(config: &Config, layout: Arc<dyn Layout>, mode: Mode) -> Self {
        let for_files = layout.clone();
        let files =
            move || for_files.log_files().unwrap_or_else(|| Arc::new(MemoryFiles::default()));
        Self {
            mode,
            error: None,
            config: config.clone(),
            files: LazyLock::new(Box::new(files)),
            layout,
            log: None,
            resting: 0,
            phase: Phase::Logging,
            fresh: Fresh::default(),
            refused: 0,
            is_selective: false,
            is_priced: false,
            rng: fastrand::Rng::with_seed(config.seed),
        }
    }

    /// About how many records the log has.
    pub fn records(&self) -> usize {
        self.log.as_ref().map_or(0, |log| log.records().max(log.spool.records()))
    }

    fn prices(&self) -> Prices {
        let prices = if self.is_priced { self.layout.prices() } else { PRICES_IN_MEMORY };
        match self.mode {
            Mode::Live => prices,
            // A trace's queries may come in any order later, so none can count on the last one's pages.
            Mode::Offline { .. } => Prices { pages_at_hand: 0, ..prices },
        }
    }

    /// A log in memory, or the index of second copies, has its share of the budget first.
    fn most_records(&self) -> usize {
        let budget = self.config.budget_bytes;
        let share = if self.files.is_in_memory() { MEMORY_LOG_SHARE } else { COPY_INDEX_SHARE };
        ((budget - budget / share) / REFINING_BYTES_A_RECORD).min(MAX_RECORDS - 1)
    }

    /// How full the numbered part of the log is, where 1 is its bound.
    fn fullness(&self, log: &QueryLog) -> f64 {
        let by_pins = log.pins() as f64 / (PINS_A_RECORD * log.records()).max(MIN_LOG_PINS) as f64;
        let by_memory = (log.bytes() * MEMORY_LOG_SHARE) as f64 / self.config.budget_bytes as f64;
        if self.files.is_in_memory() { by_pins.max(by_memory) } else { by_pins }
    }

    /// Whether the spool should be numbered, which leaves a third of its size, though no refinement is due.
    fn is_spool_full(&self, log: &QueryLog) -> bool {
        let most_bytes = match self.files.is_in_memory() {
            true => self.config.budget_bytes / MEMORY_LOG_SHARE / 2,
            false => (self.layout.live().0 as usize)
                .min(PINS_A_RECORD * size_of::<u64>() * self.most_records()),
        };
        log.spool.bytes() > most_bytes || log.has_many_files()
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
        // Compacting may have deleted it.
        if error.kind() != io::ErrorKind::NotFound {
            tracing::warn!("tuning rests, since its query log failed: {error}");
        }
        (self.error, self.resting) = (Some(error), LESSONS_TO_REST);
        // What is left may be damaged, and may take room that the store needs.
        self.discard();
    }

    pub fn take_error(&mut self) -> Option<io::Error> {
        self.error.take()
    }

    /// Deletes the log.
    pub fn discard(&mut self) {
        (self.log, self.phase) = (None, Phase::Logging);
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
        self.fresh =
            Fresh { queries, pins: queries * log.pins() / log.queries().max(1), refused: 0 };
        rate.resume(doubt);
        Ok(log)
    }

    pub fn observe(&mut self, lesson: &Lesson, rate: &mut SamplingRate) {
        if lesson.records.len() < 2 {
            return;
        }
        if self.log.is_none() {
            self.resting = self.resting.saturating_sub(1);
            if self.resting == 0 {
                self.log = self.open(rate).map_err(|error| self.fail(error)).ok();
            }
        }
        self.is_priced = lesson.is_from_device && self.mode != Mode::Offline { cached_bytes: None };
        let query = Spooled {
            hashes: lesson.records.clone(),
            weight: lesson.weight,
            is_badly_served: lesson.is_badly_served(),
            may_be_a_union: lesson.may_be_a_union,
        };
        self.with_log(|this, log| {
            let has_room = matches!(this.phase, Phase::Logging | Phase::Waiting(_))
                || !this.is_spool_full(log);
            if has_room {
                log.spool.push(&query, this.config.budget_bytes / SPOOL_BUFFER_SHARE)
            } else {
                Ok(())
            }
        });
    }

    pub fn needs_still_layout(&self) -> bool {
        matches!(
            self.phase,
            Phase::Waiting(_) | Phase::Numbering { refines: true, .. } | Phase::Refining { .. }
        )
    }

    /// `allowance` is the records that may still be written in memory, and `memory_bytes` what the other
    /// tier leaves of the budget.
    pub fn work(
        &mut self,
        rate: &mut SamplingRate,
        allowance: &mut f64,
        memory_bytes: usize,
    ) -> Work {
        let step = |this: &mut Self, log: &mut QueryLog| {
            let mut work = Work::More;
            // On a device each write has its price instead.
            let earned = if this.is_priced { f64::INFINITY } else { *allowance };
            this.phase = match std::mem::take(&mut this.phase) {
                Phase::Logging if this.is_due(log, rate, earned) => {
                    let is_disturbed = this.is_priced && this.mode == Mode::Live;
                    Phase::Waiting(
                        log.spool.queries()
                            + if is_disturbed {
                                held_out(log.queries() + log.spool.queries())
                            } else {
                                0
                            },
                    )
                }
                Phase::Logging if this.is_spool_full(log) => {
                    Phase::Numbering { spooled: log.spool.take()?, done: 0, refines: false }
                }
                Phase::Waiting(queries) if log.spool.queries() >= queries => {
                    Phase::Numbering { spooled: log.spool.take()?, done: 0, refines: true }
                }
                idle @ (Phase::Logging | Phase::Waiting(_)) => {
                    work = Work::Idle;
                    idle
                }
                Phase::Numbering { spooled, done, refines } => {
                    match this.number(log, &spooled, done)? {
                        true => Phase::Numbering { spooled, done: done + 1, refines },
                        false if refines && log.queries() > 0 => {
                            this.begin(log, rate, earned, memory_bytes)?
                        }
                        false => Phase::Logging,
                    }
                }
                Phase::Refining { mut task, memory_bytes, is_partial } => match task.step() {
                    Step::Unfinished(next) => {
                        work = next;
                        Phase::Refining { task, memory_bytes, is_partial }
                    }
                    Step::Finished(outcome) => {
                        let outcome = outcome?;
                        *allowance = (*allowance - outcome.records_written as f64).max(0.0);
                        this.finish(log, outcome, is_partial, rate)?;
                        Phase::Logging
                    }
                },
            };
            Ok(work)
        };
        self.with_log(step).unwrap_or(Work::Idle)
    }

    /// Waits for enough new queries, and for the allowance to cover the likely plan.
    fn is_due(&self, log: &QueryLog, rate: &SamplingRate, allowance: f64) -> bool {
        if self.mode != Mode::Live {
            return self.fresh.is_partial() && self.has_seen_enough(log);
        }
        let (pins, queries) = (log.pins() + log.spool.pins(), log.queries() + log.spool.queries());
        let interval = |held: usize| {
            rate.refinement_interval(held).max((held as f32 * self.prices().fresh_share) as usize)
        };
        let is_new = self.fresh.pins + self.fresh.refused + log.spool.pins() > interval(pins)
            || self.fresh.queries + log.spool.queries() > interval(queries);
        let records = || log.records().max(log.spool.records());
        queries >= MIN_QUERIES
            && is_new
            && allowance >= records().min(pins / 2) as f64
            && (!self.is_priced || pins as f64 >= LEAST_PINS_A_RECORD * records() as f64)
    }

    /// Numbers the spooled frame after the first `done`. Returns false, and deletes them, if there is none.
    fn number(&mut self, log: &mut QueryLog, spooled: &Frames, done: usize) -> io::Result<bool> {
        let Some(frame) = spooled.of_kind(Kind::Spooled).nth(done) else {
            log.release_memory();
            spooled.file_numbers().into_iter().try_for_each(|file| self.files.remove(file))?;
            return Ok(false);
        };
        if self.fullness(log) > 1.0 {
            log.keep_newest((log.pins() as f64 * KEPT_SHARE) as usize)?;
        }
        let layout = self.layout.clone();
        let pages_of = |hashes: &[u64]| {
            layout.places_of(hashes).into_iter().flatten().map(|place| place.page).collect()
        };
        spooled.read_spooled(frame, |query| {
            let takes_more = query.is_badly_served || !self.is_selective;
            let logged = log.push(
                query,
                if takes_more { self.most_records() } else { log.records() },
                pages_of,
            )?;
            let refused = if takes_more { logged.refused } else { 0 };
            self.fresh.pins += logged.pins;
            self.fresh.queries += usize::from(logged.pins > 0);
            self.fresh.refused += refused;
            self.refused += refused;
            Ok(())
        })?;
        Ok(true)
    }

    fn begin(
        &mut self,
        log: &mut QueryLog,
        rate: &mut SamplingRate,
        allowance: f64,
        most_bytes: usize,
    ) -> io::Result<Phase> {
        let (frames, copies) = (log.snapshot()?, self.layout.copies());
        let mut memory_bytes = most_bytes.saturating_sub(log.memory_bytes() + copies.index_bytes);
        let mut units = self.config.units(0, self.layout.request_bytes());
        if self.is_priced {
            units = self.config.units(self.layout.mean_record_bytes(), self.layout.request_bytes());
        }
        if (self.is_priced || self.config.borrows_from_cache) && self.mode == Mode::Live {
            memory_bytes = memory_bytes
                .min((BORROWED_BYTES_A_RECORD * log.records()).max(LEAST_BORROWED_BYTES));
        }
        // A copy has to fit on a page, with others.
        let may_copy = self.is_priced && !units.is_wide();
        let job = |port| Job {
            log: frames,
            scratch_file: log.scratch_file(),
            layout: self.layout.clone(),
            units,
            geometry: self.config.geometry_in(units),
            prices: self.prices().in_cells_of(units.pages_a_cell()),
            memory_bytes,
            allowance,
            copy_bytes: if may_copy { copies.most_bytes } else { 0 },
            copy_records: Config::copy_index_bytes(self.config.budget_bytes) * 8
                / INDEX_BITS_A_COPY,
            has_copies: copies.are_intact,
            mode: self.mode,
            left_out: Vec::new(),
            seed: self.rng.u64(..),
            port,
        };
        let task = Task::new(|port| job(port).run());
        rate.began_refining(log.pins());
        Ok(Phase::Refining {
            task,
            memory_bytes,
            is_partial: std::mem::take(&mut self.fresh).is_partial(),
        })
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
        is_partial: bool,
        rate: &mut SamplingRate,
    ) -> io::Result<()> {
        tracing::debug!("refined {} reads of {} records: {outcome:?}", log.pins(), log.records());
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

    /// Has the next work be a refinement of all that has been logged. No other may be under way.
    pub fn refine_now(&mut self) {
        self.phase = Phase::Waiting(0);
    }

    /// Of the refinement under way.
    pub fn progress(&self) -> Option<f64> {
        if let Phase::Refining { task, .. } = &self.phase { Some(task.progress()) } else { None }
    }

    /// Writes out the queries that are only in memory.
    pub fn flush(&mut self) {
        self.with_log(|_, log| log.flush());
    }

    pub fn memory_bytes(&self) -> usize {
        self.log.as_ref().map_or(0, QueryLog::memory_bytes)
            + match &self.phase {
                Phase::Numbering { spooled, .. } => spooled.memory_bytes(),
                Phase::Refining { memory_bytes, .. } => *memory_bytes,
                Phase::Logging | Phase::Waiting(_) => 0,
            }
    }
}
