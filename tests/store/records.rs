//! Wide, compressed and expiring records: the room that they take, what reading them costs, and damage.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use colocate::{Error, Options, Placement, Store};

use crate::support::*;

fn format_of(folder: &Path) -> u8 {
    fs::read(&files_ending(folder, "manifest")[0]).unwrap()[8]
}

/// Flips a byte in the `nth` place where a segment has these bytes.
fn damage(folder: &Path, bytes: &[u8], nth: usize) {
    let mut places = files_ending(folder, "segment").into_iter().flat_map(|path| {
        let file = fs::read(&path).unwrap();
        let found = (0..file.len()).filter(|&at| file[at..].starts_with(bytes));
        found.map(|at| (path.clone(), at)).collect::<Vec<_>>()
    });
    let (path, at) = places.nth(nth).unwrap();
    let mut file = fs::read(&path).unwrap();
    file[at] ^= 0x80;
    fs::write(path, file).unwrap();
}

#[test]
fn a_store_takes_format_3_only_when_it_first_needs_it() {
    let wide: fn(&Store) = |store| store.put("row", [1; 3072]).unwrap();
    for first_use in [wide, |it| it.put_with_ttl("a", "b", Duration::MAX).unwrap()] {
        let folder = tempfile::tempdir().unwrap();
        let store = quiet().open(folder.path()).unwrap();
        let ordered = store.ordered_table("ordered").unwrap();
        (0..300).for_each(|number| ordered.put(key(number), value(number, 500)).unwrap());
        store.compact().unwrap();
        assert_eq!(format_of(folder.path()), 2);
        first_use(&store);
        assert_eq!(format_of(folder.path()), 3);
    }
}

#[test]
fn wide_records_take_little_more_room_than_their_values_and_reads_fetch_little_more() {
    for width in [1200, 1400, 2048, 3072, 4096, 6144, 8200, 12_288] {
        let (folder, count) = (tempfile::tempdir().unwrap(), (1 << 20) / width as u32);
        let store = quiet().open(folder.path()).unwrap();
        load(&store, 0..count / 2, width);
        (count / 2..count).for_each(|number| store.put(key(number), value(number, width)).unwrap());
        store.close().unwrap();
        let (bytes, raw) = (folder_bytes(folder.path()), u64::from(count) * width as u64);
        assert!(bytes * 100 <= raw * 105, "{width}: {bytes} bytes for {raw}");

        let store = quiet().open(folder.path()).unwrap();
        store.get_many((0..count).map(key)).unwrap();
        store.clear_cache();
        let rows = store.get_many((0..count).step_by(7).map(key)).unwrap();
        assert!(
            rows.iter().zip((0..count).step_by(7)).all(|(row, at)| row == Some(&value(at, width)))
        );
        assert!(rows.report().bytes_read * 10 <= (rows.len() * width * 11) as u64, "{width}");
    }
}

#[test]
fn small_and_wide_records_in_any_mix_waste_little() {
    for (run, wide_share) in [(1, 2), (1, 50), (1, 95), (40, 50)] {
        let (store, mut rng) = (quiet().in_memory().unwrap(), fastrand::Rng::with_seed(1));
        let mut raw = 0;
        for first in (0..2000).step_by(run) {
            let len = if rng.u32(..100) < wide_share {
                rng.usize(1100..5000)
            } else {
                rng.usize(100..600)
            };
            load(&store, first..first + run as u32, len);
            raw += (run * len) as u64;
        }
        let stored = store.stats().stored_bytes;
        assert!(
            stored * 100 <= raw * 127,
            "{wide_share}% in runs of {run}: {stored} bytes for {raw}"
        );
    }
}

#[test]
fn wide_rows_that_are_read_together_come_to_arrive_in_one_request() {
    for width in [1536, 3072, 6144] {
        let folder = tempfile::tempdir().unwrap();
        let options = quiet().placement(Placement::Adaptive).cache_bytes(64 << 10);
        let store = options.open(folder.path()).unwrap();
        load(&store, 0..800, width);
        let group = |number: u32| (number..800).step_by(200).map(key);
        let requests =
            || (0..200).map(|at| store.get_many(group(at)).unwrap().report().requests).sum::<u64>();
        store.clear_cache();
        let scattered = requests();
        for _ in 0..8 {
            requests();
            store.settle().unwrap();
        }
        store.clear_cache();
        assert!(requests() * 2 < scattered, "{width}: {scattered} requests became {}", requests());
        assert!(contents(&store).into_values().eq((0..800).map(|number| value(number, width))));
    }
}

