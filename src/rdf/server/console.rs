//! The page at `/`, and the paths that feed it.

use std::io::Write;
use std::sync::Arc;
use std::time::Instant;

use actix_web::http::{Method, header};
use actix_web::{HttpRequest, HttpResponse, web};
use serde_json::json;

use super::excerpt::Excerpt;
use super::pipe::Reply;
use super::query_log::Asked;
use super::refusal::Refusal;
use super::request::{Parameters, is_get, utf8};
use super::service::{Answer, Service};
use super::vocabulary::Vocabulary;
use crate::rdf::{QueryForm, QueryResultsFormat, RdfFormat, ResultFormat};

const MARKUP: &str = concat!(
    include_str!("page/page.html"),
    "<style>\n",
    include_str!("page/page.css"),
    "</style>\n"
);
/// Tells the script, before it writes its first query, that the default graph has every triple.
const UNION_MARK: &str = "<template id=\"union-default-graph\"></template>\n";
const SCRIPT: &str = concat!(
    "<script>\n",
    include_str!("page/common.js"),
    include_str!("page/server.js"),
    include_str!("page/syntax.js"),
    include_str!("page/editor.js"),
    include_str!("page/vocabulary.js"),
    include_str!("page/completion.js"),
    include_str!("page/tabs.js"),
    include_str!("page/links.js"),
    include_str!("page/results.js"),
    include_str!("page/chart.js"),
    include_str!("page/page.js"),
    "</script>\n",
);
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
                      connect-src 'self'; img-src data:; frame-ancestors 'none'";

pub(super) fn page(service: &Service, request: &HttpRequest) -> Answer {
    if !is_get(request) {
        return Err(Refusal::wrong_method("GET, HEAD"));
    }
    let mark = if service.options.union_default_graph { UNION_MARK } else { "" };
    Ok(HttpResponse::Ok()
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
        .body([MARKUP, mark, SCRIPT].concat()))
}

pub(super) async fn stats(service: &Arc<Service>, request: &HttpRequest) -> Answer {
    if !is_get(request) {
        return Err(Refusal::wrong_method("GET, HEAD"));
    }
    let answer = service.read(request, |service, reply| {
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

pub(super) async fn vocabulary(service: &Arc<Service>, request: &HttpRequest) -> Answer {
    if !is_get(request) {
        return Err(Refusal::wrong_method("GET, HEAD"));
    }
    service
        .read(request, |service, reply| {
            send_json(reply, &json!(Vocabulary::of(&service.database)?))
        })
        .await
}

/// Runs the query in the body to its end, and returns some rows from `offset` on, with what it read.
pub(super) async fn preview(
    service: &Arc<Service>,
    request: &HttpRequest,
    payload: web::Payload,
) -> Answer {
    if request.method() != Method::POST {
        return Err(Refusal::wrong_method("POST"));
    }
    let offset =
        Parameters::of_url(request)?.take("offset")?.map_or(Ok(0), |text| text.parse::<u64>());
    let offset = offset.map_err(|_| Refusal::bad_request("`offset` must be a number of rows"))?;
    let (body, held) = service.bodies.read(request, payload).await?;
    let base = service.access.url(request, "/sparql");
    let answer = service.read(request, move |service, reply| {
        let _held = held;
        let (default_graphs, named_graphs) = Default::default();
        let (query, union_default_graph) =
            (utf8(body.into(), "the query")?, service.options.union_default_graph);
        let asked = Asked { query, base, default_graphs, named_graphs, union_default_graph };
        let (start, mut preview) = (Instant::now(), json!({}));
        service.query(&asked, reply.cancel(), |query, options| {
            let is_graph = query.form().returns_graph();
            let format: ResultFormat =
                if is_graph { RdfFormat::NTriples.into() } else { QueryResultsFormat::Tsv.into() };
            let mut excerpt = Excerpt::new(query.form(), offset);
            let report = service.database.write_results(query, options, format, &mut excerpt)?;
            let elapsed = start.elapsed();
            excerpt.finish();
            preview = json!({
                "columns": excerpt.columns.unwrap_or_default(),
                "rows": excerpt.rows,
                "warnings": query.warnings(),
                "offset": offset,
                "is_graph": is_graph,
                "total_rows": if matches!(query.form(), QueryForm::Ask) { 1 } else { report.rows },
                "ms": elapsed.as_secs_f64() * 1e3,
                "records": report.reads.records,
                "pages": report.reads.pages,
                "floor_pages": report.reads.floor_pages,
                "cache_misses": report.reads.cache_misses,
            });
            Ok(report)
        })?;
        send_json(reply, &preview)
    });
    answer.await
}

fn send_json(reply: &mut Reply, value: &serde_json::Value) -> Result<(), Refusal> {
    reply.header("content-type", "application/json");
    reply.header("cache-control", "no-store");
    Ok(reply.write_all(value.to_string().as_bytes())?)
}
