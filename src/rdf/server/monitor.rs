//! `/metrics` and `/health`. Both answer on the network thread, so that a server whose query
//! threads are all busy can still be watched.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::time::Duration;

use actix_web::http::{StatusCode, header};
use actix_web::{HttpRequest, HttpResponse};

use super::refusal::Refusal;
use super::request::is_get;
use super::service::{Answer, Service};
use crate::Stats;
use crate::locks::Mutex;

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
        writeln!(out, "# HELP {name} Requests answered.\n# TYPE {name} counter")?;
        for (route, counts) in &routes {
            for (status, count) in &counts.by_status {
                writeln!(out, "{name}{{route=\"{route}\",status=\"{status}\"}} {count}")?;
            }
        }
        let name = "colocate_http_response_seconds";
        writeln!(out, "# HELP {name} The time until a response started.\n# TYPE {name} histogram")?;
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
        Some(fault) if is_get(request) => {
            // A load balancer has no token, and may learn the status alone.
            let reason = service
                .access
                .check_read(request)
                .map_or("the store has failed".into(), |()| fault);
            Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, reason))
        }
        _ => text(request, "text/plain; charset=utf-8", "ok\n".to_owned()),
    }
}

pub(super) fn metrics(service: &Service, request: &HttpRequest) -> Answer {
    let mut out = service.database.store().stats().to_prometheus();
    service.traffic.write(&mut out).map_err(|error| Refusal::internal(error.to_string()))?;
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
