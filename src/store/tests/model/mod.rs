//! Random operations against a `BTreeMap`, with tiny pages and segments so that every path runs.

pub(super) mod extended;
mod tables;
mod transactions;

use std::collections::BTreeMap;

use fastrand::Rng;
use tables::Tables;

use crate::storage::Portions;
use crate::{Options, Placement, Query, Store};

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

const KEYS: u32 = 300;

fn key(number: u32) -> Vec<u8> {
    if number == 0 {
        Vec::new()
    } else {
        format!("{number:0width$}", width = number as usize % 19).into_bytes()
    }
}

fn value(rng: &mut Rng) -> Vec<u8> {
    let len = match rng.u32(..200) {
        0 => rng.usize(65_530..65_540),
        1..8 => rng.usize(200..1500),
        _ => rng.usize(..40),
    };
    let mut value = vec![0; len];
    rng.fill(&mut value);
    value
}

/// Mostly one of a few clusters, so that tuning has something to move.
fn query_keys(rng: &mut Rng) -> Vec<Vec<u8>> {
    match rng.u32(..5) {
        0 => (0..rng.usize(..200)).map(|_| key(rng.u32(..KEYS + 20))).collect(),
        cluster => (0..KEYS).filter(|number| number % 3 == cluster % 3).map(key).collect(),
    }
}

fn assert_holds(store: &Store, model: &Model) {
    let all: Vec<_> = store
        .iter()
        .map(|record| record.map(|(key, value)| (key.to_vec(), value.to_vec())).unwrap())
        .collect();
    assert_eq!(all.len(), model.len());
    assert!(all.into_iter().collect::<Model>() == *model);
    assert_eq!(store.len(), model.len() as u64);
}

fn assert_rows(rows: crate::Rows, keys: &[Vec<u8>], model: &Model) {
    for (key, row) in keys.iter().zip(rows.iter()) {
        assert_eq!(row, model.get(key).map(Vec::as_slice), "key {}", key.escape_ascii());
    }
}

fn random_batch(store: &Store, model: &mut Model, rng: &mut Rng) {
    let (mut batch, mut next) = (store.batch(), model.clone());
    let (writes, keys) =
        (if rng.u32(..6) == 0 { 250 } else { 12 }, if rng.bool() { KEYS } else { 8 });
    for _ in 0..rng.usize(..writes) {
        let key = key(rng.u32(..keys));
        match rng.u32(..10) {
            0 => assert_eq!(batch.get(&key).unwrap().as_deref(), next.get(&key).map(Vec::as_slice)),
            1..4 => batch.delete(&key).map(|()| next.remove(&key)).map(drop).unwrap(),
            _ => batch.put(&key, next.entry(key.clone()).insert_entry(value(rng)).get()).unwrap(),
        }
    }
    if rng.u32(..6) > 0 {
        batch.commit().unwrap();
        *model = next;
    }
}

/// The sizes that the engine works in.
#[derive(Clone, Copy)]
pub(crate) enum Sizes {
    Tiny,
    /// Tiny, with no room for most of the page table.
    Paged,
    Shipped,
}

