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

use super::access::AccessRules;
use super::body::Bodies;
use super::departure::Departure;
use super::locality::Locality;
use super::monitor::{self, Traffic};
use super::pipe::{Reply, pipe};
use super::pool::Pool;
use super::query_log::{Asked, RequestLog};
use super::recent_updates::RecentUpdates;
use super::refusal::Refusal;
use super::{ServerOptions, coding, console, graph_store, sparql};
use crate::rdf::{Cancel, Database, Query, QueryOptions, Report};

pub(super) type Answer = Result<HttpResponse, Refusal>;

pub(super) struct Service {
    pub database: Database,
    pub options: ServerOptions,
    pub access: AccessRules,
    pub bodies: Bodies,
    pub locality: Locality,
    pub traffic: Traffic,
    pub recent_updates: RecentUpdates,
    query_log: Option<RequestLog>,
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
            access: AccessRules::new(&options, address),
            bodies: Bodies::new(&options),
            locality: Locality::default(),
            traffic: Traffic::default(),
            recent_updates: RecentUpdates::default(),
            query_log: options.query_log.as_deref().map(RequestLog::open).transpose()?,
            readers: Pool::new("queries", options.concurrent, options.waiting)?,
            writer: Pool::new("writes", 1, options.waiting)?,
            options,
        })
    }

    pub fn join(&self) {
        self.readers.join();
        self.writer.join();
    }

    /// Parses a query, has `answer` run it, and notes what it cost.
    pub fn query(
        &self,
        asked: &Asked,
        cancel: Cancel,
        answer: impl FnOnce(&Query, &QueryOptions) -> Result<Report, Refusal>,
    ) -> Result<Report, Refusal> {
        let started = Instant::now();
        let mut options =
            self.options.for_query().union_default_graph(asked.union_default_graph).cancel(cancel);
        if !(asked.default_graphs.is_empty() && asked.named_graphs.is_empty()) {
            options = options.dataset(asked.default_graphs.clone(), asked.named_graphs.clone());
        }
        let query = Query::parse(&asked.query, Some(&asked.base)).map_err(Refusal::from);
        let outcome = query.and_then(|query| answer(&query, &options));
        if let Some(log) = &self.query_log {
            log.record(asked, started.elapsed(), &outcome);
        }
        outcome.inspect(|report| self.locality.record(&report.reads))
    }

    pub async fn read(self: &Arc<Self>, request: &HttpRequest, work: impl Work) -> Answer {
        self.run(&self.readers, coding::accepts_gzip(request), work).await
    }

    /// The caller has checked [`AccessRules::check_write`].
    pub async fn write(self: &Arc<Self>, work: impl Work) -> Answer {
        self.run(&self.writer, false, work).await
    }

    async fn run(self: &Arc<Self>, pool: &Pool, may_compress: bool, work: impl Work) -> Answer {
        let limit = self.options.timeout;
        let turn = pool.turn(limit).await?;
        let (mut reply, outlet) = pipe(Instant::now() + limit, may_compress);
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
    let answer = async {
        let mut answer = dispatch(&service, &request, body).await;
        if coding::accepts_gzip(&request) {
            answer = answer.and_then(coding::compress);
        }
        answer.unwrap_or_else(Refusal::into_response)
    };
    let Some(mut response) = Departure::of(&request).before(answer).await else {
        return HttpResponse::RequestTimeout().force_close().finish();
    };
    let (path, status, time) = (request.path(), response.status(), started.elapsed());
    service.traffic.record(path, status, time);
    tracing::debug!(method = %request.method(), path, status = status.as_u16(), ?time, "answered");
    if request.version() < Version::HTTP_11 && response.body().size() == BodySize::Stream {
        // HTTP/1.0 has no chunks: the end of the connection is the end of the body.
        response.head_mut().no_chunking(true);
        response.head_mut().set_connection_type(ConnectionType::Close);
    }
    if request.head().connection_type() == ConnectionType::Upgrade {
        // Java offers to upgrade to HTTP/2. actix closes the connection after any such request, and
        // a client that is not told so sends its next one into the closed socket.
        response.head_mut().set_connection_type(ConnectionType::Close);
    }
    let headers = response.headers_mut();
    // Results and refusals quote what users wrote; a browser must never take that for a page.
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::VARY, HeaderValue::from_static("Accept, Accept-Encoding, Origin"));
    service.access.share(&request, headers);
    response
}

async fn dispatch(service: &Arc<Service>, request: &HttpRequest, body: web::Payload) -> Answer {
    service.access.check_host(request)?;
    if request.method() == Method::OPTIONS {
        return Ok(HttpResponse::NoContent().finish());
    }
    // These need no token. The page is the same for every store, and is where the token is asked for.
    match request.path() {
        "/" => return console::page(service, request),
        "/health" | "/healthz" => return monitor::health(service, request),
        _ => service.access.check_read(request)?,
    }
    match request.path() {
        "/sparql" | "/sparql/" => sparql::handle(service, request, body).await,
        "/stats" => console::stats(service, request).await,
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
