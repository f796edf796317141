//! The command line on a bucket.

use std::io::Write;
use std::net::TcpStream;
use std::process::Command;

use crate::seaweed;

fn colocate(arguments: &[&str]) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_colocate"));
    let output = command
        .args(arguments)
        .env_clear()
        .envs(seaweed::settings(seaweed::address()))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn records_and_rdf_live_at_a_url() {
    let url = seaweed::fresh_url();
    colocate(&["put", &url, "order/7", "kettle"]);
    colocate(&["compact", &url]);
    colocate(&["check", &url]);
    assert_eq!(colocate(&["get", &url, "order/7"]), "kettle\n");

    let (url, folder) = (seaweed::fresh_url(), tempfile::tempdir().unwrap());
    let file = folder.path().join("shop.nt");
    std::fs::write(&file, "<urn:order> <urn:item> \"kettle\" .\n").unwrap();
    colocate(&["rdf", "load", &url, file.to_str().unwrap()]);
    let query = "SELECT ?item { <urn:order> <urn:item> ?item }";
    let rows = colocate(&["rdf", "query", &url, query, "--format", "csv"]);
    assert_eq!(rows.lines().collect::<Vec<_>>(), ["item", "kettle"]);
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn tables_live_at_a_url() {
    let url = seaweed::fresh_url();
    for (table, key) in [("days", "b"), ("gone", "c"), ("days", "a")] {
        colocate(&["put", &url, key, "rain", "--table", table]);
    }
    colocate(&["tables", &url, "--create", "days", "--ordered"]);
    colocate(&["tables", &url, "--drop", "gone"]);
    colocate(&["compact", &url]);
    colocate(&["check", &url]);
    assert!(!colocate(&["tables", &url]).contains("gone"));
    let key = |line: &str| serde_json::from_str::<serde_json::Value>(line).unwrap()["key"].clone();
    let scanned = colocate(&["scan", &url, "--table", "days"]);
    assert_eq!(scanned.lines().map(key).collect::<Vec<_>>(), ["a", "b"]);
}

#[test]
#[ignore = "needs an S3 server: run it through .ci/with-s3"]
fn replay_and_stress_work_in_a_bucket_and_leave_nothing_there() {
    let url = seaweed::fresh_url().replace("colocate-test", "colocate-open");
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("trace.txt");
    std::fs::write(&trace, "a b c\nd e f\n".repeat(20)).unwrap();
    let report = colocate(&["replay", trace.to_str().unwrap(), "--dir", &url, "--json"]);
    assert!(report.contains("pages_per_query"), "{report}");
    colocate(&["stress", "--dir", &url, "--seconds", "1", "--threads", "2"]);

    let prefix = url.rsplit('/').next().unwrap();
    let mut server = TcpStream::connect(seaweed::address()).unwrap();
    write!(server, "GET /colocate-open?list-type=2&prefix={prefix}/ HTTP/1.0\r\n\r\n").unwrap();
    let listing = std::io::read_to_string(server).unwrap();
    // The server may hold a probe's losing put for seconds, and store it once the winner is deleted.
    let mut names = listing.split("<Key>").skip(1).filter_map(|rest| rest.split('<').next());
    assert!(listing.contains("<KeyCount>") && names.all(|it| it.ends_with(".probe")), "{listing}");
}
