//! Release 0.2.0's commands, with their flags, script fields and JSON.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

pub fn colocate(folder: &Path, arguments: &str) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_colocate"));
    let output = command.args(arguments.split_whitespace()).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn json(folder: &Path, arguments: &str) -> Value {
    serde_json::from_str(&colocate(folder, arguments)).unwrap()
}

#[track_caller]
pub fn expect_fields(object: &Value, names: &str) {
    for name in names.split_whitespace() {
        assert!(object.get(name).is_some(), "{name} has gone from {object}");
    }
}

#[test]
#[cfg_attr(not(feature = "server"), ignore = "needs the server feature")]
fn every_command_still_has_its_flags() {
    for line in include_str!("flags.txt").lines() {
        let (command, flags) = line.split_once(':').unwrap();
        let help = colocate(Path::new("."), &format!("{command} --help"));
        let entries = help.lines().map(str::trim_start).filter(|line| line.starts_with('-'));
        let offered: Vec<_> =
            entries.flat_map(|line| line.split([' ', ',', '.']).take(3)).collect();
        for flag in flags.split_whitespace() {
            assert!(offered.contains(&flag), "`colocate {command}` has lost {flag}");
        }
    }
}

#[test]
fn tables_are_made_listed_scanned_and_optimized() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    std::fs::write(folder.join("trace.txt"), "a b\n").unwrap();
    for arguments in [
        "put s a 1",
        "tables s --create t --ordered",
        "put s k2 2 --table t",
        "put s k1 1 --table t",
    ] {
        colocate(folder, arguments);
    }
    let listed = &json(folder, "tables s --json")[0];
    assert!(listed["name"] == "t" && listed["ordered"] == true && listed["records"] == 2);
    let last = json(folder, "scan s --table t --prefix k --reverse --limit 1");
    assert!(last["key"] == "k2" && last["value"] == "2", "{last}");
    let done = json(folder, "optimize s trace.txt --json");
    expect_fields(&done, "queries keys absent_keys placed records_moved copies");
    expect_fields(
        &json(folder, "stats s --json"),
        "get_requests copies copy_bytes cache_record_bytes memory_budget table_budget cache_budget
        tuning_budget read_path lag_seconds follow_failure",
    );
    let stress = json(folder, "stress --seconds 1 --threads 2 --json");
    expect_fields(&stress, "transactions conflicts anomalies");
}

const SCRIPT: &str = r#"Workload(
    store: (memory_budget: "16MiB", copy_share: 0.25, flush_every_ms: 500),
    placements: [Static],
    steps: [
        Load(records: Trace("log.csv"), format: (key_column: "k", time_column: "t", window: "5ms")),
        Clear,
        Table(name: "t", ordered: true),
        Put(records: {"a": "1", "b": "2"}),
        Transact(if_equal: {"a": "1"}, if_absent: ["c"], put: {"c": "3"}, delete: ["a"]),
        Scan(from: "a", to: "d", reverse: true, limit: 5, expect: ["c", "b"], passes: 2, settle_every: 1),
        Scan(prefix: "b", expect: ["b"]),
        DropTable(name: "t"),
    ],
)"#;

#[test]
fn a_script_and_a_timed_log_run() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    std::fs::write(folder.join("log.csv"), "t,k\n0.001,a\n0.002,b\n0.5,a\n").unwrap();
    std::fs::write(folder.join("script.ron"), SCRIPT).unwrap();
    let steps = &json(folder, "run script.ron --json")["runs"][0]["steps"];
    let kinds: Vec<_> = steps.as_array().unwrap().iter().map(|step| &step["kind"]).collect();
    assert_eq!(kinds, ["load", "clear", "table", "put", "transact", "scan", "scan", "drop-table"]);
    let report = json(folder, "replay log.csv --key-column k --time-column t --window 5ms --json");
    let step = &report["shuffled_runs"][0]["steps"][1];
    assert_eq!(step["queries"], 2);
    expect_fields(step, "get_requests store_records live_bytes memory_bytes");
}
