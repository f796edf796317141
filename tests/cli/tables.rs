//! `tables`, `scan`, `--table`, and the steps of a script that use tables.

use serde_json::{Value, json};

use crate::support::{Sandbox, figure};

fn with_tables() -> Sandbox {
    let sandbox = Sandbox::new();
    for arguments in [
        "tables s --create events --ordered",
        "tables s --create empty",
        "put s ada unnamed",
        "put s ada 1815 --table users",
    ] {
        assert_eq!(sandbox.run(arguments).text(), "");
    }
    let events = "key,value\n2026-03,c\n2025-12,a\n2027-01,d\n2026-01,b\n";
    sandbox.pipe("import s - --table events", events).text();
    sandbox
}

fn values(sandbox: &Sandbox, arguments: &str) -> String {
    let value =
        |line| serde_json::from_str::<Value>(line).unwrap()["value"].as_str().unwrap().to_owned();
    sandbox.run(arguments).text().lines().map(value).collect()
}

const LISTED: &str = "empty\tunordered\t0\nevents\tordered\t4\nusers\tunordered\t1\n";

#[test]
fn each_command_keeps_to_its_table() {
    let sandbox = with_tables();
    assert_eq!(sandbox.run("tables s").text(), LISTED);
    assert_eq!(sandbox.run("get s ada --table users").text(), "1815\n");
    assert_eq!(values(&sandbox, "export s --table events"), "abcd");
    sandbox.run("delete s ada --table users").text();
    assert_eq!(sandbox.run("get s ada").text(), "unnamed\n");
    for command in ["get s k --table", "delete s k --table", "export s --table", "tables s --drop"]
    {
        sandbox.run(&format!("{command} nope")).fails(1, "there is no table \"nope\"");
    }
    sandbox.run("put new k v --table=").fails(2, "the table's name is empty");
    assert!(!sandbox.path("new").exists());
    sandbox.run("tables s --drop events").text();
    sandbox.run("tables s --create users --ordered").text();
    let listed = json!([
        {"name": "empty", "ordered": false, "records": 0},
        {"name": "users", "ordered": true, "records": 0},
    ]);
    assert_eq!(sandbox.run("tables s --json").json(), listed);
}

#[test]
fn a_scan_has_bounds_a_direction_and_a_limit() {
    let sandbox = with_tables();
    for (flags, expected) in [
        ("--limit 9", "abcd"),
        ("--prefix 2026-", "bc"),
        ("--from 2026-01 --to 2027-01", "bc"),
        ("--from 2027 --to 2026", ""),
        ("--to 2027 --reverse --limit 2", "cb"),
    ] {
        assert_eq!(
            values(&sandbox, &format!("scan s --table events {flags}")),
            expected,
            "{flags}"
        );
    }
    sandbox.run("scan s --table users").fails(1, "table \"users\" is not ordered");
}

#[test]
fn an_export_of_all_tables_imports_whole_or_not_at_all() {
    let sandbox = with_tables();
    let partial = sandbox.run("export s");
    assert!(partial.stderr.contains("3 named tables left out"), "{}", partial.stderr);
    let all = sandbox.run("export s --all-tables").text().to_owned();
    sandbox.run("put copy k v").text();
    sandbox.pipe("import copy -", &all).fails(1, "--all-tables");
    sandbox
        .pipe("import copy - --all-tables", format!("{all}{{\"key\": 1}}\n"))
        .fails(1, "nothing was imported");
    assert_eq!(sandbox.run("tables copy").text(), "");

    let imported = sandbox.pipe("import copy - --all-tables", &all);
    assert!(!imported.stderr.contains("repeat"), "{}", imported.stderr);
    sandbox.run("delete copy k").text();
    assert_eq!(sandbox.run("tables copy").text(), LISTED);
    assert_eq!(sandbox.run("export copy --all-tables").text(), all);
}

#[test]
fn a_script_scans_transacts_and_drops() {
    let script = r#"Workload(steps: [
        Put(records: {"a": "unnamed"}),
        Table(name: "events"),
        Put(records: {"b": "2", "a": "1", "c": "3"}),
        Table(name: "events", ordered: true),
        Transact(if_equal: {"a": "1"}, if_absent: ["d"], put: {"d": "4"}, delete: ["a"]),
        Transact(if_absent: ["d"], put: {"e": "never"}),
        Reopen,
        Scan(expect: ["b", "c", "d"]),
        Scan(to: "d", reverse: true, limit: 1, expect: ["c"]),
        Clear,
        Scan(expect: []),
        DropTable(name: "events"),
        Query(keys: ["a"], expect: {"a": "unnamed"}),
    ])"#;
    Sandbox::new().pipe("run -", script).text();
    let wrong = script.replace(r#"["b", "c", "d"]"#, r#"["b", "d"]"#);
    Sandbox::new().pipe("run -", wrong).fails(1, r#"key "c": expected nothing, found "3""#);
    let unordered = script.replace("ordered: true", "ordered: false");
    Sandbox::new()
        .pipe("run -", unordered)
        .fails(2, "step 8 (scan): the current table is not ordered");
}

#[test]
fn a_scan_in_a_script_comes_to_read_fewer_pages() {
    let script = r#"Workload(placements: [Static, Adaptive], steps: [
        Table(name: "events", ordered: true),
        Load(records: Count(20000), value_bytes: 100, order: Shuffled),
        Scan(limit: 80, passes: 60, settle_every: 1),
    ])"#;
    let report = Sandbox::new().pipe("run - --json", script).json();
    let pages =
        |run: usize| report["runs"][run]["steps"][2]["steady"]["pages_per_query"].as_f64().unwrap();
    assert!(pages(0) > 60.0 && pages(1) < 20.0, "{} and {}", pages(0), pages(1));
    assert_eq!(figure(&report, 0, "wrong_values"), 0.0);
}
