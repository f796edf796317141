//! What release 0.2.0's additions to the library do.

use std::ops::ControlFlow;
use std::time::Duration;

use colocate::{Error, Map, Options, Result, Store, Value};

fn keys(records: impl Iterator<Item = Result<(Value, Value)>>) -> Vec<String> {
    records.map(|record| String::from_utf8(record.unwrap().0.to_vec()).unwrap()).collect()
}

#[test]
fn tables_keep_their_records_their_order_and_their_names() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().memory_budget(16 << 20).copy_share(0.25);
    let store = options.clone().flush_every(Duration::from_secs(5)).open(folder.path()).unwrap();
    let (users, events) = (store.table("users").unwrap(), store.ordered_table("events").unwrap());
    let mut batch = users.batch();
    batch.put("ada", "1815").unwrap();
    ["b2", "a1", "b1"].iter().for_each(|key| batch.put_in(&events, key, "").unwrap());
    batch.commit().unwrap();
    store.table("gone").unwrap().put("a", "").unwrap();
    assert!(store.drop_table("gone").unwrap() && !store.drop_table("gone").unwrap());
    assert_eq!(store.stats().memory_budget, Some(16 << 20));
    store.close().unwrap();

    let store = options.read_only(true).max_lag(Duration::MAX).open(folder.path()).unwrap();
    assert_eq!(store.tables().unwrap(), ["events", "users"]);
    assert!(matches!(store.table("gone"), Err(Error::NoTable(_))));
    assert!(store.table("users").unwrap().contains_key("ada").unwrap() && store.is_empty());
    let events = store.find_table("events").unwrap().unwrap();
    assert_eq!(keys(events.range("a".."b2")), ["a1", "b1"]);
    assert_eq!(keys(events.prefix("b").rev()), ["b2", "b1"]);
    assert_eq!(keys(store.query().prefix_in(&events, "a")), ["a1"]);
}

#[test]
fn transactions_commit_conflict_and_roll_back() {
    let store = Store::in_memory();
    let map = Map::<(String, i32), u32>::in_table(store.ordered_table("typed").unwrap());
    let key = |number| ("ada".to_owned(), number);
    let write = |it: &mut _| [3, -5].iter().try_for_each(|&n| map.insert_in(it, &key(n), &1));
    store.transaction(write).unwrap();
    let found: Vec<_> = map.prefix("ada").map(|entry| entry.unwrap().0).collect();
    assert_eq!(found, [key(-5), key(3)]);

    let mut late = store.begin();
    assert!(late.get("count").unwrap().is_none());
    assert!(store.compare_and_swap("count", None, Some(b"1")).unwrap());
    assert!(!store.compare_and_swap("count", None, Some(b"2")).unwrap());
    late.put("count", "3").unwrap();
    assert!(!late.commit().unwrap());
    store.transaction(|it| it.delete("count").map(|()| it.rollback())).unwrap();
    assert!(store.get("count").unwrap().unwrap() == "1");
    store.clear().unwrap();
    assert_eq!((store.len(), map.len()), (0, 2));
}

#[test]
fn optimize_brings_a_querys_records_together() {
    let store = Store::in_memory();
    (0..10_000).for_each(|number| store.put(number.to_string(), [0; 100]).unwrap());
    let query: Vec<String> = (0..10_000).step_by(500).map(|it| it.to_string()).collect();
    let done = store.optimize([&query], |_| ControlFlow::Continue(())).unwrap();
    assert_eq!((done.queries, done.keys, done.absent_keys), (1, 20, 0));
    assert!(store.get_many(&query).unwrap().report().pages <= 2);
}

#[test]
fn a_program_that_settles_after_each_cached_batch_sees_its_pages_fall() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let mut batch = store.batch();
    (0..20_000u32).for_each(|key| batch.put(key.to_be_bytes(), [7; 40]).unwrap());
    batch.commit().unwrap();
    store.sync().unwrap();
    let pages = |group: u32| {
        let keys = (group..20_000).step_by(200).map(u32::to_be_bytes);
        store.get_many(keys).unwrap().report().pages
    };
    let before = pages(7);
    for visit in 0..400 {
        pages(visit % 10);
        store.settle().unwrap();
    }
    assert!(pages(7) * 10 <= before, "{} pages, from {before}", pages(7));
}