#[test]
fn damage_to_a_wide_record_costs_that_record_alone() {
    let folder = tempfile::tempdir().unwrap();
    let store = quiet().open(folder.path()).unwrap();
    load(&store, 0..50, 3000);
    store.close().unwrap();
    // One in its value, and one in the length by which a scan would find the next.
    damage(folder.path(), &value(7, 3000), 0);
    damage(folder.path(), &[&3000u16.to_le_bytes()[1..], &key(20)].concat(), 0);
    let store = quiet().read_only(true).open(folder.path()).unwrap();
    let is_damaged = |&number: &u32| matches!(store.get(key(number)), Err(Error::Damaged { .. }));
    assert_eq!((0..50).filter(is_damaged).collect::<Vec<_>>(), [7, 20]);

    files_ending(folder.path(), "checkpoint")
        .iter()
        .for_each(|path| fs::remove_file(path).unwrap());
    let salvaged = tempfile::tempdir().unwrap();
    assert_eq!(Store::salvage(folder.path(), salvaged.path()).unwrap().records, 48);
}

fn with_clock(seconds: &Arc<AtomicU64>) -> Options {
    let seconds = seconds.clone();
    quiet()
        .clock(move || SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.load(Ordering::SeqCst)))
}

#[test]
fn a_steady_stream_of_short_lives_stays_level_on_disk_and_in_memory() {
    const A_SECOND: u32 = 40;
    let (folder, seconds) = (tempfile::tempdir().unwrap(), Arc::new(AtomicU64::new(1000)));
    let store = with_clock(&seconds).segment_bytes(64 << 10).open(folder.path()).unwrap();
    let table = store.ordered_table("sessions").unwrap();
    table.set_ttl(Some(Duration::from_secs(60))).unwrap();
    let mut samples = Vec::new();
    for step in 0..60 {
        let mut batch = table.batch();
        (step * 10 * A_SECOND..(step + 1) * 10 * A_SECOND)
            .for_each(|at| batch.put(key(at), value(at, 200)).unwrap());
        batch.commit().unwrap();
        seconds.fetch_add(10, Ordering::SeqCst);
        store.settle().unwrap();
        samples.push([table.len(), folder_bytes(folder.path()), store.stats().table_bytes]);
    }
    let peak =
        |samples: &[[u64; 3]]| [0, 1, 2].map(|at| samples.iter().map(|it| it[at]).max().unwrap());
    let (early, late) = (peak(&samples[..30]), peak(&samples[30..]));
    println!(
        "records, disk and page table: {early:?} in the first five minutes, {late:?} in the next"
    );
    assert!(
        late[0] <= u64::from(75 * A_SECOND) && late[1] < 3 * 200 * u64::from(60 * A_SECOND),
        "{late:?}"
    );
    assert!(
        early.iter().zip(late).all(|(early, late)| late * 4 <= early * 5),
        "{early:?} grew to {late:?}"
    );
}

#[test]
fn expired_records_are_deleted_with_no_call_even_after_a_kill() {
    let (folder, seconds) = (tempfile::tempdir().unwrap(), Arc::new(AtomicU64::new(1000)));
    let store = with_clock(&seconds).open(folder.path()).unwrap();
    store.put("kept", "for ever").unwrap();
    store
        .put_with_ttl("brief", "a minute", Duration::from_secs(60))
        .and_then(|()| store.sync())
        .unwrap();
    let killed = copy_of(folder.path());
    seconds.fetch_add(60, Ordering::SeqCst);
    let store = with_clock(&seconds).lockstep(false).open(killed.path()).unwrap();
    assert!(store.get("brief").unwrap().is_none());
    let is_reaped = |_| {
        std::thread::sleep(Duration::from_millis(50));
        store.len() == 1
    };
    assert!((0..1200).any(is_reaped));
}

