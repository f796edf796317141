//! Reads from disk: their paths, their cost and their memory.

use std::path::Path;
use std::time::Duration;

use colocate::{Options, Store};
use fastrand::Rng;

use crate::support::*;

fn fill(folder: &Path, records: u32, len: usize) {
    let store = quiet().open(folder).unwrap();
    load(&store, 0..records, len);
    store.close().unwrap();
}

#[test]
fn every_read_path_gives_the_same_values_at_the_same_cost() {
    // The system's temporary folder may be one that refuses direct I/O.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let len = |number: u32| if number.is_multiple_of(97) { 9000 } else { 200 };
    let store = quiet().direct_io(true).segment_bytes(1 << 20).open(folder.path()).unwrap();
    (0..20_000).for_each(|number| store.put(key(number), value(number, len(number))).unwrap());
    store.close().unwrap();
    let mut costs = Vec::new();
    for (direct_io, io_uring) in [(false, false), (false, true), (true, false), (true, true)] {
        let store = quiet().direct_io(direct_io).io_uring(io_uring).open(folder.path()).unwrap();
        // More separate ranges than a ring has entries.
        let numbers = (0..20_000).step_by(41);
        let rows = store.get_many(numbers.clone().map(key)).unwrap();
        assert!(
            numbers
                .zip(rows.iter())
                .all(|(number, row)| row.unwrap() == value(number, len(number)))
        );
        costs.push((rows.report().cache_misses, rows.report().bytes_read));
        store.put(key(1), value(1, 200)).unwrap();
        assert_eq!(contents(&store).len(), 20_000);
    }
    assert!(costs[0] == costs[1] && costs[2] == costs[3], "{costs:?}");
    assert!(costs[0].0 > 400 && costs[0].0 == costs[2].0, "{costs:?}");
    // Direct I/O widens the read of each of the six wide records to whole sectors.
    assert!((costs[0].1..costs[0].1 + 6 * 2 * 4096).contains(&costs[2].1), "{costs:?}");
}

#[test]
fn each_query_reports_its_pages_misses_and_io_time() {
    let folder = tempfile::tempdir().unwrap();
    fill(folder.path(), 4000, 1000);
    let store = quiet().open(folder.path()).unwrap();
    let cold = store.get_many(cluster(0)).unwrap().report();
    assert_eq!(
        (cold.records, cold.pages, cold.cache_misses, cold.bytes_read),
        (200, 200, 200, 200 * 4096)
    );
    assert!(cold.io_time > Duration::ZERO && cold.floor_pages == 50);
    let warm = store.get_many(cluster(0)).unwrap().report();
    assert_eq!(
        (warm.pages, warm.cache_misses, warm.bytes_read, warm.io_time),
        (200, 0, 0, Duration::ZERO)
    );
}

#[test]
fn one_large_scan_does_not_flush_the_warm_set() {
    let folder = tempfile::tempdir().unwrap();
    fill(folder.path(), 16_000, 1000);
    let store = quiet().cache_bytes(2 << 20).open(folder.path()).unwrap();
    let warm_misses = || store.get_many(cluster(0)).unwrap().report().cache_misses;
    assert_eq!([warm_misses(), warm_misses(), warm_misses()], [200, 0, 0]);
    assert_eq!(store.iter().count(), 16_000);
    assert_eq!(warm_misses(), 0);
    store.get_many((0..16_000).map(key)).unwrap();
    assert_eq!(warm_misses(), 0);
    // Nor do lone gets, of which more than a cacheful come between two reads of the warm set.
    let after_lone_gets = |part: u32| {
        (0..800).for_each(|page| drop(store.get(key((part * 800 + page) * 4 % 16_000)).unwrap()));
        warm_misses()
    };
    let misses: Vec<u64> = (0..10).map(after_lone_gets).collect();
    assert!(misses.iter().sum::<u64>() < 200, "{misses:?}, where an LRU misses 200 each time");
}

