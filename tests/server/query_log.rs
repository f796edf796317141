//! The query log, and replaying it.

use serde_json::{Value, json};

use crate::fixture::{get, query, update, with_body};
use crate::shell::Shell;

#[test]
fn each_query_is_logged_and_the_log_replays() {
    let shell = Shell::new();
    shell.write("data.trig", "<urn:a> <urn:p> 1, 2 . <urn:g> { <urn:a> <urn:p> 1, 2, 3 }");
    shell.run(&["load", "db", "data.trig"]).ok();
    shell.write("log.jsonl", "{\"time\":1.0,\"query\":\"cut sh");
    let (server, address) = shell.serve(&["--writable", "--query-log", "log.jsonl"]);
    let all = "SELECT * {\n\t?s ?p ?o # \"all\"\n}";
    for request in [
        query(all),
        with_body("POST", "/sparql?default-graph-uri=urn:g", "application/sparql-query", all),
        with_body("POST", "/preview", "text/plain", "ASK { <relative> ?p ?o }"),
        get("SELEKT"),
        update("INSERT DATA { <urn:a> <urn:p> 7 }"),
    ] {
        request.send(address);
    }
    drop(server);

    let log = std::fs::read_to_string(shell.path("log.jsonl")).unwrap();
    let lines: Vec<Value> =
        log.lines().skip(1).map(|line| serde_json::from_str(line).unwrap()).collect();
    let rows: Vec<_> = lines.iter().map(|line| line["rows"].as_u64()).collect();
    assert_eq!(rows, [Some(2), Some(3), Some(0), None]);
    assert_eq!(lines[0]["query"], all);
    assert!(["time", "ms", "pages"].iter().all(|field| lines[0][field].as_f64().unwrap() > 0.0));
    assert!(lines[3]["error"].as_str().unwrap().contains("syntax"));

    let report = shell.run(&[
        "bench",
        "db",
        "log.jsonl",
        "--placement",
        "static",
        "--passes",
        "1",
        "--json",
    ]);
    let report: Value = serde_json::from_str(&report.ok()).unwrap();
    assert_eq!(report["runs"][0]["templates"][0]["queries"], 3);
}

#[test]
fn a_query_over_the_union_is_replayed_over_the_union() {
    let shell = Shell::new();
    shell.write("data.trig", "<urn:g> { <urn:a> <urn:p> 1, 2, 3 }");
    shell.run(&["load", "db", "data.trig"]).ok();
    let pages_read = |union: bool| {
        let query = "SELECT * { ?s ?p ?o }";
        shell.write("log.jsonl", json!({"query": query, "union_default_graph": union}).to_string());
        let flags = ["--placement", "static", "--passes", "1", "--json"];
        let report = shell.run(&[&["bench", "db", "log.jsonl"], &flags[..]].concat()).ok();
        let report: Value = serde_json::from_str(&report).unwrap();
        report["runs"][0]["templates"][0]["mean_pages"].as_f64().unwrap()
    };
    assert!(pages_read(true) > pages_read(false));
}

#[cfg(target_os = "linux")]
#[test]
fn a_log_on_a_full_disk_fails_no_query() {
    let (shell, options) = (Shell::new(), ["--writable", "--query-log", "/dev/full"]);
    let (mut server, address) = shell.serve(&options);
    assert!((0..3).all(|_| get("ASK {}").send(address).status == 200));
    server.0.kill().unwrap();
    let said = std::io::read_to_string(server.0.stderr.take().unwrap()).unwrap();
    assert_eq!(said.matches("is losing lines").count(), 1, "{said}");
}
