//! What a long scan of an ordered table reads, and what it leaves in the cache.

use std::path::Path;

use colocate::Table;
use fastrand::Rng;

use crate::support::*;

const MIB: usize = 1 << 20;
const RECORDS: u32 = 50_000;
const LEN: usize = 400;
const TABLE_BYTES: u64 = RECORDS as u64 * LEN as u64;

fn written(folder: &Path, is_shuffled: bool, cache_bytes: usize) -> Table {
    let mut numbers: Vec<u32> = (0..RECORDS).collect();
    is_shuffled.then(|| Rng::with_seed(1).shuffle(&mut numbers));
    let store = quiet().open(folder).unwrap();
    let mut batch = store.ordered_table("t").unwrap().batch();
    numbers.iter().for_each(|&number| batch.put(key(number), value(number, LEN)).unwrap());
    batch.commit().unwrap();
    store.close().unwrap();
    quiet().cache_bytes(cache_bytes).open(folder).unwrap().ordered_table("t").unwrap()
}

/// Scans all of it, checks every record, and returns the bytes read.
fn scan(table: &Table) -> u64 {
    let (before, mut numbers) = (table.store().stats().bytes_read, 0..RECORDS);
    for (found, bytes) in table.iter().map(Result::unwrap) {
        let number = numbers.next().unwrap();
        assert!(found == key(number) && bytes == value(number, LEN));
    }
    assert!(numbers.is_empty());
    table.store().stats().bytes_read - before
}

#[test]
fn a_long_scan_reads_each_page_about_once_and_leaves_the_cache_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let table = written(folder.path(), false, 8 * MIB);
    let misses =
        || table.get_many((0..RECORDS).step_by(60).map(key)).unwrap().report().cache_misses;
    assert!(misses() > 800);
    let cached = table.store().stats().cache_bytes;
    let bytes = scan(&table);
    assert!(bytes < TABLE_BYTES + TABLE_BYTES / 4, "{bytes}");
    assert!(table.store().stats().cache_bytes < cached + 2 * MIB as u64);
    assert_eq!(misses(), 0);
}

#[test]
fn a_scan_of_scattered_records_takes_waves_as_large_as_its_memory() {
    let folder = tempfile::tempdir().unwrap();
    // Each record by itself would read ten times the table.
    let bytes = scan(&written(folder.path(), true, 16 * MIB));
    assert!(bytes < 6 * TABLE_BYTES, "{bytes}");
}

#[test]
fn a_table_that_fits_in_the_cache_stays_there() {
    let folder = tempfile::tempdir().unwrap();
    let table = written(folder.path(), true, 32 * MIB);
    assert!(scan(&table) < TABLE_BYTES + TABLE_BYTES / 4);
    assert_eq!(scan(&table), 0);
}

#[test]
fn a_long_scan_keeps_its_snapshot_and_its_two_ends_meet() {
    let folder = tempfile::tempdir().unwrap();
    let table = written(folder.path(), false, 2 * MIB);
    let (mut range, mut numbers) = (table.prefix(""), 0..RECORDS);
    (0..RECORDS).step_by(500).for_each(|number| table.put(key(number), "new").unwrap());
    for is_front in [true, true, false].into_iter().cycle() {
        let (record, number) = match is_front {
            true => (range.next(), numbers.next()),
            false => (range.next_back(), numbers.next_back()),
        };
        let expected = number.map(|number| (key(number).to_vec(), value(number, LEN)));
        assert_eq!(record.map(Result::unwrap).map(|it| (it.0.to_vec(), it.1.to_vec())), expected);
        if number.is_none() {
            break;
        }
    }
}

#[test]
fn damage_in_one_table_does_not_fail_the_iteration_of_another() {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().open(&folder).unwrap();
    for (name, byte) in [("hurt", 0xaa), ("whole", 0xbb)] {
        let table = store.table(name).unwrap();
        (0..100).for_each(|number| table.put(key(number), [byte; 900]).unwrap());
    }
    store.close().unwrap();
    let path = files_ending(folder.path(), "segment").remove(0);
    let mut bytes = std::fs::read(&path).unwrap();
    assert_eq!(std::mem::replace(&mut bytes[2 * 4096 + 100], 0), 0xaa);
    std::fs::write(path, bytes).unwrap();

    let store = quiet().open(&folder).unwrap();
    let count = |name: &str| {
        let outcomes: Vec<bool> = store.table(name).unwrap().iter().map(|it| it.is_ok()).collect();
        (outcomes.len(), outcomes.iter().filter(|&&is_ok| !is_ok).count())
    };
    assert_eq!([count("whole"), count("hurt")], [(100, 0), (100, 4)]);
}

#[test]
fn a_table_without_order_is_gone_through_in_one_pass_in_several_or_from_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().open(&folder).unwrap();
    load(&store, 0..300_000, 4);
    store.close().unwrap();
    for budget in [256 * MIB, 8 * MIB, MIB] {
        let store = quiet().memory_budget(budget).read_only(true).open(&folder).unwrap();
        let numbers =
            store.keys().map(|it| u32::from_be_bytes(it.unwrap()[..].try_into().unwrap()));
        assert!(numbers.eq(0..300_000), "under {budget} bytes");
    }
}
