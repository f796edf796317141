//! Learning on disk, where the measure is the pages that queries fetch.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use colocate::{Options, Placement, Store};

use crate::rig::{Keys, Rig, options};

/// With next to no cache, and too little memory for the fast tier to keep its records.
fn small(placement: Placement) -> Options {
    options(placement).cache_bytes(16 << 10).tuning_bytes(256 << 10)
}

fn load(options: &Options, folder: &Path, records: u32) -> Rig {
    let rig = Rig::load(options.open(folder).unwrap(), records, |_| 100);
    rig.store.clear_cache();
    rig
}

/// Every record in one group of this size.
fn groups(rig: &mut Rig, records: u32, size: usize) -> Vec<Keys> {
    let mut keys: Keys = (0..records).collect();
    rig.rng.shuffle(&mut keys);
    keys.chunks(size).map(<[u32]>::to_vec).collect()
}

/// The mean pages fetched a query.
fn misses(rig: &Rig, queries: &[Keys]) -> f64 {
    let before = rig.store.stats().cache_misses;
    rig.run(queries);
    (rig.store.stats().cache_misses - before) as f64 / queries.len() as f64
}

fn query_logs(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|it| it.extension().is_some_and(|it| it == "queries")).collect()
}

#[test]
fn compacting_deletes_a_query_log_only_once_its_records_are_gone() {
    let folder = tempfile::tempdir().unwrap();
    let mut rig = load(&small(Placement::Adaptive), folder.path(), 4000);
    let groups = groups(&mut rig, 4000, 4);
    let queries = rig.queries(&groups, 2000, 1.0);
    rig.run(&queries);
    rig.store.compact().unwrap();
    assert!(!query_logs(folder.path()).is_empty());
    rig.store.clear().unwrap();
    rig.store.compact().unwrap();
    assert!(query_logs(folder.path()).is_empty());
}

#[test]
fn small_groups_are_learnt_in_13_bytes_a_record_however_often_the_store_restarts() {
    let outcome = |lives: usize| {
        let (folder, options) = (tempfile::tempdir().unwrap(), small(Placement::Adaptive));
        let mut rig = load(&options, folder.path(), 20_000);
        let groups = groups(&mut rig, 20_000, 8);
        let queries = rig.queries(&groups, 23_000, 0.7);
        for queries in queries[..22_000].chunks(22_000 / lives) {
            rig.store.close().unwrap();
            rig.store = options.open(folder.path()).unwrap();
            rig.run(queries);
            assert!(rig.store.stats().tuning_bytes <= 256 << 10);
        }
        misses(&rig, &queries[22_000..])
    };
    let (steady, restarted) = (outcome(1), outcome(11));
    assert!(steady < 1.5 && restarted < 1.1 * steady, "{steady} and {restarted}; unmoved, 5.6");
}

#[test]
fn records_past_the_budget_are_placed_a_part_at_a_time() {
    let folder = tempfile::tempdir().unwrap();
    let mut rig = load(&small(Placement::Adaptive).tuning_bytes(64 << 10), folder.path(), 16_000);
    // The log has room for a third of them.
    let groups = groups(&mut rig, 16_000, 8);
    let queries = rig.queries(&groups, 60_000, 1.0);
    rig.run(&queries[..59_000]);
    let pages = misses(&rig, &queries[59_000..]);
    assert!(pages < 2.5, "{pages}; unmoved, 8");
}

#[test]
fn the_groups_of_which_large_queries_are_unions_are_found() {
    let folder = tempfile::tempdir().unwrap();
    let mut rig = load(&small(Placement::Adaptive), folder.path(), 20_000);
    let groups = groups(&mut rig, 20_000, 16);
    let union = |_| rig.queries(&groups, 25, 0.8).concat();
    let queries: Vec<Keys> = (0..700).map(union).collect();
    let unmoved = misses(&rig, &queries[..8]);
    rig.run(&queries[8..650]);
    let pages = misses(&rig, &queries[650..]);
    assert!(pages < unmoved / 4.0, "{pages} against {unmoved}");
}

#[test]
fn second_copies_serve_records_that_two_groups_want() {
    let outcome = |copy_share: f64| {
        let folder = tempfile::tempdir().unwrap();
        let options = small(Placement::Adaptive).copy_share(copy_share);
        let mut rig = load(&options, folder.path(), 8000);
        let mut clusters = groups(&mut rig, 8000, 16);
        clusters.extend(groups(&mut rig, 8000, 16).into_iter().take(200));
        let queries = rig.queries(&clusters, 9000, 0.9);
        rig.run(&queries[..8000]);
        let stats = rig.store.stats();
        assert!(stats.copy_bytes as f64 <= copy_share * stats.live_bytes as f64);
        misses(&rig, &queries[8000..])
    };
    let (without, with) = (outcome(0.0), outcome(0.5));
    assert!(with < 0.75 * without, "{with} against {without}");
}

