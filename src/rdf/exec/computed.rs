//! Ids for the terms that a query makes up.
//!
//! A small integer is its own id. Any other term is listed for as long as some step holds it, so
//! terms that only stream through do not add up. An id is not given out twice, so a cache may keep
//! one that has lapsed as a key.

use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::rdf::layout::Id;

/// The top two bits of an id. A listed id has then 30 bits that count the uses of its slot, and
/// the slot's number.
pub const LISTED: Id = 2 << 62;
const INLINE: Id = 3 << 62;
const INTEGER_SUFFIX: &str = "\"^^<http://www.w3.org/2001/XMLSchema#integer>";
/// The counts of an `Rc`, and the allocator's own header and rounding.
const TEXT_OVERHEAD: usize = 40;

#[inline]
pub fn inline(integer: i64) -> Option<Id> {
    (integer << 2 >> 2 == integer).then_some(integer as Id | INLINE)
}

#[inline]
pub fn integer(id: Id) -> Option<i64> {
    (id >= INLINE).then_some((id as i64) << 2 >> 2)
}

#[inline]
pub fn is_listed(id: Id) -> bool {
    id & INLINE == LISTED
}

/// The inline id of an integer in its canonical spelling.
fn inline_text(text: &[u8]) -> Option<Id> {
    let digits = text.strip_suffix(INTEGER_SUFFIX.as_bytes())?.strip_prefix(b"\"")?;
    let padded = matches!(digits, [b'+', ..] | [b'0', _, ..] | [b'-', b'0', ..]);
    inline(str::from_utf8(digits).ok().filter(|_| !padded)?.parse().ok()?)
}

struct Slot {
    id: Id,
    text: Rc<[u8]>,
    holders: u64,
}

#[derive(Default)]
pub struct Computed {
    slots: Vec<Slot>,
    free: Vec<u32>,
    by_text: HashTable<u32>,
    hasher: RandomState,
    text_bytes: usize,
}

impl Computed {
    pub fn bytes(&self) -> usize {
        self.text_bytes
            + self.slots.capacity() * (size_of::<Slot>() + 4)
            + self.by_text.capacity() * 12
    }

    /// The caller becomes a holder of the id.
    pub fn intern(&mut self, text: &[u8]) -> Id {
        if let Some(id) = inline_text(text) {
            return id;
        }
        let Computed { slots, by_text, hasher, .. } = self;
        let hash = hasher.hash_one(text);
        if let Some(&place) = by_text.find(hash, |&place| *slots[place as usize].text == *text) {
            slots[place as usize].holders += 1;
            return slots[place as usize].id;
        }
        let place = self.free.pop().unwrap_or(slots.len() as u32);
        match slots.get_mut(place as usize) {
            Some(slot) => {
                let id = (slot.id + (1 << 32)) & !INLINE | LISTED;
                *slot = Slot { id, text: text.into(), holders: 1 };
            }
            None => {
                slots.push(Slot { id: LISTED | Id::from(place), text: text.into(), holders: 1 })
            }
        }
        by_text.insert_unique(hash, place, |&place| hasher.hash_one(&*slots[place as usize].text));
        self.text_bytes += text.len() + TEXT_OVERHEAD;
        slots[place as usize].id
    }

    fn place(&self, id: Id) -> usize {
        let place = id as u32 as usize;
        debug_assert!(self.slots[place].id == id && self.slots[place].holders > 0, "a lapsed id");
        place
    }

    pub fn text(&self, id: Id) -> Rc<[u8]> {
        match integer(id) {
            Some(integer) => format!("\"{integer}{INTEGER_SUFFIX}").as_bytes().into(),
            None => Rc::clone(&self.slots[self.place(id)].text),
        }
    }

    pub fn keep(&mut self, id: Id) {
        let place = self.place(id);
        self.slots[place].holders += 1;
    }

    pub fn release(&mut self, id: Id) {
        if !is_listed(id) {
            return;
        }
        let place = self.place(id);
        let slot = &mut self.slots[place];
        slot.holders -= 1;
        if slot.holders == 0 {
            let text = std::mem::take(&mut slot.text);
            let hash = self.hasher.hash_one(&*text);
            if let Ok(entry) = self.by_text.find_entry(hash, |&other| other as usize == place) {
                entry.remove();
            }
            self.text_bytes -= text.len() + TEXT_OVERHEAD;
            self.free.push(place as u32);
        }
    }
}
