//! Fetching ahead of a read.

use std::path::Path;

use colocate::{Error, Placement, Store};
use fastrand::Rng;

use crate::support::*;

const MIB: usize = 1 << 20;
const RECORDS: u32 = 20_000;
const LEN: usize = 500;

fn filled() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().open(&folder).unwrap();
    load(&store, 0..RECORDS, LEN);
    store.close().unwrap();
    folder
}

fn random_numbers(seed: u64, count: usize) -> Vec<u32> {
    let mut rng = Rng::with_seed(seed);
    (0..count).map(|_| rng.u32(..RECORDS)).collect()
}

fn prefetch(store: &Store, numbers: &[u32]) {
    store.prefetch(numbers.iter().copied().map(key));
}

/// Checks the values, and returns the pages that the read had to fetch itself.
fn read(store: &Store, numbers: &[u32]) -> u64 {
    let rows = store.get_many(numbers.iter().copied().map(key)).unwrap();
    assert!(
        numbers.iter().zip(rows.iter()).all(|(&number, row)| row.unwrap() == value(number, LEN))
    );
    rows.report().cache_misses
}

#[test]
fn a_read_finds_what_was_prefetched_even_in_a_full_cache() {
    let folder = filled();
    let store = quiet().cache_bytes(2 * MIB).open(&folder).unwrap();
    (0..40).for_each(|seed| assert!(read(&store, &random_numbers(seed, 50)) > 0));
    let (batch, lone) = (random_numbers(100, 50), random_numbers(101, 20));
    let stats = store.stats();
    prefetch(&store, &batch);
    prefetch(&store, &lone);
    store.settle().unwrap();
    let fetched = store.stats();
    assert!(fetched.bytes_read > stats.bytes_read && fetched.queries == stats.queries);

    // A few were cached when the prefetch looked, and have made way for it since.
    let misses = read(&store, &batch);
    lone.iter().for_each(|&it| assert!(store.get(key(it)).unwrap().unwrap() == value(it, LEN)));
    let pages = (store.stats().bytes_read - fetched.bytes_read) / 4096;
    assert!(misses <= 5 && pages <= 8, "{misses} and {pages}");
    assert!(store.stats().cache_misses > stats.cache_misses + 40);
}

#[test]
fn a_read_that_follows_at_once_shares_the_fetch() {
    let folder = filled();
    let bytes_read = |prefetches: bool| {
        let store = quiet().open(&folder).unwrap();
        read(&store, &random_numbers(99, 100));
        for numbers in (0..20).map(|seed| random_numbers(seed, 100)) {
            prefetches.then(|| prefetch(&store, &numbers));
            read(&store, &numbers);
        }
        store.settle().unwrap();
        store.stats().bytes_read
    };
    let (plain, prefetched) = (bytes_read(false), bytes_read(true));
    assert!(prefetched <= plain + plain / 5, "{prefetched} bytes against {plain}");
}

#[test]
fn prefetching_keeps_to_the_budget_and_goes_on_after_keys_that_are_never_read() {
    let folder = filled();
    let store = quiet().cache_bytes(2 * MIB).open(&folder).unwrap();
    store.prefetch((0..).map(key));
    store.settle().unwrap();
    assert!(store.stats().cache_bytes <= 2 * MIB as u64, "{:?}", store.stats());
    let mut misses = Vec::new();
    for numbers in (0..60).map(|seed| random_numbers(seed, 20)) {
        prefetch(&store, &numbers);
        store.settle().unwrap();
        misses.push(read(&store, &numbers));
    }
    assert!(misses[40..].iter().sum::<u64>() < 20, "{misses:?}");
}

#[test]
fn a_prefetch_changes_no_answer() {
    let folder = filled();
    let store = quiet().open(&folder).unwrap();
    let mut before = store.query();
    store.prefetch([1, 5000, 9000, RECORDS].map(key));
    store.settle().unwrap();
    store.put(key(1), "new").unwrap();
    store.delete(key(5000)).unwrap();
    store.compact().unwrap();
    let rows = store.get_many([1, 5000, 9000, RECORDS].map(key)).unwrap();
    assert!(rows.iter().eq([Some(&b"new"[..]), None, Some(&value(9000, LEN)), None]));
    assert!(before.get(key(1)).unwrap().unwrap() == value(1, LEN));

    let clone = store.clone();
    prefetch(&store, &random_numbers(1, 1000));
    store.close().unwrap();
    clone.prefetch([key(7)]);
    assert!(clone.get(key(7)).unwrap().unwrap() == value(7, LEN));
}

#[test]
fn damage_is_left_for_the_read_to_report() {
    let folder = filled();
    for path in files_ending(folder.path(), "segment") {
        let mut bytes = std::fs::read(&path).unwrap();
        bytes.iter_mut().skip(100).step_by(4096).for_each(|byte| *byte ^= 1);
        std::fs::write(path, bytes).unwrap();
    }
    let store = quiet().read_only(true).open(&folder).unwrap();
    store.prefetch([1, 9000].map(key));
    store.settle().unwrap();
    assert!(matches!(store.get_many([1, 9000].map(key)), Err(Error::Damaged { .. })));
}

#[test]
fn prefetched_reads_teach_as_much_as_those_that_miss() {
    let pages_after = |folder: &Path, prefetches: bool| {
        let store =
            quiet().placement(Placement::Adaptive).memory_budget(2 * MIB).open(folder).unwrap();
        let groups: Vec<Vec<u32>> = (0..200).map(|seed| random_numbers(seed, 24)).collect();
        for group in groups.iter().cycle().take(3 * groups.len()) {
            prefetches.then(|| prefetch(&store, group));
            store.settle().unwrap();
            read(&store, group);
        }
        let pages = |group: &Vec<u32>| {
            store.get_many(group.iter().copied().map(key)).unwrap().report().pages
        };
        groups.iter().map(pages).sum::<u64>()
    };
    let [plain, prefetched] = [false, true].map(|it| pages_after(filled().path(), it));
    assert!(plain < 200 * 16 && prefetched <= plain + plain / 5, "{prefetched} against {plain}");
}
