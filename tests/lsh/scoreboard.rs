//! `Adaptive` beside `Static` in one small memory budget, by the pages that queries fetch.

use std::collections::BTreeSet;
use std::path::Path;

use colocate::{Options, Placement, Store};
use fastrand::Rng;

use crate::rig::Keys;

const RECORDS: u32 = 48_000;
const VALUE_BYTES: usize = 128;
/// A little over a quarter of the data.
const BUDGET: usize = 2 << 20;
/// `Adaptive` may fetch this many times as much as `Static`, on any trace and from any start.
const SLACK: f64 = 1.03;

/// A number below `count`. The smaller it is, the likelier.
fn skewed(rng: &mut Rng, count: u32) -> u32 {
    (rng.f64().powi(3) * f64::from(count)) as u32
}

/// Each query reads most of one group of 24 neighbours. Some groups are far more popular than others.
fn groups(rng: &mut Rng) -> Keys {
    let first = 24 * skewed(rng, RECORDS / 24);
    (first..first + 24).filter(|_| rng.f32() < 0.7).collect()
}

fn popular_keys(rng: &mut Rng) -> Keys {
    (0..16).map(|_| skewed(rng, RECORDS)).collect()
}

fn uniform_keys(rng: &mut Rng) -> Keys {
    (0..16).map(|_| rng.u32(..RECORDS)).collect()
}

fn trace(mut query: impl FnMut(&mut Rng) -> Keys) -> Vec<Keys> {
    let mut rng = Rng::with_seed(1);
    (0..16_000).map(|_| query(&mut rng)).collect()
}

fn options(placement: Placement) -> Options {
    Options::new()
        .placement(placement)
        .lockstep(true)
        .seed(1)
        .memory_budget(BUDGET)
        .direct_io(false)
}

fn load(options: &Options, folder: &Path, is_shuffled: bool) -> Store {
    let (store, mut keys) = (options.open(folder).unwrap(), Keys::from_iter(0..RECORDS));
    if is_shuffled {
        Rng::with_seed(2).shuffle(&mut keys);
    }
    let mut batch = store.batch();
    keys.iter().for_each(|key| batch.put(key.to_le_bytes(), [*key as u8; VALUE_BYTES]).unwrap());
    batch.commit().unwrap();
    store.settle().unwrap();
    store.clear_cache();
    store
}

fn read_together(store: &Store, keys: &Keys) {
    let rows = store.get_many(keys.iter().map(|key| key.to_le_bytes())).unwrap();
    assert!(keys.iter().zip(rows.iter()).all(|(&key, value)| value.unwrap()[0] == key as u8));
}

fn read_singly(store: &Store, keys: &Keys) {
    assert!(keys.iter().all(|&key| store.get(key.to_le_bytes()).unwrap().unwrap()[0] == key as u8));
}

/// The mean pages fetched a query.
fn run(store: &Store, queries: &[Keys], read: fn(&Store, &Keys)) -> f64 {
    let before = store.stats().cache_misses;
    for queries in queries.chunks(128) {
        queries.iter().for_each(|keys| read(store, keys));
        store.settle().unwrap();
    }
    (store.stats().cache_misses - before) as f64 / queries.len() as f64
}

/// What `Static` and `Adaptive` fetch over the trace's second half.
fn score(queries: &[Keys], is_shuffled: bool, read: fn(&Store, &Keys)) -> [f64; 2] {
    [Placement::Static, Placement::Adaptive].map(|placement| {
        let folder = tempfile::tempdir().unwrap();
        let store = load(&options(placement), folder.path(), is_shuffled);
        let (loaded, (first, second)) = (store.stats(), queries.split_at(queries.len() / 2));
        run(&store, first, read);
        let fetched = run(&store, second, read);
        assert!(store.stats().bytes_written - loaded.bytes_written <= 8 * loaded.live_bytes);
        fetched
    })
}

