//! Copies of a live store.

use std::sync::atomic::{AtomicBool, Ordering};

use colocate::{Error, Store};

use crate::support::*;

fn assert_backup_is_the_same(store: &Store, pages: u64) {
    let to = tempfile::tempdir().unwrap();
    store.backup(to.path()).unwrap();
    assert_eq!(Store::check(to.path()).unwrap().damage, [""; 0]);
    assert!(matches!(store.backup(to.path()), Err(Error::Invalid(_))));
    let copy = quiet().open(to.path()).unwrap();
    assert!(contents(&copy) == contents(store));
    assert_eq!(cluster_pages(&copy), pages);
}

fn taught(store: Store) -> (Store, u64) {
    let pages = teach(&store);
    store.put("unsynced", "write").unwrap();
    store.delete(key(19)).unwrap();
    (store, pages)
}

#[test]
fn a_store_in_memory_backs_up_with_its_layout() {
    let (store, pages) = taught(learning().in_memory().unwrap());
    assert_backup_is_the_same(&store, pages);
}

#[test]
fn a_writer_and_a_read_only_open_back_up_with_the_layout() {
    let folder = tempfile::tempdir().unwrap();
    let (store, pages) = taught(learning().open(folder.path()).unwrap());
    assert_backup_is_the_same(&store, pages);
    let reader = quiet().read_only(true).open(folder.path()).unwrap();
    for number in 5000..5003 {
        store.put(key(number), "in the open log").unwrap();
        store.sync().unwrap();
        reader.settle().unwrap();
    }
    reader.settle().unwrap();
    assert_eq!(reader.len(), store.len());
    assert_backup_is_the_same(&reader, pages);
}

#[test]
fn a_backup_beside_writes_and_cleaning_holds_whole_batches() {
    let (folder, done) = (tempfile::tempdir().unwrap(), AtomicBool::new(false));
    let store = quiet().lockstep(false).segment_bytes(64 << 10).open(folder.path()).unwrap();
    let write = |turn| {
        let mut batch = store.batch();
        (0..200).for_each(|number| batch.put(key(number), value(turn, 100)).unwrap());
        batch.commit().unwrap();
    };
    write(0);
    std::thread::scope(|scope| {
        scope.spawn(|| (1..2000).take_while(|_| !done.load(Ordering::SeqCst)).for_each(write));
        for _ in 0..10 {
            let to = tempfile::tempdir().unwrap();
            store.backup(to.path()).unwrap();
            let values: Vec<_> =
                contents(&quiet().open(to.path()).unwrap()).into_values().collect();
            assert!(values == vec![values[0].clone(); 200]);
        }
        done.store(true, Ordering::SeqCst);
    });
}
