//! `/metrics` and `/health`. Both answer on the network thread, so that a server whose query
//! threads are all busy can still be watched.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::time::Duration;

use actix_web::http::{StatusCode, header};
use actix_web::{HttpRequest, HttpResponse};
use parking_lot::Mutex;

use super::refusal::Refusal;
use super::request::is_get;
use super::service::{Answer, Service};
use crate::{ActorState, Stats};

/// The upper bounds of the histogram of response times.
const BUCKET_SECONDS: [f64; 11] = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0];

/// Counts of the requests that have been answered.
#[derive(Default)]
pub(super) struct Traffic(Mutex<BTreeMap<&'static str, RouteCounts>>);

#[derive(Clone, Default)]
struct RouteCounts {
    by_status: BTreeMap<u16, u64>,
    /// Cumulative, as Prometheus has them.
    within: [u64; BUCKET_SECONDS.len()],
    seconds: f64,
}

impl Traffic {
    /// `time` runs until the response starts.
    pub fn record(&self, path: &str, status: StatusCode, time: Duration) {
        // A fixed set of labels, so that no client can make the counts grow without bound.
        let known = ["sparql", "store", "preview"];
        let route = known.into_iter().find(|&name| path.split('/').nth(1) == Some(name));
        let mut routes = self.0.lock();
        let counts = routes.entry(route.unwrap_or("other")).or_default();
        *counts.by_status.entry(status.as_u16()).or_default() += 1;
        counts.seconds += time.as_secs_f64();
        for (within, bound) in counts.within.iter_mut().zip(BUCKET_SECONDS) {
            *within += u64::from(time.as_secs_f64() <= bound);
        }
    }

    fn write(&self, out: &mut String) -> fmt::Result {
        let routes = self.0.lock().clone();
        let name = "colocate_http_requests_total";
        describe(out, name, "counter", "Requests answered.")?;
        for (route, counts) in &routes {
            for (status, count) in &counts.by_status {
                writeln!(out, "{name}{{route=\"{route}\",status=\"{status}\"}} {count}")?;
            }
        }
        let name = "colocate_http_response_seconds";
        describe(out, name, "histogram", "The time until a response started.")?;
        for (route, counts) in &routes {
            let total: u64 = counts.by_status.values().sum();
            for (within, bound) in counts.within.iter().zip(BUCKET_SECONDS) {
                writeln!(out, "{name}_bucket{{route=\"{route}\",le=\"{bound}\"}} {within}")?;
            }
            writeln!(out, "{name}_bucket{{route=\"{route}\",le=\"+Inf\"}} {total}")?;
            writeln!(out, "{name}_sum{{route=\"{route}\"}} {}", counts.seconds)?;
            writeln!(out, "{name}_count{{route=\"{route}\"}} {total}")?;
        }
        Ok(())
    }
}

pub(super) fn health(service: &Service, request: &HttpRequest) -> Answer {
    match fault(&service.database.store().stats()) {
        Some(fault) if is_get(request) => Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, fault)),
        _ => text(request, "text/plain; charset=utf-8", "ok\n".to_owned()),
    }
}

pub(super) fn metrics(service: &Service, request: &HttpRequest) -> Answer {
    let mut out = String::new();
    write_store(&mut out, &service.database.store().stats())
        .and_then(|()| service.traffic.write(&mut out))
        .map_err(|error| Refusal::internal(error.to_string()))?;
    text(request, "text/plain; version=0.0.4; charset=utf-8", out)
}

/// Why the server should get no more requests.
fn fault(stats: &Stats) -> Option<String> {
    stats.failure.as_ref().map(|failure| format!("the store has failed: {failure}"))
}

fn text(request: &HttpRequest, content_type: &'static str, body: String) -> Answer {
    if !is_get(request) {
        return Err(Refusal::wrong_method("GET, HEAD"));
    }
    let mut response = HttpResponse::Ok();
    Ok(response
        .content_type(content_type)
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .body(body))
}

fn describe(out: &mut String, name: &str, kind: &str, help: &str) -> fmt::Result {
    writeln!(out, "# HELP {name} {help}\n# TYPE {name} {kind}")
}

fn write_store(out: &mut String, stats: &Stats) -> fmt::Result {
    let figures = [
        ("healthy", u64::from(fault(stats).is_none()), "1 if /health passes."),
        ("records", stats.records, "Records in the store."),
        ("live_bytes", stats.live_bytes, "The size of the records."),
        ("stored_bytes", stats.stored_bytes, "The size of the segments, with dead space."),
        ("segments", stats.segments, "Segments in the store."),
        ("damaged_segments", stats.damaged_segments, "Segments in which cleaning has met damage."),
        ("tuning_paused", stats.tuning_paused.into(), "1 if tuning is paused."),
        ("queries_total", stats.queries, "Queries finished."),
        ("records_read_total", stats.records_read, "Records that queries found."),
        ("pages_read_total", stats.pages_read, "The sum of each query's distinct pages."),
        (
            "floor_pages_total",
            stats.floor_pages,
            "The sum of the fewest pages that could hold them.",
        ),
        ("cache_hits_total", stats.cache_hits, "Pages that queries found in memory."),
        ("cache_misses_total", stats.cache_misses, "Pages that queries had to fetch."),
        ("read_bytes_total", stats.bytes_read, "Bytes read from the back end."),
        ("written_bytes_total", stats.bytes_written, "Bytes written to the back end."),
        ("s3_gets_total", stats.get_requests, "GET requests for objects on S3."),
        ("records_moved_total", stats.records_moved, "Records that tuning has moved."),
        ("moved_bytes_total", stats.bytes_moved, "Bytes that tuning has moved."),
        ("cleaned_bytes_total", stats.bytes_cleaned, "Bytes that cleaning has copied."),
        ("samples_taken_total", stats.samples_taken, "Queries handed to tuning."),
        ("samples_dropped_total", stats.samples_dropped, "Queries that tuning had no room for."),
    ];
    for (name, value, help) in figures {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        describe(out, &format!("colocate_{name}"), kind, help)?;
        writeln!(out, "colocate_{name} {value}")?;
    }
    describe(out, "colocate_memory_bytes", "gauge", "The store's memory, by use.")?;
    for (part, bytes) in [
        ("table", stats.table_bytes),
        ("cache", stats.cache_bytes),
        ("tuning", stats.tuning_bytes),
        ("mailbox", stats.mailbox_bytes),
        ("snapshots", stats.snapshot_bytes),
        ("borrowed", stats.borrowed_bytes),
    ] {
        writeln!(out, "colocate_memory_bytes{{part=\"{part}\"}} {bytes}")?;
    }
    let name = "colocate_actor_busy_seconds_total";
    describe(out, name, "counter", "The time that each actor has worked.")?;
    for actor in &stats.actors {
        writeln!(out, "{name}{{actor=\"{}\"}} {}", actor.name, actor.busy_seconds)?;
    }
    describe(out, "colocate_actor_dead", "gauge", "1 for an actor that has died.")?;
    stats.actors.iter().try_for_each(|actor| {
        let is_dead = u8::from(actor.state == ActorState::Dead);
        writeln!(out, "colocate_actor_dead{{actor=\"{}\"}} {is_dead}", actor.name)
    })
}
