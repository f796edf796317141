//! A batch that overwrites a cluster in memory leaves a cluster, which is read a page at a time.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::{Options, Placement, Rows, Store};

const RECORDS: u32 = 4000;
/// Enough to start a new segment of the log, and to clean older ones.
const ROUNDS: u8 = 100;

fn cluster() -> Vec<[u8; 4]> {
    (0..RECORDS).step_by(20).map(u32::to_le_bytes).collect()
}

fn clustered() -> Store {
    let options = Options::new().placement(Placement::Static).segment_bytes(128 << 10);
    let store = options.in_memory().unwrap();
    (0..RECORDS).for_each(|key| store.put(key.to_le_bytes(), [0; 100]).unwrap());
    let engine = &store.inner.engine;
    let hashes: Vec<u64> = cluster().iter().map(|key| engine.hash(key[..].into())).collect();
    engine
        .relocate(&Vec::from_iter(hashes.chunks(30).map(<[_]>::to_vec)), 1 << 20, || false)
        .unwrap();
    store
}

/// The first key is written twice, and the second is deleted after it is written.
fn rewrite(store: &Store, keys: &[[u8; 4]], version: u8) {
    let mut batch = store.batch();
    batch.put(keys[0], [u8::MAX; 100]).unwrap();
    keys.iter().for_each(|key| batch.put(key, [version; 100]).unwrap());
    batch.delete(keys[1]).unwrap();
    batch.commit().unwrap();
}

/// The one version that all rows but the deleted one have.
fn version_of(rows: &Rows) -> u8 {
    let version = rows.get(0).unwrap()[0];
    let expected = |at| (at != 1).then_some([version; 100]);
    assert!(
        rows.iter().enumerate().all(|(at, row)| row == expected(at).as_ref().map(|it| &it[..]))
    );
    version
}

/// How many of the keys a read can find without the page table.
fn on_clustered_pages(store: &Store, keys: &[[u8; 4]]) -> usize {
    let (engine, view) = (&store.inner.engine, store.inner.engine.insides().table.view());
    let locations = keys.iter().map(|key| view.get(engine.hash(key[..].into())).unwrap());
    let is_marked = |at| view.directory.get(at).is_some_and(|it| it.occupancy.is_live(at.offset()));
    locations.filter(|&at| is_marked(at)).count()
}

#[test]
fn only_a_batch_of_clustered_records_stays_a_cluster() {
    let (store, others) =
        (clustered(), Vec::from_iter((1..RECORDS).step_by(20).map(u32::to_le_bytes)));
    for version in 1..ROUNDS {
        rewrite(&store, &cluster(), version);
        rewrite(&store, &others, version);
    }
    assert_eq!([&cluster(), &others].map(|keys| on_clustered_pages(&store, keys)), [199, 0]);
}

#[test]
fn readers_see_each_rewrite_whole_and_a_query_keeps_its_own() {
    let (store, is_over) = (clustered(), AtomicBool::new(false));
    rewrite(&store, &cluster(), 0);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for version in 1..ROUNDS {
                let mut before = store.query();
                rewrite(&store, &cluster(), version);
                assert_eq!(version_of(&before.get_many(cluster()).unwrap()), version - 1);
                assert_eq!(version_of(&store.get_many(cluster()).unwrap()), version);
            }
        });
        scope.spawn(|| {
            let mut newest = 0;
            while !is_over.load(SeqCst) {
                let version = version_of(&store.get_many(cluster()).unwrap());
                assert!(version >= std::mem::replace(&mut newest, version));
            }
        });
        let outcome = writer.join();
        is_over.store(true, SeqCst);
        outcome.unwrap();
    });
}
