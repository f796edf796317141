//! One shard of the cache's single records: their bytes end to end on a tape, under a hash table.
//!
//! Readers copy records out, so the tape can be closed up when some are evicted. A record then costs
//! its bytes, a short header and one word of the table, whatever its size.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::slot::Slot;
use super::tape::Tape;
use crate::storage::frames::FramePool;

/// An entry is the record's length (2 bytes), the number of its page (6), and the record.
const HEADER_BYTES: usize = 8;
const LENGTH_BITS: u32 = 16;
/// What a record costs besides its bytes, in a table that is as full as usual.
pub(super) const OVERHEAD_BYTES: usize =
    HEADER_BYTES + size_of::<Slot>() * 100 / USUAL_PERCENT_FULL;
const BUCKET_SLOTS: usize = 8;
/// A record goes to the emptier of two buckets, so nearly every one finds a place up to here.
const MOST_PERCENT_FULL: usize = 90;
const USUAL_PERCENT_FULL: usize = 78;
const LEAST_PERCENT_FULL: usize = 60;

/// One line of the processor's cache. Readers update levels and ticks in place.
#[derive(Default)]
#[repr(align(64))]
struct Bucket([AtomicU64; BUCKET_SLOTS]);

/// A record on the tape.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub slot: Slot,
    pub len: usize,
    /// The page that it is stored on, for a query's count of its pages.
    pub page: u64,
}

pub(super) struct Shelf {
    buckets: Box<[Bucket]>,
    records: usize,
    tape: Tape,
    /// What removed records still take of the tape.
    pub dead_bytes: usize,
}

/// The two buckets, of so many, in which a tag may be.
#[inline]
pub(super) fn buckets_of(tag: u32, buckets: usize) -> [usize; 2] {
    let spread = [tag << (u32::BITS - Slot::TAG_BITS), tag.wrapping_mul(0x9e37_79b1)];
    spread.map(|bits| ((u64::from(bits) * buckets as u64) >> 32) as usize)
}

#[inline]
fn load(word: &AtomicU64) -> Slot {
    Slot(word.load(Ordering::Relaxed))
}

impl Shelf {
    pub fn new(pool: &FramePool) -> Self {
        Self { buckets: Box::default(), records: 0, tape: Tape::new(pool), dead_bytes: 0 }
    }

    pub fn memory_bytes(&self) -> usize {
        self.tape.memory_bytes() + size_of_val(&*self.buckets)
    }

    /// The address of the table and its number of buckets, for prefetching.
    pub fn table(&self) -> (usize, usize) {
        (self.buckets.as_ptr().addr(), self.buckets.len())
    }

    /// A shelf has at most one record with each tag. It may be of another hash than the caller's.
    #[inline]
    fn word_of(&self, tag: u32) -> Option<&AtomicU64> {
        let has_tag = |word: &&AtomicU64| load(word).tag() == tag;
        let mut buckets = buckets_of(tag, self.buckets.len()).into_iter();
        buckets.find_map(|bucket| self.buckets.get(bucket)?.0.iter().find(has_tag))
    }

    #[inline]
    fn entry(&self, slot: Slot) -> Entry {
        let header = u64::from_le_bytes(self.tape.array(slot.position()));
        Entry { slot, len: usize::from(header as u16), page: header >> LENGTH_BITS }
    }

    #[inline]
    pub fn find(&self, tag: u32) -> Option<Entry> {
        self.word_of(tag).map(|word| self.entry(load(word)))
    }

    /// `into` is no longer than the record.
    #[inline]
    pub fn copy(&self, entry: Entry, into: &mut [u8]) {
        self.tape.read(entry.slot.position() + HEADER_BYTES, into);
    }

    /// Changes a record's level or tick. Threads that race may lose a change.
    #[inline]
    pub fn update(&self, tag: u32, change: impl FnOnce(Slot) -> Slot) {
        if let Some(word) = self.word_of(tag) {
            word.store(change(load(word)).0, Ordering::Relaxed);
        }
    }

    pub fn update_all(&self, change: impl Fn(Slot) -> Slot) {
        self.words().for_each(|word| word.store(change(load(word)).0, Ordering::Relaxed));
    }

