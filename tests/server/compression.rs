//! Compressed requests and responses.

use std::io::{Read, Write};
use std::time::Duration;

use colocate::rdf::server::ServerOptions;
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::{DeflateEncoder, GzEncoder, ZlibEncoder};

use crate::fixture::{ENDLESS, Site, TRIPLES, get, with_body};
use crate::http::Request;

fn packed(text: &str) -> [(&'static str, Vec<u8>); 4] {
    let level = Compression::fast();
    let (mut gzip, mut zlib, mut bare) = (
        GzEncoder::new(Vec::new(), level),
        ZlibEncoder::new(Vec::new(), level),
        DeflateEncoder::new(Vec::new(), level),
    );
    for encoder in [&mut gzip as &mut dyn Write, &mut zlib, &mut bare] {
        encoder.write_all(text.as_bytes()).unwrap();
    }
    [
        ("GZIP", gzip.finish().unwrap()),
        ("deflate", zlib.finish().unwrap()),
        ("deflate", bare.finish().unwrap()),
        ("zstd", zstd::encode_all(text.as_bytes(), 1).unwrap()),
    ]
}

fn upload(coding: &str, body: &[u8]) -> Request {
    with_body("POST", "/store?default", "text/turtle", body).header("content-encoding", coding)
}

#[test]
fn a_compressed_body_is_read_whole_and_within_the_limit() {
    let site = Site::new(ServerOptions::new().writable(true).body_bytes(100_000));
    for (coding, body) in packed(&" ".repeat(100_001)) {
        site.expect(upload(coding, &body), 413, "100000 bytes");
    }
    let text = "[] <urn:p> 1 .\n".repeat(5000);
    for (coding, body) in packed(&text) {
        for cut in [1, body.len() / 2] {
            site.expect(upload(coding, &body[..body.len() - cut]), 400, "Content-Encoding");
        }
    }
    site.assert_unchanged();
    for (coding, body) in packed(&text) {
        site.expect(upload(coding, &body), 204, "");
    }
    assert_eq!(site.database.len().unwrap(), TRIPLES + 20_000);
    let [(coding, form), ..] = packed("query=ASK{}");
    let request = with_body("POST", "/sparql", "application/x-www-form-urlencoded", form);
    site.expect(request.header("content-encoding", coding), 200, "true");
}

#[test]
fn a_response_is_compressed_for_a_client_that_takes_gzip() {
    let site = Site::writable();
    let requests: [fn() -> Request; 4] = [
        || get("SELECT * { ?s ?p ?o } LIMIT 50"),
        || get("SELECT * { ?a ?p ?b . ?c ?p ?d } LIMIT 100000"),
        || Request::new("GET", "/store?default"),
        || Request::new("GET", "/"),
    ];
    for request in requests {
        let plain = site.send(request());
        let packed = site.send(request().header("accept-encoding", "br, gzip;q=0.5"));
        assert_eq!(packed.header("content-encoding"), Some("gzip"));
        assert!(packed.header("vary").unwrap().contains("Accept-Encoding"));
        assert!(packed.body.len() < plain.body.len() / 2);
        assert!(std::io::read_to_string(GzDecoder::new(&packed.body[..])).unwrap() == plain.text());
    }
    for refusal in ["gzip;q=0, *", "br", "identity, gzip;q=0.5"] {
        let response = site.send(requests[0]().header("accept-encoding", refusal));
        assert_eq!(response.header("content-encoding"), None, "{refusal}");
    }
    site.expect(get("ASK {}").header("accept-encoding", "gzip"), 200, "true");
}

#[test]
fn a_compressed_stream_that_fails_says_so_and_is_cut() {
    let site = Site::new(ServerOptions::new().timeout(Duration::from_secs(2)));
    let request = get(ENDLESS).header("accept", "text/csv").header("accept-encoding", "gzip");
    let (response, mut text) = (site.send(request), Vec::new());
    assert!(response.is_cut);
    GzDecoder::new(&response.body[..]).read_to_end(&mut text).unwrap_err();
    assert!(
        String::from_utf8_lossy(&text[text.len() - 200..])
            .contains("error: these results are incomplete")
    );
}
