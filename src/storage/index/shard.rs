//! One shard of the compact layer in memory: entries in hash order, with a fingerprint for a hash.
//!
//! Hashes are uniform, so scaling one gives its bucket, and the bits after that its fingerprint.
//! The order needs no search structure, so a shard is built, and changed, in one pass.

use super::packing::Packing;
use crate::storage::format::location::{Entry, Location};
use crate::storage::platform::{LINE_BYTES, prefetch};

/// The mean number of entries in a bucket. They take about one cache line.
const BUCKET_ENTRIES: usize = 8;
/// Set in a bucket's start if the bucket has entries in `whole`.
const HAS_WHOLE: u16 = 1 << 15;
const MAX_PACKED: usize = HAS_WHOLE as usize - 1;

/// A change to the layer: a hash, its record or `NONE`, and whether the layer has the hash.
pub(crate) type Update = (u64, Location, bool);

#[derive(Clone, Copy)]
struct Bucketing {
    /// How many of a hash's top bits chose this shard.
    shard_bits: u32,
    buckets: usize,
    packing: Packing,
}

impl Bucketing {
    /// A hash's bucket and fingerprint. They rise with the hash.
    #[inline(always)]
    fn place(&self, hash: u64) -> (usize, u64) {
        let scaled = u128::from(hash << self.shard_bits) * self.buckets as u128;
        ((scaled >> 64) as usize, scaled as u64 >> (64 - self.packing.fingerprint_bits))
    }
}

pub(super) struct Shard {
    layout: Bucketing,
    /// Where each bucket starts among the packed entries, and then where the last one ends.
    starts: Box<[u16]>,
    /// Ends in eight spare bytes, so that every entry can be read as a word.
    packed: Box<[u8]>,
    /// Entries that keep their whole hash, by hash: those whose fingerprint was taken, and those
    /// whose location the packing cannot hold.
    whole: Box<[Entry]>,
}

impl Shard {
    /// `entries` are in hash order.
    pub fn new(shard_bits: u32, fingerprint_bits: [u32; 2], entries: &[Entry]) -> Self {
        let packing = Packing::fitting(entries.iter().map(|entry| entry.1), fingerprint_bits);
        let layout = Bucketing { shard_bits, buckets: entries.len() / BUCKET_ENTRIES + 1, packing };
        let mut builder = Builder::new(layout, entries.len());
        let mut last_place = None;
        for &(hash, location) in entries {
            let place = layout.place(hash);
            builder.add((hash, location), last_place.replace(place) != Some(place));
        }
        builder.finish()
    }

    #[inline(always)]
    fn word(&self, index: usize) -> u64 {
        let bytes = self.packed[index * self.layout.packing.bytes..].first_chunk();
        bytes.map_or(0, |bytes| u64::from_le_bytes(*bytes))
    }

    #[inline(always)]
    fn start(&self, bucket: usize) -> usize {
        usize::from(self.starts[bucket] & !HAS_WHOLE)
    }

    /// The first packed entry that is not before this place, and whether it is at the place.
    #[inline(always)]
    fn seek(&self, (bucket, fingerprint): (usize, u64)) -> (usize, bool) {
        let end = self.start(bucket + 1);
        for index in self.start(bucket)..end {
            let theirs = self.layout.packing.fingerprint(self.word(index));
            if theirs >= fingerprint {
                return (index, theirs == fingerprint);
            }
        }
        (end, false)
    }

    fn whole_entry(&self, hash: u64) -> Option<usize> {
        self.whole.binary_search_by_key(&hash, |entry| entry.0).ok()
    }

    /// The hash's record if it has one. If not, `NONE` or now and then another key's record.
    #[inline]
    pub fn candidate(&self, hash: u64) -> Location {
        let place = self.layout.place(hash);
        if self.starts[place.0] & HAS_WHOLE != 0
            && let Some(at) = self.whole_entry(hash)
        {
            return self.whole[at].1;
        }
        match self.seek(place) {
            (index, true) => self.layout.packing.location(self.word(index)),
            _ => Location::NONE,
        }
    }

    /// The first of a lookup's two cache misses.
    #[inline]
    pub fn prefetch_bucket(&self, hash: u64) {
        prefetch(self.starts.as_ptr().addr() + 2 * self.layout.place(hash).0);
    }

    /// The second.
    #[inline]
    pub fn prefetch_entries(&self, hash: u64) {
        let start = self.start(self.layout.place(hash).0) * self.layout.packing.bytes;
        prefetch(self.packed.as_ptr().addr() + start);
        prefetch(self.packed.as_ptr().addr() + start + LINE_BYTES / 2);
    }

