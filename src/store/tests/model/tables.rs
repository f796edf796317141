//! The model's named tables: definitions, writes across them, and scans.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Bound, RangeBounds};

use fastrand::Rng;

use super::transactions::Open;
use super::value;
use crate::{Error, Query, Range, Result, Store, Table, Value};

pub const NAMES: [&str; 3] = ["a", "b", "c"];
const KEYS: u32 = 240;

/// A value, and a number for the write that set it.
pub type Version = (Vec<u8>, u64);
pub type Records = BTreeMap<Vec<u8>, Version>;
pub type Pair = (Vec<u8>, Vec<u8>);
pub type Bounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);

#[derive(Clone, Default)]
pub struct Contents {
    pub is_ordered: bool,
    pub records: Records,
}

pub type State = BTreeMap<&'static str, Contents>;

/// Keys that are prefixes of each other, that end in the least and greatest bytes, and that are
/// longer than a page.
pub fn key(rng: &mut Rng) -> Vec<u8> {
    let mut number = rng.u32(..KEYS);
    let mut key = if number % 40 == 39 { vec![b'k'; 300] } else { Vec::new() };
    while number > 0 {
        key.push([0, b'k', 0xfe, 0xff][(number - 1) as usize % 4]);
        number = (number - 1) / 4;
    }
    key
}

pub fn bounds(rng: &mut Rng) -> Bounds {
    let mut bound = || match rng.u32(..5) {
        0 => Bound::Unbounded,
        1 | 2 => Bound::Included(key(rng)),
        _ => Bound::Excluded(key(rng)),
    };
    (bound(), bound())
}

pub fn select(records: &Records, is_wanted: impl Fn(&Vec<u8>) -> bool) -> VecDeque<Pair> {
    let wanted = records.iter().filter(|(key, _)| is_wanted(key));
    wanted.map(|(key, version)| (key.clone(), version.0.clone())).collect()
}

pub fn pair(record: Result<(Value, Value)>) -> Pair {
    record.map(|(key, value)| (key.to_vec(), value.to_vec())).unwrap()
}

/// Takes from either end at random. Returns each key taken, with whether from the front.
pub fn take_some(
    scan: &mut impl DoubleEndedIterator<Item = Result<(Value, Value)>>,
    expected: &mut VecDeque<Pair>,
    rng: &mut Rng,
) -> Vec<(bool, Option<Vec<u8>>)> {
    let (most, front_share) = ([3, 30, 300][rng.usize(..3)], rng.u32(..3));
    let mut taken = Vec::new();
    for _ in 0..rng.usize(..most).min(expected.len() + 2) {
        let is_front = rng.u32(..2) < front_share;
        let (found, wanted) = match is_front {
            true => (scan.next(), expected.pop_front()),
            false => (scan.next_back(), expected.pop_back()),
        };
        assert!(found.map(pair) == wanted, "a scan lacks {:?}", wanted.map(|it| it.0));
        taken.push((is_front, wanted.map(|it| it.0)));
    }
    taken
}

#[derive(Default)]
pub struct Tables {
    pub state: State,
    pub writes: u64,
    pub transactions: Vec<Open>,
    /// How many transactions have met a conflict, and how many have committed beside other commits.
    pub outcomes: [u64; 2],
    ranges: Vec<(Range, VecDeque<Pair>)>,
    query: Option<(Query, State)>,
}

impl Tables {
    pub fn pick(&self, store: &Store, rng: &mut Rng) -> Option<(&'static str, Table)> {
        let name = *rng.choice(self.state.keys())?;
        Some((name, store.find_table(name).unwrap().unwrap()))
    }

    pub fn write(&mut self, name: &'static str, key: Vec<u8>, value: Option<Vec<u8>>) -> bool {
        self.writes += 1;
        let records = &mut self.state.get_mut(name).unwrap().records;
        match value {
            Some(value) => records.insert(key, (value, self.writes)).is_some(),
            None => records.remove(&key).is_some(),
        }
    }

    /// Ends all that holds the store or a snapshot of it.
    pub fn let_go(&mut self) {
        (self.transactions, self.ranges, self.query) = Default::default();
    }

    pub fn step(&mut self, store: &Store, rng: &mut Rng) {
        let Some((name, table)) = self.pick(store, rng).filter(|_| rng.u32(..50) > 0) else {
            return self.define(store, rng);
        };
        let key = key(rng);
        let held = self.state[name].records.get(&key).map(|version| version.0.clone());
        match rng.u32(..200) {
            0..25 => {
                let value = value(rng);
                table.put(&key, &value).unwrap();
                self.write(name, key, Some(value));
            }
            25..35 => assert_eq!(table.delete(&key).unwrap(), self.write(name, key, None)),
            35..45 => {
                let expected =
                    if rng.bool() { held.clone() } else { rng.bool().then(|| value(rng)) };
                let new = rng.bool().then(|| value(rng));
                let swapped =
                    table.compare_and_swap(&key, expected.as_deref(), new.as_deref()).unwrap();
                assert_eq!(swapped, expected == held);
                swapped.then(|| self.write(name, key, new));
            }
            45..60 => self.batch(store, rng),
            60..70 => assert_eq!(table.get(&key).unwrap().as_deref(), held.as_deref()),
            70..100 => self.scan(name, &table, rng),
            100..110 => self.read_snapshots(store, rng),
            110 => {
                table.clear().unwrap();
                self.state.get_mut(name).unwrap().records.clear();
            }
            _ => self.transact(store, rng),
        }
        assert_eq!(table.len(), self.state[name].records.len() as u64);
    }

