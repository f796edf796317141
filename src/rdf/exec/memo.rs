//! Something worked out from a term's value, once for each distinct id.

use foldhash::HashMap;

use super::Context;
use crate::rdf::Result;
use crate::rdf::budget::Reservation;
use crate::rdf::layout::Id;
use crate::rdf::value::TermValue;

/// How many values are worked on between looks at the clock.
pub const VALUES_PER_CHECK: usize = 64;
/// A hash table's entry, with the room that the table keeps free.
const ENTRY_BYTES: usize = 20;

pub struct Memo<'a, T> {
    cx: &'a Context<'a>,
    places: HashMap<Id, u32>,
    items: Vec<T>,
    heap_bytes: usize,
    held: Reservation<'a>,
}

impl<'a, T> Memo<'a, T> {
    pub fn new(cx: &'a Context<'a>) -> Memo<'a, T> {
        let held = cx.session.budget.hold();
        Memo { cx, places: HashMap::default(), items: Vec::new(), heap_bytes: 0, held }
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// The place of each id's item, valid until the next call. `make` also says how much memory
    /// the item points to.
    pub fn load(
        &mut self,
        ids: impl Iterator<Item = Id>,
        mut make: impl FnMut(Option<TermValue>) -> Result<(T, usize)>,
    ) -> Result<Vec<u32>> {
        let budget = self.cx.session.budget;
        if self.heap_bytes + self.items.len() * (size_of::<T>() + ENTRY_BYTES)
            > budget.cache_bytes()
        {
            (self.places, self.items, self.heap_bytes) = Default::default();
        }
        let (mut new, mut last, known) = (Vec::new(), None, self.items.len());
        if known == 0 {
            self.places.reserve(ids.size_hint().0.min(4096));
        }
        let mut find = |id| {
            *self.places.entry(id).or_insert_with(|| {
                new.push(id);
                (known + new.len() - 1) as u32
            })
        };
        // Joins repeat a value down its column.
        let place = |id| match last {
            Some((same, place)) if same == id => place,
            _ => last.insert((id, find(id))).1,
        };
        let places: Vec<u32> = ids.map(place).collect();
        let fixed = self.places.capacity() * ENTRY_BYTES + (known + new.len()) * size_of::<T>();
        self.held.set(fixed + self.heap_bytes)?;
        self.items.reserve(new.len());
        self.cx.values(&new, |value| {
            let (item, bytes) = make(value)?;
            self.items.push(item);
            self.heap_bytes += bytes;
            if self.items.len().is_multiple_of(VALUES_PER_CHECK) {
                budget.check()?;
            }
            self.held.set(fixed + self.heap_bytes)
        })?;
        Ok(places)
    }
}

impl Memo<'_, Option<TermValue>> {
    pub fn item(value: Option<TermValue>) -> Result<(Option<TermValue>, usize)> {
        let bytes = value.as_ref().map_or(0, TermValue::heap_bytes);
        Ok((value, bytes))
    }
}

impl Memo<'_, Box<[u8]>> {
    /// As [`load`](Memo::load), for the bytes by which each id sorts.
    pub fn sort_keys(&mut self, ids: impl Iterator<Item = Id>) -> Result<Vec<u32>> {
        /// The allocator's own header and rounding.
        const BLOCK: usize = 24;
        let mut key = Vec::new();
        self.load(ids, |value| {
            key.clear();
            if let Some(value) = value {
                crate::rdf::value::absorb(value.write_sort_key(&mut key))?;
            }
            Ok((key[..].into(), key.len() + BLOCK))
        })
    }
}