/// `open` gives the same store each time if `reopens`, and a read-only one if asked.
pub(crate) fn run(
    seed: u64,
    steps: usize,
    (hash_bits, sizes): (u32, Sizes),
    reopens: bool,
    open: &dyn Fn(&Options) -> Store,
) -> u64 {
    let mut rng = Rng::with_seed(seed);
    let placement =
        [Placement::TunableLsh, Placement::Adaptive, Placement::Static][seed as usize % 3];
    let mut options =
        Options::new().placement(placement).seed(seed).lockstep(seed.is_multiple_of(2)).lsh(16, 4);
    options.hash_mask = !u64::MAX.unbounded_shl(hash_bits);
    options.portions = match sizes {
        Sizes::Tiny => Some(Portions::TINY),
        Sizes::Paged => Some(Portions { table_bytes: 1200, ..Portions::TINY }),
        Sizes::Shipped => None,
    };
    if options.portions.is_some() {
        options = options.page_bytes(256).segment_bytes(8192).cache_bytes(16_000);
        options.batch_bytes = 2048;
    }
    let (mut store, mut model, mut moved) = (open(&options), Model::new(), 0);
    let follower = reopens.then(|| open(&options.clone().read_only(true)));
    let mut snapshots: Vec<(Query, Model)> = Vec::new();
    let mut tables = Tables::default();
    for _ in 0..steps {
        // One seed in four keeps to the unnamed table, as most stores do.
        if seed % 4 != 3 {
            tables.step(&store, &mut rng);
        }
        let one = key(rng.u32(..KEYS));
        match rng.u32(..200) {
            0..55 => store
                .put(&one, model.entry(one.clone()).insert_entry(value(&mut rng)).get())
                .unwrap(),
            55..70 => assert_eq!(store.delete(&one).unwrap(), model.remove(&one).is_some()),
            70..85 => random_batch(&store, &mut model, &mut rng),
            85..100 => {
                assert_eq!(store.get(&one).unwrap().as_deref(), model.get(&one).map(Vec::as_slice))
            }
            100..104 if reopens => {
                if rng.u32(..3) == 0 {
                    store.inner.engine.discard_copies().unwrap();
                }
                super::copies::duplicate(&store, &query_keys(&mut rng), 6);
            }
            100..160 => {
                let keys = query_keys(&mut rng);
                assert_rows(store.get_many(&keys).unwrap(), &keys, &model);
            }
            160..175 => {
                for (query, then) in &mut snapshots {
                    let keys = query_keys(&mut rng);
                    assert_rows(query.get_many(&keys).unwrap(), &keys, then);
                    assert_eq!(
                        query.get(&one).unwrap().as_deref(),
                        then.get(&one).map(Vec::as_slice)
                    );
                }
            }
            175..180 => {
                snapshots.insert(0, (store.query(), model.clone()));
                snapshots.truncate(3);
            }
            180..192 => match store.settle() {
                // A bucket gives second copies only a few tries, since a store can do without them.
                Err(crate::Error::Io { file, .. }) if file.contains("/copies/") => {}
                outcome => outcome.unwrap(),
            },
            192..196 => {
                store.sync().unwrap();
                if let Some(follower) = &follower {
                    follower.settle().unwrap();
                    assert_holds(follower, &model);
                    tables.assert_holds(follower);
                }
            }
            196 => {
                assert_holds(&store, &model);
                tables.assert_holds(&store);
            }
            197 if rng.u32(..3) == 0 => store.compact().unwrap(),
            198 if reopens => {
                snapshots.clear();
                tables.let_go();
                moved += store.stats().records_moved;
                if rng.bool() {
                    store.close().unwrap()
                } else {
                    drop(store)
                }
                store = open(&options);
                assert_holds(&store, &model);
                tables.assert_holds(&store);
            }
            _ => {}
        }
    }
    assert_holds(&store, &model);

    tables.assert_holds(&store);
    assert!(seed % 4 == 3 || steps < 900 || !tables.outcomes.contains(&0), "{:?}", tables.outcomes);

    tables.empty(&store, &mut rng);
    drop(snapshots);
    model.keys().for_each(|key| assert!(store.delete(key).unwrap()));
    store.compact().unwrap();
    let stats = store.stats();
    assert_eq!(
        (stats.records, stats.live_bytes, stats.stored_bytes),
        (0, 0, 0),
        "space has leaked"
    );
    moved + stats.records_moved
}

fn in_memory(hash_bits: u32) {
    let moved: u64 = (0..6)
        .map(|seed| {
            run(seed, 2500, (hash_bits, Sizes::Tiny), false, &|options| {
                options.in_memory().unwrap()
            })
        })
        .sum();
    assert!(moved > 0, "nothing moved");
}

fn on_disk(hash_bits: u32, sizes: Sizes) -> u64 {
    let in_a_folder = |seed| {
        let folder = tempfile::tempdir().unwrap();
        run(seed, 900, (hash_bits, sizes), true, &|options| {
            options.clone().io_uring(seed < 2).open(folder.path()).unwrap()
        })
    };
    (0..4).map(in_a_folder).sum()
}

#[test]
fn memory_matches_the_model() {
    in_memory(64);
}

#[test]
fn memory_matches_the_model_with_a_tiny_hash() {
    in_memory(7);
}

#[test]
fn files_match_the_model() {
    assert!(on_disk(64, Sizes::Tiny) > 0, "nothing moved");
}

#[test]
fn files_match_the_model_with_the_page_table_on_disk() {
    assert!(on_disk(64, Sizes::Paged) > 0, "nothing moved");
}

#[test]
fn files_match_the_model_at_the_shipped_sizes() {
    on_disk(64, Sizes::Shipped);
}

#[test]
fn files_match_the_model_with_a_tiny_hash() {
    assert!(on_disk(7, Sizes::Tiny) > 0, "nothing moved");
}