    fn define(&mut self, store: &Store, rng: &mut Rng) {
        let name = NAMES[rng.usize(..NAMES.len())];
        if rng.u32(..4) == 0 {
            let stale = store.find_table(name).unwrap();
            assert_eq!(store.drop_table(name).unwrap(), self.state.remove(name).is_some());
            assert!(
                stale.is_none_or(|table| matches!(table.put("k", "v"), Err(Error::NoTable(_))))
            );
            // A range goes on with its snapshot.
            (self.transactions, self.query) = Default::default();
            return;
        }
        let is_ordered = name == "a" || name == "b" && self.state.contains_key(name);
        if is_ordered { store.ordered_table(name) } else { store.table(name) }.unwrap();
        self.state.entry(name).or_default().is_ordered |= is_ordered;
    }

    fn batch(&mut self, store: &Store, rng: &mut Rng) {
        let (mut batch, put_share) = (store.batch(), rng.u32(..4));
        let most = if rng.u32(..4) == 0 { 400 } else { 12 };
        for _ in 0..rng.usize(..most) {
            let ((name, table), key) = (self.pick(store, rng).unwrap(), key(rng));
            let value = (rng.u32(..3) < put_share).then(|| value(rng));
            match &value {
                Some(value) => batch.put_in(&table, &key, value).unwrap(),
                None => batch.delete_in(&table, &key).unwrap(),
            }
            self.write(name, key, value);
        }
        batch.commit().unwrap();
    }

    fn scan(&mut self, name: &str, table: &Table, rng: &mut Rng) {
        let (Contents { is_ordered, records }, bounds, prefix) =
            (&self.state[name], bounds(rng), key(rng));
        let prefix = &prefix[..prefix.len().min(rng.usize(..4))];
        let (mut range, mut expected) = match rng.bool() {
            true => (table.range(bounds.clone()), select(records, |key| bounds.contains(key))),
            false => (table.prefix(prefix), select(records, |key| key.starts_with(prefix))),
        };
        if !is_ordered {
            return assert!(matches!(range.next(), Some(Err(Error::Invalid(_)))));
        }
        take_some(&mut range, &mut expected, rng);
        self.ranges.insert(0, (range, expected));
        self.ranges.truncate(3);
    }

    fn read_snapshots(&mut self, store: &Store, rng: &mut Rng) {
        for (range, expected) in &mut self.ranges {
            take_some(range, expected, rng);
        }
        let (query, then) = self.query.get_or_insert_with(|| (store.query(), self.state.clone()));
        for (name, Contents { is_ordered, records }) in then {
            let (table, key, bounds) = (store.table(name).unwrap(), key(rng), bounds(rng));
            assert_eq!(
                query.get_in(&table, &key).unwrap().as_deref(),
                records.get(&key).map(|it| &*it.0)
            );
            if *is_ordered {
                let mut expected = select(records, |key| bounds.contains(key));
                take_some(&mut query.range_in(&table, bounds), &mut expected, rng);
            }
        }
        self.query.take_if(|_| rng.u32(..4) == 0);
    }

    pub fn assert_holds(&self, store: &Store) {
        assert_eq!(store.tables().unwrap(), self.state.keys().copied().collect::<Vec<_>>());
        for (name, Contents { is_ordered, records }) in &self.state {
            let table = store.table(name).unwrap();
            let mut found: Vec<Pair> = table.iter().map(pair).collect();
            let mut keys: Vec<Vec<u8>> = table.keys().map(|key| key.unwrap().to_vec()).collect();
            if !is_ordered {
                found.sort();
                keys.sort();
            }
            assert!(
                select(records, |_| true) == found && keys.iter().eq(records.keys()),
                "table {name}"
            );
            assert_eq!((table.is_ordered(), table.len()), (*is_ordered, records.len() as u64));
        }
        let named: usize = self.state.values().map(|contents| contents.records.len()).sum();
        assert_eq!(store.stats().records, store.len() + named as u64);
    }

    /// Leaves no record, in one way or the other.
    pub fn empty(&mut self, store: &Store, rng: &mut Rng) {
        self.let_go();
        for name in std::mem::take(&mut self.state).into_keys() {
            if rng.bool() {
                store.table(name).unwrap().clear()
            } else {
                store.drop_table(name).map(drop)
            }
            .unwrap();
        }
    }
}
