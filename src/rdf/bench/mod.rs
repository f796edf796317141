//! The paper's benchmark: for each template, run its queries once, let the store settle, then time
//! more passes.
//!
//! The module is visible only so that the `colocate` command can use it. It is no part of the
//! library's API and may change in any release.

mod query_log;
mod report;
mod templates;

use std::collections::HashSet;
use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use report::{BenchReport, Run, Summary, TemplateReport};
pub use templates::{Case, Template, read_templates};

use super::{
    Database, Error, Query, QueryOptions, QueryResultsFormat, RdfFormat, Report, Result,
    ResultFormat,
};
use crate::{Options, Placement, Store};

/// How to measure.
pub struct Bench {
    /// Each runs on a copy of its own.
    pub placements: Vec<Placement>,
    /// For opening the copies.
    pub store: Options,
    /// Where the copies go.
    pub folder: PathBuf,
    /// Timed passes over each template.
    pub passes: u32,
    /// No further pass of a template starts once its timed passes have taken this long.
    pub template_time: Option<Duration>,
    /// The limits of each query.
    pub query: QueryOptions,
    /// Empty the cache before each timed query.
    pub cold: bool,
    /// Learn from half of each template's distinct queries, and measure the other half.
    pub held_out: bool,
    /// Let the store settle after every pass, so that page counts do not depend on timing.
    pub settle_passes: bool,
}

/// Sums over some runs of queries.
#[derive(Default)]
struct Tally {
    runs: u64,
    time: Duration,
    pages: u64,
    floor_pages: u64,
    cache_misses: u64,
    requests: u64,
}

/// The lines of the queries that went wrong in any pass.
#[derive(Default)]
struct Faults {
    wrong_counts: HashSet<u64>,
    timeouts: HashSet<u64>,
}

impl Bench {
    /// Measures copies of `source`, which is only read. Before each template, `progress` hears how
    /// many are done, and of how many.
    pub fn run(
        &self,
        source: &Store,
        templates: &[Template],
        mut progress: impl FnMut(Placement, u64, u64),
    ) -> Result<BenchReport> {
        let plans: Vec<_> = templates.iter().filter_map(|t| Some((t, self.split(t)?))).collect();
        if plans.is_empty() {
            return Err(Error::Invalid("no template has two distinct queries to split".into()));
        }
        let mut runs = Vec::new();
        for &placement in &self.placements {
            let folder =
                tempfile::Builder::new().prefix("colocate-bench-").tempdir_in(&self.folder)?;
            let copy = folder.path().join("store");
            source.backup(&copy)?;
            let store = self.store.clone().placement(placement).open(&copy)?;
            let database = Database::new(store.clone())?;
            let mut reports = Vec::new();
            for (template, (learned, timed)) in &plans {
                progress(placement, reports.len() as u64, plans.len() as u64);
                reports.push(self.measure(&database, &template.name, learned, timed)?);
            }
            runs.push(Run::new(placement, reports, &store.stats()));
            drop(database);
            store.close()?;
        }
        Ok(BenchReport { runs })
    }

