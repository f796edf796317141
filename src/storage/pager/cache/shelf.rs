//! One shard of the cache's single records: their bytes end to end in slabs, under a hash table.
//!
//! Nothing is ever removed by itself. A full shelf is rebuilt from the records that are read most,
//! so a record costs its bytes and one table entry, and readers borrow from slabs that never change.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use super::pool::Pool;
use crate::storage::buffer::{Buffer, BufferWriter};
use crate::storage::format::record::Record;

/// The usual size of a page, so that room which passes between pages and records keeps its buffers.
/// Each slab wastes half a record at its end.
pub(super) const SLAB_BYTES: usize = 4 << 10;
const SLAB_OVERHEAD: usize = 96;
/// An entry's word holds a count under the position, which leaves room for shelves of 64 MiB.
const COUNT_BITS: u32 = 6;
/// A record that is no longer read falls from here to the rest in a few halvings.
const MAX_COUNT: u32 = (1 << COUNT_BITS) - 1;
/// A rebuild leaves this share of the shelf free. It copies so many records for each one admitted,
/// and half of that share is on average unused.
const FREE_SHARE: usize = 32;
/// The table is at most nine tenths full. A miss then probes a dozen cache lines, but goes on to
/// read from the device.
const TENTHS_FULL: usize = 9;
/// What a record's place in the table costs.
pub(super) const ENTRY_BYTES: usize = size_of::<Slot>() * 10 / TENTHS_FULL;

/// Where a record is stored: its segment's serial number and its offset. The bytes there never change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Place(pub u32, pub u32);

impl Place {
    const VACANT: Self = Self(u32::MAX, u32::MAX);

