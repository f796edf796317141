//! What the benchmark found. The fields are those of its JSON, described in `docs/rdf-performance.md`.
#![allow(missing_docs)]

use serde::Serialize;

use crate::{Placement, Stats};

#[derive(Serialize)]
pub struct BenchReport {
    pub runs: Vec<Run>,
}

#[derive(Serialize)]
pub struct Run {
    pub placement: String,
    pub queries: u64,
    pub wrong_counts: u64,
    pub timeouts: u64,
    pub geomean_ms: f64,
    pub geomean_pages: f64,
    /// Generated queries are often empty, and an empty answer is cheap under any placement.
    pub with_answers: Option<Summary>,
    pub records_moved: u64,
    pub tune_seconds: f64,
    pub templates: Vec<TemplateReport>,
}

#[derive(Default, Serialize)]
pub struct Summary {
    pub templates: usize,
    pub geomean_ms: f64,
    pub geomean_pages: f64,
}

/// Means are for one query, over the timed passes unless the name says otherwise.
#[derive(Serialize)]
pub struct TemplateReport {
    pub name: String,
    pub queries: u64,
    pub passes: u32,
    pub wrong_counts: u64,
    pub timeouts: u64,
    pub mean_rows: f64,
    pub mean_ms: f64,
    pub mean_pages: f64,
    pub mean_floor_pages: f64,
    pub mean_cache_misses: f64,
    pub mean_requests: f64,
    pub first_pass_ms: f64,
    pub first_pass_pages: f64,
    pub last_pass_pages: f64,
    pub settle_ms: f64,
}

impl Run {
    pub(super) fn new(placement: Placement, templates: Vec<TemplateReport>, stats: &Stats) -> Self {
        let all = Summary::of(templates.iter()).unwrap_or_default();
        Self {
            placement: placement.to_string(),
            queries: templates.iter().map(|template| template.queries).sum(),
            wrong_counts: templates.iter().map(|template| template.wrong_counts).sum(),
            timeouts: templates.iter().map(|template| template.timeouts).sum(),
            geomean_ms: all.geomean_ms,
            geomean_pages: all.geomean_pages,
            with_answers: Summary::of(templates.iter().filter(|template| template.mean_rows > 0.0)),
            records_moved: stats.records_moved,
            tune_seconds: stats.tune_seconds,
            templates,
        }
    }
}

impl Summary {
    fn of<'a>(templates: impl Iterator<Item = &'a TemplateReport> + Clone) -> Option<Self> {
        let count = templates.clone().count();
        let geomean = |figure: fn(&TemplateReport) -> f64| {
            (templates.clone().map(|t| figure(t).ln()).sum::<f64>() / count as f64).exp()
        };
        (count > 0).then(|| Self {
            templates: count,
            geomean_ms: geomean(|template| template.mean_ms),
            // One template that reads nothing would otherwise make the whole mean zero.
            geomean_pages: geomean(|template| template.mean_pages.max(1.0)),
        })
    }
}
