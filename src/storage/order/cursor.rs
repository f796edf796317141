//! Reading a range of an ordered table from either end, a wave at a time.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::sync::Arc;

use super::pace::{Limits, Outcome, Pace};
use super::{Bounds, End, Tree};
use crate::error::{Error, Result};
use crate::storage::buffer::{Buffer, Value};
use crate::storage::format::node::KeyList;
use crate::storage::format::record::Key;
use crate::storage::read::{Fetched, Footprint, Resolver};
use crate::storage::shared::Shared;

/// A range that has a far end is usually read to that end, so its first wave is this many times another's.
const BOUNDED_HEAD_START: usize = 8;
/// Around a damaged record, at most this many are read one by one before the next batch is tried.
const MOST_READ_SINGLY: usize = 256;

/// A key and its value, which is `None` if it has expired. A scan of keys alone may give the key twice.
type Item = (Value, Result<Option<Value>>);

/// The values of a wave's first keys.
struct Values {
    fetched: Fetched,
    /// Why a key has none, by its place.
    faults: BTreeMap<usize, Error>,
}

/// Records that were read together, from one end of the range inwards.
struct Wave {
    /// Where each key is in `key_bytes`.
    keys: KeyList,
    key_bytes: Arc<Buffer>,
    /// A scan of keys alone has none.
    values: Option<Values>,
    /// The places of those that have not been handed out.
    left: Range<usize>,
}

impl Wave {
    #[inline]
    fn key(&self, at: usize) -> &[u8] {
        &self.key_bytes.bytes()[self.keys.span(at)]
    }

    #[inline]
    fn take(&mut self, at: usize) -> Item {
        let key = Value::new(self.key_bytes.clone(), self.keys.span(at));
        let value = self.values.as_mut().map(|Values { fetched, faults }| {
            fetched.value(at).map(Ok).or_else(|| faults.remove(&at).map(Err)).transpose()
        });
        let value = value.unwrap_or_else(|| Ok(Some(key.clone())));
        (key, value)
    }
}

/// It holds no snapshot: each call names the same commit, for which the caller holds one.
pub(crate) struct Cursor {
    pub table: u32,
    with_values: bool,
    pub index: u32,
    /// What lies between the two ends' waves.
    unread: Option<Bounds>,
    /// For each end, its last wave.
    ready: [Option<Wave>; 2],
    paces: [Pace; 2],
}

impl Cursor {
    pub fn new(
        table: u32,
        index: u32,
        bounds: Bounds,
        with_values: bool,
        first_wave: usize,
    ) -> Self {
        let is_open = [End::Front, End::Back]
            .iter()
            .any(|&end| matches!(bounds.at(end), Bound::Unbounded | Bound::Included([])));
        let wave = first_wave * if is_open { 1 } else { BOUNDED_HEAD_START };
        Self {
            table,
            with_values,
            index,
            unread: Some(bounds),
            ready: Default::default(),
            paces: [wave; 2].map(Pace::new),
        }
    }

    /// Whether `peek` and `pop` at this end need a `fill` first.
    #[inline]
    pub fn needs_fill(&self, end: End) -> bool {
        self.waiting_at(end).is_none() && self.unread.is_some()
    }

    /// The last wave at one end, unless all of it has been handed out.
    #[inline]
    fn waiting_at(&self, end: End) -> Option<&Wave> {
        self.ready[end as usize].as_ref().filter(|wave| !wave.left.is_empty())
    }

    pub fn peek(&self, end: End) -> Option<&[u8]> {
        let own = self.waiting_at(end).map(|wave| wave.key(wave.left.start));
        own.or_else(|| self.waiting_at(end.opposite()).map(|wave| wave.key(wave.left.end - 1)))
    }

    #[inline]
    pub fn pop(&mut self, end: End) -> Option<Item> {
        if let Some(own) = &mut self.ready[end as usize]
            && let Some(at) = own.left.next()
        {
            return Some(own.take(at));
        }
        let other = self.ready[end.opposite() as usize].as_mut()?;
        other.left.next_back().map(|at| other.take(at))
    }

    /// Ends the range, after a failure.
    pub fn abandon(&mut self) {
        (self.unread, self.ready) = Default::default();
    }

    /// The keys whose records wait at one end.
    pub fn fetched_keys(&self, end: End) -> impl Iterator<Item = &[u8]> {
        let wave = self.waiting_at(end).filter(|_| self.with_values);
        wave.into_iter().flat_map(|wave| wave.left.clone().map(|at| wave.key(at)))
    }