    /// The queries to learn from and those to time, unless there are none to time.
    fn split<'a>(&self, template: &'a Template) -> Option<(Vec<&'a Case>, Vec<&'a Case>)> {
        let all = template.cases.iter();
        if !self.held_out {
            return Some((all.clone().collect(), all.collect()));
        }
        let mut seen = HashSet::new();
        let distinct = all.clone().filter(|case| seen.insert(&case.text));
        let held: Vec<_> = distinct.skip(1).step_by(2).collect();
        let unseen: HashSet<_> = held.iter().map(|case| &case.text).collect();
        let learned = all.filter(|case| !unseen.contains(&case.text)).collect();
        (!held.is_empty()).then_some((learned, held))
    }

    fn measure(
        &self,
        database: &Database,
        name: &str,
        learned: &[&Case],
        timed: &[&Case],
    ) -> Result<TemplateReport> {
        let store = database.store();
        let (mut first, mut later, mut faults) = <(Tally, Tally, Faults)>::default();
        // The store learns from every query of the first pass. The timed ones normally run live.
        store.set_lockstep(true);
        for case in learned {
            self.time(database, case, &mut first, &mut faults)?;
        }
        let start = Instant::now();
        store.settle()?;
        let settling = start.elapsed();
        store.set_lockstep(self.settle_passes);

        if self.held_out {
            store.pause_tuning();
        }
        let (mut passes, mut pages_before_last) = (0, 0);
        while passes == 0
            || passes < self.passes && self.template_time.is_none_or(|t| later.time < t)
        {
            pages_before_last = later.pages;
            for case in timed {
                if self.cold {
                    store.clear_cache();
                }
                self.time(database, case, &mut later, &mut faults)?;
            }
            passes += 1;
            if self.settle_passes {
                store.settle()?;
            }
        }
        store.resume_tuning();

        let rows: u64 = timed.iter().map(|case| case.rows).sum();
        Ok(TemplateReport {
            name: name.to_owned(),
            queries: timed.len() as u64,
            passes,
            wrong_counts: faults.wrong_counts.len() as u64,
            timeouts: faults.timeouts.len() as u64,
            mean_rows: rows as f64 / timed.len() as f64,
            mean_ms: later.mean_ms(),
            mean_pages: later.mean(later.pages),
            mean_floor_pages: later.mean(later.floor_pages),
            mean_cache_misses: later.mean(later.cache_misses),
            mean_requests: later.mean(later.requests),
            first_pass_ms: first.mean_ms(),
            first_pass_pages: first.mean(first.pages),
            last_pass_pages: (later.pages - pages_before_last) as f64 / timed.len() as f64,
            settle_ms: settling.as_secs_f64() * 1e3,
        })
    }

    fn time(
        &self,
        database: &Database,
        case: &Case,
        tally: &mut Tally,
        faults: &mut Faults,
    ) -> Result<()> {
        let start = Instant::now();
        let mut options = self.query.clone();
        if let Some((default, named)) = case.dataset.clone() {
            options = options.dataset(default, named);
        }
        if case.union_default_graph {
            options = options.union_default_graph(true);
        }
        let query = Query::parse(&case.text, case.base.as_deref());
        let outcome = query.and_then(|query| discard_results(database, &query, &options));
        tally.time += start.elapsed();
        tally.runs += 1;
        match outcome {
            Ok(report) => {
                tally.pages += report.reads.pages;
                tally.floor_pages += report.reads.floor_pages;
                tally.cache_misses += report.reads.cache_misses;
                tally.requests += report.reads.requests;
                if case.checks_rows && report.rows != case.rows {
                    faults.wrong_counts.insert(case.line);
                }
            }
            Err(Error::Timeout(_)) => drop(faults.timeouts.insert(case.line)),
            Err(error @ (Error::Store(_) | Error::Cancelled)) => return Err(error),
            Err(error) => {
                return Err(Error::Evaluation(format!("the query on line {}: {error}", case.line)));
            }
        }
        Ok(())
    }
}

/// All that a query's time covers: parsing it, running it and writing its results.
pub(crate) fn answer(database: &Database, text: &str, options: &QueryOptions) -> Result<Report> {
    discard_results(database, &Query::parse(text, None)?, options)
}

fn discard_results(database: &Database, query: &Query, options: &QueryOptions) -> Result<Report> {
    let format: ResultFormat = match query.form().returns_graph() {
        true => RdfFormat::NTriples.into(),
        false => QueryResultsFormat::Tsv.into(),
    };
    database.write_results(query, options, format, Discard)
}

/// Parses an update without running it.
pub(crate) fn check_update(text: &str) -> Result<()> {
    super::sparql::Update::parse(text, &super::UpdateOptions::new()).map(drop)
}

/// Unlike [`io::sink`], it does not let the compiler skip making the bytes.
struct Discard;

impl io::Write for Discard {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(std::hint::black_box(bytes).len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Tally {
    fn mean(&self, total: u64) -> f64 {
        total as f64 / self.runs as f64
    }

    fn mean_ms(&self) -> f64 {
        self.time.as_secs_f64() * 1e3 / self.runs as f64
    }
}
