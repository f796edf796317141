//! What a run measured. It serialises as the JSON report and displays as a table.

mod chart;
mod curve;
mod html;
mod memory;
mod setting;
mod table;
pub(super) mod units;
mod verdict;

use serde::{Serialize, Serializer};

use super::Workload;
use crate::{Placement, Stats};
pub(super) use curve::CurvePoint;
pub(super) use memory::MemoryLimit;
pub(super) use setting::Setting;

/// The results of a workload on each placement.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The workload's name.
    pub workload: String,
    /// The workload's seed.
    pub seed: u64,
    /// Whether the stores were on disk.
    pub on_disk: bool,
    /// One run for each placement.
    pub runs: Vec<Run>,
    /// The same from a shuffled start, if [`Runner::shuffled_start`](super::Runner::shuffled_start)
    /// was on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub shuffled_runs: Vec<Run>,
    /// Whether moving records made queries faster, in plain words. Only a workload with exactly one `Replay`
    /// or `Generate` step has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verdict: Option<String>,
    #[serde(skip)]
    pub(super) setting: Setting,
    /// `Static` with pages of the default size, from the workload's own start and from a shuffled
    /// one. Both are empty unless the workload ran on disk with another size.
    #[serde(skip)]
    default_pages: [Vec<Run>; 2],
    /// The runs at each of a few sizes of memory, smallest first.
    #[serde(skip)]
    pub(super) memory_curve: Vec<CurvePoint>,
}

/// The results on one placement.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// The placement, which serialises as on the command line: `tunable-lsh`.
    #[serde(serialize_with = "as_text")]
    pub placement: Placement,
    /// One entry for each step of the workload.
    pub steps: Vec<StepReport>,
}

/// What one step did.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct StepReport {
    /// The step's name in lower case.
    pub kind: &'static str,
    /// How often the runner waited for tuning, if it did.
    pub settle_every: Option<u64>,
    /// Whether each key was read with a `get` of its own.
    pub singly: bool,
    /// Queries run.
    pub queries: u64,
    /// Records that they found.
    pub records_read: u64,
    /// Records that the store moved meanwhile.
    pub records_moved: u64,
    /// The size of those records.
    pub bytes_moved: u64,
    /// All that the store wrote: records, moves and cleaning.
    pub bytes_written: u64,
    /// Pages that were not in the cache.
    pub cache_misses: u64,
    /// All that the store read from its files.
    pub bytes_read: u64,
    /// GET requests to S3, those of tuning and cleaning included.
    pub get_requests: u64,
    /// Queries that tuning had no time to learn from.
    pub samples_dropped: u64,
    /// Values that were not what had been written, or what `expect` said.
    pub wrong_values: u64,
    /// The first of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_wrong: Option<String>,
    /// The actors' busy time.
    pub tune_seconds: f64,
    /// The whole step's time, with making keys, checking values and waiting for tuning.
    pub seconds: f64,
    /// Records in the store when the step ended.
    pub store_records: u64,
    /// Their size.
    pub live_bytes: u64,
    /// The store's memory then: its page table, its cache and tuning.
    pub memory_bytes: u64,
    /// All of the step's queries.
    pub all: Summary,
    /// The second half of them.
    pub steady: Summary,
    #[serde(skip)]
    pub(super) series: Vec<Point>,
    #[serde(skip)]
    pub(super) matrix: Option<Matrix>,
}

/// Averages over a span of queries.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Distinct pages that a query's records were read from, cached or not.
    pub pages_per_query: f64,
    /// The fewest pages that could hold them.
    pub floor_pages_per_query: f64,
    /// The mean time of the lookup and one pass over every value byte, in microseconds.
    pub mean_us: f64,
    /// The median time.
    pub p50_us: f64,
    /// The 99th percentile.
    pub p99_us: f64,
    /// Pages that were not in the cache.
    pub cache_misses_per_query: f64,
    /// The requests that read them. One request can read several pages that lie side by side.
    pub device_requests_per_query: f64,
    /// The same, with the requests that tuning and cleaning made meanwhile.
    pub all_requests_per_query: f64,
    /// Bytes that the queries read from the device.
    pub bytes_read_per_query: f64,
}

/// The means over a short run of queries, and the counts at its end.
#[derive(Clone, Debug)]
pub(super) struct Point {
    pub queries: u64,
    pub pages: f64,
    pub floor_pages: f64,
    pub mean_us: f64,
    pub records_moved: u64,
}

/// The paper's picture: a row for each query, and a column for each record in page order.
#[derive(Clone, Debug)]
pub(super) struct Matrix {
    pub columns: usize,
    pub rows: Vec<MatrixRow>,
}