#[test]
fn records_are_not_moved_for_the_company_of_others_that_are_always_cached() {
    let folder = tempfile::tempdir().unwrap();
    let options = small(Placement::Adaptive).cache_bytes(256 << 10);
    let mut rig = load(&options, folder.path(), 20_000);
    // Two lone reads a query keep the device busy, and the cache full.
    let hot = rig.clusters(1, 12).concat();
    let queries: Vec<Keys> =
        rig.clusters(6000, 1).into_iter().map(|it| [it, hot.clone()].concat()).collect();
    rig.run(&queries);
    assert!(rig.moved() < 600, "{} of 6,000, where chance moves a few", rig.moved());
}

#[test]
fn values_too_large_to_gain_from_sharing_a_page_are_not_moved() {
    // Two fit on a page, and each is in many groups.
    for value_bytes in [1500, 3000] {
        let folder = tempfile::tempdir().unwrap();
        let options = Options::new().lockstep(true).seed(1).cache_bytes(256 << 10);
        let mut rig = Rig::load(options.open(folder.path()).unwrap(), 2000, |_| value_bytes);
        rig.store.clear_cache();
        let (loaded, queries) = (rig.store.stats().bytes_written, rig.clusters(4000, 20));
        rig.run(&queries);
        let written = rig.store.stats().bytes_written - loaded;
        assert!(written < loaded / 8, "{written} bytes with values of {value_bytes}");
    }
}

#[test]
fn a_live_store_ignores_small_batches_that_are_all_cached_but_not_large_ones() {
    for (size, moves) in [(20, false), (400, true)] {
        let store = options(Placement::Adaptive).lockstep(false).in_memory().unwrap();
        let mut rig = Rig::load(store, 20_000, |_| 16);
        let clusters = rig.clusters(5, size);
        let queries = rig.queries(&clusters, 2000, 1.0);
        rig.run(&queries);
        assert_eq!(rig.moved() > 0, moves, "batches of {size}");
        assert!(rig.store.stats().samples_taken < 500);
    }
}

#[test]
fn a_damaged_query_log_is_only_a_shorter_one() {
    let (folder, options) = (tempfile::tempdir().unwrap(), small(Placement::Adaptive));
    let mut rig = load(&options, folder.path(), 4000);
    let groups = groups(&mut rig, 4000, 4);
    let queries = rig.queries(&groups, 12_000, 1.0);
    rig.run(&queries[..2000]);
    rig.store.close().unwrap();
    let logs = query_logs(folder.path());
    assert!(!logs.is_empty());
    logs.iter().for_each(|log| std::fs::write(log, [0xa5; 5000]).unwrap());
    rig.store = options.open(folder.path()).unwrap();
    rig.run(&queries[2000..11_000]);
    assert!(misses(&rig, &queries[11_000..]) < 1.5);
}

#[test]
fn optimize_lays_out_a_store_of_any_placement_at_once() {
    let keys = |query: &Keys| query.iter().map(|key| key.to_le_bytes()).collect::<Vec<_>>();
    // The second budget holds a quarter of the records.
    for (tuning_bytes, queries, most) in [(256 << 10, 20_000, 1.4), (64 << 10, 100_000, 2.0)] {
        let folder = tempfile::tempdir().unwrap();
        let mut rig =
            load(&small(Placement::Static).tuning_bytes(tuning_bytes), folder.path(), 20_000);
        let groups = groups(&mut rig, 20_000, 8);
        let (trace, later) = (rig.queries(&groups, queries, 0.9), rig.queries(&groups, 500, 0.9));
        let mut placed = Vec::new();
        let report = rig.store.optimize(trace.iter().map(keys), |report| {
            placed.extend(report.placed);
            ControlFlow::Continue(())
        });
        assert_eq!(report.map(|it| (it.queries, it.placed)).unwrap(), (queries as u64, Some(1.0)));
        assert!(placed.is_sorted());
        let pages = misses(&rig, &later);
        assert!(pages < most, "{pages}; unmoved, 7.2");
        assert!(query_logs(folder.path()).is_empty());
    }
}

#[test]
fn optimize_counts_absent_keys_can_be_stopped_and_needs_a_writer() {
    let folder = tempfile::tempdir().unwrap();
    let rig = load(&small(Placement::Static), folder.path(), 4000);
    let query = [0u32, 1000, 2000, 9999].map(u32::to_le_bytes);
    let report = rig.store.optimize(std::iter::repeat(query), |_| ControlFlow::Break(())).unwrap();
    assert_eq!((report.absent_keys, report.records_moved), (report.queries, 0));
    let reader: Store = Options::new().read_only(true).open(folder.path()).unwrap();
    assert!(reader.optimize([query], |_| ControlFlow::Continue(())).is_err());
}