#[test]
fn groups_that_recur_are_gathered_from_a_shuffled_start() {
    let [fixed, adaptive] = score(&trace(groups), true, read_together);
    assert!(adaptive < fixed / 2.0, "{adaptive} against {fixed}");
}

#[test]
fn lone_gets_teach_as_batches_do() {
    let [fixed, adaptive] = score(&trace(groups), true, read_singly);
    assert!(adaptive < fixed / 2.0, "{adaptive} against {fixed}");
}

/// Sorted batches of 800 keys, in groups of this many whose keys are far apart.
fn training_batches(group_records: u32) -> Vec<Keys> {
    let (mut rng, groups) = (Rng::with_seed(1), RECORDS / group_records);
    let batch = |_| {
        let chosen = (0..800 / group_records).map(|_| rng.u32(..groups));
        let keys = chosen.flat_map(|group| (0..group_records).map(move |at| group + at * groups));
        BTreeSet::from_iter(keys).into_iter().collect()
    };
    (0..1280).map(batch).collect()
}

#[test]
fn groups_are_found_in_large_batches_whose_order_says_nothing() {
    let [fixed, adaptive] = score(&training_batches(8), true, read_together);
    assert!(adaptive < fixed / 2.0, "{adaptive} against {fixed}");
    let [fixed, adaptive] = score(&training_batches(1), true, read_together);
    assert!(adaptive <= SLACK * fixed, "{adaptive} against {fixed}");
}

#[test]
fn a_layout_that_is_already_right_is_not_made_worse() {
    let [fixed, adaptive] = score(&trace(groups), false, read_together);
    assert!(adaptive <= SLACK * fixed, "{adaptive} against {fixed}");
}

#[test]
fn keys_that_keep_no_company_cost_exactly_what_they_do_with_learning_off() {
    for queries in [trace(popular_keys), trace(uniform_keys)] {
        for is_shuffled in [true, false] {
            let [fixed, adaptive] = score(&queries, is_shuffled, read_together);
            assert_eq!(adaptive, fixed);
        }
    }
}

#[test]
fn small_batches_that_only_just_fit_the_cache_lose_none_of_it_to_tuning() {
    let mut asked = 0;
    // Groups of 16 keys that are six apart, at first at random and later in turn.
    let queries = trace(|rng| {
        asked += 1;
        let first = if asked < 6000 { rng.u32(..6) } else { asked % 6 } + 96 * rng.u32(..90);
        (0..16).map(|at| first + 6 * at).collect()
    });
    assert_eq!(score(&queries, false, read_together), [0.0; 2]);
}

#[test]
fn the_cache_follows_recency_where_that_is_what_counts() {
    // The keys come from a range that fits the cache and slides on, so old counts mislead.
    let mut start = 0;
    let queries = trace(|rng| {
        start += 4;
        (0..16).map(|_| (start + rng.u32(..4000)) % RECORDS).collect()
    });
    let [fixed, _] = score(&queries, true, read_together);
    assert!(fixed < 1.4 * 4.0, "{fixed}, where 4 keys a query are new");
}

#[test]
fn the_cache_follows_frequency_where_that_is_what_counts() {
    // Half of the keys come from a set that fits the cache. The rest would flush it from an LRU.
    let queries =
        trace(|rng| (0..16).map(|at| rng.u32(..if at < 8 { 8000 } else { RECORDS })).collect());
    let [fixed, _] = score(&queries, true, read_together);
    assert!(fixed < 1.2 * 8.0 * 5.0 / 6.0, "{fixed}, where 6.7 keys a query are outside the set");
}

