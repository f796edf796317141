//! Budgets bound what the process holds, however the store is used.

use colocate::{Error, Options, Placement};

use crate::support::*;

const MIB: usize = 1 << 20;

#[test]
fn one_budget_is_shared_out_and_stats_show_how() {
    let folder = tempfile::tempdir().unwrap();
    let store = Options::new().memory_budget(64 * MIB).open(folder.path()).unwrap();
    let empty = store.stats();
    load(&store, 0..300_000, 30);
    let stats = store.stats();
    assert_eq!(stats.memory_budget, Some(64 * MIB as u64));
    assert!(
        stats.table_budget.unwrap() + stats.cache_budget + stats.tuning_budget <= 64 * MIB as u64
    );
    assert!(stats.tuning_budget > 0 && stats.cache_budget > 24 * MIB as u64);
    assert!(stats.cache_budget < empty.cache_budget, "the table has taken nothing from the cache");
    store.close().unwrap();

    let options = Options::new().memory_budget(64 * MIB).placement(Placement::Static);
    let untuned = options.open(folder.path()).unwrap().stats();
    assert!(
        untuned.tuning_budget == 0
            && untuned.cache_budget > stats.cache_budget + stats.tuning_budget / 2
    );
}

#[test]
fn a_budget_that_is_too_small_says_what_would_do() {
    let folder = tempfile::tempdir().unwrap();
    load(&quiet().open(folder.path()).unwrap(), 0..400_000, 8);
    let before = files(folder.path());
    let Err(Error::Invalid(why)) = Options::new().memory_budget(MIB).open(folder.path()) else {
        panic!()
    };
    assert!(files(folder.path()) == before);
    let needed: usize =
        why.strip_suffix(" MiB").unwrap().rsplit(' ').next().unwrap().parse().unwrap();
    assert!(why.contains("400000 records") && needed < 8, "{why}");
    let store = Options::new().memory_budget(needed * MIB).open(folder.path()).unwrap();
    assert!(store.get(key(7)).unwrap().is_some());
    assert!(Options::new().memory_budget(8 * MIB).cache_bytes(8 * MIB).validate().is_err());
    assert!(Options::new().memory_budget(1000).validate().is_err());
}

#[test]
fn tuning_makes_way_for_a_page_table_that_takes_most_of_the_budget() {
    let folder = tempfile::tempdir().unwrap();
    load(&quiet().open(folder.path()).unwrap(), 0..400_000, 8);
    let stats = Options::new().memory_budget(4 * MIB).open(folder.path()).unwrap().stats();
    let (table, tuning) = (stats.table_budget.unwrap(), stats.tuning_budget);
    assert!(table > 2 * MIB as u64 && tuning > 0 && stats.cache_budget >= tuning, "{stats:?}");
    assert!(table + tuning + stats.cache_budget <= 4 * MIB as u64, "{stats:?}");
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