/// The columns that a query reads, in ascending order.
#[derive(Clone, Debug)]
pub(super) struct MatrixRow {
    pub label: String,
    pub before: Vec<usize>,
    pub after: Vec<usize>,
}

/// One step of a workload, on every placement.
struct Comparison<'a> {
    /// Counted from 1.
    number: usize,
    first: &'a StepReport,
    runs: Vec<(Placement, &'a StepReport)>,
}

impl<'a> Comparison<'a> {
    /// The steps of `runs` that ran a stream of queries.
    fn measured(runs: &'a [Run]) -> impl Iterator<Item = Self> {
        let steps = runs.first().into_iter().flat_map(|run| &run.steps).enumerate();
        let streams = steps
            .filter(|(_, step)| matches!(step.kind, "replay" | "generate" | "scan" | "sparql"));
        streams.map(move |(index, first)| {
            let runs = runs.iter().filter_map(|run| Some((run.placement, run.steps.get(index)?)));
            Self { number: index + 1, first, runs: runs.collect() }
        })
    }

    fn of(&self, wanted: Placement) -> Option<&'a StepReport> {
        self.runs.iter().find(|(placement, _)| *placement == wanted).map(|&(_, run)| run)
    }

    /// This step among other runs of the same workload.
    fn among<'b>(&self, runs: &'b [Run]) -> Option<Comparison<'b>> {
        Comparison::measured(runs).find(|step| step.number == self.number)
    }
}

impl Report {
    pub(super) fn new(
        workload: &Workload,
        setting: Setting,
        runs: Vec<Run>,
        shuffled_runs: Vec<Run>,
        default_pages: [Vec<Run>; 2],
    ) -> Self {
        let mut report = Self {
            workload: workload.name.clone(),
            seed: workload.seed,
            on_disk: setting.on_disk,
            runs,
            shuffled_runs,
            verdict: None,
            setting,
            default_pages,
            memory_curve: Vec::new(),
        };
        if let [only] = &report.measured().collect::<Vec<_>>()[..] {
            report.verdict = Some(report.verdict_on(only));
        }
        report
    }

    /// How many values were wrong, over all runs.
    pub fn wrong_values(&self) -> u64 {
        self.all_steps().map(|step| step.wrong_values).sum()
    }

    fn all_steps(&self) -> impl Iterator<Item = &StepReport> {
        let curve = self.memory_curve.iter().filter(|it| !it.is_given).flat_map(|it| &it.runs);
        let others = self.shuffled_runs.iter().chain(self.default_pages.iter().flatten());
        self.runs.iter().chain(others).chain(curve).flat_map(|run| &run.steps)
    }

    fn measured(&self) -> impl Iterator<Item = Comparison<'_>> {
        Comparison::measured(&self.runs)
    }

    fn verdict_on(&self, step: &Comparison) -> String {
        let start = |runs, default_pages| {
            Some(verdict::Start {
                step: step.among(runs)?,
                default_pages: step.among(default_pages),
            })
        };
        let shuffled = start(&self.shuffled_runs, &self.default_pages[1]);
        start(&self.runs, &self.default_pages[0]).map_or_else(String::new, |own| {
            verdict::verdict(&own, shuffled.as_ref(), &self.setting)
        })
    }
}

impl Summary {
    /// For one caller who asks without a pause.
    fn queries_a_second(&self) -> f64 {
        if self.mean_us > 0.0 { 1e6 / self.mean_us } else { 0.0 }
    }
}

impl StepReport {
    pub(super) fn add_store_work(&mut self, before: &Stats, after: &Stats) {
        let during = |count: fn(&Stats) -> u64| count(after).saturating_sub(count(before));
        self.records_moved = during(|stats| stats.records_moved);
        self.bytes_moved = during(|stats| stats.bytes_moved);
        // A store in memory counts a segment as written only once it is full.
        self.bytes_written = during(|stats| stats.bytes_written).max(self.bytes_moved);
        self.cache_misses = during(|stats| stats.cache_misses);
        self.bytes_read = during(|stats| stats.bytes_read);
        self.get_requests = during(|stats| stats.get_requests);
        self.samples_dropped = during(|stats| stats.samples_dropped);
        (self.store_records, self.live_bytes) = (after.records, after.live_bytes);
        self.memory_bytes = after.table_bytes + after.cache_bytes + after.tuning_bytes;
        self.tune_seconds = after.tune_seconds - before.tune_seconds;
    }
}

fn as_text<S: Serializer>(placement: &Placement, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(placement)
}
