//! A transaction's scan: the stored records, with its own writes on top.

use std::collections::BTreeSet;
use std::collections::btree_map::Entry;
use std::ops::{Bound, RangeBounds};

use super::Work;
use crate::error::{Error, Result};
use crate::storage::{Bounds, Cursor, End, Key, ReadRange, TableRef, Value};

/// How much of a range a scan has gone through.
pub(super) struct Scanned {
    table: u32,
    bounds: Bounds,
    /// The last key passed at each end.
    reached: [Option<Value>; 2],
    /// How many stored keys each end has passed.
    stored: [u64; 2],
    is_whole: bool,
}

impl Scanned {
    pub fn into_ranges(self) -> Vec<ReadRange> {
        let Self { table, bounds, reached, stored, is_whole } = self;
        if is_whole {
            return vec![ReadRange { table, bounds, keys: stored[0] + stored[1] }];
        }
        let from = |end: End| {
            let mut bounds = bounds.clone();
            bounds.set(end.opposite(), Bound::Included(reached[end as usize].as_ref()?));
            Some(ReadRange { table, bounds, keys: stored[end as usize] })
        };
        [End::Front, End::Back].into_iter().filter_map(from).collect()
    }

    /// The nearest key at one end of `written` that the scan has yet to pass.
    fn next_in<'k>(&self, written: &'k BTreeSet<Vec<u8>>, end: End) -> Option<&'k [u8]> {
        let bound = |end: End| {
            self.reached[end as usize].as_deref().map_or(self.bounds.at(end), Bound::Excluded)
        };
        let (front, back) = (bound(End::Front), bound(End::Back));
        // A set panics at a range that ends before it starts, so it is given only one bound.
        let key = match end {
            End::Front => written.range::<[u8], _>((front, Bound::Unbounded)).next(),
            End::Back => written.range::<[u8], _>((Bound::Unbounded, back)).next_back(),
        };
        key.map(Vec::as_slice).filter(|&key| RangeBounds::<[u8]>::contains(&(front, back), key))
    }
}

pub(super) struct MergedScan<'a> {
    work: &'a mut Work,
    /// Its place in the transaction's scans.
    place: usize,
    /// A scan that has failed has the error to give, once.
    cursor: Result<Cursor, Option<Error>>,
}

impl<'a> MergedScan<'a> {
    pub fn new(work: &'a mut Work, table: Result<&TableRef>, bounds: Bounds) -> Self {
        let place = work.scanned.len();
        let cursor = table.and_then(|table| {
            let cursor = work.reading.scan(table, bounds.clone(), true)?;
            work.pending.depend_on(table, false);
            if let Entry::Vacant(written) = work.written.entry(table.number()) {
                written.insert(work.pending.keys_in(table.number())?);
            }
            let (reached, stored, is_whole) = Default::default();
            work.scanned.push(Scanned { table: table.number(), bounds, reached, stored, is_whole });
            Ok(cursor)
        });
        Self { work, place, cursor: cursor.map_err(Some) }
    }

    fn step(&mut self, end: End) -> Option<Result<(Value, Value)>> {
        let Work { reading, pending, reads, scanned, written } = &mut *self.work;
        loop {
            let cursor = match &mut self.cursor {
                Ok(cursor) => cursor,
                Err(error) => return error.take().map(Err),
            };
            if let Err(error) = reading.prepare(cursor, end) {
                self.cursor = Err(Some(error));
                continue;
            }
            let scanned = &mut scanned[self.place];
            let is_nearer = |a: &[u8], b: &[u8]| if end == End::Front { a < b } else { a > b };
            let own = written.get(&scanned.table).and_then(|written| scanned.next_in(written, end));
            let own =
                own.filter(|own| cursor.peek(end).is_none_or(|stored| !is_nearer(stored, own)));
            let has_stored =
                own.is_none_or(|own| cursor.peek(end).is_some_and(|stored| stored == own));
            let stored = has_stored.then(|| cursor.pop(end)).flatten();
            if let Some((key, _)) = &stored {
                reads.note(Key { table: scanned.table, bytes: key }, true);
                scanned.stored[end as usize] += 1;
            }
            let (key, value) = match (own, stored) {
                (Some(bytes), _) => {
                    let value = pending.own(Key { table: scanned.table, bytes });
                    (Value::copied(bytes), value.map(Option::flatten))
                }
                (None, Some((key, value))) => (key, value),
                (None, None) => {
                    scanned.is_whole = true;
                    return None;
                }
            };
            scanned.reached[end as usize] = Some(key.clone());
            if let Some(value) = value.transpose() {
                return Some(value.map(|value| (key, value)));
            }
        }
    }
}

impl Iterator for MergedScan<'_> {
    type Item = Result<(Value, Value)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step(End::Front)
    }
}

impl DoubleEndedIterator for MergedScan<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(End::Back)
    }
}
