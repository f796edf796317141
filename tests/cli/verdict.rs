//! The verdict of `replay` on real runs. What depends on timing is tested beside the verdict's
//! code, on given figures.

use serde_json::Value;

use crate::support::{Sandbox, figure};

const ON_DISK: &str = "--dir . --cache-bytes 128KiB --value-bytes 200";

/// 1,000 queries of 16 keys among 8,000. With `groups`, the same ones come together.
fn trace(groups: bool) -> String {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut query = || {
        let group = rng.usize(..500).min(rng.usize(..500)) / 4;
        let key = |n| if groups { group * 16 + n } else { rng.usize(..8000) };
        (0..16).map(key).map(|key| format!("k{key} ")).collect::<String>() + "\n"
    };
    (0..1000).map(|_| query()).collect()
}

fn replay(options: &str, trace: String) -> (Value, String) {
    let arguments =
        format!("replay - --json --placement static,adaptive --settle-every 50 {options}");
    let report = Sandbox::new().pipe(&arguments, trace).json();
    let verdict = report["verdict"].as_str().unwrap().to_owned();
    (report, verdict)
}

#[test]
fn a_clear_gain_is_given_in_device_reads_and_the_answer_follows_the_time() {
    let (report, verdict) = replay(&format!("{ON_DISK} --order shuffled"), trace(true));
    let gain = |name| figure(&report, 0, name) / figure(&report, 1, name);
    assert!(gain("steady/cache_misses_per_query") > 3.0, "{verdict}");
    assert_eq!(verdict.starts_with("Verdict: yes"), gain("steady/mean_us") > 1.15, "{verdict}");
    for words in [
        "device reads against",
        "capped at 3,000 reads a second",
        "queries a second against",
        "Cost: tuning was busy",
        "200 B (--value-bytes)",
        "(--order)",
    ] {
        assert!(verdict.contains(words), "{verdict}");
    }
}

#[test]
fn no_pattern_is_a_no() {
    let (_, verdict) = replay(&format!("{ON_DISK} --order shuffled"), trace(false));
    assert!(verdict.starts_with("Verdict: no. Tuning found no pattern"), "{verdict}");
}

#[test]
fn data_that_fits_in_memory_has_no_reads_to_save_and_the_next_command_runs() {
    for place in ["", "--dir ."] {
        let (_, verdict) =
            replay(&format!("{place} --order shuffled --value-bytes 200"), trace(true));
        assert!(verdict.contains("fits in memory, so there were no device reads"), "{verdict}");
        let command = verdict.split_once("To find out:\n  colocate ").unwrap().1;
        assert!(command.ends_with("--direct-io"), "{command}");
        let next = Sandbox::new().pipe(command.trim_end_matches("--direct-io"), trace(true)).json();
        assert!(figure(&next, 0, "steady/cache_misses_per_query") > 1.0, "{command}");
    }
}

#[test]
fn values_too_large_to_share_a_page_are_a_no() {
    let (_, verdict) = replay("--value-bytes 3000 --order shuffled", trace(true));
    assert!(verdict.starts_with("Verdict: no. The values are too large"), "{verdict}");
}

#[test]
fn the_default_start_is_explained_and_the_shuffled_one_shown_too() {
    let (report, verdict) = replay("--value-bytes 200", trace(true));
    assert!(verdict.contains("already puts each query's new keys together"), "{verdict}");
    assert!(verdict.contains("From a shuffled start"), "{verdict}");
    let shuffled = serde_json::json!({ "runs": report["shuffled_runs"] });
    let pages = |report, run| figure(report, run, "steady/pages_per_query");
    assert!(pages(&report, 0) < 2.5 && pages(&shuffled, 0) > 12.0 && pages(&shuffled, 1) < 4.0);
}

#[test]
fn a_tiny_trace_never_gets_a_yes() {
    let tiny = trace(true).lines().take(60).collect::<Vec<_>>().join("\n");
    let (_, verdict) = replay("--order shuffled", tiny);
    assert!(verdict.contains("too short to tell") && verdict.contains("--passes 4"), "{verdict}");
}

/// The README's trace at a tenth of its size, with no flags.
#[test]
fn a_first_seen_start_is_called_near_the_best_and_not_without_a_pattern() {
    let mut rng = fastrand::Rng::with_seed(1);
    let line = |_| {
        let page = (200.0 * rng.f64() * rng.f64()) as usize;
        (0..20).map(|slot| format!("{} ", slot * 2000 + page)).collect::<String>() + "\n"
    };
    let trace: String = (0..2000).map(line).collect();
    let report = Sandbox::new().pipe("replay - --json --settle-every 50", trace).json();
    let verdict = report["verdict"].as_str().unwrap();
    let first = verdict.lines().next().unwrap();
    let is_yes = first.starts_with("Verdict: yes") || first.contains("came to lie on");
    assert!(first.contains("The start is already near the best") || is_yes, "{verdict}");
    assert!(!first.contains("no pattern"), "{verdict}");
}

#[test]
fn large_pages_are_judged_against_static_with_the_default_ones() {
    let flags = "--dir . --order shuffled --value-bytes 3072 --page-bytes 64KiB --cache-bytes 1MiB";
    let (_, verdict) = replay(flags, trace(false));
    assert!(verdict.starts_with("Verdict: no."), "{verdict}");
    assert!(verdict.contains("Static is judged at its best"), "{verdict}");
}

#[test]
fn the_memory_table_has_the_verdicts_own_run_and_names_a_size() {
    let sandbox = Sandbox::new();
    let arguments = "replay - --json --dir . --order shuffled --value-bytes 1000 --settle-every 50 \
        --placement static,adaptive --memory-budget 1200KiB --html page.html";
    let report = sandbox.pipe(arguments, trace(true)).json();
    let page = std::fs::read_to_string(sandbox.path("page.html")).unwrap();
    let table = page.split_once("How much memory it needs").unwrap().1;
    assert!(table.contains("A good size is --memory-budget "), "{table}");
    let cells = |row: &str| -> Vec<f64> {
        let cells = row.split("</tr>").next().unwrap().split("<td>").skip(1);
        cells.map(|cell| cell.trim_end_matches("</td>").parse().unwrap()).collect()
    };
    let own = cells(table.split_once("1.17 MiB (yours)").unwrap().1);
    for run in [0, 1] {
        let reads = figure(&report, run, "steady/cache_misses_per_query");
        assert!(reads > 0.0 && (own[run] - reads).abs() <= 0.01 * reads + 0.001, "{table}");
    }
    let largest = cells(table.rsplit_once("<tr>").unwrap().1);
    assert!(largest[0] < own[0] && largest[1] <= own[1], "{table}");
}
