//! The largest and smallest records, and queries that outlive their budget.

use colocate::{Error, MAX_KEY_BYTES, MAX_VALUE_BYTES, Store};

use crate::support::*;

#[test]
fn records_at_the_limits_survive_a_crash_and_cleaning_and_larger_ones_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().open(folder.path()).unwrap();
    let mut model = Model::from([
        (Vec::new(), b"an empty key".to_vec()),
        (b"an empty value".to_vec(), Vec::new()),
        (value(1, MAX_KEY_BYTES), value(2, MAX_VALUE_BYTES)),
    ]);
    // Around a full page, and around the longer form of a value's length.
    model.extend(
        (4058..4064).chain(65_533..65_538).map(|len| (key(len).to_vec(), value(len, len as usize))),
    );
    for (key, value) in &model {
        store.put(key, "old").unwrap();
        store.put(key, value).unwrap();
    }
    assert!(matches!(store.put(vec![0; MAX_KEY_BYTES + 1], ""), Err(Error::Invalid(_))));
    assert!(matches!(store.batch().put("", vec![0; MAX_VALUE_BYTES + 1]), Err(Error::Invalid(_))));
    store.sync().unwrap();
    let crashed = copy_of(folder.path());
    let store = Store::open(crashed.path()).unwrap();
    store.compact().unwrap();
    let rows = store.get_many(model.keys()).unwrap();
    assert!(rows.iter().eq(model.values().map(|value| Some(&value[..]))));
}

#[test]
fn a_batch_that_streams_is_all_or_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().open(folder.path()).unwrap();
    let mut batch = store.batch();
    (0..3500).for_each(|number| batch.put(key(number), value(number, 4000)).unwrap());
    store.put("beside", "it").unwrap();
    store.sync().unwrap();
    let before = copy_of(folder.path());
    batch.commit().unwrap();
    store.sync().unwrap();
    assert_eq!(quiet().open(copy_of(folder.path()).path()).unwrap().len(), 3501);
    assert!(folder_bytes(before.path()) > 8 << 20);
    assert_eq!(quiet().open(before.path()).unwrap().len(), 1);
    assert!(folder_bytes(before.path()) < 1 << 20, "the unfinished batch keeps its space");
}

#[test]
fn a_query_past_its_budget_expires_and_never_reads_a_newer_value() {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().snapshot_bytes(20_000).segment_bytes(16 << 10).open(folder.path()).unwrap();
    load(&store, 0..500, 100);
    let mut query = store.query();
    let mut reads_old_value = |number| match query.get(key(number)) {
        Err(Error::Expired) => false,
        found => {
            assert!(found.unwrap().unwrap() == value(number, 100));
            true
        }
    };
    (0..50).for_each(|number| store.put(key(number), "newer").unwrap());
    store.compact().unwrap();
    assert!((0..500).all(&mut reads_old_value));
    (50..500).for_each(|number| assert!(store.delete(key(number)).unwrap()));
    assert!((0..500).filter(|&number| !reads_old_value(number)).count() > 300);
    assert!(store.stats().snapshot_bytes < 21_000);
    assert!(store.query().get(key(0)).unwrap().unwrap() == "newer");
}
