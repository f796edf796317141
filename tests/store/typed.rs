//! A map's keys on an ordered table sort as the standard library sorts them.

use std::collections::BTreeMap;
use std::fmt::Debug;

use colocate::{Map, Store};
use fastrand::Rng;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Shape {
    Nothing,
    Number(i128),
    Pair(char, bool),
    Named { tags: Vec<String>, sizes: BTreeMap<u8, Option<i16>> },
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Wrapped(String, Shape, ());

fn text(rng: &mut Rng) -> String {
    (0..rng.usize(..4)).map(|_| ['\0', '\u{1}', 'a', 'ÿ', '😀'][rng.usize(..5)]).collect()
}

fn shape(rng: &mut Rng) -> Shape {
    match rng.u32(..4) {
        0 => Shape::Nothing,
        1 => Shape::Number(rng.i128(..) >> rng.u32(..128)),
        2 => Shape::Pair(rng.char(..), rng.bool()),
        _ => Shape::Named {
            tags: (0..rng.usize(..3)).map(|_| text(rng)).collect(),
            sizes: (0..rng.usize(..3))
                .map(|_| (rng.u8(..2), rng.bool().then(|| rng.i16(-1..300))))
                .collect(),
        },
    }
}

fn ordered<K>() -> Map<K, ()> {
    Map::in_table(Store::in_memory().ordered_table("t").unwrap())
}

fn assert_sorts<K: Ord + Clone + Debug + Serialize + DeserializeOwned>(
    make: impl Fn(&mut Rng) -> K,
) {
    let (map, mut rng) = (ordered(), Rng::with_seed(1));
    let model: BTreeMap<K, ()> = (0..2000).map(|_| (make(&mut rng), ())).collect();
    map.extend(model.clone()).unwrap();
    assert_eq!(
        map.keys().map(Result::unwrap).collect::<Vec<_>>(),
        Vec::from_iter(model.keys().cloned())
    );
    for _ in 0..20 {
        let mut ends = [make(&mut rng), make(&mut rng)];
        ends.sort();
        let found = map.range(&ends[0]..=&ends[1]).rev().map(|entry| entry.unwrap().0);
        assert!(found.eq(model.range(&ends[0]..=&ends[1]).rev().map(|entry| entry.0.clone())));
    }
}

#[test]
fn keys_sort_as_their_values_do() {
    assert_sorts(|rng| rng.u64(..) >> rng.u32(..64));
    assert_sorts(|rng| (rng.i8(..), rng.i32(..) >> rng.u32(..32)));
    assert_sorts(|rng| (text(rng), text(rng)));
    assert_sorts(|rng| {
        (0..rng.usize(..4)).map(|_| rng.u8(..).saturating_mul(100)).collect::<Vec<u8>>()
    });
    assert_sorts(|rng| Wrapped(text(rng), shape(rng), ()));
}

#[test]
fn floats_sort_in_their_total_order() {
    let floats = [f64::NEG_INFINITY, -2.5, -1e-300, -0.0, 0.0, 1e-300, 1.0, 10.0, f64::INFINITY];
    let map = ordered::<(f32, f64)>();
    map.extend(floats.iter().rev().map(|&float| ((float as f32, float), ()))).unwrap();
    let found = map.keys().map(|key| key.unwrap().1.to_bits());
    assert!(found.eq(floats.map(f64::to_bits)));
}

#[test]
fn a_table_that_is_ordered_later_sorts_what_it_has_and_finds_leading_fields() {
    let store = Store::in_memory();
    let map: Map<(String, i32), u8> = Map::in_table(store.table("t").unwrap());
    let keys = [("ada", 300), ("adam", 1), ("ada", -1), ("ad", 2)];
    map.extend(keys.map(|(name, number)| ((name.into(), number), 0))).unwrap();
    store.ordered_table("t").unwrap();
    let found: Vec<i32> = map.prefix("ada").map(|entry| entry.unwrap().0.1).collect();
    assert_eq!(found, [-1, 300]);
}

#[test]
fn the_stored_form_of_a_key_is_fixed_and_other_bytes_are_an_error() {
    let map = ordered::<(i16, String, Option<Vec<u8>>)>();
    map.insert(&(-2, "a\0".into(), Some(vec![7])), &()).unwrap();
    let stored = b"\x7f\xfea\0\xff\0\0\x01\x01\x07\0";
    assert!(map.table().delete(stored).unwrap());
    (0..stored.len()).for_each(|len| map.table().put(&stored[..len], "").unwrap());
    assert_eq!(map.iter().filter(Result::is_err).count(), stored.len());
}