    fn words(&self) -> impl Iterator<Item = &AtomicU64> {
        self.buckets.iter().flat_map(|bucket| &bucket.0).filter(|word| load(word) != Slot::VACANT)
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.words().map(load)
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.slots().map(|slot| self.entry(slot))
    }

    /// Adds a record, given in two parts, in place of any other with its tag, if there is room. `stamp` sets
    /// its level and tick.
    pub fn insert(
        &mut self,
        tag: u32,
        page: u64,
        [start, rest]: [&[u8]; 2],
        stamp: impl FnOnce(Slot) -> Slot,
        pool: &Arc<FramePool>,
    ) {
        let len = start.len() + rest.len();
        self.remove(tag);
        if self.records * 100 >= self.buckets.len() * BUCKET_SLOTS * MOST_PERCENT_FULL {
            self.resize_table();
        }
        if self.tape.len() <= Slot::MAX_POSITION
            && self.make_vacancy(tag).is_some()
            && let Some(position) = self.tape.grow(HEADER_BYTES + len, pool)
        {
            self.write_header(position, len, page);
            self.tape.write(position + HEADER_BYTES, start);
            self.tape.write(position + HEADER_BYTES + start.len(), rest);
            self.place(stamp(Slot::new(tag, position, len + OVERHEAD_BYTES)));
        }
    }

    fn write_header(&mut self, position: usize, len: usize, page: u64) {
        self.tape.write(position, &(page << LENGTH_BITS | len as u64).to_le_bytes());
    }

    fn vacancy(&self, tag: u32) -> Option<&AtomicU64> {
        let vacancies =
            |bucket: usize| self.buckets[bucket].0.iter().filter(|word| load(word) == Slot::VACANT);
        let buckets = buckets_of(tag, self.buckets.len()).into_iter();
        vacancies(buckets.max_by_key(|&bucket| vacancies(bucket).count())?).next()
    }

    /// If both of the tag's buckets are full, one of their records moves to its other bucket. Otherwise a few
    /// warm records would be turned away at every miss, for as long as no other is evicted.
    fn make_vacancy(&mut self, tag: u32) -> Option<&AtomicU64> {
        self.vacancy(tag).or_else(|| {
            let buckets = buckets_of(tag, self.buckets.len()).into_iter();
            buckets.flat_map(|bucket| &self.buckets[bucket].0).find_map(|word| {
                let elsewhere = self.vacancy(load(word).tag())?;
                elsewhere.store(word.swap(Slot::VACANT.0, Ordering::Relaxed), Ordering::Relaxed);
                Some(word)
            })
        })
    }

    fn place(&mut self, slot: Slot) {
        let vacancy =
            self.make_vacancy(slot.tag()).inspect(|word| word.store(slot.0, Ordering::Relaxed));
        self.records += usize::from(vacancy.is_some());
    }

    fn resize_table(&mut self) {
        let buckets = (self.records * 100 / USUAL_PERCENT_FULL / BUCKET_SLOTS) + 1;
        let slots: Vec<Slot> = self.slots().collect();
        (self.buckets, self.records) = ((0..buckets).map(|_| Bucket::default()).collect(), 0);
        slots.into_iter().for_each(|slot| self.place(slot));
    }

    /// Notes that the record with this tag has moved, if it was on page `from`.
    pub fn repage(&mut self, tag: u32, from: u64, to: u64) {
        if let Some(entry) = self.find(tag).filter(|entry| entry.page == from) {
            self.write_header(entry.slot.position(), entry.len, to);
        }
    }

    /// The record's room on the tape comes back with the next `retain`.
    pub fn remove(&mut self, tag: u32) {
        let Some(word) = self.word_of(tag) else { return };
        let entry = self.entry(Slot(word.swap(Slot::VACANT.0, Ordering::Relaxed)));
        self.records -= 1;
        self.dead_bytes += HEADER_BYTES + entry.len;
    }

