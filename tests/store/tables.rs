//! Named tables: their life, their space, and what works on a whole store.

use colocate::{Error, Map, Store, Table};

use crate::support::{contents, key, learning, load, quiet, value};

pub fn fill(table: &Table, numbers: impl Iterator<Item = u32>, len: usize) {
    let mut batch = table.batch();
    numbers.for_each(|number| batch.put(key(number), value(number, len)).unwrap());
    batch.commit().unwrap();
}

fn numbers(table: &Table) -> Vec<u32> {
    let number = |key: colocate::Value| u32::from_be_bytes((*key).try_into().unwrap());
    table.keys().map(Result::unwrap).map(number).collect()
}

#[test]
fn the_same_key_in_two_tables_is_two_records() {
    let store = Store::in_memory();
    let (first, second) = (store.table("first").unwrap(), store.table("second").unwrap());
    store.put("k", "unnamed").unwrap();
    first.put("k", "first").unwrap();
    assert!(!second.contains_key("k").unwrap() && !second.delete("k").unwrap());
    first.clear().unwrap();
    assert_eq!(store.unnamed_table().get("k").unwrap().unwrap(), "unnamed");
    assert_eq!((store.len(), first.len(), store.stats().records), (1, 0, 1));
}

#[test]
fn bad_names_and_foreign_tables_are_refused() {
    let store = Store::in_memory();
    for name in ["", "a\nb", &"n".repeat(256)] {
        assert!(matches!(store.table(name), Err(Error::Invalid(_))), "{name:?}");
    }
    store.table("n".repeat(255)).unwrap();
    let foreign = Store::in_memory().table("t").unwrap();
    let refusal = store.batch().put_in(&foreign, "k", "v").unwrap_err();
    assert_eq!(refusal.to_string(), "table \"t\" belongs to another store");
    assert!(store.query().range_in(&foreign, "a"..).next().unwrap().is_err());
}

#[test]
fn a_dropped_table_fails_its_handles_and_its_name_starts_afresh() {
    let store = Store::in_memory();
    let old = store.ordered_table("t").unwrap();
    old.put("k", "v").unwrap();
    let mut batch = store.batch();
    batch.put("other", "v").unwrap();
    batch.put_in(&old, "late", "v").unwrap();
    assert!(store.drop_table("t").unwrap() && !store.drop_table("t").unwrap());

    let new = store.table("t").unwrap();
    assert!(matches!(batch.commit(), Err(Error::NoTable(name)) if name == "t"));
    assert!(matches!(old.get("k"), Err(Error::NoTable(_))));
    assert!(matches!(old.iter().next(), Some(Err(Error::NoTable(_)))));
    assert!(new.is_empty() && !new.is_ordered() && store.is_empty());
}

#[test]
fn dropping_a_table_touches_no_record_and_its_space_comes_back() {
    let folder = tempfile::tempdir().unwrap();
    let options = quiet().segment_bytes(256 << 10);
    let store = options.open(&folder).unwrap();
    load(&store, 0..2000, 100);
    fill(&store.ordered_table("big").unwrap(), 0..40_000, 200);
    store.close().unwrap();

    let store = options.open(&folder).unwrap();
    let before = store.stats();
    assert!(store.drop_table("big").unwrap());
    let after = store.stats();
    assert_eq!((after.records, after.bytes_read), (2000, before.bytes_read));
    assert_eq!(after.bytes_written, before.bytes_written);
    drop(store);

    let store = options.open(&folder).unwrap();
    store.settle().unwrap();
    assert!(store.stats().stored_bytes < before.stored_bytes / 8, "{:?}", store.stats());
    assert_eq!(contents(&store).len(), 2000);
}

#[test]
fn records_of_two_tables_that_are_read_together_move_together() {
    let store = learning().in_memory().unwrap();
    let tables = ["profiles", "settings"].map(|name| store.table(name).unwrap());
    tables.iter().for_each(|table| fill(table, 0..4000, 60));
    let pages = |user: u32| {
        let mut query = store.query();
        for table in &tables {
            query.get_many_in(table, (user..4000).step_by(400).map(key)).unwrap();
        }
        query.report().pages
    };
    assert_eq!(pages(0), 20);
    for _ in 0..40 {
        (0..4).for_each(|user| assert!(pages(user) > 0));
        store.settle().unwrap();
    }
    let page = |table: &Table| table.page_of(key(0)).unwrap().unwrap();
    assert!(pages(0) <= 2 && page(&tables[0]).abs_diff(page(&tables[1])) <= 1, "{}", pages(0));
}

#[test]
fn a_scan_that_recurs_draws_its_records_together() {
    let store = learning().in_memory().unwrap();
    let table = store.ordered_table("events").unwrap();
    fill(&table, (0..10_000).map(|step| step * 7919 % 10_000), 100);
    let pages = |first: u32| {
        let mut range = table.range(key(first)..key(first + 100));
        assert_eq!(range.by_ref().count(), 100);
        range.report().pages
    };
    assert!(pages(0) > 60);
    for _ in 0..40 {
        assert!([0, 3000, 6000, 9000].into_iter().all(|first| pages(first) > 0));
        store.settle().unwrap();
    }
    assert!(pages(0) <= 7, "{}", pages(0));
}

