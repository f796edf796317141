//! `/store`: the SPARQL 1.1 Graph Store Protocol.

use std::convert::Infallible;
use std::io::{BufWriter, Cursor, Write};
use std::sync::Arc;

use actix_web::http::{Method, StatusCode};
use actix_web::mime::{self, Mime};
use actix_web::{HttpRequest, HttpResponse, web};
use bytes::Bytes;
use oxrdf::{BlankNode, GraphName};
use oxrdfio::RdfFormat;

use super::negotiate::{Accept, graph_content_type};
use super::refusal::Refusal;
use super::request::{Parameters, content_type, iri, is_get};
use super::service::{Answer, Service};
use crate::input;
use crate::rdf::budget::Budget;
use crate::rdf::{LoadOptions, Source};

pub(super) async fn handle(
    service: &Arc<Service>,
    request: &HttpRequest,
    payload: web::Payload,
) -> Answer {
    let graph = target(service, request)?;
    if is_get(request) {
        return get(service, request, graph).await;
    }
    if ![Method::PUT, Method::POST, Method::DELETE].contains(request.method()) {
        return Err(Refusal::wrong_method("GET, HEAD, PUT, POST, DELETE"));
    }
    service.access.check_write(request)?;
    match (request.method(), graph) {
        (&Method::DELETE, Some(graph)) => delete(service, graph).await,
        (&Method::DELETE, None) => {
            Err(Refusal::bad_request("name a graph with ?graph=IRI or ?default"))
        }
        (_, graph) => upload(service, request, payload, graph).await,
    }
}

/// `None` is the dataset as a whole.
fn target(service: &Service, request: &HttpRequest) -> Result<Option<GraphName>, Refusal> {
    let mut parameters = Parameters::of_url(request)?;
    let is_direct = !matches!(request.path(), "/store" | "/store/");
    match (parameters.take("graph")?, parameters.take("default")?, is_direct) {
        (Some(name), None, false) => Ok(Some(iri("graph", &name)?.into())),
        (None, Some(_), false) => Ok(Some(GraphName::DefaultGraph)),
        (None, None, true) => {
            Ok(Some(iri("the URL", &service.access.url(request, request.path()))?.into()))
        }
        // A misspelt parameter must not turn a request for one graph into one for the dataset.
        (None, None, false) => parameters.first_name().map_or(Ok(None), |name| {
            Err(Refusal::bad_request(format!("unknown parameter {name:?}: use graph or default")))
        }),
        _ => Err(Refusal::bad_request("name the graph once: by ?graph=IRI, ?default or the path")),
    }
}

fn no_such_graph(graph: &GraphName) -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, format!("there is no graph {graph}"))
}

async fn get(service: &Arc<Service>, request: &HttpRequest, graph: Option<GraphName>) -> Answer {
    let accept = Accept::of(request);
    let format = if graph.is_some() { accept.graph()? } else { accept.dataset()? };
    let answer = service.read(request, move |service, reply| {
        if let Some(graph) = &graph
            && !service.database.contains_graph(graph.as_ref())?
        {
            return Err(no_such_graph(graph));
        }
        reply.header("content-type", graph_content_type(format));
        let mut out = BufWriter::new(reply);
        service.database.dump(graph.as_ref().map(GraphName::as_ref), format, &mut out)?;
        Ok(out.flush()?)
    });
    answer.await
}

async fn delete(service: &Arc<Service>, graph: GraphName) -> Answer {
    let answer = service.write(move |service, reply| {
        reply.status(StatusCode::NO_CONTENT);
        let budget = Budget::unlimited(Some(reply.cancel()));
        let existed = service.database.drop_graph_within(graph.as_ref(), &budget)?;
        if existed { Ok(()) } else { Err(no_such_graph(&graph)) }
    });
    answer.await
}

