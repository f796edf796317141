//! Every release must open the stores that earlier ones wrote.

use std::fs;
use std::path::Path;

use colocate::Store;

use crate::support::*;

fn fixtures() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures"))
}

/// Each line is a key, the length of its value and the value's CRC-32.
fn listing(store: &Store) -> Vec<String> {
    let line = |(key, value): (Vec<u8>, Vec<u8>)| {
        format!("{}\t{}\t{:08x}", key.escape_ascii(), value.len(), crc32fast::hash(&value))
    };
    contents(store)
        .into_iter()
        .inspect(|(key, value)| assert!(store.get(key).unwrap().unwrap() == *value))
        .map(line)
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