#[cfg(target_os = "linux")]
#[test]
fn with_direct_io_the_kernel_reads_what_the_query_reports() {
    in_own_process(
        |_| {},
        |_| {
            let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
            fill(folder.path(), 4000, 1000);
            let store = quiet().direct_io(true).io_uring(false).open(folder.path()).unwrap();
            store.get("loads the page table").unwrap();
            let before = own_figure("io", "rchar:");
            let report = store.get_many(cluster(0)).unwrap().report();
            assert_eq!((own_figure("io", "rchar:") - before) / 4096, report.cache_misses);
        },
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_small_cache_over_large_data_keeps_memory_within_the_budgets() {
    const RECORDS: u32 = 80_000;
    const MIB: usize = 1 << 20;
    in_own_process(
        |folder| fill(folder, RECORDS, 1000),
        |folder| {
            let before = own_figure("status", "RssAnon:");
            let options = colocate::Options::new()
                .cache_bytes(4 * MIB)
                .tuning_bytes(4 * MIB)
                .mailbox_bytes(MIB);
            let (store, mut rng, mut most) = (options.open(folder).unwrap(), Rng::with_seed(1), 0);
            for _ in 0..600 {
                store.get_many((0..100).map(|_| key(rng.u32(..RECORDS)))).unwrap();
                most = most.max(own_figure("status", "RssAnon:"));
            }
            let stats = store.stats();
            assert!(stats.bytes_read > 2 * stats.live_bytes && stats.cache_bytes <= 4 << 20);
            let grown = (most - before) as usize * 1024;
            assert!(grown <= 9 * MIB + 40 * RECORDS as usize + 2 * MIB, "{grown} bytes");
        },
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_million_keys_with_repeats_and_absent_ones_are_read_in_few_calls_and_little_memory() {
    const RECORDS: u32 = 200_000;
    in_own_process(
        |folder| fill(folder, RECORDS, 40),
        |folder| {
            let store: Store = quiet().cache_bytes(1 << 20).io_uring(false).open(folder).unwrap();
            let mut rng = Rng::with_seed(1);
            let numbers: Vec<u32> = (0..1_000_000).map(|_| rng.u32(..RECORDS * 5 / 4)).collect();
            let (memory, calls) = (own_figure("status", "VmRSS:"), own_figure("io", "syscr:"));
            let rows = store.get_many(numbers.iter().copied().map(key)).unwrap();
            let calls = own_figure("io", "syscr:") - calls;
            let grown = (own_figure("status", "VmHWM:") - memory) * 1024;
            for (&number, row) in numbers.iter().zip(rows.iter()) {
                assert_eq!(row, (number < RECORDS).then(|| value(number, 40)).as_deref());
            }
            let (report, stored) = (rows.report(), store.stats().stored_bytes);
            assert!(
                report.bytes_read < stored * 11 / 10 && calls < report.pages / 10,
                "{calls} calls"
            );
            // Each key has its value of 40 bytes, and 100 bytes while it is looked up.
            assert!(grown < stored + 140 * numbers.len() as u64, "{grown} bytes");
        },
    );
}

#[test]
fn after_clearing_the_cache_fresh_and_moved_records_come_from_the_disk() {
    let folder = tempfile::tempdir().unwrap();
    let store = Options::new().lockstep(true).open(folder.path()).unwrap();
    (0..4000u32).for_each(|number| store.put(number.to_be_bytes(), [7; 100]).unwrap());
    let keys: Vec<_> = (0..4000u32).step_by(40).map(u32::to_be_bytes).collect();
    let read_cold = |_| {
        store.clear_cache();
        let report = store.get_many(&keys).unwrap().report();
        assert_eq!(report.pages, report.cache_misses);
        store.settle().map(|()| report.pages).unwrap()
    };
    let pages = [0, 1, 2].map(read_cold);
    assert!(pages[0] == 100 && pages[2] <= 6, "{pages:?}");
}

#[test]
fn a_query_in_steps_fetches_its_cluster_at_the_first_miss_and_a_batch_only_what_it_needs() {
    let folder = tempfile::tempdir().unwrap();
    let store = Options::new().lockstep(true).open(folder.path()).unwrap();
    (0..8000u32).for_each(|number| store.put(number.to_be_bytes(), [7; 100]).unwrap());
    let keys: Vec<_> = (0..8000u32).step_by(40).map(u32::to_be_bytes).collect();
    for _ in 0..2 {
        store.get_many(&keys).unwrap();
        store.settle().unwrap();
    }
    store.clear_cache();
    assert_eq!(store.get_many(&keys[..1]).unwrap().report().bytes_read, 4096);

    store.clear_cache();
    let mut query = store.query();
    keys.iter().for_each(|key| assert_eq!(query.get(key).unwrap().unwrap(), [7; 100]));
    let report = query.report();
    assert_eq!((report.pages, report.cache_misses, report.bytes_read), (6, 1, 6 * 4096));

    store.clear_cache();
    let mut query = store.query();
    query.get(1u32.to_be_bytes()).unwrap();
    assert_eq!(query.report().bytes_read, 4096, "a page that lies as it was written");
}
