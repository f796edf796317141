//! Adds up a step's queries in constant memory.

use std::time::Duration;

use hdrhistogram::Histogram;

use super::lookup::Cost;
use crate::input::excerpt;
use crate::workload::report::Point;
use crate::workload::{StepReport, Summary};
use crate::{Stats, Store};

/// How many points a step's charts have.
const POINTS: u64 = 100;

#[derive(Default)]
struct Totals {
    queries: u64,
    pages: u64,
    floor_pages: u64,
    requests: u64,
    bytes_read: u64,
    time: Duration,
}

impl Totals {
    fn add(&mut self, Cost { report: query, requests, time }: &Cost) {
        self.queries += 1;
        self.pages += query.pages;
        self.floor_pages += query.floor_pages;
        self.requests += requests;
        self.bytes_read += query.bytes_read;
        self.time += *time;
    }

    fn mean(&self, total: u64) -> f64 {
        total as f64 / self.queries.max(1) as f64
    }

    fn mean_us(&self) -> f64 {
        self.mean(self.time.as_nanos() as u64) / 1e3
    }
}

struct Span {
    /// The store's counters as the span began.
    before: Stats,
    totals: Totals,
    /// Making one fails only for a precision above 5 digits.
    nanos: Option<Histogram<u64>>,
}

impl Span {
    fn new(store: &Store) -> Self {
        Self { before: store.stats(), totals: Totals::default(), nanos: Histogram::new(3).ok() }
    }

    fn add(&mut self, cost: &Cost) {
        self.totals.add(cost);
        if let Some(nanos) = &mut self.nanos {
            // It grows to fit, and so refuses only a time of centuries.
            nanos.record(cost.time.as_nanos() as u64).ok();
        }
    }

    fn summary(&self, after: &Stats) -> Summary {
        let totals = &self.totals;
        let quantile = |q| self.nanos.as_ref().map_or(0, |nanos| nanos.value_at_quantile(q));
        Summary {
            pages_per_query: totals.mean(totals.pages),
            floor_pages_per_query: totals.mean(totals.floor_pages),
            mean_us: totals.mean_us(),
            p50_us: quantile(0.5) as f64 / 1e3,
            p99_us: quantile(0.99) as f64 / 1e3,
            cache_misses_per_query: totals.mean(after.cache_misses - self.before.cache_misses),
            device_requests_per_query: totals.mean(totals.requests),
            all_requests_per_query: totals.mean(after.read_requests - self.before.read_requests),
            bytes_read_per_query: totals.mean(totals.bytes_read),
        }
    }
}

pub struct Recorder {
    store: Store,
    total: u64,
    all: Span,
    steady: Span,
    point: Totals,
    report: StepReport,
}

impl Recorder {
    /// A recorder for a step of `total` queries.
    pub fn new(total: u64, store: &Store) -> Self {
        Self {
            total,
            store: store.clone(),
            all: Span::new(store),
            steady: Span::new(store),
            point: Totals::default(),
            report: StepReport::default(),
        }
    }

    /// Counts a query and returns how many there have been.
    pub fn record(&mut self, cost: &Cost) -> u64 {
        self.steady.add(cost);
        self.all.add(cost);
        self.point.add(cost);
        self.report.queries += 1;
        self.report.records_read += cost.report.records;
        if self.report.queries == self.total / 2 {
            self.steady = Span::new(&self.store);
        }
        if self.point.queries == self.total.div_ceil(POINTS) || self.report.queries == self.total {
            let point = std::mem::take(&mut self.point);
            self.report.series.push(Point {
                queries: self.report.queries,
                pages: point.mean(point.pages),
                floor_pages: point.mean(point.floor_pages),
                mean_us: point.mean_us(),
                records_moved: self.store.stats().records_moved - self.all.before.records_moved,
            });
        }
        self.report.queries
    }

    pub fn wrong(&mut self, key: &str, expected: Option<&[u8]>, found: Option<&[u8]>) {
        let show = |value: Option<&[u8]>| match value {
            Some(bytes) => str::from_utf8(bytes).map_or_else(
                |_| format!("{} bytes from {:02x?}", bytes.len(), &bytes[..bytes.len().min(8)]),
                excerpt,
            ),
            None => "nothing".to_owned(),
        };
        self.report.wrong_values += 1;
        self.report.first_wrong.get_or_insert_with(|| {
            format!("key {key}: expected {}, found {}", show(expected), show(found))
        });
    }

    pub fn finish(self) -> StepReport {
        let now = self.store.stats();
        StepReport { all: self.all.summary(&now), steady: self.steady.summary(&now), ..self.report }
    }
}
