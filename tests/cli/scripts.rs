//! `colocate run`.

use colocate::workload::Workload;
use serde_json::Value;

use crate::support::{Sandbox, clustered_trace, figure, utf16};

const CLUSTERS: &str = r#"Workload(
    store: (page_records: 32, cache_bytes: "256KiB", k: 64, b: 16),
    steps: [
        Load(records: Count(20_000), value_bytes: 64),
        Generate(queries: 400, records_per_query: 192, clusters: 4, settle_every: 8),
    ],
)"#;

fn counts(report: &Value) -> Vec<f64> {
    let names = ["all/pages_per_query", "steady/pages_per_query", "records_moved", "records_read"];
    (0..3).flat_map(|run| names.map(|name| figure(report, run, name))).collect()
}

#[test]
fn the_quick_start_needs_no_file_and_shows_a_gain() {
    let outcome = Sandbox::new().run("run --quick-start --placement static,adaptive");
    let row = outcome.text().lines().find_map(|line| line.strip_prefix("  pages a query")).unwrap();
    let pages: Vec<f64> = row.split_whitespace().map(|cell| cell.parse().unwrap()).collect();
    assert!(
        pages[1] * 10.0 < pages[0] && outcome.text().contains("Verdict: "),
        "{}",
        outcome.text()
    );
    assert_eq!(outcome.stderr, "", "no progress when piped");
}

#[test]
fn the_shipped_scripts_parse() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/workloads");
    let files = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let needs_rdf = |path: &std::path::Path| path.ends_with("sparql.ron") && !cfg!(feature = "rdf");
    for script in files.filter(|path| path.extension().unwrap() == "ron" && !needs_rdf(path)) {
        assert!(!Workload::read(script, &()).unwrap().steps.is_empty());
    }
    let sandbox = Sandbox::new();
    let outcome = sandbox.pipe("run -", include_str!("../../workloads/by-hand.ron"));
    assert!(outcome.text().contains("on disk, 3 values checked, none wrong"), "{outcome:?}");
}

#[test]
fn a_settled_run_reports_exact_counts_and_repeats_them() {
    let sandbox = Sandbox::new();
    sandbox.write("clusters.ron", CLUSTERS);
    let report = sandbox.run("run clusters.ron --json").json();
    assert_eq!(report["workload"], "clusters");
    assert_eq!(report["runs"][1]["placement"], "tunable-lsh");
    assert_eq!(report["runs"][1]["steps"][1]["kind"], "generate");
    for run in 0..3 {
        assert_eq!(figure(&report, run, "queries"), 400.0);
        assert_eq!(figure(&report, run, "records_read"), 400.0 * 192.0);
        assert_eq!(figure(&report, run, "steady/floor_pages_per_query"), 6.0);
        assert_eq!(figure(&report, run, "samples_dropped"), 0.0);
        let pages = figure(&report, run, "steady/pages_per_query");
        assert!(if run == 0 { pages > 150.0 } else { pages < 15.0 }, "run {run}: {pages}");
    }
    assert_eq!(figure(&report, 0, "records_moved"), 0.0);
    assert!(figure(&report, 2, "bytes_written") >= figure(&report, 2, "records_moved") * 72.0);
    assert_eq!(counts(&sandbox.run("run clusters.ron --json").json()), counts(&report));
    assert_ne!(counts(&sandbox.run("run clusters.ron --json --seed 9").json()), counts(&report));
}

#[test]
fn a_run_on_disk_counts_misses_and_leaves_the_folder_as_it_was() {
    let sandbox = Sandbox::new();
    sandbox.write("disk/mine.txt", "kept");
    let before = sandbox.files("disk");
    let report = sandbox.pipe("run - --dir disk --cache-bytes 0 --json", CLUSTERS).json();
    let misses = |run| figure(&report, run, "steady/cache_misses_per_query");
    assert!(misses(0) > 100.0 && misses(2) < 10.0, "{} and {}", misses(0), misses(2));
    assert!(figure(&report, 0, "bytes_read") >= figure(&report, 0, "cache_misses") * 4096.0);
    assert_eq!(sandbox.files("disk"), before);
}

#[test]
fn threads_that_write_while_records_move_read_no_wrong_value() {
    let script = r#"Workload(steps: [
        Load(records: Count(3000), value_bytes: 3, order: Shuffled),
        Load(records: Count(3000), value_bytes: 200),
        Put(records: {"a": "1", "b": "2"}),
        Delete(keys: ["b"]),
        Generate(queries: 600, records_per_query: 100, noise: 0.1, write_share: 0.1, threads: 4),
        Reopen,
        Generate(queries: 2, records_per_query: 6001, clusters: 0),
    ])"#;
    let report = Sandbox::new().pipe("run - --json", script).json();
    assert!(report["runs"][0]["steps"][4]["bytes_written"].as_u64() > Some(100_000));
    assert_eq!(figure(&report, 2, "records_read"), 12_002.0);
}

