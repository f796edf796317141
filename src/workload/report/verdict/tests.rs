//! The verdict on given figures.

use super::*;
use crate::Placement;
use crate::workload::{StepReport, Summary};

/// 1,000 queries of 40 records that could lie on 4 pages.
fn run(pages: f64, misses: f64, mean_us: f64) -> StepReport {
    let summary = Summary {
        pages_per_query: pages,
        floor_pages_per_query: 4.0,
        cache_misses_per_query: misses,
        device_requests_per_query: misses,
        all_requests_per_query: misses,
        bytes_read_per_query: misses * 4096.0,
        mean_us,
        p50_us: mean_us,
        ..Summary::default()
    };
    StepReport {
        all: summary,
        steady: summary,
        settle_every: Some(8),
        queries: 1000,
        records_read: 40_000,
        tune_seconds: 0.5,
        ..StepReport::default()
    }
}

fn step(runs: &[StepReport]) -> Comparison<'_> {
    let placements = [Placement::Static, Placement::Adaptive, Placement::TunableLsh];
    Comparison { number: 1, first: &runs[0], runs: placements.into_iter().zip(runs).collect() }
}

fn start(runs: &[StepReport]) -> Start<'_> {
    Start { step: step(runs), default_pages: None }
}

fn setting(on_disk: bool) -> Setting {
    Setting { on_disk, reads_the_device: on_disk, ..Setting::default() }
}

fn judge(runs: &[StepReport], on_disk: bool) -> String {
    verdict(&start(runs), None, &setting(on_disk))
}

#[test]
fn a_gain_is_given_in_time_and_device_reads_with_its_cost() {
    let text = judge(&[run(40.0, 30.0, 800.0), run(10.0, 5.0, 300.0)], true);
    let start = "Verdict: yes, 2.7 times as fast. A query took 300 µs with adaptive and 800 µs with \
        static, so a caller gets 3,333 queries a second against 1,250. It made 5.00 device reads \
        against 30.0.\n";
    assert!(text.starts_with(start) && text.contains("saved on 1,000 queries"), "{text}");
    assert!(!text.contains("This run"), "{text}");
}

#[test]
fn a_gain_in_more_memory_comes_with_a_fairer_run() {
    let sized = |memory_bytes, run| StepReport { memory_bytes, live_bytes: 1 << 30, ..run };
    let runs = [sized(8 << 20, run(40.0, 30.0, 800.0)), sized(20 << 20, run(10.0, 5.0, 300.0))];
    assert!(judge(&runs, true).ends_with("add:\n  --memory-budget 20MiB"));
}

#[test]
fn fewer_pages_in_more_time_is_a_no() {
    let text = judge(&[run(40.0, 0.0, 10.0), run(26.0, 0.0, 16.8)], false);
    assert!(text.starts_with("Verdict: no.") && text.contains("68% longer"), "{text}");
    assert!(text.contains("--dir .") && text.contains("--direct-io"), "{text}");
}

#[test]
fn less_time_for_the_same_reads_is_noise() {
    let text = judge(&[run(40.0, 30.0, 800.0), run(39.0, 29.0, 300.0)], true);
    assert!(text.starts_with("Verdict: no. Tuning found no pattern"), "{text}");
}

#[test]
fn a_few_queries_prove_no_gain() {
    let runs = [run(40.0, 30.0, 800.0), run(10.0, 5.0, 300.0)];
    let text = judge(&runs.map(|run| StepReport { queries: 20, records_read: 800, ..run }), true);
    assert!(text.starts_with("Verdict: the run is too short to tell"), "{text}");
}

#[test]
fn another_placement_is_named_only_if_it_clearly_beats_the_default() {
    let with = |other| judge(&[run(40.0, 30.0, 800.0), run(10.0, 5.0, 300.0), other], true);
    assert!(with(run(9.5, 4.8, 280.0)).contains("with adaptive"));
    assert!(with(run(5.0, 2.0, 100.0)).contains("with tunable-lsh"));
}

#[test]
fn a_capped_disk_counts_tunings_requests_and_can_gain_where_this_one_does_not() {
    let mut moved = run(10.0, 5.0, 790.0);
    moved.steady.all_requests_per_query = 7.5;
    let text = judge(&[run(40.0, 30.0, 800.0), moved], true);
    assert!(text.starts_with("Verdict: no. It read less from the device"), "{text}");
    let capped =
        "allow 400 queries a second with adaptive and 100 with static, which is 4.00 times";
    assert!(text.contains(capped), "{text}");
    assert!(!judge(&[run(40.0, 0.0, 10.0), run(26.0, 0.0, 9.0)], false).contains("capped"));
}

#[test]
fn wide_records_that_come_to_lie_side_by_side_are_a_yes() {
    let wide = |requests, mean_us| {
        let mut wide = run(40.0, 30.0, mean_us);
        (wide.all.floor_pages_per_query, wide.steady.floor_pages_per_query) = (40.0, 40.0);
        wide.steady.device_requests_per_query = requests;
        wide
    };
    assert!(judge(&[wide(30.0, 800.0), wide(9.0, 400.0)], true).starts_with("Verdict: yes, 2.0"));
    let text = judge(&[wide(30.0, 800.0), wide(30.0, 800.0)], true);
    assert!(text.starts_with("Verdict: no. The values are too large"), "{text}");
}

#[test]
fn a_start_that_tuning_cannot_reach_from_a_shuffled_one_is_near_the_best() {
    let (ordered, on_disk) = ([run(20.0, 3.7, 90.0), run(20.0, 3.7, 90.0)], setting(true));
    let with = |tuned| {
        let shuffled = [run(39.0, 11.2, 200.0), run(30.0, tuned, 190.0)];
        verdict(&start(&ordered), Some(&start(&shuffled)), &on_disk)
    };
    assert!(with(8.0).starts_with("Verdict: no. The start is already near the best"));
    assert!(!with(2.0).contains("near the best"));
}

#[test]
fn static_is_judged_with_the_better_size_of_page() {
    let runs = [run(40.0, 30.0, 3300.0), run(10.0, 9.0, 1000.0)];
    let with = |usual: StepReport| {
        let usual = [usual];
        let start = Start { step: step(&runs), default_pages: Some(step(&usual)) };
        verdict(&start, None, &setting(true))
    };
    let text = with(run(40.0, 3.0, 700.0));
    assert!(text.starts_with("Verdict: no.") && text.contains("700 µs with static"), "{text}");
    assert!(with(run(40.0, 90.0, 5000.0)).starts_with("Verdict: yes, 3.3 times"));
}

#[test]
fn lone_gets_are_never_said_to_be_at_the_floor() {
    let lone = |misses, mean_us| {
        let mut lone = StepReport { singly: true, ..run(40.0, misses, mean_us) };
        (lone.all.floor_pages_per_query, lone.steady.floor_pages_per_query) = (40.0, 40.0);
        lone
    };
    let text = judge(&[lone(30.0, 800.0), lone(30.0, 800.0)], true);
    assert!(text.starts_with("Verdict: no. Tuning found no pattern"), "{text}");
    assert!(judge(&[lone(30.0, 800.0), lone(10.0, 400.0)], true).starts_with("Verdict: yes"));
}
