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
    for words in
        ["device reads against", "Cost: tuning was busy", "200 B (--value-bytes)", "(--order)"]
    {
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
