//! Live reads of far more data than memory holds, with one budget for each store.
//!
//! Every store reads the same queries in the same order. The first half of a trace warms it up. The
//! span that follows is cut into rounds. In each round every mode times a short window, on which the
//! stores take turns, since a disk's speed drifts. They read the rest of the round untimed.

mod choices;
mod results;
mod runner;

use std::time::Instant;

use anyhow::{Result, ensure};
use colocate::workload::numbered_key;

pub use self::choices::Choices;
use self::choices::{Mode, TraceChoice};
use self::results::{Overall, Results};
use self::runner::Runner;
use super::traces::{Queries, read_trace, trace_name};
use crate::Settings;
use crate::contenders::Key;
use crate::device::Device;
use crate::measure::VALUE_BYTES;

const MIB: usize = 1 << 20;
/// A log changes its habits as it goes, so each mode is timed at this many places.
const ROUNDS: usize = 10;
/// A pilot of this many keys shows how long a mode's windows can be. On a capped disk it has a tenth.
const PILOT_KEYS: usize = 20_000;

pub fn traces(settings: &Settings) -> Result<()> {
    if settings.live.trace.is_empty() {
        eprintln!("the suite live is skipped, since there is no --trace");
        return Ok(());
    }
    let mut results = Results::default();
    for TraceChoice { path, value_bytes } in &settings.live.trace {
        let name = format!("{}, {value_bytes} B", trace_name(path));
        Race::new(settings, name, read_trace(path)?, *value_bytes, 0.25)?.run(&mut results)?;
    }
    results.save(settings, "live")
}

/// A sixth of the records are warm, in groups. A query reads most of one group, and a few other
/// warm records.
pub fn generated(settings: &Settings) -> Result<()> {
    const RECORDS: u64 = 30_000_000;
    const WARM: usize = 5_000_000;
    const GROUP: usize = 125;
    const FROM_THE_GROUP: usize = 95;
    const STRAYS: usize = 5;
    const READS_A_RECORD: usize = 8;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut warm: Vec<Key> = (0..RECORDS).map(numbered_key).collect();
    rng.shuffle(&mut warm);
    warm.truncate(WARM);
    let query = |_| {
        let group = &warm[rng.usize(..WARM / GROUP) * GROUP..][..GROUP];
        let mut keys = rng.choose_multiple(group.iter().copied(), FROM_THE_GROUP);
        keys.extend((0..STRAYS).map(|_| warm[rng.usize(..WARM)]));
        keys
    };
    let queries = (0..READS_A_RECORD * WARM / (FROM_THE_GROUP + STRAYS)).map(query).collect();
    let (trace, mut results) = (Queries { records: RECORDS, queries }, Results::default());
    Race::new(settings, "generated".into(), trace, VALUE_BYTES, 0.1)?.run(&mut results)?;
    results.save(settings, "generated")
}

/// One trace, and the terms on which every store reads it.
struct Race<'a> {
    settings: &'a Settings,
    device: Device,
    name: String,
    trace: Queries,
    value_bytes: usize,
    data_bytes: usize,
    budget: usize,
}

impl<'a> Race<'a> {
    fn new(
        settings: &'a Settings,
        name: String,
        trace: Queries,
        value_bytes: usize,
        usual_memory_share: f64,
    ) -> Result<Self> {
        let data_bytes = trace.records as usize * (size_of::<Key>() + value_bytes);
        let share = settings.live.memory_share.unwrap_or(usual_memory_share);
        let budget = ((data_bytes as f64 * share) as usize).next_multiple_of(MIB);
        let device = Device::under(&settings.scratch)?;
        Ok(Self { settings, device, name, trace, value_bytes, data_bytes, budget })
    }

