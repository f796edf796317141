//! The page table on disk: small, loaded by need, written in proportion, and rebuilt if damaged.

use std::fs;
use std::path::Path;

use colocate::Store;
use fastrand::Rng;

use crate::support::*;

const KEYS: u32 = 300_000;

fn closed_store() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    load(&quiet().open(folder.path()).unwrap(), 0..KEYS, 20);
    folder
}

#[test]
fn it_loads_by_need_takes_under_eight_bytes_a_key_and_costs_a_get_one_read() {
    let folder = closed_store();
    let store = quiet().cache_bytes(0).open(folder.path()).unwrap();
    assert!(store.get(key(5)).unwrap().unwrap() == value(5, 20));
    assert!(store.stats().table_bytes < u64::from(KEYS) && store.stats().bytes_read < 400 << 10);
    (0..KEYS).step_by(300).for_each(|number| drop(store.get(key(number)).unwrap()));
    let loaded = store.stats();
    assert!(
        (4..8).contains(&(loaded.table_bytes / u64::from(KEYS))),
        "{} bytes",
        loaded.table_bytes
    );
    (1..KEYS).step_by(300).for_each(|number| assert!(store.get(key(number)).unwrap().is_some()));
    assert_eq!(store.stats().bytes_read - loaded.bytes_read, 1000 * 4096);
    (KEYS..KEYS + 20_000).for_each(|number| assert!(store.get(key(number)).unwrap().is_none()));
    assert!(
        store.stats().bytes_read - loaded.bytes_read < 2000 * 4096,
        "absent keys cost many reads"
    );
}

#[test]
fn it_shrinks_when_keys_are_deleted() {
    let folder = closed_store();
    let (store, before) = (quiet().open(folder.path()).unwrap(), folder_bytes(folder.path()));
    let mut batch = store.batch();
    (1000..KEYS).for_each(|number| batch.delete(key(number)).unwrap());
    batch.commit().and_then(|()| store.compact()).unwrap();
    (0..1000).for_each(|number| assert!(store.get(key(number)).unwrap().is_some()));
    assert!(store.stats().table_bytes < 100_000 && folder_bytes(folder.path()) < before / 50);
}

#[test]
fn a_small_change_writes_little() {
    let folder = closed_store();
    let store = quiet().open(folder.path()).unwrap();
    store.put("one", "more").and_then(|()| store.clone().close()).unwrap();
    assert!(store.stats().bytes_written < 16 << 10, "{} bytes", store.stats().bytes_written);
}

#[test]
fn what_a_killed_writer_leaves_to_replay_is_bounded() {
    const SEGMENT: u64 = 64 << 10;
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().segment_bytes(SEGMENT as usize).open(folder.path()).unwrap();
    for number in 0..100_000 {
        store.put(key(number), value(number, 100)).unwrap();
    }
    store.sync().unwrap();
    let killed = copy_of(folder.path());
    let runs: u64 = files_ending(killed.path(), "checkpoint")
        .iter()
        .map(|it| it.metadata().unwrap().len())
        .sum();
    let reopened = quiet().open(killed.path()).unwrap();
    assert_eq!(reopened.len(), 100_000);
    assert!(reopened.stats().bytes_read < runs + 10 * SEGMENT);
}

fn flip_a_bit(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(path, bytes).unwrap();
}

#[test]
fn damage_that_a_call_meets_is_rebuilt_from_the_segments() {
    let original = tempfile::tempdir().unwrap();
    let store = quiet().open(original.path()).unwrap();
    load(&store, 0..40_000, 20);
    store.compact().unwrap();
    (0..100).for_each(|number| assert!(store.delete(key(number)).unwrap()));
    store.close().unwrap();
    let calls: [fn(&Store); 4] = [
        |store| {
            (0..40_000).for_each(|it| assert_eq!(store.get(key(it)).unwrap().is_some(), it >= 100))
        },
        |store| {
            assert_eq!(
                store.get_many((0..40_000).map(key)).unwrap().iter().flatten().count(),
                39_900
            )
        },
        |store| assert_eq!(contents(store).len(), 39_900),
        |store| load(store, 100..40_000, 21),
    ];
    for (read_only, call) in
        calls.iter().map(|it| (false, it)).chain(calls[..3].iter().map(|it| (true, it)))
    {
        let folder = copy_of(original.path());
        flip_a_bit(&files_ending(folder.path(), "checkpoint")[0]);
        assert_eq!(Store::check(folder.path()).unwrap().damage.len(), 1);
        let store = quiet().read_only(read_only).open(folder.path()).unwrap();
        call(&store);
        assert_eq!(store.len(), 39_900);
        store.close().unwrap();
        assert_eq!(Store::check(folder.path()).unwrap().damage.len(), usize::from(read_only));
    }
}

#[test]
fn a_batch_too_large_for_memory_commits_whole_beside_other_writers_and_a_query() {
    const SHARED_KEYS: u32 = 30_000;
    let folder = tempfile::tempdir().unwrap();
    let options = quiet().memory_budget(4 << 20).snapshot_bytes(1 << 20).segment_bytes(1 << 20);
    let store = options.open(folder.path()).unwrap();
    load(&store, 0..20_000, 10);
    let mut query = store.query();
    load(&store, 10_000..SHARED_KEYS, 500);
    assert!(query.get(key(15_000)).unwrap().unwrap() == value(15_000, 10));
    assert!(query.get(key(25_000)).unwrap().is_none());
    drop(query);
    std::thread::scope(|scope| {
        let loader =
            scope.spawn(|| (0..3).for_each(|round| load(&store, 0..SHARED_KEYS, 400 + round)));
        let mut rng = Rng::with_seed(1);
        while !loader.is_finished() {
            let number = rng.u32(..SHARED_KEYS + 1000);
            store.put(key(number), "small").and_then(|()| store.delete(key(number + 1))).unwrap();
        }
    });
    let found = contents(&store);
    let bytes: usize = found.iter().map(|(key, value)| 15 + key.len() + value.len()).sum();
    assert_eq!((store.len(), store.stats().live_bytes), (found.len() as u64, bytes as u64));
    assert!(found.values().all(|value| value == b"small" || value.len() == 402));
    store.close().unwrap();
    for loses_table in [false, true] {
        let lost = files_ending(folder.path(), "checkpoint").into_iter().filter(|_| loses_table);
        lost.for_each(|run| fs::remove_file(run).unwrap());
        assert!(contents(&options.open(folder.path()).unwrap()) == found);
    }
}
