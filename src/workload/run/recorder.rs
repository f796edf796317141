//! Adds up a step's queries in constant memory.

use std::time::Duration;

use hdrhistogram::Histogram;

use crate::input::excerpt;
use crate::workload::report::Point;
use crate::workload::{StepReport, Summary};
use crate::{QueryReport, Store};

/// How many points a step's charts have.
const POINTS: u64 = 100;

#[derive(Default)]
struct Totals {
    queries: u64,
    pages: u64,
    floor_pages: u64,
    cache_misses: u64,
    bytes_read: u64,
    time: Duration,
}

impl Totals {
    fn add(&mut self, query: &QueryReport, time: Duration) {
        self.queries += 1;
        self.pages += query.pages;
        self.floor_pages += query.floor_pages;
        self.cache_misses += query.cache_misses;
        self.bytes_read += query.bytes_read;
        self.time += time;
    }

    fn mean(&self, total: u64) -> f64 {
        total as f64 / self.queries.max(1) as f64
    }

    fn mean_us(&self) -> f64 {
        self.mean(self.time.as_nanos() as u64) / 1e3
    }
}

struct Span {
    totals: Totals,
    /// Making one fails only for a precision above 5 digits.
    nanos: Option<Histogram<u64>>,
}

impl Span {
    fn new() -> Self {
        Self { totals: Totals::default(), nanos: Histogram::new(3).ok() }
    }

    fn add(&mut self, query: &QueryReport, time: Duration) {
        self.totals.add(query, time);
        if let Some(nanos) = &mut self.nanos {
            // It grows to fit, and so refuses only a time of centuries.
            nanos.record(time.as_nanos() as u64).ok();
        }
    }

    fn summary(&self) -> Summary {
        let totals = &self.totals;
        let quantile = |q| self.nanos.as_ref().map_or(0, |nanos| nanos.value_at_quantile(q));
        Summary {
            pages_per_query: totals.mean(totals.pages),
            floor_pages_per_query: totals.mean(totals.floor_pages),
            mean_us: totals.mean_us(),
            p50_us: quantile(0.5) as f64 / 1e3,
            p99_us: quantile(0.99) as f64 / 1e3,
            cache_misses_per_query: totals.mean(totals.cache_misses),
            bytes_read_per_query: totals.mean(totals.bytes_read),
        }
    }
}

pub struct Recorder {
    total: u64,
    moved_before: u64,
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
            moved_before: store.stats().records_moved,
            all: Span::new(),
            steady: Span::new(),
            point: Totals::default(),
            report: StepReport::default(),
        }
    }

    /// Counts a query and returns how many there have been.
    pub fn record(&mut self, query: &QueryReport, time: Duration, store: &Store) -> u64 {
        if self.report.queries >= self.total / 2 {
            self.steady.add(query, time);
        }
        self.all.add(query, time);
        self.point.add(query, time);
        self.report.queries += 1;
        self.report.records_read += query.records;
        if self.point.queries == self.total.div_ceil(POINTS) || self.report.queries == self.total {
            let point = std::mem::take(&mut self.point);
            self.report.series.push(Point {
                queries: self.report.queries,
                pages: point.mean(point.pages),
                floor_pages: point.mean(point.floor_pages),
                mean_us: point.mean_us(),
                records_moved: store.stats().records_moved - self.moved_before,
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
        StepReport { all: self.all.summary(), steady: self.steady.summary(), ..self.report }
    }
}
