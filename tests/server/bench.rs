//! `colocate rdf bench`, and the workload steps that run SPARQL.

use std::collections::BTreeMap;
use std::path::Path;

use colocate::workload::{Runner, Workload};
use serde_json::Value;

use crate::shell::Shell;

const TEAMS: usize = 100;
const MEMBERS: usize = 100;

/// Each team's members are spread evenly through the data, so as loaded no two share a page.
fn with_teams() -> Shell {
    let shell = Shell::new();
    let person = |n: usize| {
        format!(
            "<urn:p{n:05}> <urn:team> <urn:t{}> ; <urn:name> '{n:05} {:>60}' .\n",
            n % TEAMS,
            n * n
        )
    };
    shell.write("teams.ttl", (0..TEAMS * MEMBERS).map(person).collect::<String>());
    shell.run(&["load", "db", "teams.ttl"]).ok();
    let line = |template: &str, rows: usize, team: usize| {
        format!(
            "{template}\t{rows}\tSELECT * {{ ?p <urn:team> <urn:t{team}> ; <urn:name> ?name }}\n"
        )
    };
    let lines =
        (0..24).map(|n| line("members", MEMBERS, n % 4 * 25)).chain([line("empty", 0, TEAMS)]);
    shell.write("queries.tsv", lines.collect::<String>());
    shell
}

fn bench(shell: &Shell, options: &[&str]) -> Vec<Value> {
    let arguments =
        [&["bench", "db", "queries.tsv", "--json", "--dir", "copies"], options].concat();
    let report: Value = serde_json::from_str(&shell.run(&arguments).ok()).unwrap();
    report["runs"].as_array().unwrap().clone()
}

fn figure(run: &Value, field: &str) -> f64 {
    run["templates"][0][field].as_f64().unwrap()
}

fn files(folder: &Path) -> BTreeMap<std::path::PathBuf, Vec<u8>> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), std::fs::read(path).unwrap())).collect()
}

#[test]
fn each_placement_starts_from_the_layout_as_loaded_and_the_store_is_unchanged() {
    let shell = with_teams();
    let before = files(&shell.path("db"));
    let [adaptive, fixed] = &bench(&shell, &["--placement", "adaptive,static", "--cold"])[..]
    else {
        panic!()
    };
    assert!(before == files(&shell.path("db")));
    assert!(files(&shell.path("copies")).is_empty());

    assert_eq!(adaptive["placement"], "adaptive");
    assert_eq!((&adaptive["queries"], &adaptive["wrong_counts"]), (&25.into(), &0.into()));
    assert_eq!(figure(adaptive, "passes"), 5.0);
    assert_eq!(figure(adaptive, "first_pass_pages"), figure(fixed, "first_pass_pages"));
    assert!(figure(adaptive, "mean_requests") < figure(fixed, "mean_requests") / 4.0);
    assert!(
        figure(adaptive, "mean_pages") < figure(fixed, "mean_pages") / 4.0,
        "{adaptive} {fixed}"
    );

    assert_eq!(figure(fixed, "last_pass_pages"), figure(fixed, "mean_pages"));

    let answered = &fixed["with_answers"];
    assert_eq!(answered["templates"], 1);
    assert!(
        (answered["geomean_pages"].as_f64().unwrap() - figure(fixed, "mean_pages")).abs() < 1e-6
    );
    assert!(fixed["geomean_pages"].as_f64() < answered["geomean_pages"].as_f64());
}

#[test]
fn settling_after_each_pass_places_a_query_that_comes_once_a_pass() {
    let shell = with_teams();
    shell.write(
        "queries.tsv",
        format!("one\t{MEMBERS}\tSELECT * {{ ?p <urn:team> <urn:t7> ; <urn:name> ?n }}"),
    );
    let run = &bench(&shell, &["--placement", "adaptive", "--settle-passes", "--cold"])[0];
    assert!(figure(run, "last_pass_pages") < figure(run, "first_pass_pages") / 8.0, "{run}");
}