async fn upload(
    service: &Arc<Service>,
    request: &HttpRequest,
    payload: web::Payload,
    mut graph: Option<GraphName>,
) -> Answer {
    let media_type = content_type(request)?;
    let (body, held) = service.bodies.read(request, payload).await?;
    let (is_put, is_empty) = (request.method() == Method::PUT, body.is_empty());
    if is_empty && !is_put {
        return Ok(HttpResponse::NoContent().finish());
    }
    let documents = match &media_type {
        Some(form) if form.type_() == mime::MULTIPART => parts(form, body).await?,
        Some(given) => {
            vec![Document { name: "the body".into(), format: format(Some(given))?, body }]
        }
        // The protocol's default.
        None => {
            let name = "the body, read as RDF/XML for want of a Content-Type".into();
            vec![Document { name, format: RdfFormat::RdfXml, body }]
        }
    };

    let has_quads = documents.iter().any(|document| document.format.supports_datasets());
    // A graph's name or a file that was forgotten must not empty the whole store.
    if is_put && graph.is_none() && (is_empty || !has_quads) {
        return Err(Refusal::bad_request(
            "name a graph with ?graph=IRI or ?default, or replace the dataset with N-Quads, TriG or JSON-LD",
        ));
    }
    // Triples posted to the store itself make a new graph; quads already say where they go.
    let mut location = None;
    if graph.is_none() && !has_quads {
        let url = service.access.url(request, &format!("/store/{}", BlankNode::default().as_str()));
        graph = Some(iri("the URL", &url)?.into());
        location = Some(url);
    }
    let base = match &graph {
        Some(GraphName::NamedNode(name)) => name.as_str().to_owned(),
        _ => service.access.url(request, "/store"),
    };
    let mut options = LoadOptions::new().base_iri(base).memory_bytes(service.options.memory_bytes);
    options = service.options.temp_dir.iter().fold(options, LoadOptions::temp_dir);
    match graph {
        Some(graph) => options = options.graph(graph).triples_only(true).replace(is_put),
        None => options.replaces_dataset = is_put,
    }

    let answer = service.write(move |service, reply| {
        let _held = held;
        let sources = documents.into_iter().map(|document| {
            Source::reader(document.name, document.format, Cursor::new(document.body))
        });
        let report = service.database.load(sources, &options.cancel(reply.cancel()))?;
        reply.status(if report.created_graph {
            StatusCode::CREATED
        } else {
            StatusCode::NO_CONTENT
        });
        if report.unmapped_keys + report.ill_formed > 0 {
            let (keys, statements) = (report.unmapped_keys, report.ill_formed);
            let warning = format!("left out of the JSON-LD: {keys} unmapped keys and {statements} ill-formed statements");
            reply.header("colocate-warning", warning);
        }
        if let Some(location) = location {
            reply.header("location", location);
        }
        Ok(())
    });
    answer.await
}

struct Document {
    name: String,
    format: RdfFormat,
    body: Bytes,
}

fn format(media_type: Option<&Mime>) -> Result<RdfFormat, Refusal> {
    media_type.and_then(|known| RdfFormat::from_media_type(known.essence_str())).ok_or_else(|| {
        Refusal::unsupported_body(
            "the Content-Type must be text/turtle, application/n-triples, application/n-quads, \
             application/trig, application/rdf+xml, application/ld+json or multipart/form-data",
        )
    })
}

async fn parts(form: &Mime, body: Bytes) -> Result<Vec<Document>, Refusal> {
    let malformed = |cause| Refusal::bad_request(format!("the multipart body: {cause}"));
    let boundary = multer::parse_boundary(form).map_err(malformed)?;
    let chunks = futures_util::stream::iter([Ok::<_, Infallible>(body)]);
    let mut form = multer::Multipart::new(chunks, boundary);
    let mut documents = Vec::new();
    while let Some(part) = form.next_field().await.map_err(malformed)? {
        let name = part.file_name().or(part.name()).unwrap_or("a part").to_owned();
        // Browsers and curl guess a file's type, often as plain text or bytes; its name knows better.
        let by_name = input::format_extension(&name).and_then(|e| RdfFormat::from_extension(&e));
        let is_vague = part.content_type().is_none_or(|given| given.subtype() == mime::PLAIN);
        let format = match (format(part.content_type()), by_name) {
            (Ok(_), Some(by_name)) if is_vague => by_name,
            (Err(_), Some(by_name)) => by_name,
            (by_type, _) => by_type?,
        };
        documents.push(Document { name, format, body: part.bytes().await.map_err(malformed)? });
    }
    Ok(documents)
}