    /// Keeps the records that `keeps` wants, which it is asked oldest first, and closes up the tape.
    pub fn retain(&mut self, mut keeps: impl FnMut(&Self, Entry) -> bool) {
        let words = self.buckets.iter().flat_map(|bucket| &bucket.0).map(load).zip(0u64..);
        let taken = words.filter(|(slot, _)| *slot != Slot::VACANT);
        let mut in_order: Vec<u64> =
            taken.map(|(slot, place)| (slot.position() as u64) << 32 | place).collect();
        in_order.sort_unstable();

        // Records that are adjacent on the tape move as one stretch.
        let (mut end, mut stretch) = (0, 0..0);
        for place in in_order.into_iter().map(|word| word as u32 as usize) {
            let (bucket, way) = (place / BUCKET_SLOTS, place % BUCKET_SLOTS);
            let entry = self.entry(load(&self.buckets[bucket].0[way]));
            let mut slot = Slot::VACANT;
            if keeps(self, entry) {
                let (start, len) = (entry.slot.position(), HEADER_BYTES + entry.len);
                if start != stretch.end {
                    self.tape.move_back(stretch.clone(), end - stretch.len());
                    stretch.start = start;
                }
                (slot, stretch.end, end) = (entry.slot.at(end), start + len, end + len);
            }
            self.records -= usize::from(slot == Slot::VACANT);
            *self.buckets[bucket].0[way].get_mut() = slot.0;
        }
        self.tape.move_back(stretch.clone(), end - stretch.len());
        self.tape.truncate(end);
        self.dead_bytes = 0;
        if self.records == 0 {
            self.buckets = Box::default();
        } else if self.records * 100 < (self.buckets.len() - 1) * BUCKET_SLOTS * LEAST_PERCENT_FULL
        {
            self.resize_table();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn however_full_its_table_is_next_to_no_record_is_turned_away() {
        let (pool, mut rng) = (FramePool::new(4096), fastrand::Rng::with_seed(1));
        let mut shelf = Shelf::new(&pool);
        let tags = rng.choose_multiple(1..1 << Slot::TAG_BITS, 3000);
        for &tag in &tags {
            shelf.insert(tag, 0, [&[0; 6], &[0; 10]], |slot| slot, &pool);
        }
        let absent = tags.iter().filter(|&&tag| shelf.find(tag).is_none()).count();
        assert!(absent <= 3, "{absent}");
    }

    #[test]
    fn a_shelf_gives_back_what_it_was_given_and_wastes_under_a_frame() {
        let (pool, mut rng) = (FramePool::new(4096), fastrand::Rng::with_seed(1));
        let (mut shelf, mut model) = (Shelf::new(&pool), BTreeMap::new());
        for round in 0..60 {
            for _ in 0..rng.usize(..400) {
                let (tag, longest) = (rng.u32(1..3000) * 613, [30, 300, 12_000][round % 3]);
                let record: Vec<u8> = (0..rng.usize(11..longest)).map(|_| rng.u8(..)).collect();
                shelf.insert(tag, tag.into(), [&record[..6], &record[6..]], |slot| slot, &pool);
                model.insert(tag, record);
            }
            model.retain(|&tag, _| {
                rng.u32(..20) > 0 || {
                    shelf.remove(tag);
                    false
                }
            });
            let before = model.len();
            model.retain(|&tag, _| shelf.find(tag).is_some());
            assert!(model.len() * 100 >= before * 90, "{} of {before} found a place", model.len());

            shelf.retain(|_, entry| rng.u32(..4) > 0 || model.remove(&entry.slot.tag()).is_none());
            // A table that shrinks may find no place for a few.
            let before = model.len();
            model.retain(|&tag, _| shelf.find(tag).is_some());
            assert!(model.len() * 100 >= before * 98);
            let lost_none = model.len() == before;
            assert_eq!((shelf.records, shelf.slots().count()), (model.len(), model.len()));
            for (&tag, record) in &model {
                let entry = shelf.find(tag).unwrap();
                let mut found = vec![0; entry.len];
                shelf.copy(entry, &mut found);
                assert!(found == *record && entry.page == u64::from(tag));
                assert!(
                    entry.slot.bytes().abs_diff(entry.len + OVERHEAD_BYTES) * 15
                        <= entry.len + OVERHEAD_BYTES
                );
            }
            let needed: usize = model.values().map(|it| it.len() + HEADER_BYTES).sum();
            assert!(shelf.tape.len() == needed || !lost_none);
        }
    }
}
