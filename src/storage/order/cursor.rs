//! Reading a range of an ordered table from either end, a wave at a time.

use std::collections::VecDeque;
use std::ops::Bound;

use super::{Bounds, End, Tree};
use crate::error::{Error, Result};
use crate::storage::buffer::{Buffer, Value};
use crate::storage::format::location::Location;
use crate::storage::format::record::Key;
use crate::storage::read::{Footprint, Resolver};
use crate::storage::shared::Shared;

/// The first wave of a range that has a far end. Such a range is usually read to that end.
const FIRST_BOUNDED_WAVE: usize = if cfg!(test) { 7 } else { 128 };
/// The first wave of any other range, whose reader usually stops early.
const FIRST_OPEN_WAVE: usize = if cfg!(test) { 2 } else { 16 };
/// Each wave is this many times the last, up to the limits below.
const WAVE_GROWTH: usize = 4;
/// A wave pins up to a page for each record.
const MAX_WAVE: usize = 512;
/// A wave's values take no more than this, unless it has only one.
const MAX_WAVE_BYTES: u64 = 1 << 20;

/// A key and its value. A scan of keys alone gives the key twice.
type Item = (Value, Result<Value>);

/// It holds no snapshot: each call names the same commit, for which the caller holds one.
pub(crate) struct Cursor {
    pub table: u32,
    with_values: bool,
    index: u32,
    /// What lies between the two ends' waves.
    unread: Option<Bounds>,
    /// For each end, what has been read, from that end inwards.
    ready: [VecDeque<Item>; 2],
    waves: [usize; 2],
}

impl Cursor {
    pub fn new(table: u32, index: u32, bounds: Bounds, with_values: bool) -> Self {
        let is_open = [End::Front, End::Back]
            .iter()
            .any(|&end| matches!(bounds.at(end), Bound::Unbounded | Bound::Included([])));
        let wave = if is_open { FIRST_OPEN_WAVE } else { FIRST_BOUNDED_WAVE };
        Self {
            table,
            with_values,
            index,
            unread: Some(bounds),
            ready: Default::default(),
            waves: [wave; 2],
        }
    }

    /// Whether `peek` and `pop` at this end need a `fill` first.
    #[inline]
    pub fn needs_fill(&self, end: End) -> bool {
        self.ready[end as usize].is_empty() && self.unread.is_some()
    }

    pub fn peek(&self, end: End) -> Option<&Value> {
        let own = self.ready[end as usize].front();
        own.or_else(|| self.ready[end.opposite() as usize].back()).map(|item| &item.0)
    }

    #[inline]
    pub fn pop(&mut self, end: End) -> Option<Item> {
        let own = self.ready[end as usize].pop_front();
        own.or_else(|| self.ready[end.opposite() as usize].pop_back())
    }

    /// Ends the range, after a failure.
    pub fn abandon(&mut self) {
        (self.unread, self.ready) = Default::default();
    }

    /// The keys whose records wait at one end.
    pub fn fetched_keys(&self, end: End) -> impl Iterator<Item = &[u8]> {
        self.ready[end as usize].iter().filter(|_| self.with_values).map(|item| &*item.0)
    }

    /// Reads the next wave at one end. After a failure it is as it was.
    pub fn fill(
        &mut self,
        end: End,
        shared: &Shared,
        seq: u64,
        footprint: &mut Footprint,
    ) -> Result<()> {
        let Some(unread) = &mut self.unread else { return Ok(()) };
        let (tree, wanted) = (Tree { shared, number: self.index, seq }, self.waves[end as usize]);
        let found = tree.keys(unread, end, wanted, footprint)?;
        let mut keys: Vec<&[u8]> = found.iter().collect();
        let mut values = None;
        if self.with_values {
            keys.truncate(fitting(shared, self.table, &keys)?);
            values = Some(read_values(tree, self.table, &keys, footprint)?.into_iter());
        }
        match keys.last() {
            Some(last) if keys.len() < found.len() || found.len() == wanted => {
                unread.set(end, Bound::Excluded(last))
            }
            _ => self.unread = None,
        }
        self.waves[end as usize] = (keys.len() * WAVE_GROWTH).min(MAX_WAVE);
        let buffer = Buffer::frozen(&found.bytes[..]);
        self.ready[end as usize].extend((0..keys.len()).map(|at| {
            let key = Value::new(buffer.clone(), found.span(at));
            let value = values.as_mut().and_then(Iterator::next).unwrap_or_else(|| Ok(key.clone()));
            (key, value)
        }));
        Ok(())
    }
}

/// How many of the first keys make a wave, going by the sizes that the page table has now.
fn fitting(shared: &Shared, table: u32, keys: &[&[u8]]) -> Result<usize> {
    let hashes: Vec<u64> = keys.iter().map(|bytes| shared.hash(Key { table, bytes })).collect();
    let mut found = vec![Location::NONE; keys.len()];
    shared.table.view().get_many(&hashes, &mut (0..keys.len() as u32).collect(), &mut found)?;
    let mut bytes = 0;
    let first_too_many = found.iter().position(|location| {
        bytes += location.bytes();
        bytes > MAX_WAVE_BYTES
    });
    Ok(first_too_many.map_or(keys.len(), |at| at.max(1)))
}

/// A damaged record fails by itself, so that the scan can go on after it.
fn read_values(
    tree: Tree<'_>,
    table: u32,
    keys: &[&[u8]],
    footprint: &mut Footprint,
) -> Result<Vec<Result<Value>>> {
    let reader = Resolver(tree.shared);
    let present = |value: Option<Value>| {
        value.ok_or_else(|| tree.broken("it has a key that the table lacks"))
    };
    match reader.get_many(table, keys, tree.seq, footprint) {
        Ok(fetched) => Ok((0..keys.len()).map(|at| present(fetched.value(at))).collect()),
        Err(Error::Damaged { .. }) if !tree.shared.table.view().compact.runs.is_damaged() => {
            let read =
                |&bytes| reader.get(Key { table, bytes }, tree.seq, footprint).and_then(present);
            Ok(keys.iter().map(read).collect())
        }
        Err(error) => Err(error),
    }
}
