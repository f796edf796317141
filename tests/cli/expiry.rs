//! `--ttl` and `--compress`, and the times that `export` and `import` carry.

use serde_json::Value;

use crate::support::Sandbox;

/// The lines of an export, sorted.
fn exported(sandbox: &Sandbox, arguments: &str) -> Vec<String> {
    let mut lines: Vec<String> = sandbox.run(arguments).text().lines().map(String::from).collect();
    lines.sort();
    lines
}

#[test]
fn a_record_expires_and_its_time_survives_every_export() {
    let sandbox = Sandbox::new();
    for arguments in [
        "put s gone 1 --ttl 1ms",
        "put s later 2 --ttl 7d",
        "put s never 3",
        "tables s --create sessions --ordered",
        "put s old 4 --table sessions",
        "tables s --create sessions --ttl 12h",
        "put s new 5 --table sessions",
    ] {
        sandbox.run(arguments).text();
    }
    sandbox.run("get s gone").fails(1, "not found");
    assert_eq!(sandbox.run("tables s").text(), "sessions\tordered\t2\tttl 43200s\n");
    let all = exported(&sandbox, "export s --all-tables");
    let expires = |line: &&String| line.contains("record_expires_unix_ms");
    assert_eq!((all.len(), all.iter().filter(expires).count()), (5, 2));
    sandbox.run("export s --all-tables --output all.jsonl").text();
    sandbox.run("import whole all.jsonl --all-tables").text();
    assert_eq!(exported(&sandbox, "export whole --all-tables"), all);
    for format in ["jsonl", "csv", "tsv"] {
        sandbox.run(&format!("export s --output one.{format}")).text();
        sandbox.run(&format!("import {format} one.{format}")).text();
        assert_eq!(exported(&sandbox, &format!("export {format}")), exported(&sandbox, "export s"));
    }
    sandbox.run("tables s --create sessions --no-ttl").text();
    assert_eq!(sandbox.run("tables s").text(), "sessions\tordered\t2\n");
}

#[test]
fn an_import_gives_its_ttl_only_to_records_without_a_time_and_refuses_a_bad_one() {
    let (sandbox, header) = (Sandbox::new(), "key,value,record_expires_unix_ms\n");
    sandbox
        .pipe("import s - --ttl 1h", format!("{header}past,1,1000\nown,2,9000000000000\nnone,3,\n"))
        .text();
    let time = |line: &String| {
        serde_json::from_str::<Value>(line).unwrap()["record_expires_unix_ms"].as_u64().unwrap()
    };
    let times: Vec<u64> = exported(&sandbox, "export s").iter().map(time).collect();
    assert!(matches!(times[..], [..9_000_000_000_000, 9_000_000_000_000]), "{times:?}");
    sandbox
        .pipe("import s -", format!("{header}a,1,tomorrow\n"))
        .fails(1, "whole number of milliseconds");
    sandbox.run("put s a 1 --ttl 0").fails(2, "above zero");
}

#[test]
fn an_import_or_a_compaction_compresses() {
    let sandbox = Sandbox::new();
    let row = |at: u32| {
        format!(
            "{at},Package: library-{at}; Architecture: amd64; Priority: optional; Section: libs; Size: {}; Description: a shared library with its header files and manual pages\n",
            at * 7919 % 10_007
        )
    };
    sandbox.write("rows.csv", "key,value\n".to_owned() + &(0..6000).map(row).collect::<String>());
    let bytes = |store: &str| {
        sandbox.run(&format!("stats {store} --json")).json()["stored_bytes"].as_u64().unwrap()
    };
    sandbox.run("import plain rows.csv").text();
    sandbox.run("import small rows.csv --compress").text();
    let (plain_bytes, records) = (bytes("plain"), exported(&sandbox, "export plain"));
    sandbox.run("compact plain --compress").text();
    for store in ["small", "plain"] {
        assert!(
            bytes(store) * 10 < plain_bytes * 7,
            "{store} has {} of {plain_bytes} bytes",
            bytes(store)
        );
        assert!(exported(&sandbox, &format!("export {store}")) == records);
        assert!(
            sandbox.run(&format!("check {store}")).text().ends_with("6,000 records: no damage\n")
        );
    }
}
