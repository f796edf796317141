//! `/metrics` and `/health`.

use std::collections::BTreeMap;

use colocate::Store;
use colocate::rdf::Database;
use colocate::rdf::server::ServerOptions;

use crate::fixture::{ENDLESS, INSERT, Site, query, update};
use crate::http::Request;

/// Each sample by its name and labels. Checks that its family was described first.
fn metrics(site: &Site) -> BTreeMap<String, f64> {
    let response = site.expect(Request::new("GET", "/metrics"), 200, "");
    assert!(response.header("content-type").unwrap().starts_with("text/plain; version=0.0.4"));
    let (mut samples, mut family) = (BTreeMap::new(), "none");
    for line in response.text().lines().filter(|line| !line.starts_with("# HELP ")) {
        let (name, value) = line.rsplit_once(' ').unwrap();
        if let Some(name) = name.strip_prefix("# TYPE ") {
            assert_eq!(value == "counter", name.ends_with("_total"), "{line}");
            family = name;
        } else {
            assert!(name.starts_with(family), "{line}");
            assert_eq!(samples.insert(name.to_owned(), value.parse().unwrap()), None, "{line}");
        }
    }
    samples
}

#[test]
fn metrics_count_requests_and_the_stores_work() {
    let site = Site::writable();
    let before = metrics(&site);
    for _ in 0..3 {
        site.expect(query("SELECT * { <urn:7> ?p ?o }"), 200, "7");
    }
    site.expect(query("SELECT"), 400, "");
    site.expect(Request::new("GET", "/no%22such"), 404, "");
    let after = metrics(&site);
    for (name, value) in [
        (r#"colocate_http_requests_total{route="sparql",status="200"}"#, 3.0),
        (r#"colocate_http_requests_total{route="sparql",status="400"}"#, 1.0),
        (r#"colocate_http_requests_total{route="other",status="404"}"#, 1.0),
        (r#"colocate_http_response_seconds_bucket{route="sparql",le="100"}"#, 4.0),
        (r#"colocate_http_response_seconds_count{route="sparql"}"#, 4.0),
        ("colocate_records", site.database.store().len() as f64),
        ("colocate_healthy", 1.0),
    ] {
        assert_eq!(after.get(name), Some(&value), "{name}");
    }
    assert!(after["colocate_queries_total"] >= before["colocate_queries_total"] + 3.0);
}

#[test]
fn a_server_with_no_free_thread_can_still_be_watched() {
    let site = Site::new(ServerOptions::new().concurrent_queries(1).waiting_queries(0));
    let _unread = query(ENDLESS).start(site.address());
    site.expect(query("ASK {}"), 503, "busy");
    site.expect(Request::new("GET", "/health"), 200, "ok");
    assert_eq!(metrics(&site)["colocate_healthy"], 1.0);
}

#[test]
#[cfg(unix)]
fn health_fails_once_the_store_has() {
    let folder = tempfile::tempdir().unwrap();
    let database = Database::new(Store::open(folder.path().join("s")).unwrap()).unwrap();
    let server =
        ServerOptions::new().writable(true).start(database.clone(), "127.0.0.1:0").unwrap();
    let site = Site { server, database };
    site.expect(Request::new("GET", "/health"), 200, "ok");
    std::fs::remove_dir_all(folder.path().join("s")).unwrap();
    site.expect(update(INSERT), 500, "");
    site.expect(Request::new("GET", "/health"), 503, "the store has failed");
    assert_eq!(metrics(&site)["colocate_healthy"], 0.0);
}

#[test]
fn a_follower_reports_its_lag() {
    let folder = tempfile::tempdir().unwrap();
    let writer = colocate::Store::open(folder.path()).unwrap();
    let follower = colocate::Options::new().read_only(true).open(folder.path()).unwrap();
    for (store, has_lag) in [(writer.clone(), false), (follower, true)] {
        let database = colocate::rdf::Database::new(store).unwrap();
        let server = ServerOptions::new().start(database, "127.0.0.1:0").unwrap();
        let metrics = Request::new("GET", "/metrics").send(server.address());
        assert_eq!(metrics.text().contains("\ncolocate_lag_seconds "), has_lag);
    }
}
