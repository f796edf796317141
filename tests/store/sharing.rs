//! One store with several threads, and with several processes.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::Duration;

use colocate::{Error, Store};

use crate::support::*;

#[test]
fn a_second_process_is_refused_as_a_writer_and_welcome_as_a_reader() {
    if let Some(folder) = child_folder() {
        let error = Store::open(&folder).unwrap_err();
        assert!(matches!(error, Error::Locked(_)) && error.to_string().contains(name_of(&folder)));
        let reader = quiet().read_only(true).open(&folder).unwrap();
        assert!(reader.get("key").unwrap().unwrap() == "value");
        return assert!(matches!(reader.put("key", "other"), Err(Error::ReadOnly)));
    }
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().sync_writes(true).open(folder.path()).unwrap();
    store.put("key", "value").unwrap();
    let before = files_ending(folder.path(), "manifest");
    expect_success(child(folder.path()));
    assert_eq!(files_ending(folder.path(), "manifest"), before);
    assert!(matches!(Store::open(folder.path()), Err(Error::Locked(_))));
    store.put("key", "again").unwrap();
}

/// Sets its flag even if the test fails, so that the other threads end.
struct Finish<'a>(&'a AtomicBool);

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

#[test]
fn writers_that_race_with_moves_cleaning_and_checkpoints_lose_nothing() {
    let (folder, done) = (tempfile::tempdir().unwrap(), AtomicBool::new(false));
    let store = learning().lockstep(false).segment_bytes(64 << 10).open(folder.path()).unwrap();
    let compactions = AtomicU32::new(0);
    let write = |writer: u32| {
        let mut model = Model::new();
        for turn in (0..).take_while(|&turn| {
            turn < 6000 || compactions.load(Ordering::SeqCst) < 4 && !done.load(Ordering::SeqCst)
        }) {
            let (inserted, rewritten) =
                (key(4000 + turn * 3 + writer), key(turn % 1300 * 3 + writer));
            let mut batch = store.batch();
            batch.put(rewritten, "overwritten in its own batch").unwrap();
            for key in [inserted, rewritten].into_iter().skip(usize::from(turn >= 6000)) {
                batch.put(key, value(turn, 60)).unwrap();
                model.insert(key.to_vec(), value(turn, 60));
            }
            batch.commit().unwrap();
        }
        model
    };
    let model: Model = std::thread::scope(|scope| {
        let _finish = Finish(&done);
        scope.spawn(|| {
            let _finish = Finish(&done);
            while !done.load(Ordering::SeqCst) {
                for _ in 0..8 {
                    cluster_pages(&store);
                }
                store.settle().unwrap();
                store.compact().unwrap();
                compactions.fetch_add(1, Ordering::SeqCst);
            }
        });
        let writers = [0, 1, 2].map(|writer| scope.spawn(move || write(writer)));
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    let stats = store.stats();
    assert!(stats.records_moved > 0 && stats.bytes_cleaned > 0);
    assert!(contents(&store) == model);
    drop(store);
    assert!(contents(&quiet().open(folder.path()).unwrap()) == model);
    std::fs::remove_file(&files_ending(folder.path(), "checkpoint")[0]).unwrap();
    assert!(contents(&quiet().open(folder.path()).unwrap()) == model);
}

#[test]
fn a_reader_beside_a_writer_that_moves_and_cleans_sees_no_torn_batch_or_stale_value() {
    let (folder, done) = (tempfile::tempdir().unwrap(), AtomicBool::new(false));
    let store = learning().lockstep(false).segment_bytes(64 << 10).open(folder.path()).unwrap();
    // A turn rewrites one cluster whole, and deletes or restores its last record.
    let write = |turn: u32| {
        let mut batch = store.batch();
        cluster(turn % 4).for_each(|key| batch.put(key, value(turn, 60)).unwrap());
        if turn % 8 < 4 {
            batch.delete(cluster(turn % 4).last().unwrap()).unwrap();
        }
        batch.commit().unwrap();
        store.sync().unwrap();
    };
    load(&store, 0..4000, 60);
    (0..4).for_each(write);
    let options = quiet().read_only(true).cache_bytes(0).follow_every(Duration::from_millis(1));
    let (reader, synced) = (options.open(folder.path()).unwrap(), AtomicU32::new(3));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let _finish = Finish(&done);
            for turn in 4..200 {
                write(turn);
                synced.store(turn, Ordering::SeqCst);
                // Clusters that no turn rewrites give the Mover something to gain.
                store
                    .get_many((4 + turn % 4..4000).step_by(20 + turn as usize / 50).map(key))
                    .unwrap();
                cluster_pages(&store);
                store.settle().unwrap();
            }
        });
        let mut newest = 0;
        for round in (0u32..).take_while(|_| !done.load(Ordering::SeqCst)) {
            if round.is_multiple_of(4) {
                newest = newest.max(synced.load(Ordering::SeqCst));
                reader.settle().unwrap();
            }
            let rows = reader.get_many((0..4).flat_map(cluster)).unwrap();
            let turn_at = |at| u32::from_le_bytes(*rows.get(at).unwrap().first_chunk().unwrap());
            let turns = [0, 200, 400, 600].map(turn_at);
            let last = turns.into_iter().max().unwrap();
            assert!(
                last >= newest && turns.iter().all(|turn| last - turn < 4),
                "{turns:?} after {newest}"
            );
            for (at, row) in rows.iter().enumerate() {
                let turn = turns[at / 200];
                assert_eq!(
                    row,
                    (at % 200 < 199 || turn % 8 >= 4).then(|| value(turn, 60)).as_deref()
                );
            }
            newest = last;
        }
    });
    reader.settle().unwrap();
    assert!(contents(&reader) == contents(&store));
    assert!(store.stats().records_moved > 0 && store.stats().bytes_cleaned > 0);
}
