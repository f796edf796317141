//! The page at `/`, and the two paths that feed it.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Instant;

use actix_web::http::{Method, header};
use actix_web::{HttpRequest, HttpResponse, web};
use serde_json::json;

use super::pipe::Reply;
use super::refusal::Refusal;
use super::request::{is_get, utf8};
use super::service::{Answer, Service};
use crate::rdf::{Query, QueryForm, QueryResultsFormat, RdfFormat, ResultFormat};

const PAGE: &str = concat!(
    include_str!("page/page.html"),
    "<style>\n",
    include_str!("page/page.css"),
    "</style>\n<script>\n",
    include_str!("page/page.js"),
    "</script>\n",
);
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
                      connect-src 'self'; img-src data:; frame-ancestors 'none'";
const PREVIEW_ROWS: usize = 200;
const PREVIEW_BYTES: usize = 1 << 20;

pub(super) fn page(request: &HttpRequest) -> Answer {
    if !is_get(request) {
        return Err(Refusal::wrong_method("GET, HEAD"));
    }
    Ok(HttpResponse::Ok()
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
        .body(PAGE))
}

pub(super) async fn stats(service: &Arc<Service>, request: &HttpRequest) -> Answer {
    if !is_get(request) {
        return Err(Refusal::wrong_method("GET, HEAD"));
    }
    let answer = service.read(|service, reply| {
        let stats = json!({
            "quads": service.database.len()?,
            "writable": service.options.writable,
            "store": service.database.store().stats(),
            "locality": service.locality.periods(),
        });
        send_json(reply, &stats)
    });
    answer.await
}

/// Runs the query in the body to its end, and returns its first rows with what it read.
pub(super) async fn preview(
    service: &Arc<Service>,
    request: &HttpRequest,
    payload: web::Payload,
) -> Answer {
    if request.method() != Method::POST {
        return Err(Refusal::wrong_method("POST"));
    }
    let (body, held) = service.bodies.read(request, payload).await?;
    let base = service.access.url(request, "/sparql");
    let answer = service.read(move |service, reply| {
        let _held = held;
        let start = Instant::now();
        let query = Query::parse(&utf8(body.into(), "the query")?, Some(&base))?;
        let is_graph = query.form().returns_graph();
        let format: ResultFormat =
            if is_graph { RdfFormat::NTriples.into() } else { QueryResultsFormat::Tsv.into() };
        let (options, mut head) = (service.query_options(reply), Head::default());
        let report = service.database.write_results(&query, &options, format, &mut head)?;
        let elapsed = start.elapsed();
        service.locality.record(&report.reads);

        let text = head.into_text();
        let (columns, rows) = table(&text, query.form());
        let preview = json!({
            "columns": columns,
            "rows": rows,
            "total_rows": if matches!(query.form(), QueryForm::Ask) { 1 } else { report.rows },
            "ms": elapsed.as_secs_f64() * 1e3,
            "records": report.reads.records,
            "pages": report.reads.pages,
            "floor_pages": report.reads.floor_pages,
            "cache_misses": report.reads.cache_misses,
        });
        send_json(reply, &preview)
    });
    answer.await
}

fn send_json(reply: &mut Reply, value: &serde_json::Value) -> Result<(), Refusal> {
    reply.header("content-type", "application/json");
    reply.header("cache-control", "no-store");
    Ok(reply.write_all(value.to_string().as_bytes())?)
}

/// Splits TSV or N-Triples, which both escape the separators inside a term.
fn table(text: &str, form: QueryForm) -> (Vec<&str>, Vec<Vec<&str>>) {
    let mut lines = text.lines();
    if form.returns_graph() {
        let triples = lines.map(|line| line.trim_end_matches(" .").splitn(3, ' ').collect());
        return (vec!["subject", "predicate", "object"], triples.take(PREVIEW_ROWS).collect());
    }
    let header = if matches!(form, QueryForm::Ask) { Some("answer") } else { lines.next() };
    let rows = lines.map(|line| line.split('\t').collect()).take(PREVIEW_ROWS);
    (header.unwrap_or_default().split('\t').collect(), rows.collect())
}

/// Keeps the start of what is written to it.
#[derive(Default)]
struct Head(Vec<u8>);

impl Head {
    fn into_text(mut self) -> String {
        if self.0.len() == PREVIEW_BYTES {
            let whole_lines = self.0.iter().rposition(|&byte| byte == b'\n');
            self.0.truncate(whole_lines.map_or(0, |last| last + 1));
        }
        String::from_utf8_lossy(&self.0).into_owned()
    }
}

impl Write for Head {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.extend_from_slice(&bytes[..bytes.len().min(PREVIEW_BYTES - self.0.len())]);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