#[test]
fn held_out_queries_are_never_learned_and_cold_ones_never_cached() {
    let shell = with_teams();
    let runs = bench(&shell, &["--placement", "static,adaptive", "--held-out", "--cold"]);
    assert_eq!(runs[1]["queries"], 2);
    assert!(figure(&runs[1], "mean_requests") > figure(&runs[0], "mean_requests") * 0.9);
    assert!(figure(&runs[1], "mean_pages") > figure(&runs[0], "mean_pages") * 0.9);

    let warm = &bench(&shell, &["--placement", "static", "--passes", "1"])[0];
    let cold = &bench(&shell, &["--placement", "static", "--passes", "1", "--cold"])[0];
    assert_eq!(figure(warm, "mean_cache_misses"), 0.0);
    assert!(figure(cold, "mean_cache_misses") >= figure(cold, "mean_pages"));
}

#[test]
fn a_wrong_count_fails_the_run_and_a_bad_line_is_named() {
    let shell = Shell::new();
    shell.run(&["update", "db", "INSERT DATA { <urn:a> <urn:b> 1, 2 }"]).ok();
    let run = |queries: &str| {
        shell.write("queries.tsv", queries);
        shell.run(&["bench", "db", "queries.tsv", "--placement", "static"])
    };
    let all = "SELECT * { ?s ?p ?o }";
    run(&format!("\u{feff}template\trows\tquery\r\n\r\nA\t2.0\t\"{all}\"\r\n")).ok();
    let table = run(&format!("A\t2\t{all}\nB\t3\t{all}\n")).says(1, "1 wrong row count");
    assert!(table.lines().all(|line| line.starts_with('B') == line.ends_with("FAILED")), "{table}");
    run(&format!("A\t2\t{all}\nA\tmany\t{all}\n")).says(2, "queries.tsv: line 2: \"many\"");
    run("A\t2\tSELECT\n").says(2, "queries.tsv: line 1");
    run(all).says(2, "tabs");
    run("").says(2, "no queries");
}

#[test]
fn a_script_loads_rdf_and_checks_its_queries() {
    let shell = with_teams();
    shell.write(
        "script.ron",
        r#"Workload(placements: [Static, Adaptive], steps: [
            LoadRdf(files: ["teams.ttl"]),
            Sparql(file: "queries.tsv", passes: 4, settle_every: 25),
            SparqlUpdate(update: "DELETE WHERE { <urn:p00000> ?p ?o }"),
            Reopen,
            Sparql(query: "SELECT * { ?p <urn:team> <urn:t0> }", rows: 99),
            Sparql(query: "SELECT * { ?p <urn:team> <urn:t0> }", rows: 100),
        ])"#,
    );
    let report =
        Runner::new().run(&Workload::read(shell.path("script.ron"), &()).unwrap()).unwrap();
    for run in &report.runs {
        let counts: Vec<_> =
            run.steps.iter().map(|step| (step.queries, step.wrong_values)).collect();
        assert_eq!(counts, [(0, 0), (100, 0), (0, 0), (0, 0), (1, 0), (1, 1)]);
    }
    let pages = |run: usize| report.runs[run].steps[1].steady.pages_per_query;
    assert!(pages(1) < pages(0) / 4.0, "{} against {}", pages(1), pages(0));
}

#[test]
fn a_script_with_a_bad_rdf_step_is_refused_before_it_runs() {
    for (step, words) in [
        (r#"Sparql(query: "SELECT")"#, "step 2 (sparql)"),
        ("Sparql()", "query or file"),
        (r#"Sparql(query: "ASK {}", passes: 0)"#, "passes"),
        (r#"LoadRdf(files: ["absent.ttl"])"#, "absent.ttl"),
        (r#"SparqlUpdate(update: "INSERT")"#, "step 2 (sparql-update)"),
    ] {
        let workload: Workload = format!("Workload(steps: [Settle, {step}])").parse().unwrap();
        let error = Runner::new().run(&workload).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