    /// The shard after `updates`, which are in hash order. `None` if it has strayed so far from
    /// what it was laid out for that it should be loaded anew.
    pub fn updated(&self, updates: &[Update]) -> Option<Self> {
        let packed_len = self.start(self.layout.buckets);
        let mut builder = Builder::new(self.layout, packed_len + updates.len());
        let (mut copied, mut whole) = (0, self.whole.to_vec());
        let mut last_place = None;
        for &(hash, location, is_present) in updates {
            let place = self.layout.place(hash);
            let (index, is_taken) = self.seek(place);
            builder.copy(self, copied..index.max(copied));
            copied = index.max(copied);
            let was_whole = self.whole_entry(hash).filter(|_| is_present);
            was_whole.into_iter().for_each(|at| whole[at].1 = Location::NONE);
            if is_present && was_whole.is_none() && is_taken && copied == index {
                builder.gained[place.0] -= 1;
                copied += 1;
            }
            if location.is_record() {
                let is_free = !is_taken || copied > index;
                let is_first = is_free && last_place.replace(place) != Some(place);
                builder.add((hash, location), is_first && packed_len + updates.len() <= MAX_PACKED);
            }
        }
        builder.copy(self, copied..packed_len);
        for (bucket, gained) in builder.gained.iter_mut().enumerate() {
            *gained += (self.start(bucket + 1) - self.start(bucket)) as i32;
        }
        builder.whole.extend(whole.into_iter().filter(|entry| entry.1.is_record()));
        Some(builder.finish()).filter(Self::is_well_laid_out)
    }

    /// Twice the entries double the false matches, half of them waste buckets, and a whole entry
    /// takes the room of three packed ones. The slack spares small shards constant reloading.
    fn is_well_laid_out(&self) -> bool {
        const SLACK: usize = 64;
        let (len, intended) =
            (self.start(self.layout.buckets), self.layout.buckets * BUCKET_ENTRIES);
        len <= 2 * intended + SLACK
            && intended <= 2 * len + SLACK
            && self.whole.len() <= len / 32 + SLACK
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&*self.starts)
            + self.packed.len()
            + size_of_val(&*self.whole)
    }
}

struct Builder {
    layout: Bucketing,
    /// How many packed entries each bucket has gained.
    gained: Vec<i32>,
    packed: Vec<u8>,
    whole: Vec<Entry>,
}

impl Builder {
    fn new(layout: Bucketing, most: usize) -> Self {
        let packed = Vec::with_capacity(most * layout.packing.bytes + 8);
        Self { layout, gained: vec![0; layout.buckets], packed, whole: Vec::new() }
    }

    #[inline]
    fn add(&mut self, (hash, location): Entry, may_pack: bool) {
        let ((bucket, fingerprint), packing) = (self.layout.place(hash), self.layout.packing);
        let has_room = may_pack && self.packed.len() < MAX_PACKED * packing.bytes;
        match packing.pack(fingerprint, location).filter(|_| has_room) {
            Some(word) => {
                self.packed.extend_from_slice(&word.to_le_bytes());
                self.packed.truncate(self.packed.len() - 8 + packing.bytes);
                self.gained[bucket] += 1;
            }
            None => self.whole.push((hash, location)),
        }
    }

    fn copy(&mut self, from: &Shard, entries: std::ops::Range<usize>) {
        let bytes = self.layout.packing.bytes;
        self.packed.extend_from_slice(&from.packed[entries.start * bytes..entries.end * bytes]);
    }

    fn finish(mut self) -> Shard {
        let ends = self.gained.iter().scan(0, |end, gained| {
            *end += gained;
            Some(*end as u16)
        });
        let mut starts: Box<[u16]> = std::iter::once(0).chain(ends).collect();
        debug_assert_eq!(
            usize::from(starts[self.layout.buckets]) * self.layout.packing.bytes,
            self.packed.len()
        );
        self.whole.sort_unstable();
        self.whole.iter().for_each(|entry| starts[self.layout.place(entry.0).0] |= HAS_WHOLE);
        self.packed.extend([0; 8]);
        Shard { layout: self.layout, starts, packed: self.packed.into(), whole: self.whole.into() }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn every_entry_is_found_after_any_updates() {
        let mut rng = fastrand::Rng::with_seed(1);
        let location = |rng: &mut fastrand::Rng| {
            let slots = if rng.u32(..100) == 0 { Location::SLOTS } else { 40 };
            Location::new(rng.usize(..slots), rng.usize(..1 << 22), rng.usize(20..90), rng.u64(..2))
        };
        let mut updated = 0;
        for size in [0, 1, 30, 150, 2000, 40_000] {
            let mut model: BTreeMap<u64, Location> =
                (0..size).map(|_| (rng.u64(..) >> 2, location(&mut rng))).collect();
            let load = |model: &BTreeMap<u64, Location>| {
                Shard::new(
                    2,
                    [3, 3],
                    &model.iter().map(|(&hash, &at)| (hash, at)).collect::<Vec<_>>(),
                )
            };
            let mut shard = load(&model);
            for _ in 0..if size > 2000 { 2 } else { 60 } {
                let mut updates: Vec<Update> = Vec::new();
                for &hash in model.keys() {
                    match rng.u32(..20) {
                        0 => updates.push((hash, Location::NONE, true)),
                        1..4 => updates.push((hash, location(&mut rng), true)),
                        4 => updates.push((rng.u64(..) >> 2, location(&mut rng), false)),
                        _ => {}
                    }
                }
                updates.push((rng.u64(..) >> 2, location(&mut rng), false));
                updates.sort_unstable();
                model.extend(updates.iter().map(|update| (update.0, update.1)));
                model.retain(|_, at| at.is_record());
                shard = shard
                    .updated(&updates)
                    .inspect(|_| updated += 1)
                    .unwrap_or_else(|| load(&model));
                assert!(model.iter().all(|(&hash, &at)| shard.candidate(hash) == at));
                assert_eq!(shard.start(shard.layout.buckets) + shard.whole.len(), model.len());
            }
        }
        assert!(updated > 150, "only {updated} updates were made in place");
    }
}
