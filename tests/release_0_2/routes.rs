//! The routes that release 0.2.0 added to the server, and its metrics.

use std::io::{Read, Write};
use std::net::TcpStream;

use colocate::rdf::Database;
use colocate::rdf::server::ServerOptions;

#[test]
fn the_server_still_has_its_routes_and_metrics() {
    let server = ServerOptions::new().start(Database::in_memory(), "127.0.0.1:0").unwrap();
    let get = |path: &str| {
        let (address, mut answer) = (server.address(), String::new());
        let mut stream = TcpStream::connect(address).unwrap();
        write!(stream, "GET {path} HTTP/1.1\r\nhost: {address}\r\nconnection: close\r\n\r\n")
            .unwrap();
        stream.read_to_string(&mut answer).unwrap();
        assert!(answer.starts_with("HTTP/1.1 200"), "{path}: {answer}");
        answer
    };
    assert!(get("/health").ends_with("ok\n") && get("/healthz").ends_with("ok\n"));
    get("/vocabulary");
    let metrics = get("/metrics");
    for name in include_str!("metrics.txt").lines() {
        assert!(metrics.contains(&format!("# TYPE {name}\n")), "{name} has gone");
    }
    server.stop().unwrap();
}
