//! What all requests share, and the way from a request to its handler and onto a thread.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use actix_web::body::{BodySize, MessageBody};
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{ConnectionType, Method, StatusCode, Version};
use actix_web::rt::time::timeout;
use actix_web::{HttpRequest, HttpResponse, web};

use super::access::Access;
use super::locality::Locality;
use super::monitor::{self, Traffic};
use super::pipe::{Reply, pipe};
use super::pool::Pool;
use super::refusal::Refusal;
use super::request::Bodies;
use super::{ServerOptions, console, graph_store, sparql};
use crate::rdf::{Database, QueryOptions};

pub(super) type Answer = Result<HttpResponse, Refusal>;

pub(super) struct Service {
    pub database: Database,
    pub options: ServerOptions,
    pub access: Access,
    pub bodies: Bodies,
    pub locality: Locality,
    pub traffic: Traffic,
    readers: Pool,
    /// Apart from the readers, because writes wait for one another and would take every thread.
    writer: Pool,
}

impl Service {
    pub fn new(
        database: Database,
        options: ServerOptions,
        address: SocketAddr,
    ) -> io::Result<Self> {
        Ok(Self {
            database,
            access: Access::new(&options, address),
            bodies: Bodies::new(&options),
            locality: Locality::default(),
            traffic: Traffic::default(),
            readers: Pool::new("queries", options.concurrent, options.waiting)?,
            writer: Pool::new("writes", 1, options.waiting)?,
            options,
        })
    }

    pub fn join(&self) {
        self.readers.join();
        self.writer.join();
    }

    pub fn query_options(&self, reply: &Reply) -> QueryOptions {
        QueryOptions::new()
            .timeout(self.options.timeout)
            .memory_bytes(self.options.memory_bytes)
            .cancel(reply.cancel())
    }

    pub async fn read(self: &Arc<Self>, work: impl Work) -> Answer {
        self.run(&self.readers, work).await
    }

    /// The caller has checked [`Access::check_write`].
    pub async fn write(self: &Arc<Self>, work: impl Work) -> Answer {
        self.run(&self.writer, work).await
    }

    async fn run(self: &Arc<Self>, pool: &Pool, work: impl Work) -> Answer {
        let limit = self.options.timeout;
        let turn = pool.turn(limit).await?;
        let (mut reply, outlet) = pipe(Instant::now() + limit);
        let service = self.clone();
        pool.run(turn, move || {
            let outcome = work(&service, &mut reply);
            reply
                .end(outcome.map_err(|r| if r.is_timeout() { Refusal::timeout(limit) } else { r }));
        });
        if timeout(limit, outlet.ready()).await.is_err() {
            outlet.cancel();
            // A write may be past stopping, and the client must hear what really happened.
            outlet.ready().await;
        }
        outlet.into_response()
    }
}

/// The part of a request that runs on a pool's thread.
pub(super) trait Work:
    FnOnce(&Service, &mut Reply) -> Result<(), Refusal> + Send + 'static
{
}

impl<F: FnOnce(&Service, &mut Reply) -> Result<(), Refusal> + Send + 'static> Work for F {}

pub(super) async fn route(
    service: web::Data<Service>,
    request: HttpRequest,
    body: web::Payload,
) -> HttpResponse {
    let started = Instant::now();
    let answer = dispatch(&service, &request, body).await;
    let mut response = answer.unwrap_or_else(Refusal::into_response);
    let (path, status, time) = (request.path(), response.status(), started.elapsed());
    service.traffic.record(path, status, time);
    tracing::debug!(method = %request.method(), path, status = status.as_u16(), ?time, "answered");
    if request.version() < Version::HTTP_11 && response.body().size() == BodySize::Stream {
        // HTTP/1.0 has no chunks: the end of the connection is the end of the body.
        response.head_mut().no_chunking(true);
        response.head_mut().set_connection_type(ConnectionType::Close);
    }
    let headers = response.headers_mut();
    // Results and refusals quote what users wrote; a browser must never take that for a page.
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::VARY, HeaderValue::from_static("Accept, Origin"));
    service.access.share(&request, headers);
    response
}

async fn dispatch(service: &Arc<Service>, request: &HttpRequest, body: web::Payload) -> Answer {
    service.access.check_host(request)?;
    if request.method() == Method::OPTIONS {
        return Ok(HttpResponse::NoContent().finish());
    }
    match request.path() {
        "/sparql" | "/sparql/" => sparql::handle(service, request, body).await,
        "/" => console::page(request),
        "/stats" => console::stats(service, request).await,
        "/health" | "/healthz" => monitor::health(service, request),
        "/metrics" => monitor::metrics(service, request),
        "/vocabulary" => console::vocabulary(service, request).await,
        "/preview" => console::preview(service, request, body).await,
        path if path == "/store" || path.starts_with("/store/") => {
            graph_store::handle(service, request, body).await
        }
        _ => Err(Refusal::new(
            StatusCode::NOT_FOUND,
            "no such path: send SPARQL to /sparql, and graphs to /store",
        )),
    }
}