#[test]
fn a_query_that_differs_from_expect_fails_the_run() {
    for (expect, message) in [
        (r#"{"a": "2"}"#, r#"key "a": expected "2", found "1""#),
        ("{}", r#"key "a": expected nothing, found "1""#),
        (r#"{"a": "1", "b": ""}"#, r#"key "b": expected "", found nothing"#),
    ] {
        let script = format!(
            r#"Workload(steps: [Put(records: {{"a": "1"}}), Query(keys: ["a", "b"], expect: {expect})])"#
        );
        Sandbox::new().pipe("run -", script).fails(1, message);
    }
}

#[test]
fn a_script_saved_on_windows_finds_its_trace_beside_it() {
    let sandbox = Sandbox::new();
    sandbox.write("work/café.txt", clustered_trace());
    let script = "Workload(\r\nsteps: [Load(records: Trace(\"café.txt\")), Replay(passes: 2)])\r\n";
    let windows_1252 = script.chars().map(|c| c as u8).collect();
    for saved in [utf16(script), format!("\u{feff}{script}").into_bytes(), windows_1252] {
        sandbox.write("work/script.RON", saved);
        let report = sandbox.run("run work/script.RON --placement static --json").json();
        assert_eq!(figure(&report, 0, "records_read"), 32_000.0);
    }
}

#[test]
fn a_bad_script_gets_its_place_and_its_cause() {
    let sandbox = Sandbox::new();
    for (step, message) in [
        ("Generate(querys: 5)", "bad.ron:3:12: Unexpected field named `querys`"),
        ("Generat()", "bad.ron:3:3: Unexpected variant named `Generat`"),
        (r#"Replay(trace: "C:\data")"#, "write / for \\"),
        (r#"Replay(trace: "gone.txt")"#, "bad.ron:3:3: step 2 (replay): gone.txt"),
        (
            "Generate(records_per_query: 101)",
            "bad.ron:3:3: step 2 (generate): records_per_query is 101",
        ),
        ("Generate(keep: NaN)", "keep is NaN"),
        ("Generate(noise: -1.0)", "noise is -1"),
        ("Generate(threads: 0)", "threads is 0"),
        ("Generate(settle_every: 0)", "settle_every must be at least 1"),
        (r#"Load(value_bytes: "65MiB")"#, "the limit is 64.0 MiB"),
        (r#"Query(keys: ["a"], expect: {"b": "1"})"#, r#"expect has "b""#),
    ] {
        sandbox.write(
            "bad.ron",
            format!("Workload(steps: [\n  Load(records: Count(100)), // ok\n  {step},\n])"),
        );
        sandbox.run("run bad.ron").fails(2, message);
    }
    for store in ["k: 0", "k: 8, b: 16", "page_bytes: 0", "page_records: 0"] {
        sandbox.write("bad.ron", format!("Workload(store: ({store}), steps: [Settle])"));
        sandbox.run("run bad.ron").fails(2, "bad.ron:1:17: ");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn work_that_cannot_fit_is_refused_before_it_starts() {
    for (arguments, steps, what) in [
        ("run -", r#"Load(records: Count(1_000_000), value_bytes: "64MiB")"#, "of memory"),
        ("run - --dir d", r#"Load(records: Count(9_000_000), value_bytes: "64MiB")"#, "of disk"),
        ("run -", "Load(), Generate(clusters: 1_000_000_000_000)", "of memory"),
    ] {
        Sandbox::new().pipe(arguments, format!("Workload(steps: [{steps}])")).fails(2, what);
    }
}

#[test]
fn the_copy_share_comes_from_the_script_or_the_flag() {
    let run = |flags: &str, store: &str| {
        let script = format!("Workload(store: ({store}), steps: [Load(records: Count(10))])");
        Sandbox::new().pipe(&format!("run - --json {flags}"), script)
    };
    run("", "copy_share: 1.5").fails(2, "copy_share must be from 0 to 1");
    run("--copy-share 1.5", "").fails(2, "copy_share must be from 0 to 1");
    run("--copy-share 0", "copy_share: 1.5").json();
    for command in ["rdf serve store", "rdf bench store queries.tsv"] {
        assert!(Sandbox::new().run(&format!("{command} --help")).text().contains("--copy-share"));
    }
}

#[test]
fn the_memory_budget_comes_from_the_script_or_the_flag() {
    let script = |store: &str| {
        format!(
            "Workload(store: ({store}), placements: [Static], steps: [
                Load(records: Count(8000), value_bytes: 1000),
                Generate(queries: 400, records_per_query: 50, clusters: 0)])"
        )
    };
    let held = |flags: &str, store: &str| {
        let report =
            Sandbox::new().pipe(&format!("run - --json --dir . {flags}"), script(store)).json();
        figure(&report, 0, "memory_bytes") / f64::from(1 << 20)
    };
    assert!(held("", "flush_every_ms: 50") > 5.0);
    assert!(held("", "memory_budget: \"2MiB\"") <= 2.0);
    assert!(held("--memory-budget 2MiB", "memory_budget: \"1GiB\"") <= 2.0);
    Sandbox::new().pipe("run - --memory-budget 1KiB", script("")).fails(2, "too small");
    Sandbox::new().pipe("run -", script("flush_every_ms: 0")).fails(2, "flush_every");
}
