//! `/sparql`: the SPARQL 1.1 Protocol.

use std::io::Write;
use std::sync::Arc;

use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, web};

use super::body::BodyReservation;
use super::description;
use super::negotiate::{Accept, graph_content_type};
use super::pipe::Reply;
use super::query_log::Asked;
use super::refusal::Refusal;
use super::request::{Parameters, content_type, header_text, is_get, utf8};
use super::service::{Answer, Service};
use crate::rdf::{Query, QueryForm, QueryResultsFormat, ResultFormat, UpdateOptions};

/// A query or an update, however it was sent.
struct Operation {
    text: String,
    parameters: Parameters,
    base: String,
    held: Option<BodyReservation>,
}

pub(super) async fn handle(
    service: &Arc<Service>,
    request: &HttpRequest,
    payload: web::Payload,
) -> Answer {
    let mut parameters = Parameters::of_url(request)?;
    let held = match *request.method() {
        Method::GET | Method::HEAD => None,
        Method::POST => Some(read_body(service, request, payload, &mut parameters).await?),
        _ => return Err(Refusal::wrong_method("GET, HEAD, POST")),
    };
    let base = service.access.url(request, "/sparql");
    match (parameters.take("query")?, parameters.take("update")?) {
        (Some(text), None) => {
            query(service, request, Operation { text, parameters, base, held }).await
        }
        (None, Some(_)) if is_get(request) => Err(Refusal::wrong_method("POST")),
        (None, Some(text)) => {
            service.access.check_write(request)?;
            update(service, request, Operation { text, parameters, base, held }).await
        }
        (None, None) if is_get(request) && parameters.first_name().is_none() => {
            description::respond(&base, service.options.writable, Accept::of(request).graph()?)
        }
        (None, None) => Err(Refusal::bad_request("give a `query` or an `update` parameter")),
        (Some(_), Some(_)) => Err(Refusal::bad_request("give `query` or `update`, not both")),
    }
}

async fn read_body(
    service: &Service,
    request: &HttpRequest,
    payload: web::Payload,
    parameters: &mut Parameters,
) -> Result<BodyReservation, Refusal> {
    let name = match content_type(request)?.as_ref().map(|media_type| media_type.essence_str()) {
        Some("application/x-www-form-urlencoded") => None,
        Some("application/sparql-query") => Some("query"),
        Some("application/sparql-update") => Some("update"),
        _ => {
            return Err(Refusal::unsupported_body(
                "the Content-Type must be application/sparql-query, application/sparql-update \
                 or application/x-www-form-urlencoded",
            ));
        }
    };
    if name == Some("update") {
        // Now, so that one who may not write cannot make the server hold a large body.
        service.access.check_write(request)?;
    }
    let (body, held) = service.bodies.read(request, payload).await?;
    match name {
        Some(name) => parameters.add(name, utf8(body.into(), name)?),
        None => parameters.add_form(&body)?,
    }
    Ok(held)
}

fn wants_union(service: &Service, parameters: &mut Parameters) -> Result<bool, Refusal> {
    match parameters.take("union-default-graph")?.as_deref() {
        None => Ok(service.options.union_default_graph),
        Some("true" | "") => Ok(true),
        Some("false") => Ok(false),
        Some(_) => Err(Refusal::bad_request("`union-default-graph` must be `true` or `false`")),
    }
}

async fn query(service: &Arc<Service>, request: &HttpRequest, operation: Operation) -> Answer {
    let Operation { text, mut parameters, base, held } = operation;
    let union_default_graph = wants_union(service, &mut parameters)?;
    let default_graphs = parameters.iris("default-graph-uri")?;
    let named_graphs = parameters.iris("named-graph-uri")?;
    let asked = Asked { query: text, base, default_graphs, named_graphs, union_default_graph };
    let accept = Accept::of(request);
    let answer = service.read(request, move |service, reply| {
        let _held = held;
        let report = service.query(&asked, reply.cancel(), |query, options| {
            let format = choose_format(query, &accept, reply)?;
            let warnings = query.warnings();
            if !warnings.is_empty() {
                reply.header("colocate-warning", warnings.join("; ").escape_default());
            }
            if query.form() == QueryForm::Ask && format == QueryResultsFormat::Csv.into() {
                // The standard has no CSV for a boolean. Readers take the first line for the names
                // of the columns, and Jena needs this one.
                reply.write_all(b"_askResult\r\n")?;
            }
            Ok(service.database.write_results(query, options, format, &mut *reply)?)
        })?;
        reply.header("colocate-pages", report.reads.pages);
        Ok(())
    });
    answer.await
}

fn choose_format(
    query: &Query,
    accept: &Accept,
    reply: &mut Reply,
) -> Result<ResultFormat, Refusal> {
    if query.form().returns_graph() {
        let format = accept.graph()?;
        reply.header("content-type", graph_content_type(format));
        return Ok(format.into());
    }
    let format = accept.solutions()?;
    reply.header("content-type", format.media_type());
    Ok(format.into())
}

async fn update(service: &Arc<Service>, request: &HttpRequest, operation: Operation) -> Answer {
    let Operation { text, mut parameters, base, held } = operation;
    let union_default_graph = wants_union(service, &mut parameters)?;
    let default = parameters.iris("using-graph-uri")?;
    let named = parameters.iris("using-named-graph-uri")?;
    let id = header_text(request, "colocate-update-id").map(str::to_owned);
    let answer = service.write(move |service, reply| {
        let _held = held;
        let mut options = UpdateOptions::new().base_iri(base).allow_file_load(false);
        options.query = service
            .options
            .for_query()
            .union_default_graph(union_default_graph)
            .cancel(reply.cancel());
        // rdflib sends `CREATE GRAPH` each time that a program names a graph.
        options.creates_silently = true;
        if !(default.is_empty() && named.is_empty()) {
            options = options.using(default, named);
        }
        service.recent_updates.once(id.as_deref(), &text, || {
            service.database.execute_update(&text, &options).map(drop)
        })?;
        reply.status(StatusCode::NO_CONTENT);
        Ok(())
    });
    answer.await
}
