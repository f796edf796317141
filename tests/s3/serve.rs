//! `colocate rdf serve` on a bucket.

#[allow(dead_code)]
#[path = "../server/http.rs"]
mod http;
#[allow(dead_code)]
#[path = "../server/shell.rs"]
mod shell;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::{proxy, seaweed};
use http::Request;

struct Server {
    _process: shell::Serving,
    address: SocketAddr,
}

impl Server {
    fn start(url: &str, options: &[&str]) -> Self {
        Self::through(seaweed::address(), url, options)
    }

    fn through(s3: SocketAddr, url: &str, options: &[&str]) -> Self {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_colocate"));
        command.args(["rdf", "serve", url, "--bind", "127.0.0.1:0"]).args(options);
        command.env_clear().envs(seaweed::settings(s3));
        let (_process, address) = shell::listen(&mut command);
        Self { _process, address }
    }

    fn post(&self, kind: &str, text: String) -> http::Response {
        let request = Request::new("POST", "/sparql").header("accept", "text/csv");
        let request = request.header("content-type", &format!("application/sparql-{kind}"));
        request.body(text).send(self.address)
    }

    fn insert(&self, number: u32) -> u16 {
        self.post("update", format!("INSERT DATA {{ <urn:a> <urn:b> {number} }}")).status
    }

    fn numbers(&self) -> Vec<u32> {
        let rows = self.post("query", "SELECT ?n { <urn:a> <urn:b> ?n } ORDER BY ?n".into());
        assert_eq!(rows.status, 200, "{}", rows.text());
        rows.text().lines().skip(1).map(|line| line.parse().unwrap()).collect()
    }
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn only_a_writable_server_ousts_a_writer_and_a_failed_update_is_never_seen() {
    let url = seaweed::fresh_url();
    let first = Server::start(&url, &["--writable"]);
    assert_eq!(first.insert(1), 204);
    let follower = Server::start(&url, &[]);
    assert_eq!(follower.numbers(), [1]);
    assert_eq!(first.insert(2), 204);

    let second = Server::start(&url, &["--writable"]);
    assert!(first.insert(3) >= 500);
    assert_eq!(first.numbers(), [1, 2]);
    assert_eq!(Request::new("GET", "/health").send(first.address).status, 503);
    assert_eq!(second.insert(4), 204);
    assert_eq!(second.numbers(), [1, 2, 4]);
}

/// Only puts fail, so that an update gets as far as its upload. They get a refusal, which the client
/// does not spend 20 seconds of tries on.
#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn a_server_takes_updates_again_after_an_outage() {
    let (url, is_down) = (seaweed::fresh_url(), Arc::new(AtomicBool::new(false)));
    let down = is_down.clone();
    let s3 = proxy::serve(move |request| {
        match down.load(Ordering::SeqCst) && request.head.starts_with("PUT") {
            true => proxy::refusal(400, "ExpiredToken", ""),
            false => request.forward(),
        }
    });
    let server = Server::through(s3, &url, &["--writable"]);
    assert_eq!(server.insert(1), 204);
    is_down.store(true, Ordering::SeqCst);
    assert!(server.insert(2) >= 500 && server.insert(3) >= 500);

    is_down.store(false, Ordering::SeqCst);
    assert_eq!(server.insert(4), 204);
    assert_eq!(Request::new("GET", "/health").send(server.address).status, 200);
    let numbers = server.numbers();
    assert!(numbers == [1, 4] || numbers == [1, 2, 4], "{numbers:?}");
    assert_eq!(Server::start(&url, &[]).numbers(), numbers);
}
