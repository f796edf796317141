//! Every release must open the stores that earlier ones wrote.

use std::fs;
use std::path::Path;

use colocate::{Map, Options, Store};

use crate::support::*;

fn fixtures() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures"))
}

/// A key, the length of its value and the value's CRC-32.
fn line(key: &[u8], value: &[u8]) -> String {
    format!("{}\t{}\t{:08x}", key.escape_ascii(), value.len(), crc32fast::hash(value))
}

fn listing(store: &Store) -> Vec<String> {
    contents(store)
        .into_iter()
        .inspect(|(key, value)| assert!(store.get(key).unwrap().unwrap() == *value))
        .map(|(key, value)| line(&key, &value))
        .collect()
}

#[test]
fn a_store_of_format_1_opens_whole_with_and_without_its_checkpoint() {
    let expected = fs::read_to_string(fixtures().join("format-1.tsv")).unwrap();
    let expected: Vec<&str> = expected.lines().collect();
    for loses_checkpoint in [false, true] {
        let folder = copy_of(&fixtures().join("format-1"));
        let report = Store::check(folder.path()).unwrap();
        assert_eq!((report.records as usize, report.damage), (expected.len(), Vec::new()));
        if loses_checkpoint {
            fs::remove_file(&files_ending(folder.path(), "checkpoint")[0]).unwrap();
        }
        assert_eq!(listing(&quiet().read_only(true).open(folder.path()).unwrap()), expected);
        let store = Store::open(folder.path()).unwrap();
        store.compact().unwrap();
        store.close().unwrap();
        assert_eq!(listing(&Store::open(folder.path()).unwrap()), expected);
    }
}

/// Like [`listing`], with each line after the name of its table and a tab.
fn listing_of_all_tables(store: &Store) -> Vec<String> {
    let named = store.tables().unwrap().into_iter().map(|name| store.find_table(name).unwrap());
    let mut lines = Vec::new();
    for table in [store.unnamed_table()].into_iter().chain(named.map(Option::unwrap)) {
        let mut records: Vec<_> = table.iter().map(Result::unwrap).collect();
        // An ordered table must come sorted by itself.
        if !table.is_ordered() {
            records.sort_by(|left, right| left.0.cmp(&right.0));
        }
        for (key, value) in records {
            assert!(*table.get(&key).unwrap().unwrap() == *value);
            lines.push(format!("{}\t{}", table.name().unwrap_or(""), line(&key, &value)));
        }
    }
    lines
}

#[test]
fn a_store_of_format_2_opens_whole_with_and_without_each_run_of_its_checkpoint() {
    let expected = fs::read_to_string(fixtures().join("format-2.tsv")).unwrap();
    let expected: Vec<&str> = expected.lines().collect();
    let is_whole = |store: &Store| {
        assert_eq!(store.tables().unwrap(), ["events", "typed", "users", "émpty"]);
        assert_eq!(listing_of_all_tables(store), expected);
        assert!(store.find_table("events").unwrap().unwrap().is_ordered());
        let typed =
            Map::<(String, i32), u32>::in_table(store.find_table("typed").unwrap().unwrap());
        assert_eq!(typed.get(&("ada".into(), -5)).unwrap(), Some(1));
    };
    for lost_run in [None, Some(0), Some(1)] {
        let folder = copy_of(&fixtures().join("format-2"));
        assert!(Store::check(folder.path()).unwrap().damage.is_empty());
        if let Some(run) = lost_run {
            fs::remove_file(&files_ending(folder.path(), "checkpoint")[run]).unwrap();
        }
        is_whole(&quiet().read_only(true).open(folder.path()).unwrap());
        let store = Store::open(folder.path()).unwrap();
        store.compact().unwrap();
        store.close().unwrap();
        is_whole(&Store::open(folder.path()).unwrap());
    }
}

/// Some records were overwritten or deleted after they had been copied, so a stale copy would show.
#[test]
fn a_store_that_release_0_2_tuned_opens_whole_and_goes_on_tuning() {
    let expected = fs::read_to_string(fixtures().join("release-0.2.tsv")).unwrap();
    let expected: Vec<&str> = expected.lines().collect();
    let is_whole = |store: &Store| {
        store.settle().unwrap();
        // The copies serve the rows and the columns of a grid of every third key.
        for line in 0..20 {
            for (across, along) in [(60, 3), (3, 60)] {
                let keys: Vec<_> =
                    (0..20).map(|at| format!("k{:04}", line * across + at * along)).collect();
                store.clear_cache();
                for (key, value) in keys.iter().zip(store.get_many(&keys).unwrap().iter()) {
                    let listed = expected.iter().find(|it| it.starts_with(&format!("\t{key}\t")));
                    let found =
                        value.map(|value| format!("\t{}", self::line(key.as_bytes(), value)));
                    assert_eq!(found.as_deref(), listed.copied());
                }
            }
        }
        assert_eq!(listing_of_all_tables(store), expected);
    };
    let folder = copy_of(&fixtures().join("release-0.2"));
    assert!(Store::check(folder.path()).unwrap().damage.is_empty());
    is_whole(&Options::new().read_only(true).open(folder.path()).unwrap());
    let store = Options::new().lockstep(true).open(folder.path()).unwrap();
    (0..2).for_each(|_| is_whole(&store));
    store.compact().and_then(|()| store.close()).unwrap();
    is_whole(&Store::open(folder.path()).unwrap());
}

/// Some of its records had expired when it was made, some over older values, and were not yet deleted.
#[cfg(feature = "compression")]
#[test]
fn a_store_of_format_3_opens_whole_with_and_without_its_checkpoint() {
    use std::time::{Duration, SystemTime};

    let expected = fs::read_to_string(fixtures().join("format-3.tsv")).unwrap();
    let expected: Vec<&str> = expected.lines().collect();
    let is_whole = |store: &Store| {
        assert_eq!(listing_of_all_tables(store), expected);
        let sessions = store.find_table("sessions").unwrap().unwrap();
        assert_eq!(sessions.ttl(), Some(Duration::from_secs(10_000_000_000)));
        let expiry = SystemTime::UNIX_EPOCH + Duration::from_secs(10_000_001_000);
        assert!(sessions.iter().all(|record| record.unwrap().1.expires_at() == Some(expiry)));
        // These have loose second copies.
        store.clear_cache();
        let keys: Vec<_> = (0..40).step_by(4).map(|at| format!("row {at:02}")).collect();
        for (key, value) in keys.iter().zip(store.get_many(&keys).unwrap().iter()) {
            assert!(expected.contains(&&*format!("\t{}", line(key.as_bytes(), value.unwrap()))));
        }
    };
    for loses_checkpoint in [false, true] {
        let folder = copy_of(&fixtures().join("format-3"));
        assert!(Store::check(folder.path()).unwrap().damage.is_empty());
        if loses_checkpoint {
            fs::remove_file(&files_ending(folder.path(), "checkpoint")[0]).unwrap();
        }
        is_whole(&quiet().read_only(true).open(folder.path()).unwrap());
        let store = Store::open(folder.path()).unwrap();
        store.compact().unwrap();
        assert_eq!(store.stats().records, expected.len() as u64);
        store.close().unwrap();
        is_whole(&Store::open(folder.path()).unwrap());
    }
}
