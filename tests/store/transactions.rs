//! Transactions and compare-and-swap, under real threads.

use colocate::{Error, Store, Table, Transaction, Value};

use crate::support::{cluster, key, learning, load, quiet, teach};

fn number(value: Option<Value>) -> u64 {
    value.map_or(0, |value| u64::from_le_bytes((*value).try_into().unwrap()))
}

fn on_threads(threads: usize, times: usize, work: impl Fn() + Sync) {
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| (0..times).for_each(|_| work()));
        }
    });
}

fn add_one(table: &Table) {
    let add = |tx: &mut Transaction| {
        let old = number(tx.get("count")?);
        tx.put("count", (old + 1).to_le_bytes())
    };
    table.transaction(add).unwrap();
}

#[test]
fn four_threads_that_swap_lose_no_update() {
    let store = Store::in_memory();
    on_threads(4, 50_000, || {
        loop {
            let old = store.get("count").unwrap();
            let new = (number(old.clone()) + 1).to_le_bytes();
            if store.compare_and_swap("count", old.as_deref(), Some(&new)).unwrap() {
                break;
            }
        }
    });
    assert_eq!(number(store.get("count").unwrap()), 200_000);
}

#[test]
fn contended_transactions_all_get_through() {
    let store = Store::in_memory();
    for table in [store.unnamed_table(), store.ordered_table("t").unwrap()] {
        on_threads(16, 2000, || add_one(&table));
        assert_eq!(number(table.get("count").unwrap()), 32_000);
    }
}

#[test]
fn they_get_through_when_reads_wait_for_syncs() {
    let folder = tempfile::tempdir().unwrap();
    let table = quiet().sync_writes(true).open(&folder).unwrap().ordered_table("t").unwrap();
    on_threads(4, 25, || add_one(&table));
    assert_eq!(number(table.get("count").unwrap()), 100);
}

#[test]
fn a_transaction_that_always_conflicts_gives_up_and_writes_nothing() {
    let (store, mut runs) = (Store::in_memory(), 0u32);
    let outcome = store.transaction(|tx| {
        runs += 1;
        tx.get("contested")?;
        store.put("contested", "theirs")?;
        tx.put("mine", "never")
    });
    assert!(matches!(outcome, Err(Error::Conflict)));
    assert_eq!((runs, store.len()), (Transaction::MAX_ATTEMPTS, 1));
}

#[test]
fn an_error_from_the_closure_discards_its_writes() {
    let store = Store::in_memory();
    let outcome = store.transaction(|tx| tx.put("k", "v").and_then(|()| tx.put([0; 5000], "")));
    assert!(matches!(outcome, Err(Error::Invalid(_))) && store.is_empty());
}

#[test]
fn moves_and_cleaning_cause_no_conflict() {
    let folder = tempfile::tempdir().unwrap();
    let store = learning().open(&folder).unwrap();
    teach(&store);
    let (mut transaction, page) = (store.begin(), store.page_of(key(7)).unwrap());
    assert_eq!(transaction.get_many(cluster(7)).unwrap().report().records, 200);
    transaction.put("done", "").unwrap();
    for _ in 0..40 {
        store.get_many(cluster(7)).unwrap();
        store.settle().unwrap();
    }
    store.put("unrelated", "").unwrap();
    store.compact().unwrap();
    assert_ne!(store.page_of(key(7)).unwrap(), page);
    assert!(transaction.commit().unwrap());
}

#[test]
fn only_a_key_inside_the_scanned_range_is_a_phantom() {
    let table = Store::in_memory().ordered_table("t").unwrap();
    for (inserted, commits) in [("a", true), ("d", true), ("b", false), ("cz", false)] {
        let mut transaction = table.begin();
        let count = transaction.range("b".."d").count();
        transaction.put("total", count.to_string()).unwrap();
        table.put(inserted, "").unwrap();
        assert_eq!(transaction.commit().unwrap(), commits, "{inserted}");
    }
}

#[test]
fn a_conflict_is_found_after_the_snapshot_has_expired() {
    let store = quiet().snapshot_bytes(4096).in_memory().unwrap();
    store.put("read", "old").unwrap();
    load(&store, 0..500, 100);
    let [mut stale, mut sound] = [store.begin(), store.begin()];
    for (transaction, key) in [(&mut stale, "read"), (&mut sound, "absent")] {
        transaction.get(key).unwrap();
        transaction.put("out", key).unwrap();
    }
    store.put("read", "new").unwrap();
    (0..500).for_each(|number| store.put(key(number), "").unwrap());
    assert!(matches!(stale.get("read"), Err(Error::Expired)));
    assert!(!stale.commit().unwrap() && sound.commit().unwrap());
}

#[test]
fn the_handles_can_go_to_other_threads() {
    fn owned<T: Send + 'static>() {}
    fn shared<T: Send + Sync + Clone + 'static>() {}
    let _ =
        (shared::<Table>, owned::<Transaction>, owned::<colocate::Range>, owned::<colocate::Keys>);
}
