//! Budgets bound what the process holds, however the store is used.

use colocate::{Options, Placement};

use crate::support::*;

const MIB: usize = 1 << 20;

#[test]
fn the_cache_has_all_that_the_other_parts_are_not_using() {
    let folder = tempfile::tempdir().unwrap();
    load(&quiet().open(folder.path()).unwrap(), 0..300_000, 30);
    for placement in [Placement::Adaptive, Placement::Static] {
        let store = Options::new()
            .memory_budget(64 * MIB)
            .placement(placement)
            .open(folder.path())
            .unwrap();
        let unread = store.stats();
        assert_eq!(
            (unread.memory_budget, unread.tuning_budget > 0),
            (Some(64 * MIB as u64), placement == Placement::Adaptive)
        );
        assert!(unread.cache_budget > 62 * MIB as u64, "{unread:?}");
        (0..1000).for_each(|number| drop(store.get(key(number)).unwrap()));
        let stats = store.stats();
        assert!(
            stats.table_bytes > MIB as u64
                && stats.cache_budget + stats.table_bytes <= 64 * MIB as u64,
            "{stats:?}"
        );
    }
}

#[test]
fn a_store_opens_in_a_budget_that_its_page_table_does_not_fit() {
    const RECORDS: u32 = 400_000;
    let folder = tempfile::tempdir().unwrap();
    let options = quiet().memory_budget(MIB);
    load(&options.open(folder.path()).unwrap(), 0..RECORDS, 8);
    for read_only in [false, true] {
        let (store, mut rng) = (
            options.clone().read_only(read_only).open(folder.path()).unwrap(),
            fastrand::Rng::with_seed(1),
        );
        for number in (0..4000).map(|_| rng.u32(..RECORDS)) {
            assert!(store.get(key(number)).unwrap().unwrap() == value(number, 8));
        }
        let stats = store.stats();
        assert!(stats.table_bytes + stats.cache_bytes <= MIB as u64, "{stats:?}");
        assert!((4000..8800).contains(&stats.cache_misses), "{stats:?}");
    }
    assert!(Options::new().memory_budget(8 * MIB).cache_bytes(8 * MIB).validate().is_err());
    assert!(Options::new().memory_budget(1000).validate().is_err());
}

#[test]
fn a_query_keeps_only_the_versions_that_it_can_read() {
    let store = quiet().snapshot_bytes(MIB).in_memory().unwrap();
    store.put("key", "first").unwrap();
    let mut query = store.query();
    (0..100_000).for_each(|number| store.put("key", value(number, 30)).unwrap());
    assert!(store.stats().snapshot_bytes < 64 << 10);
    assert!(query.get("key").unwrap().unwrap() == "first");
}

#[cfg(target_os = "linux")]
mod resident {
    use std::path::Path;

    use colocate::Store;
    use fastrand::Rng;

    use super::*;

    fn resident_bytes(label: &str) -> usize {
        own_figure("status", label) as usize * 1024
    }

    #[test]
    fn replacing_large_values_reads_only_their_keys() {
        let prepare = |folder: &Path| load(&quiet().open(folder).unwrap(), 0..120, MIB);
        in_own_process(prepare, |folder| {
            let store = quiet().cache_bytes(8 * MIB).open(folder).unwrap();
            let (before, mut batch) = (resident_bytes("VmHWM:"), store.batch());
            (0..60).for_each(|number| batch.delete(key(number)).unwrap());
            (60..120).for_each(|number| batch.put(key(number), "small").unwrap());
            batch.commit().unwrap();
            assert!(resident_bytes("VmHWM:") - before < 24 * MIB);
            assert_eq!(store.len(), 60);
        });
    }

    fn read_at_random(store: &Store, seed: u64) {
        let mut rng = Rng::with_seed(seed);
        for _ in 0..100 {
            store.get_many((0..100).map(|_| key(rng.u32(..400_000)))).unwrap();
        }
    }

    #[test]
    fn sixteen_threads_stay_within_the_budgets_in_turn_or_together() {
        const CACHE: usize = 64 * MIB;
        let prepare = |folder: &Path| load(&quiet().open(folder).unwrap(), 0..400_000, 200);
        in_own_process(prepare, |folder| {
            let before = resident_bytes("RssAnon:");
            let store = Options::new()
                .placement(Placement::Static)
                .cache_bytes(CACHE)
                .open(folder)
                .unwrap();
            let (turn, all_done) = (std::sync::Mutex::new(()), std::sync::Barrier::new(16));
            std::thread::scope(|scope| {
                for seed in 0..16 {
                    let (store, turn, all_done) = (&store, &turn, &all_done);
                    scope.spawn(move || {
                        turn.lock().map(|_turn| read_at_random(store, seed)).unwrap();
                        all_done.wait();
                        read_at_random(store, 16 + seed);
                    });
                }
            });
            // The pages of the program's own code are no part of the budgets.
            let used = resident_bytes("VmHWM:") - resident_bytes("RssFile:") - before;
            let stats = store.stats();
            assert!(stats.cache_bytes as usize > CACHE / 2);
            assert!(used <= CACHE + CACHE / 4 + stats.table_bytes as usize, "{} KiB", used >> 10);
        });
    }
}