    /// Reads the next wave at one end. After a failure it is as it was.
    pub fn fill(
        &mut self,
        end: End,
        shared: &Shared,
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<()> {
        // The last wave goes before the next one comes.
        self.ready[end as usize] = None;
        let (tree, limits) =
            (Tree { shared, number: self.index, seq }, self.paces[end as usize].next(shared));
        if !limits.is_passing {
            return self.read_wave(end, tree, limits, footprint);
        }
        let mut passing = Footprint::new(false);
        (passing.counts.io.is_passing, passing.time) = (true, footprint.time);
        let outcome = self.read_wave(end, tree, limits, &mut passing);
        footprint.restore(passing.set_aside());
        outcome
    }

    fn read_wave(
        &mut self,
        end: End,
        tree: Tree<'_>,
        limits: Limits,
        footprint: &mut Footprint,
    ) -> Result<()> {
        let Some(unread) = &mut self.unread else { return Ok(()) };
        let before = footprint.counts;
        let mut keys = tree.keys(unread, end, limits.keys, footprint)?;
        // Only a key's record tells whether it has expired.
        let needs_values = self.with_values || footprint.time.is_some();
        let read = || read_values(tree, self.table, &keys, limits.record_bytes, footprint);
        let values = needs_values.then(read).transpose()?;
        let count = values.as_ref().map_or(keys.len(), |values| values.fetched.len());
        match count.checked_sub(1) {
            Some(last) if count < keys.len() || count == limits.keys => {
                unread.set(end, Bound::Excluded(keys.get(last)))
            }
            _ => self.unread = None,
        }
        self.paces[end as usize].note(Outcome {
            keys: count,
            key_bytes: count.checked_sub(1).map_or(0, |last| keys.span(last).end),
            value_bytes: values.as_ref().map_or(0, |values| values.fetched.value_bytes()),
            useful_bytes: footprint.counts.bytes - before.bytes,
            fetched_bytes: footprint.counts.io.bytes - before.io.bytes,
        });
        let key_bytes = Buffer::frozen(std::mem::take(&mut keys.bytes));
        self.ready[end as usize] = Some(Wave { keys, key_bytes, values, left: 0..count });
        Ok(())
    }
}

/// The values of as many of the first keys as take about `most_bytes`. A damaged record fails by
/// itself, so that the scan can go on after it.
fn read_values(
    tree: Tree<'_>,
    table: u32,
    keys: &KeyList,
    most_bytes: usize,
    footprint: &mut Footprint,
) -> Result<Values> {
    let keys: Vec<&[u8]> = keys.iter().collect();
    let batch =
        Resolver(tree.shared).get_first(table, &keys, Some(most_bytes), tree.seq, footprint);
    let mut values = match batch {
        Ok(fetched) => Values { fetched, faults: BTreeMap::new() },
        Err(Error::Damaged { .. }) if !tree.shared.table.view().compact.runs.is_damaged() => {
            read_singly(tree, table, &keys, most_bytes, footprint)
        }
        Err(error) => return Err(error),
    };
    let is_lacking = |&at: &usize| !values.fetched.has(at) && !values.fetched.is_expired(at);
    for at in (0..values.fetched.len()).filter(is_lacking) {
        values.faults.entry(at).or_insert_with(|| tree.broken("it has a key that the table lacks"));
    }
    Ok(values)
}

#[cold]
fn read_singly(
    tree: Tree<'_>,
    table: u32,
    keys: &[&[u8]],
    most_bytes: usize,
    footprint: &mut Footprint,
) -> Values {
    let (reader, mut outcomes, mut held_bytes) = (Resolver(tree.shared), Vec::new(), 0);
    for &bytes in keys.iter().take(MOST_READ_SINGLY) {
        // The outer option is whether it is stored, and the inner whether it has yet to expire.
        let outcome =
            reader.get_stored(Key { table, bytes }, tree.seq, footprint).and_then(|stored| {
                stored.map(|stored| reader.unpack(Some(stored), &mut footprint.time)).transpose()
            });
        held_bytes += outcome.iter().flatten().flatten().map(|value| value.len()).sum::<usize>();
        outcomes.push(outcome);
        if held_bytes >= most_bytes {
            break;
        }
    }
    let mut values = Values { fetched: Fetched::absent(outcomes.len()), faults: BTreeMap::new() };
    for (at, outcome) in outcomes.into_iter().enumerate() {
        match outcome {
            Ok(Some(None)) => values.fetched.set_expired(at),
            Ok(value) => values.fetched.set(at, value.flatten()),
            Err(error) => drop(values.faults.insert(at, error)),
        }
    }
    values
}