#[test]
fn a_scan_of_large_values_reads_few_at_a_time() {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().open(&folder).unwrap();
    let table = store.ordered_table("films").unwrap();
    fill(&table, 0..40, 400_000);
    store.clear_cache();
    let mut range = table.range(key(0)..key(40));
    assert_eq!(range.next().unwrap().unwrap().1, value(0, 400_000));
    assert!(range.report().bytes_read < 2 << 20, "{:?}", range.report());
    assert_eq!(range.count(), 39);
}

#[test]
fn the_longest_keys_stay_in_order() {
    let table = Store::in_memory().ordered_table("t").unwrap();
    // Half of them differ only at the end, so that their separators are as long as they are.
    let long = |number: u32| [vec![(number % 2) as u8; 4092], key(number).to_vec()].concat();
    let mut keys: Vec<Vec<u8>> = (0..600).map(|step| long(step * 377 % 600)).collect();
    keys.extend((0..600).map(|number| key(number * 7919).repeat(1024)));
    keys.iter().for_each(|key| table.put(key, "").unwrap());
    keys.sort();
    keys.dedup();
    assert!(table.keys().map(|key| key.unwrap().to_vec()).eq(keys));
}

#[test]
fn a_table_is_ordered_while_it_is_written() {
    let store = Store::in_memory();
    let table = store.table("t").unwrap();
    fill(&table, (0..20_000).step_by(2), 8);
    let mut early = table.batch();
    early.put(key(20_000), "").unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (1..20_000).step_by(2).for_each(|number| table.put(key(number), "").unwrap())
        });
        store.ordered_table("t").unwrap();
    });
    early.commit().unwrap();
    assert_eq!(numbers(&table), (0..=20_000).collect::<Vec<_>>());
}

#[test]
fn a_follower_a_backup_and_a_salvage_have_every_table() {
    let folder = tempfile::tempdir().unwrap();
    let [place, copy, salvaged] =
        ["store", "copy", "salvaged"].map(|name| folder.path().join(name));
    let store = quiet().open(&place).unwrap();
    let follower = quiet().read_only(true).open(&place).unwrap();
    assert!(matches!(follower.table("sorted"), Err(Error::NoTable(_))));
    load(&store, 0..10, 8);
    fill(&store.ordered_table("sorted").unwrap(), (0..3000).rev(), 8);
    fill(&store.table("plain").unwrap(), 0..20, 8);
    fill(&store.ordered_table("gone").unwrap(), 0..30, 8);
    store.drop_table("gone").unwrap();
    store.backup(&copy).unwrap();
    follower.settle().unwrap();
    assert!(matches!(follower.ordered_table("plain"), Err(Error::ReadOnly)));
    store.close().unwrap();
    let report = Store::salvage(&place, &salvaged).unwrap();
    assert_eq!((report.records, report.damage), (3030, Vec::new()));

    for store in [follower, Store::open(&copy).unwrap(), Store::open(&salvaged).unwrap()] {
        assert_eq!(store.tables().unwrap(), ["plain", "sorted"]);
        assert_eq!((store.len(), store.table("plain").unwrap().iter().count()), (10, 20));
        assert_eq!(numbers(&store.table("sorted").unwrap()), (0..3000).collect::<Vec<_>>());
    }
}

#[test]
fn salvage_builds_a_damaged_index_afresh() {
    let folder = tempfile::tempdir().unwrap();
    let [place, salvaged] = ["store", "salvaged"].map(|name| folder.path().join(name));
    let store = quiet().open(&place).unwrap();
    fill(&store.ordered_table("t").unwrap(), 0..3000, 8);
    store.close().unwrap();
    // A commit's index comes after its records.
    let mut files = std::fs::read_dir(&place).unwrap().map(|entry| entry.unwrap().path());
    let segment = files.find(|path| path.extension().is_some_and(|it| it == "segment")).unwrap();
    let mut bytes = std::fs::read(&segment).unwrap();
    let at = bytes.len() - 4096 - 100;
    bytes[at] ^= 1;
    std::fs::write(&segment, bytes).unwrap();

    let damaged = quiet().read_only(true).open(&place).unwrap().table("t").unwrap();
    assert!(matches!(damaged.iter().last(), Some(Err(Error::Damaged { .. }))));
    assert!(!Store::salvage(&place, &salvaged).unwrap().damage.is_empty());
    let table = Store::open(&salvaged).unwrap().table("t").unwrap();
    assert!(table.is_ordered() && numbers(&table) == (0..3000).collect::<Vec<_>>());
}

#[test]
fn collected_keys_keep_no_page() {
    let store = quiet().segment_bytes(64 << 10).in_memory().unwrap();
    (0..500).for_each(|number| store.put(key(number), value(number, 1000)).unwrap());
    let keys: Vec<_> = store.keys().map(Result::unwrap).collect();
    store.clear().unwrap();
    store.compact().unwrap();
    assert_eq!((keys.len(), store.stats().borrowed_bytes, store.stats().stored_bytes), (500, 0, 0));
}

#[test]
fn a_map_on_the_unnamed_table_stores_postcard_keys() {
    let store = Store::in_memory();
    store.put(b"\x03tea", [0xac, 0x02]).unwrap();
    for map in [Map::<String, u32>::new(store.clone()), Map::in_table(store.unnamed_table())] {
        assert_eq!(map.get("tea").unwrap(), Some(300));
    }
}
