//! Second copies: they spare reads, and are never the source of a wrong answer.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use crate::{Options, Placement, Store};

const RECORDS: u32 = 2000;

fn options() -> Options {
    Options::new().placement(Placement::Static).seed(1).cache_bytes(0)
}

fn value(version: u64) -> Vec<u8> {
    version.to_le_bytes().repeat(12)
}

/// Twenty keys, each on a page of its own.
fn group() -> Vec<[u8; 4]> {
    (0..RECORDS).step_by(100).map(u32::to_le_bytes).collect()
}

pub fn duplicate<K: AsRef<[u8]>>(store: &Store, keys: &[K], page_records: usize) {
    let engine = &store.inner.engine;
    let hashes: Vec<u64> = keys.iter().map(|key| engine.hash(key.as_ref().into())).collect();
    let pages: Vec<Vec<u64>> = hashes.chunks(page_records).map(<[_]>::to_vec).collect();
    engine.duplicate(&pages, 1 << 20, || false).unwrap();
}

fn with_copies(options: &Options, folder: &Path) -> Store {
    let store = options.open(folder).unwrap();
    (0..RECORDS).for_each(|key| store.put(key.to_le_bytes(), value(0)).unwrap());
    duplicate(&store, &group(), 20);
    store
}

/// The pages fetched, and each record's version.
fn read(store: &Store) -> (u64, Vec<Option<u8>>) {
    let before = store.stats().cache_misses;
    let versions = store.get_many(group()).unwrap().iter().map(|it| it.map(|it| it[0])).collect();
    (store.stats().cache_misses - before, versions)
}

fn files(folder: &Path, extension: &str) -> Vec<std::path::PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|it| it == extension)).collect()
}

#[test]
fn a_copy_counts_only_while_its_source_is_current_and_outlives_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut expected) = (with_copies(&options(), folder.path()), vec![Some(0); 20]);
    assert_eq!(read(&store), (1, expected.clone()));
    let mut before = store.query();
    store.put(group()[3], value(7)).unwrap();
    store.delete(group()[4]).unwrap();
    assert!(before.get_many(group()).unwrap().iter().all(|it| it == Some(&value(0)[..])));
    drop(before);
    store.close().unwrap();
    (expected[3], expected[4]) = (Some(7), None);
    for read_only in [true, false] {
        let store = options().read_only(read_only).open(folder.path()).unwrap();
        let (pages, versions) = read(&store);
        // Fingerprints are short in tests, so the deleted key may cost two reads of another's page.
        assert!(pages <= 4 && versions == expected, "{pages}, {versions:?}");
    }
    let store = options().copy_share(0.0).open(folder.path()).unwrap();
    let (pages, versions) = read(&store);
    assert!(pages >= 19 && versions == expected && files(folder.path(), "copies").is_empty());
}

#[test]
fn the_copy_of_a_deleted_key_is_not_taken_for_that_of_a_key_with_its_hash() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), options());
    options.hash_mask = 0xff << 56;
    let store = options.open(folder.path()).unwrap();
    let keys: Vec<[u8; 4]> = (0..200).map(u32::to_le_bytes).collect();
    for key in &keys {
        store.put(key, [1]).unwrap();
        store.put([*key, *key].concat(), [0; 3000]).unwrap();
    }
    keys.iter().for_each(|key| assert!(store.delete([*key, *key].concat()).unwrap()));
    store.inner.engine.insides().pager.cache.clear();
    store.put("ballast", vec![0; 100_000]).unwrap();
    duplicate(&store, &keys, 200);
    assert!(store.stats().copies >= 200);
    keys.iter().step_by(2).for_each(|key| assert!(store.delete(key).unwrap()));
    let rows = store.get_many(&keys).unwrap();
    assert!(rows.iter().enumerate().all(|(at, row)| row.is_some() == (at % 2 == 1)));
}

#[test]
fn damaged_or_missing_copies_only_cost_reads() {
    let harms: [fn(&Path); 3] = [
        |path| std::fs::remove_file(path).unwrap(),
        |path| std::fs::write(path, []).unwrap(),
        |path| {
            let mut bytes = std::fs::read(path).unwrap();
            bytes[30] ^= 1;
            std::fs::write(path, bytes).unwrap();
        },
    ];
    for (harm, extension) in harms.into_iter().flat_map(|it| [(it, "copies"), (it, "copy-index")]) {
        let folder = tempfile::tempdir().unwrap();
        with_copies(&options(), folder.path()).close().unwrap();
        harm(&files(folder.path(), extension)[0]);
        let store = options().open(folder.path()).unwrap();
        assert_eq!([read(&store), read(&store)], [(); 2].map(|()| (20, vec![Some(0); 20])));
        assert_eq!(Store::check(folder.path()).unwrap().damage, [""; 0]);
    }
}

#[test]
fn copies_keep_to_their_share_and_compacting_frees_it() {
    let folder = tempfile::tempdir().unwrap();
    let store = with_copies(&options().copy_share(0.1), folder.path());
    duplicate(&store, &Vec::from_iter((0..RECORDS).map(u32::to_le_bytes)), 20);
    let sizes = files(folder.path(), "copies").into_iter().map(|it| it.metadata().unwrap().len());
    let (bytes, stats): (u64, _) = (sizes.sum(), store.stats());
    assert!(
        bytes == stats.copy_bytes
            && (stats.live_bytes / 15..=stats.live_bytes / 10).contains(&bytes)
    );
    store.compact().unwrap();
    assert_eq!((store.stats().copies, files(folder.path(), "copies")), (0, Vec::new()));
}

#[test]
fn readers_never_see_an_old_version_while_copies_come_and_go() {
    let folder = tempfile::tempdir().unwrap();
    let store = with_copies(&options().segment_bytes(64 << 10), folder.path());
    let (acknowledged, is_over) = ([(); 20].map(|()| AtomicU64::new(0)), AtomicBool::new(false));
    let helped = std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let mut helped = 0;
            while !is_over.load(SeqCst) {
                let least = acknowledged.each_ref().map(|it| it.load(SeqCst));
                let rows = store.get_many(group()).unwrap();
                let version =
                    |row: Option<&[u8]>| u64::from_le_bytes(*row.unwrap().first_chunk().unwrap());
                assert!(rows.iter().map(version).zip(least).all(|(found, least)| found >= least));
                helped += u64::from(rows.report().pages < 10);
            }
            helped
        });
        scope.spawn(|| {
            for (version, at) in (1..).zip((0..10).cycle()).take_while(|_| !is_over.load(SeqCst)) {
                store.put(group()[at], value(version)).unwrap();
                acknowledged[at].store(version, SeqCst);
            }
        });
        for _ in 0..40 {
            store.inner.engine.discard_copies().unwrap();
            duplicate(&store, &group(), 20);
            store.settle().unwrap();
        }
        is_over.store(true, SeqCst);
        reader.join().unwrap()
    });
    assert!(helped > 0);
}

#[test]
fn a_reader_of_a_folder_takes_up_copies_that_are_made_after_its_first_miss() {
    let folder = tempfile::tempdir().unwrap();
    let store = with_copies(&options(), folder.path());
    store.inner.engine.discard_copies().unwrap();
    let follower = options().read_only(true).open(folder.path()).unwrap();
    assert_eq!(read(&follower).0, 20);
    duplicate(&store, &group(), 20);
    follower.settle().unwrap();
    assert_eq!(read(&follower), (1, vec![Some(0); 20]));
}