#[test]
fn a_clock_that_goes_back_shows_a_record_again_but_never_an_older_one() {
    let seconds = Arc::new(AtomicU64::new(1000));
    let store = with_clock(&seconds).in_memory().unwrap();
    let read_at = |second| {
        seconds.store(second, Ordering::SeqCst);
        store.get("key").unwrap().map(|value| value.to_vec())
    };
    store.put("key", "old").unwrap();
    store.put_with_ttl("key", "new", Duration::from_secs(60)).unwrap();
    assert_eq!(
        [1059, 1060, 1000, 2000].map(read_at),
        [Some(b"new".into()), None, Some(b"new".into()), None]
    );
    store.settle().unwrap();
    assert_eq!((read_at(1000), store.len()), (None, 0));
}

#[cfg(not(feature = "compression"))]
#[test]
fn a_build_without_compression_refuses_it_by_name() {
    let fixture =
        copy_of(Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-3")));
    for outcome in [quiet().compress(true).in_memory(), quiet().open(fixture.path())] {
        assert!(
            matches!(outcome, Err(Error::Unsupported(why)) if why.contains("`compression` feature"))
        );
    }
}

#[cfg(feature = "compression")]
mod compression {
    use super::*;

    /// Twenty words out of a hundred, which have nothing in common with those of another topic.
    fn text(number: u32, topic: u64) -> String {
        let mut rng = fastrand::Rng::with_seed(number.into());
        let word =
            |_| format!("{:x} ", fastrand::Rng::with_seed(100 * topic + rng.u64(..100)).u64(..));
        (0..20).map(word).collect()
    }

    /// Returns the bytes that each takes.
    fn write(store: &Store, numbers: std::ops::Range<u32>, topic: u64) -> u64 {
        let (before, count) = (store.stats().live_bytes, numbers.len() as u64);
        numbers.for_each(|number| store.put(key(number), text(number, topic)).unwrap());
        (store.stats().live_bytes - before) / count
    }

    #[test]
    fn a_dictionary_is_trained_again_when_the_data_drifts() {
        let store = quiet().compress(true).in_memory().unwrap();
        let untrained = write(&store, 0..300, 1);
        write(&store, 300..9000, 1);
        let (trained, drifted) = (write(&store, 9000..9300, 1), write(&store, 9300..9600, 2));
        write(&store, 9600..15_000, 2);
        let retrained = write(&store, 15_000..15_300, 2);
        assert!(
            trained * 2 < untrained && retrained * 2 < drifted,
            "{untrained} {trained} {drifted} {retrained}"
        );
        assert!(store.get(key(5000)).unwrap().unwrap() == text(5000, 1));
    }

    #[test]
    fn a_dictionary_outlives_one_damaged_page_and_is_missed_by_name_after_two() {
        const DICTIONARY_MAGIC: [u8; 4] = 0xec30_a437_u32.to_le_bytes();
        let folder = tempfile::tempdir().unwrap();
        let store = quiet().compress(true).open(folder.path()).unwrap();
        write(&store, 0..1000, 1);
        store.close().unwrap();
        let last = || quiet().read_only(true).open(folder.path()).unwrap().get(key(999));
        let salvaged = || {
            let target = tempfile::tempdir().unwrap();
            assert!(!Store::salvage(folder.path(), target.path()).unwrap().damage.is_empty());
            contents(&quiet().open(target.path()).unwrap()).len()
        };
        damage(folder.path(), &DICTIONARY_MAGIC, 0);
        assert!(last().unwrap().unwrap() == text(999, 1) && salvaged() == 1000);
        damage(folder.path(), &DICTIONARY_MAGIC, 0);
        assert!(matches!(last(), Err(Error::Damaged { .. })) && (300..500).contains(&salvaged()));
        let store = quiet().compress(true).open(folder.path()).unwrap();
        write(&store, 1000..1001, 1);
        assert!(store.get(key(1000)).unwrap().unwrap() == text(1000, 1));
    }
}
