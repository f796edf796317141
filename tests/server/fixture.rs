//! A server on loopback with a little data, and requests for it.

use std::net::SocketAddr;

use colocate::rdf::Database;
use colocate::rdf::server::{Server, ServerOptions};
use oxrdf::{GraphName, Literal, NamedNode, Quad};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::http::{Request, Response};

pub const TRIPLES: u64 = 1000;
pub const INSERT: &str = "INSERT DATA { <urn:a> <urn:b> <urn:c> }";
/// A million million rows.
pub const ENDLESS: &str =
    "SELECT * { ?a <urn:n> ?b . ?c <urn:n> ?d . ?e <urn:n> ?f . ?g <urn:n> ?h }";
/// As much work, with nothing to send meanwhile.
pub const SILENT: &str = "ASK { ?a <urn:n> ?b . ?c <urn:n> ?d . ?e <urn:n> ?f . ?g <urn:n> ?h FILTER(?b + ?d + ?f + ?h < 0) }";

pub struct Site {
    pub server: Server,
    pub database: Database,
}

impl Site {
    /// Holds `<urn:i> <urn:n> i` for each `i` below [`TRIPLES`].
    pub fn new(options: ServerOptions) -> Self {
        let database = Database::in_memory();
        let node = |name: &str| NamedNode::new(format!("urn:{name}")).unwrap();
        let quad = |i: u64| {
            Quad::new(node(&i.to_string()), node("n"), Literal::from(i), GraphName::DefaultGraph)
        };
        database.insert((0..TRIPLES).map(quad)).unwrap();
        Self { server: options.start(database.clone(), "127.0.0.1:0").unwrap(), database }
    }

    pub fn writable() -> Self {
        Self::new(ServerOptions::new().writable(true))
    }

    pub fn address(&self) -> SocketAddr {
        self.server.address()
    }

    pub fn send(&self, request: Request) -> Response {
        request.send(self.address())
    }

    #[track_caller]
    pub fn expect(&self, request: Request, status: u16, words: &str) -> Response {
        let response = self.send(request);
        assert_eq!(response.status, status, "{}", response.text());
        assert!(response.text().contains(words), "no {words:?} in {:?}", response.text());
        response
    }

    #[track_caller]
    pub fn assert_unchanged(&self) {
        assert_eq!(self.database.len().unwrap(), TRIPLES);
    }
}

pub fn get(query: &str) -> Request {
    Request::new("GET", &format!("/sparql?query={}", utf8_percent_encode(query, NON_ALPHANUMERIC)))
}

pub fn with_body(method: &str, path: &str, media_type: &str, body: impl Into<Vec<u8>>) -> Request {
    Request::new(method, path).header("content-type", media_type).body(body)
}

pub fn query(text: &str) -> Request {
    with_body("POST", "/sparql", "application/sparql-query", text)
}

pub fn update(text: &str) -> Request {
    with_body("POST", "/sparql", "application/sparql-update", text)
}
