//! What the server refuses to do, and for whom.

use std::io::ErrorKind;
use std::net::TcpListener;

use colocate::rdf::server::ServerOptions;

use crate::fixture::{INSERT, Site, TRIPLES, get, query, update, with_body};
use crate::http::Request;

fn writes() -> [Request; 5] {
    let triple = "<urn:a> <urn:b> <urn:c> .";
    [
        update(INSERT),
        with_body("POST", "/sparql", "application/x-www-form-urlencoded", "update=CLEAR+ALL"),
        with_body("POST", "/store?default", "text/plain", triple),
        with_body("PUT", "/store?default", "text/turtle", triple),
        Request::new("DELETE", "/store?default"),
    ]
}

#[test]
fn it_is_read_only_unless_told_otherwise() {
    let site = Site::new(ServerOptions::new());
    for write in writes() {
        site.expect(write, 403, "--writable");
    }
    site.expect(query(INSERT), 400, "");
    site.expect(Request::new("POST", "/preview").body(INSERT), 400, "");
    site.assert_unchanged();
}

#[test]
fn another_origin_cannot_write_even_if_it_may_read() {
    let site = Site::new(ServerOptions::new().writable(true).allow_origin("*"));
    for (name, value) in [
        ("origin", "https://elsewhere.example"),
        ("origin", "http://127.0.0.1:1"),
        ("origin", "null"),
        ("sec-fetch-site", "cross-site"),
    ] {
        for write in writes() {
            site.expect(write.header(name, value), 403, "another origin");
        }
    }
    site.assert_unchanged();
    site.expect(update(INSERT).header("origin", &format!("http://{}", site.address())), 204, "");
    assert_eq!(site.database.len().unwrap(), TRIPLES + 1);
}

#[test]
fn results_are_shared_with_the_listed_origins_alone() {
    let site = Site::new(ServerOptions::new().allow_origin("https://app.example/"));
    for (origin, shared) in [("https://app.example", true), ("https://app.example.org", false)] {
        for request in [get("ASK {}"), Request::new("OPTIONS", "/sparql")] {
            let response = site.send(request.header("origin", origin));
            assert_eq!(response.header("access-control-allow-origin"), shared.then_some(origin));
        }
    }
}

#[test]
fn a_loopback_server_answers_to_trusted_names_alone() {
    let site = Site::new(ServerOptions::new().allow_host("Data.example"));
    for host in ["localhost:7878", "[::1]:7878", "127.0.0.1", "data.EXAMPLE:443"] {
        site.expect(get("ASK {}").header("host", host), 200, "true");
    }
    site.expect(get("ASK {}").header("host", "other.example"), 403, "--allow-host other.example");
    let plain = Site::new(ServerOptions::new());
    plain.expect(get("ASK {}").header("host", "localhost.example"), 403, "--allow-host");
}

#[test]
fn no_request_makes_it_read_a_file_or_call_out() {
    let site = Site::writable();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("private.nt");
    std::fs::write(&path, "<urn:private> <urn:private> <urn:private> .\n").unwrap();
    let bystander = TcpListener::bind("127.0.0.1:0").unwrap();
    bystander.set_nonblocking(true).unwrap();

    let remote = format!("http://{}/data", bystander.local_addr().unwrap());
    for url in [format!("file://{}", path.display()), remote] {
        site.expect(update(&format!("LOAD <{url}>")), 400, "LOAD");
        site.expect(update(&format!("LOAD SILENT <{url}>")), 204, "");
        site.expect(query(&format!("ASK {{ SERVICE <{url}> {{ ?s ?p ?o }} }}")), 400, "SERVICE");
        site.expect(query(&format!("ASK FROM <{url}> {{ ?s ?p ?o }}")), 200, "false");
        let json = format!(r#"{{"@context": "{url}", "@id": "urn:a", "urn:b": "c"}}"#);
        site.expect(with_body("POST", "/store?default", "application/ld+json", json), 400, "");
        let xml = format!(
            r#"<!DOCTYPE r [<!ENTITY e SYSTEM "{url}">]>
               <r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
               <r:Description r:about="urn:a"><r:value>&e;</r:value></r:Description></r:RDF>"#
        );
        site.expect(with_body("POST", "/store?default", "application/rdf+xml", xml), 400, "");
    }
    site.assert_unchanged();
    assert_eq!(bystander.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}
