//! The store wins space back without being asked.

use std::path::Path;
use std::time::{Duration, Instant};

use colocate::{Options, Store};
use fastrand::Rng;

use crate::support::*;

const SEGMENT: u64 = 256 << 10;

fn bound(store: &Store) -> u64 {
    2 * store.stats().live_bytes + 2 * SEGMENT
}

fn assert_within_bound(store: &Store, folder: &Path) {
    let (used, most) = (folder_bytes(folder), bound(store));
    assert!(used <= most, "{used} bytes on disk, against {most}");
}

#[test]
fn overwrites_and_deletes_keep_the_disk_within_twice_the_live_data_and_two_segments() {
    // In lockstep the Mover is idle, and the writer has to do it all.
    for lockstep in [false, true] {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(1));
        let options = Options::new().lockstep(lockstep).segment_bytes(SEGMENT as usize);
        let store = options.open(folder.path()).unwrap();
        // One batch makes one large segment, which would be seen half copied while the Mover cleans it.
        let batch = if lockstep { 8000 } else { 100 };
        (0..8000 / batch).for_each(|at| load(&store, at * batch..(at + 1) * batch, 200));
        for turn in 0..50_000 {
            let hot = if rng.bool() { 8000 } else { 400 };
            store.put(key(rng.u32(..hot)), value(turn, 200)).unwrap();
            if turn.is_multiple_of(250) {
                assert_within_bound(&store, folder.path());
            }
        }
        (400..8000).for_each(|number| assert!(store.delete(key(number)).unwrap()));
        // The bound has just fallen to a sixth, and the Mover may be in the middle of cleaning.
        let deadline = Instant::now() + Duration::from_secs(if lockstep { 0 } else { 20 });
        while folder_bytes(folder.path()) > bound(&store) {
            assert!(Instant::now() < deadline, "{} bytes on disk", folder_bytes(folder.path()));
            std::thread::sleep(Duration::from_millis(10));
        }
        assert_eq!(store.iter().count(), 400);
        // A live Mover may have begun to copy again since the loop ended.
        if lockstep {
            assert_within_bound(&store, folder.path());
        }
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

#[test]
fn the_bound_holds_for_values_of_any_size_mixed_or_not() {
    const DATA: usize = 6 << 20;
    let mixes: [&[usize]; 8] = [
        &[30],
        &[1500],
        &[2100],
        &[4200],
        &[1 << 20],
        &[4200, 30],
        &[2100, 30, 30],
        &[30, 700, 9000, 70_000],
    ];
    for sizes in mixes {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(2));
        let segment = SEGMENT.max(4 * sizes[0] as u64);
        let store = quiet().segment_bytes(segment as usize).open(folder.path()).unwrap();
        let keys = (DATA * sizes.len() / sizes.iter().sum::<usize>()).min(20_000) as u32;
        let mut worst: f64 = 0.0;
        for turn in 0..4 * keys {
            let number = if turn < keys { turn } else { rng.u32(..keys) };
            store.put(key(number), value(turn, sizes[number as usize % sizes.len()])).unwrap();
            if turn >= keys && turn.is_multiple_of(keys / 40 + 1) {
                let used = folder_bytes(folder.path()).saturating_sub(2 * segment);
                worst = worst.max(used as f64 / store.stats().live_bytes as f64);
            }
        }
        // A value of just over a half or a whole page leaves nearly as much again empty.
        let bound = if sizes.iter().any(|size| [2100, 4200].contains(size)) { 2.25 } else { 2.0 };
        assert!(worst <= bound, "{sizes:?} took {worst:.2} times their size");
    }
}

#[test]
fn no_single_write_cleans_more_than_a_segment_or_two() {
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(3));
    let store = quiet().segment_bytes(SEGMENT as usize).open(folder.path()).unwrap();
    load(&store, 0..40_000, 200);
    let (mut cleaned, mut most) = (0, 0);
    // With long keys the queue's tombstones pile up, and each cold overwrite holds them back.
    let queued = |turn: u32| format!("{turn:0400}");
    for turn in 0..60_000 {
        store.put(queued(turn + 10), "job").unwrap();
        store.delete(queued(turn)).unwrap();
        if turn.is_multiple_of(200) {
            store.put(key(rng.u32(..40_000)), value(turn, 200)).unwrap();
        }
        if turn.is_multiple_of(10) {
            let now = store.stats().bytes_cleaned;
            most = most.max(now - std::mem::replace(&mut cleaned, now));
        }
    }
    assert!(cleaned > 0 && most <= 2 * SEGMENT, "{most} bytes at once");
    assert_within_bound(&store, folder.path());
}
