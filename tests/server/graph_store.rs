//! What the W3C's Graph Store Protocol suite leaves out.

use std::io::Write;
use std::time::Duration;

use colocate::rdf::server::ServerOptions;
use colocate::rdf::{LoadOptions, RdfFormat, Source};

use crate::fixture::{Site, TRIPLES, with_body};
use crate::http::Request;

const GRAPH: &str = "/store?graph=http://example.org/g";

#[test]
fn a_put_that_fails_leaves_the_graph_as_it_was() {
    let site = Site::writable();
    site.expect(with_body("PUT", GRAPH, "text/turtle", "<s> <p> 'first' ."), 201, "");
    site.expect(with_body("PUT", GRAPH, "text/turtle", "<s> <p> 'second' .\n<s> <p> ."), 400, "2");
    let elsewhere = "<urn:s> <urn:p> 'second' <urn:other> .".replace('\'', "\"");
    site.expect(with_body("PUT", GRAPH, "application/n-quads", elsewhere), 400, "");
    site.expect(with_body("PUT", GRAPH, "image/png", ""), 415, "text/turtle");

    let graph = site.send(Request::new("GET", GRAPH).header("accept", "application/n-triples"));
    assert_eq!(graph.text(), "<http://example.org/s> <http://example.org/p> \"first\" .\n");
}

#[test]
fn an_empty_graph_exists_until_it_is_deleted() {
    let site = Site::writable();
    site.expect(with_body("PUT", GRAPH, "text/turtle", ""), 201, "");
    site.expect(Request::new("GET", GRAPH), 200, "");
    site.expect(Request::new("DELETE", GRAPH), 204, "");
    site.expect(Request::new("DELETE", GRAPH), 404, "<http://example.org/g>");
}

#[test]
fn the_store_itself_takes_and_gives_quads() {
    let site = Site::writable();
    let quad = "<urn:s> <urn:p> <urn:o> <urn:g> .\n";
    site.expect(with_body("POST", "/store", "application/n-quads", quad), 204, "");
    let all = site.expect(Request::new("GET", "/store"), 200, quad);
    assert_eq!(all.text().lines().count() as u64, TRIPLES + 1);
    site.expect(Request::new("GET", "/store").header("accept", "text/turtle"), 406, "trig");
}

#[test]
fn a_write_must_name_its_graph_clearly() {
    let site = Site::writable();
    site.expect(Request::new("DELETE", "/store"), 400, "?default");
    site.expect(with_body("PUT", "/store", "application/n-quads", ""), 400, "?default");
    site.expect(
        with_body("POST", "/store?grpah=urn:g", "text/turtle", "<a> <b> <c> ."),
        400,
        "grpah",
    );
    site.expect(Request::new("DELETE", "/store?default&graph=urn:g"), 400, "once");
    site.assert_unchanged();
}

#[test]
fn uploaded_files_are_told_by_name_and_load_together_or_not_at_all() {
    let site = Site::writable();
    let upload = |second: &str| {
        let part = |name: &str, text: &str| {
            format!(
                "--x\r\nContent-Disposition: form-data; name=\"f\"; filename=\"{name}\"\r\n\
                 Content-Type: application/octet-stream\r\n\r\n{text}\r\n"
            )
        };
        let body = part("one.ttl", "_:b <urn:p> 1 .") + &part("two.TTL", second) + "--x--\r\n";
        with_body("POST", "/store?default", "multipart/form-data; boundary=x", body)
    };
    site.expect(upload("nonsense"), 400, "two.TTL");
    site.assert_unchanged();
    site.expect(upload("_:b <urn:p> 1 ."), 204, "");
    assert_eq!(site.database.len().unwrap(), TRIPLES + 2);
}

#[test]
fn an_empty_post_makes_no_graph() {
    let site = Site::writable();
    site.expect(with_body("POST", "/store", "text/turtle", ""), 204, "");
    site.expect(Request::new("POST", GRAPH), 204, "");
    assert_eq!(site.database.named_graphs().unwrap(), []);
}

#[test]
fn a_body_with_no_type_is_rdf_xml() {
    let site = Site::writable();
    site.expect(Request::new("PUT", GRAPH).body("<a> <b> <c> ."), 400, "Content-Type");
    site.expect(Request::new("PUT", GRAPH).body("<Bolt xmlns='urn:'/>"), 201, "");
    site.expect(Request::new("GET", GRAPH), 200, "<urn:Bolt>");
}

#[test]
fn a_delete_stops_at_the_time_limit_and_changes_nothing() {
    let site = Site::new(ServerOptions::new().writable(true).timeout(Duration::from_millis(100)));
    // A load that waits for its input keeps the delete from its turn.
    let (input, mut feed) = std::io::pipe().unwrap();
    std::thread::scope(|scope| {
        let source = Source::reader("pipe", RdfFormat::NTriples, input);
        scope.spawn(|| site.database.load([source], &LoadOptions::new()).unwrap());
        feed.write_all(&[b'\n'; 1 << 20]).unwrap();
        site.expect(Request::new("DELETE", "/store?default"), 504, "time limit");
        drop(feed);
    });
    site.assert_unchanged();
}

#[test]
fn a_graph_that_xml_cannot_hold_is_not_acceptable() {
    let site = Site::writable();
    site.expect(with_body("PUT", GRAPH, "text/turtle", "<s> <42> 1 ."), 201, "");
    site.expect(Request::new("GET", GRAPH).header("accept", "application/rdf+xml"), 406, "/42>");
}

#[test]
fn quads_that_are_put_to_the_store_replace_the_dataset() {
    let site = Site::writable();
    site.expect(with_body("PUT", GRAPH, "text/turtle", "<s> <p> 1 ."), 201, "");
    site.expect(with_body("PUT", "/store", "text/turtle", "<s> <p> 1 ."), 400, "?default");
    site.expect(
        with_body("PUT", "/store", "application/trig", "<urn:h> { <s> <p> 1 } broken"),
        400,
        "line 1",
    );
    assert_eq!(site.database.len().unwrap(), TRIPLES + 1);
    let quads = "<urn:1> <urn:n> \"x\" .\n<urn:1> <urn:n> \"y\" <urn:h> .\n";
    site.expect(with_body("PUT", "/store", "application/n-quads", quads), 204, "");
    assert_eq!(site.send(Request::new("GET", "/store")).text(), quads);
    site.expect(Request::new("GET", GRAPH), 404, "no graph");

    let lossy = with_body("POST", GRAPH, "application/ld+json", r#"{"urn:p": 1, "unmapped": 2}"#);
    assert!(
        site.expect(lossy, 201, "").header("colocate-warning").unwrap().contains("1 unmapped key")
    );
}