    #[inline]
    pub(super) fn hash(self) -> u64 {
        let word =
            (u64::from(self.0) << 32 | u64::from(self.1)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (word ^ word >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
    }
}

/// How many of the records with these lengths fit in `room`, and the bytes that they take. It packs
/// them as a shelf does: an estimate that fell short would make every admission need a rebuild.
fn fitting(lens: impl Iterator<Item = usize>, room: usize) -> (usize, usize) {
    let (mut fitted, mut slabs, mut spare) = ((0, 0), 0, 0);
    for (count, len) in (1..).zip(lens) {
        if spare < len {
            (slabs, spare) = (slabs + 1, SLAB_BYTES);
        }
        spare -= len;
        let table = count * size_of::<Slot>() * 10 / TENTHS_FULL;
        match slabs * (SLAB_BYTES + SLAB_OVERHEAD) + table {
            bytes if bytes <= room => fitted = (count, bytes),
            _ => break,
        }
    }
    fitted
}

struct Slot {
    place: Place,
    word: AtomicU32,
}

#[derive(Default)]
pub(super) struct Shelf {
    slots: Box<[Slot]>,
    len: usize,
    full_slabs: Vec<Arc<Buffer>>,
    open_slab: Option<BufferWriter>,
    /// The highest count that the last rebuild had no room for.
    pub bar: AtomicU32,
}

impl Shelf {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        let slabs = self.full_slabs.len() + usize::from(self.open_slab.is_some());
        slabs * (SLAB_BYTES + SLAB_OVERHEAD) + size_of_val(&*self.slots)
    }

    /// The slot that has this place, or else the vacant one where it belongs.
    #[inline]
    fn probe(&self, place: Place) -> Option<usize> {
        let home = (((place.hash() & 0xffff_ffff) * self.slots.len() as u64) >> 32) as usize;
        let ends = |&at: &usize| [place, Place::VACANT].contains(&self.slots[at].place);
        (home..self.slots.len()).chain(0..home).find(ends)
    }

    #[inline]
    fn slot(&self, place: Place) -> Option<&Slot> {
        Some(&self.slots[self.probe(place)?]).filter(|slot| slot.place == place)
    }

    #[inline]
    fn record_at(&self, word: u32) -> Option<(&Arc<Buffer>, Record)> {
        let position = (word >> COUNT_BITS) as usize;
        let open = || self.open_slab.as_ref().map(BufferWriter::buffer);
        let slab = self.full_slabs.get(position / SLAB_BYTES).or_else(open)?;
        Some((slab, Record::parse(slab.bytes(), position % SLAB_BYTES)?))
    }

    /// Threads that race may lose a count.
    #[inline]
    pub fn get(&self, place: Place, counts: bool) -> Option<(Arc<Buffer>, Record)> {
        let slot = self.slot(place)?;
        let word = slot.word.load(Ordering::Relaxed);
        if counts && word & MAX_COUNT < MAX_COUNT {
            slot.word.store(word + 1, Ordering::Relaxed);
        }
        self.record_at(word).map(|(slab, record)| (slab.clone(), record))
    }

    /// Has the next rebuild drop a record. Returns its count, if it is here.
    pub fn discard(&self, place: Place) -> Option<u32> {
        Some(self.slot(place)?.word.fetch_and(!MAX_COUNT, Ordering::Relaxed) & MAX_COUNT)
    }

    pub fn halve(&self) {
        for slot in &self.slots {
            let word = slot.word.load(Ordering::Relaxed);
            // A count of zero is kept for records that have been discarded.
            slot.word.store(word & !MAX_COUNT | (word & MAX_COUNT).div_ceil(2), Ordering::Relaxed);
        }
        self.bar.store(self.bar.load(Ordering::Relaxed) / 2, Ordering::Relaxed);
    }

    /// Whether a record of `len` bytes can be added without a rebuild, within `limit` bytes.
    pub fn has_room(&self, len: usize, limit: usize) -> bool {
        let fits = self.open_slab.as_ref().is_some_and(|slab| slab.spare() >= len);
        (self.len + 1) * 10 <= self.slots.len() * TENTHS_FULL
            && self.bytes() + if fits { 0 } else { SLAB_BYTES + SLAB_OVERHEAD } <= limit
    }

    /// The caller has checked `has_room`.
    pub fn insert(&mut self, place: Place, bytes: &[u8], count: u32, pool: &Pool) {
        let Some(at) = self.probe(place).filter(|&at| self.slots[at].place != place) else {
            return;
        };
        let full = self.open_slab.take_if(|slab| slab.spare() < bytes.len());
        self.full_slabs.extend(full.map(BufferWriter::into_buffer));
        let slab = self.open_slab.get_or_insert_with(|| pool.take(SLAB_BYTES));
        let position = (self.full_slabs.len() * SLAB_BYTES + slab.len()) as u32;
        slab.extend(bytes);
        self.slots[at] =
            Slot { place, word: (position << COUNT_BITS | count.min(MAX_COUNT)).into() };
        self.len += 1;
    }

    /// A shelf of the records that are read most, with room for more within `limit` bytes.
    pub fn rebuilt(&self, limit: usize, pool: &Pool) -> Self {
        let taken = self.slots.iter().filter(|slot| slot.place != Place::VACANT);
        let mut ranked: Vec<(u32, Place)> =
            taken.map(|slot| (slot.word.load(Ordering::Relaxed), slot.place)).collect();
        ranked.retain(|(word, _)| word & MAX_COUNT > 0);
        // Among equals the newer stay, which are later on the shelf.
        ranked.sort_unstable_by_key(|(word, _)| std::cmp::Reverse(word.rotate_right(COUNT_BITS)));
        let len_of = |word: u32| self.record_at(word).map_or(0, |(_, record)| record.len());
        // Slabs come whole, so a small shelf needs two free to be sure of one beside a larger table.
        let free = (2 * (SLAB_BYTES + SLAB_OVERHEAD)).max(limit / FREE_SHARE);
        let lens = ranked.iter().map(|(word, _)| len_of(*word));
        let (count, bytes) = fitting(lens, limit.saturating_sub(free));
        let (kept, dropped) = ranked.split_at(count);
        // The table is sized for the records that will fill the shelf, but grows by steps.
        let filling = (kept.len() * limit).checked_div(bytes).unwrap_or(usize::MAX);
        let slots = filling.min(2 * kept.len() + 32).min(limit / ENTRY_BYTES) * 10 / TENTHS_FULL;
        let mut next = Self {
            slots: (0..slots).map(|_| Slot { place: Place::VACANT, word: 0.into() }).collect(),
            bar: dropped.first().map_or(0, |(word, _)| word & MAX_COUNT).into(),
            ..Self::default()
        };
        for &(word, place) in kept.iter().rev() {
            if let Some((slab, record)) = self.record_at(word)
                && next.has_room(record.len(), limit)
            {
                next.insert(place, &slab.bytes()[record.start..record.end], word & MAX_COUNT, pool);
            }
        }
        next
    }

    pub fn recycle(self, pool: &Pool) {
        let open = self.open_slab.map(BufferWriter::into_buffer);
        self.full_slabs.into_iter().chain(open).for_each(|slab| pool.give(slab));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With sequence number 0, no flags and an empty key.
    fn record(len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        bytes[9..11].copy_from_slice(&(len as u16 - 11).to_le_bytes());
        bytes
    }

    #[test]
    fn a_rebuild_leaves_room_for_many_admissions_whatever_the_sizes() {
        let pool = Pool::new(1 << 20);
        for limit in [20_000, 33_000, 250_000] {
            for lens in [12..13, 35..36, 20..60, 119..120, 100..400, 1400..1401, 30..2048] {
                let (mut rng, mut shelf) = (fastrand::Rng::with_seed(1), Shelf::default());
                let (mut admitted, mut copied) = (0, 0);
                while admitted < 3 * limit / lens.start {
                    let bytes = record(rng.usize(lens.clone()));
                    if !shelf.has_room(bytes.len(), limit) {
                        shelf = shelf.rebuilt(limit, &pool);
                        copied += shelf.len();
                    }
                    if shelf.has_room(bytes.len(), limit) {
                        shelf.insert(Place(0, admitted as u32), &bytes, 2, &pool);
                    }
                    admitted += 1;
                }
                assert!(shelf.len() > 0 && shelf.bytes() <= limit);
                assert!(copied <= 2 * FREE_SHARE * admitted, "{limit}, {lens:?}: {copied}");
            }
        }
    }
}