    fn run(&self, results: &mut Results) -> Result<()> {
        let (choices, queries) = (&self.settings.live, &self.trace.queries);
        let (modes, started) = (choices.modes(), Instant::now());
        let first = ((queries.len() as f64 * choices.warm_share) as usize).min(queries.len());
        let (warming, rest) = queries.split_at(first);
        let mut span = &rest[..queries_with(rest, choices.span_keys)];
        let span_queries = span.len();
        ensure!(span_queries >= 4 * ROUNDS * modes.len(), "{} is too short to time", self.name);

        let mut runners: Vec<Runner> = Vec::new();
        for disk in choices.contenders() {
            for &mode in &modes {
                if !runners.iter().any(|runner| runner.disk == disk && runner.is_timed_in(mode)) {
                    runners.push(Runner::warmed(self, disk, mode, warming)?);
                }
            }
        }
        let mut windows = Vec::new();
        for &mode in &modes {
            let keys = if mode == Mode::Capped { PILOT_KEYS / 10 } else { PILOT_KEYS };
            let pilot = take(&mut span, |span| queries_with(span, keys).min(span.len() / ROUNDS));
            let slowest = self.window(&mut runners, mode, pilot)?;
            runners.iter_mut().for_each(|runner| drop(runner.take_tally(mode)));
            let fitting = pilot.len() as f64 / slowest * choices.seconds / ROUNDS as f64;
            // A window must keep every caller busy. If that makes it too long, it comes less often.
            let queries = (fitting as usize).max(mode.calls().callers);
            let every = ((queries as f64 / fitting).round() as usize).clamp(1, ROUNDS / 2);
            windows.push((mode, queries, every));
        }
        for rounds_left in (1..=ROUNDS).rev() {
            let mut round = take(&mut span, |span| span.len() / rounds_left);
            for (done, &(mode, most, every)) in windows.iter().enumerate() {
                if rounds_left % every == 0 {
                    let window = take(&mut round, |it| most.min(it.len() / (windows.len() - done)));
                    self.window(&mut runners, mode, window)?;
                }
            }
            runners.iter_mut().try_for_each(|runner| runner.pass_over(self, round))?;
            runners.rotate_left(1);
        }

        runners.sort_by_key(|runner| choices.contenders().position(|disk| disk == runner.disk));
        let (name, budget, seconds) = (&self.name, self.budget / MIB, started.elapsed().as_secs());
        let span = first..first + span_queries;
        println!("{name} in {budget} MiB: queries {span:?} of {} ({seconds} s)", queries.len());
        for mode in modes {
            println!("  {}", mode.heading());
            for runner in runners.iter_mut().filter(|runner| runner.is_timed_in(mode)) {
                let overall = Overall {
                    reads_a_query: runner.reads_since_warm as f64 / span_queries as f64,
                    written_over_data: runner.bytes_written as f64 / self.data_bytes as f64,
                };
                results.add(name, mode, runner.disk, runner.take_tally(mode), overall);
            }
        }
        Ok(())
    }

    /// Has every store read these queries, and returns the seconds of the slowest that was timed.
    fn window(&self, runners: &mut [Runner], mode: Mode, queries: &[Vec<Key>]) -> Result<f64> {
        let cap = mode.reads_a_second().map(|most| self.device.cap(most)).transpose()?;
        let mut slowest: f64 = 0.0;
        for runner in runners.iter_mut().filter(|runner| runner.is_timed_in(mode)) {
            slowest = slowest.max(runner.take_turn(self, mode, queries)?);
        }
        drop(cap);
        for runner in runners.iter_mut().filter(|runner| !runner.is_timed_in(mode)) {
            runner.pass_over(self, queries)?;
        }
        Ok(slowest)
    }
}

/// Splits off as many of the first queries as `count` says.
fn take<'q>(
    queries: &mut &'q [Vec<Key>],
    count: impl FnOnce(&[Vec<Key>]) -> usize,
) -> &'q [Vec<Key>] {
    let (taken, rest) = queries.split_at(count(queries));
    *queries = rest;
    taken
}

/// How many of these queries it takes to read so many keys; or all of them, if they read fewer.
fn queries_with<'q>(queries: impl IntoIterator<Item = &'q Vec<Key>>, keys: usize) -> usize {
    let mut read = 0;
    let is_needed = |query: &&Vec<Key>| {
        read += query.len();
        read - query.len() < keys
    };
    queries.into_iter().take_while(is_needed).count()
}
