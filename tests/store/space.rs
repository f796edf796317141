//! The store wins space back without being asked.

use std::path::Path;

use colocate::{Options, Store};
use fastrand::Rng;

use crate::support::*;

const SEGMENT: u64 = 256 << 10;

fn assert_within_bound(store: &Store, folder: &Path) {
    let (used, live) = (folder_bytes(folder), store.stats().live_bytes);
    assert!(used <= 2 * live + 2 * SEGMENT, "{used} bytes on disk for {live} live");
}

#[test]
fn overwrites_and_deletes_keep_the_disk_within_twice_the_live_data_and_two_segments() {
    // In lockstep the Mover is idle, and the writer has to do it all.
    for lockstep in [false, true] {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(1));
        let options = Options::new().lockstep(lockstep).segment_bytes(SEGMENT as usize);
        let store = options.open(folder.path()).unwrap();
        load(&store, 0..8000, 200);
        for turn in 0..50_000 {
            let hot = if rng.bool() { 8000 } else { 400 };
            store.put(key(rng.u32(..hot)), value(turn, 200)).unwrap();
            if turn.is_multiple_of(250) {
                assert_within_bound(&store, folder.path());
            }
        }
        (400..8000).for_each(|number| assert!(store.delete(key(number)).unwrap()));
        // This waits for a slice of cleaning that is under way, and asks for none.
        assert_eq!(store.iter().count(), 400);
        assert_within_bound(&store, folder.path());
    }
}

#[test]
fn small_synced_writes_do_not_keep_a_page_each() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().sync_writes(true).segment_bytes(SEGMENT as usize);
    let store = options.open(folder.path()).unwrap();
    (0..600).for_each(|number| store.put(key(number), value(number, 20)).unwrap());
    assert!(store.stats().bytes_written >= 600 * 4096);
    store.close().unwrap();
    assert!(folder_bytes(folder.path()) < SEGMENT, "{} bytes", folder_bytes(folder.path()));
    assert_eq!(Store::open(folder.path()).unwrap().len(), 600);
}

#[test]
fn many_short_sessions_do_not_leave_a_file_each() {
    let folder = tempfile::tempdir().unwrap();
    for number in 0..60 {
        let store = Store::open(folder.path()).unwrap();
        store.put(key(number), "value").unwrap();
        store.close().unwrap();
    }
    assert!(files(folder.path()).len() <= 20);
    assert_eq!(Store::open(folder.path()).unwrap().len(), 60);
}
