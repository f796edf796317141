//! Loads that must end, and stay within the bounds on disk.

use std::ops::ControlFlow;

use fastrand::Rng;

use crate::support::*;

#[test]
fn second_copies_keep_to_their_share_when_most_records_are_deleted() {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().cache_bytes(0).open(folder.path()).unwrap();
    load(&store, 0..4000, 100);
    let across = (0..200).map(|first| (first..4000).step_by(200).map(key).collect::<Vec<_>>());
    let groups =
        across.chain((0..200).map(|first| (first * 20..first * 20 + 20).map(key).collect()));
    store.optimize(groups.cycle().take(3200), |_| ControlFlow::Continue(())).unwrap();
    assert!(store.stats().copy_bytes > 50_000);
    store.close().unwrap();

    let store = quiet().open(folder.path()).unwrap();
    (40..4000).for_each(|number| assert!(store.delete(key(number)).unwrap()));
    store.settle().unwrap();
    assert!(files_ending(folder.path(), "copies").is_empty());
}

#[test]
fn tiny_counters_are_within_twice_their_size_with_their_runs_whenever_upkeep_is_done() {
    const COUNTERS: u32 = 60_000;
    const SEGMENT: u64 = 128 << 10;
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().segment_bytes(SEGMENT as usize).open(folder.path()).unwrap();
    load(&store, 0..COUNTERS, 4);
    let (mut rng, mut most) = (Rng::with_seed(1), 0);
    for _ in 0..300 {
        let mut batch = store.batch();
        (0..500)
            .for_each(|_| batch.put(key(rng.u32(..COUNTERS)), rng.u32(..).to_le_bytes()).unwrap());
        batch.commit().and_then(|()| store.settle()).unwrap();
        most = most.max(folder_bytes(folder.path()));
    }
    let bound = 2 * store.stats().live_bytes + 2 * SEGMENT;
    assert!(most <= bound, "{most} bytes against {bound}");
}

#[test]
fn a_scan_ends_while_keys_are_inserted_and_those_that_it_has_passed_are_deleted() {
    const RECORDS: u32 = 20_000;
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().memory_budget(4 << 20).open(folder.path()).unwrap();
    let table = store.ordered_table("events").unwrap();
    let mut batch = table.batch();
    (0..RECORDS).for_each(|number| batch.put(key(2 * number), value(number, 100)).unwrap());
    batch.commit().unwrap();
    let mut seen = 0;
    for (found, row) in table.iter().map(Result::unwrap) {
        assert!(*found == key(2 * seen) && *row == *value(seen, 100));
        assert!(table.delete(found).unwrap());
        table.put(key(2 * ((seen * 7919) % RECORDS) + 1), "new").unwrap();
        seen += 1;
    }
    assert_eq!((seen, table.len()), (RECORDS, u64::from(RECORDS)));
}

#[test]
fn an_index_shrinks_with_its_table() {
    let store = quiet().in_memory().unwrap();
    let table = store.ordered_table("events").unwrap();
    (0..20_000).for_each(|number| table.put(key(number), "").unwrap());
    (0..20_000)
        .filter(|number| number % 100 > 0)
        .for_each(|number| assert!(table.delete(key(number)).unwrap()));
    assert!(
        table
            .keys()
            .map(|key| key.unwrap().to_vec())
            .eq((0..20_000).step_by(100).map(|it| key(it).to_vec()))
    );
    // A record takes 23 bytes. With a leaf for each, they would take three times that.
    assert!(store.stats().live_bytes < 200 * 23 * 3 / 2, "{:?}", store.stats());
}

#[test]
fn compacting_puts_an_ordered_table_in_the_order_of_its_keys() {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().memory_budget(2 << 20).open(folder.path()).unwrap();
    let (table, mut rng) = (store.ordered_table("events").unwrap(), Rng::with_seed(1));
    for _ in 0..20 {
        let mut batch = table.batch();
        (0..1000)
            .for_each(|number| batch.put(rng.u64(..).to_be_bytes(), value(number, 128)).unwrap());
        batch.commit().unwrap();
    }
    let bytes_read = || {
        store.clear_cache();
        let before = store.stats().bytes_read;
        assert_eq!(table.iter().map(Result::unwrap).count(), 20_000);
        store.stats().bytes_read - before
    };
    let (scattered, live) = (bytes_read(), store.stats().live_bytes);
    store.compact().unwrap();
    assert!(
        scattered > 3 * live && bytes_read() < live * 3 / 2,
        "{scattered}, {} of {live}",
        bytes_read()
    );
    let written = store.stats().bytes_written;
    store.compact().unwrap();
    assert!(store.stats().bytes_written - written < live / 10, "it was in order already");
}

#[cfg(target_os = "linux")]
#[test]
#[allow(unsafe_code)]
fn checkpoints_that_fail_for_good_are_reported_and_stop_puts_in_the_end() {
    in_own_process(
        |_| {},
        |folder| {
            let limit_files_to = |bytes| {
                let limit = libc::rlimit { rlim_cur: bytes, rlim_max: libc::RLIM_INFINITY };
                // SAFETY: the calls only read their arguments.
                unsafe {
                    libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
                    assert_eq!(libc::setrlimit(libc::RLIMIT_FSIZE, &limit), 0);
                }
            };
            // Segments fit under the limit, and a run of the page table does not.
            let options = quiet().segment_bytes(16 << 10).memory_budget(1 << 20);
            let store = options.open(folder).unwrap();
            limit_files_to(16 << 10);
            let refusal = (0..100_000).find_map(|number| store.put(key(number), "").err()).unwrap();
            let stats = store.stats();
            assert_eq!((stats.failure, stats.upkeep_failure), (None, Some(refusal.to_string())));
            assert!(store.delete(key(0)).unwrap());
            assert!(store.close().unwrap_err().to_string().contains("too large"));
            limit_files_to(libc::RLIM_INFINITY);
            assert_eq!(options.open(folder).unwrap().len(), stats.records - 1);
        },
    );
}
