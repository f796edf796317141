//! `/sparql`: the SPARQL 1.1 Protocol.

use std::sync::Arc;

use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, web};

use super::description;
use super::negotiate::{Accept, graph_content_type};
use super::refusal::Refusal;
use super::request::{BodyReservation, Parameters, content_type, is_get, utf8};
use super::service::{Answer, Service};
use crate::rdf::{Query, ResultFormat, UpdateOptions};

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
            query(service, Accept::of(request), Operation { text, parameters, base, held }).await
        }
        (None, Some(_)) if is_get(request) => Err(Refusal::wrong_method("POST")),
        (None, Some(text)) => {
            service.access.check_write(request)?;
            update(service, Operation { text, parameters, base, held }).await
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
    let (body, held) = service.bodies.read(request, payload).await?;
    match name {
        Some(name) => parameters.add(name, utf8(body.into(), name)?),
        None => parameters.add_form(&body)?,
    }
    Ok(held)
}

async fn query(service: &Arc<Service>, accept: Accept, operation: Operation) -> Answer {
    let Operation { text, parameters, base, held } = operation;
    let default = parameters.iris("default-graph-uri")?;
    let named = parameters.iris("named-graph-uri")?;
    let answer = service.read(move |service, reply| {
        let _held = held;
        let query = Query::parse(&text, Some(&base))?;
        let format = if query.form().returns_graph() {
            let format = accept.graph()?;
            reply.header("content-type", graph_content_type(format));
            ResultFormat::from(format)
        } else {
            let format = accept.solutions()?;
            reply.header("content-type", format.media_type());
            ResultFormat::from(format)
        };
        let mut options = service.query_options(reply);
        if !(default.is_empty() && named.is_empty()) {
            options = options.dataset(default, named);
        }
        let report = service.database.write_results(&query, &options, format, &mut *reply)?;
        service.locality.record(&report.reads);
        reply.header("colocate-pages", report.reads.pages);
        Ok(())
    });
    answer.await
}

async fn update(service: &Arc<Service>, operation: Operation) -> Answer {
    let Operation { text, parameters, base, held } = operation;
    let default = parameters.iris("using-graph-uri")?;
    let named = parameters.iris("using-named-graph-uri")?;
    let answer = service.write(move |service, reply| {
        let _held = held;
        let mut options = UpdateOptions::new()
            .base_iri(base)
            .allow_file_load(false)
            .timeout(service.options.timeout)
            .memory_bytes(service.options.memory_bytes)
            .cancel(reply.cancel());
        if !(default.is_empty() && named.is_empty()) {
            options = options.using(default, named);
        }
        service.database.execute_update(&text, &options)?;
        reply.status(StatusCode::NO_CONTENT);
        Ok(())
    });
    answer.await
}