#[test]
fn the_pages_of_large_batches_do_not_push_the_records_out() {
    let options = Options::new().placement(Placement::Static).lockstep(true).seed(1);
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(1));
    let store = load(&options.cache_bytes(BUDGET).direct_io(false), folder.path(), true);
    // A third of the keys come from a set that fills three quarters of the cache.
    let mut key = |at: u32| rng.u32(..if at < 300 { 9000 } else { RECORDS });
    let queries: Vec<Keys> = (0..600).map(|_| (0..900).map(&mut key).collect()).collect();
    run(&store, &queries[..400], read_together);
    let fetched = run(&store, &queries[400..], read_together);
    assert!(fetched < 1.1 * 425.0, "{fetched}, where 425 pages a query hold keys outside the set");
}

#[test]
fn callers_that_read_by_lone_gets_at_once_do_not_blur_each_other() {
    let (folder, queries) = (tempfile::tempdir().unwrap(), trace(groups));
    let store = load(&options(Placement::Adaptive), folder.path(), true);
    let unmoved = run(&store, &queries[..512], read_singly);
    for round in queries[512..15_000].chunks(512) {
        let turn = std::sync::Barrier::new(4);
        std::thread::scope(|scope| {
            for share in round.chunks_exact(round.len() / 4).take(4) {
                // They take turns key by key, which is the worst order for a learner.
                scope.spawn(|| {
                    for key in share.iter().flatten().take(8 * share.len()) {
                        store.get(key.to_le_bytes()).unwrap().unwrap();
                        turn.wait();
                    }
                });
            }
        });
        store.settle().unwrap();
    }
    let moved = run(&store, &queries[15_000..], read_singly);
    assert!(moved < unmoved / 3.0, "{moved} against {unmoved}");
}

#[test]
fn what_the_cache_has_counted_survives_a_restart() {
    let queries = trace(popular_keys);
    let after_a_restart = |keeps_counts: bool| {
        let (folder, options) = (tempfile::tempdir().unwrap(), options(Placement::Static));
        let store = load(&options, folder.path(), true);
        run(&store, &queries[..12_000], read_together);
        store.close().unwrap();
        let paths = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
        let counts: Vec<_> =
            paths.filter(|it| it.extension().is_some_and(|it| it == "counts")).collect();
        assert_eq!(counts.len(), 1);
        if !keeps_counts {
            std::fs::write(&counts[0], [0xa5; 5000]).unwrap();
        }
        run(&options.open(folder.path()).unwrap(), &queries[12_000..], read_together)
    };
    let (with, without) = (after_a_restart(true), after_a_restart(false));
    assert!(with < 0.98 * without, "{with} against {without}");
}

#[test]
fn after_a_restart_warm_records_come_back_with_their_neighbours_and_replaced_ones_do_not() {
    const WARM: u32 = 6000;
    let queries =
        trace(|rng| (0..16).map(|at| rng.u32(..if at < 12 { WARM } else { RECORDS })).collect());
    let (folder, options) = (tempfile::tempdir().unwrap(), options(Placement::Static));
    let store = load(&options, folder.path(), true);
    run(&store, &queries[..6000], read_together);
    let is_replaced = |key: u32| key.is_multiple_of(10);
    for key in (0..WARM).filter(|&key| is_replaced(key)) {
        match key.is_multiple_of(20) {
            true => store.delete(key.to_le_bytes()).map(drop).unwrap(),
            false => store.put(key.to_le_bytes(), "new").unwrap(),
        }
    }
    store.close().unwrap();

    let store = options.open(folder.path()).unwrap();
    (WARM..2 * WARM).for_each(|key| read_singly(&store, &vec![key]));
    let before = store.stats().cache_misses;
    for key in 0..WARM {
        let expected = match is_replaced(key) {
            true => (!key.is_multiple_of(20)).then(|| b"new".to_vec()),
            false => Some(vec![key as u8; VALUE_BYTES]),
        };
        assert_eq!(store.get(key.to_le_bytes()).unwrap().map(|it| it.to_vec()), expected);
    }
    let fetched = store.stats().cache_misses - before;
    assert!(
        fetched < u64::from(WARM) / 4,
        "{fetched} pages for {WARM} records that nobody had read yet"
    );
}
