//! A bundle's bytes: its entries end to end, then a hash table of where they start.
//!
//! An entry is the tag of its source (8 bytes), the lengths of its key and its value (2 each), the key
//! and the value. A slot of the table is 4 bytes. Numbers are little-endian.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use crate::storage::buffer::{Buffer, Value};

const TAG_BYTES: usize = 8;
const HEADER_BYTES: usize = TAG_BYTES + 4;
const SLOT_BYTES: usize = 4;
const EMPTY_SLOT: u32 = u32::MAX;
/// In place of a value's length: the store did not have the key.
const ABSENT: u16 = u16::MAX;
/// In place of a tag: the entry holds only until the next commit.
pub(super) const NO_SOURCE: u64 = 0;

/// Half as many again as the entries, so that a search ends soon.
fn slots_for(entries: usize) -> usize {
    entries + entries / 2 + 1
}

/// The slots in which to look for a hash, in order.
fn probes(hash: u64, slots: usize) -> impl Iterator<Item = usize> {
    let first = ((u64::from(hash as u32) * slots as u64) >> 32) as usize;
    (first..slots).chain(0..first)
}

/// The records that a query has read so far.
#[derive(Default)]
pub(super) struct BundleDraft {
    entries: Vec<u8>,
    /// Where each entry starts, by the hash of its key.
    starts: HashMap<u64, u32>,
}

impl BundleDraft {
    /// It passes over a key that it has, and a value that is long enough to be worth a read of its own.
    pub fn add(&mut self, hash: u64, key: &[u8], value: Option<&[u8]>) {
        let value_len = match value {
            Some(value) => u16::try_from(value.len()).ok().filter(|&len| len != ABSENT),
            None => Some(ABSENT),
        };
        let (Ok(key_len), Some(value_len)) = (u16::try_from(key.len()), value_len) else { return };
        self.starts.entry(hash).or_insert_with(|| {
            let start = self.entries.len() as u32;
            self.entries.extend_from_slice(&NO_SOURCE.to_le_bytes());
            self.entries.extend_from_slice(&key_len.to_le_bytes());
            self.entries.extend_from_slice(&value_len.to_le_bytes());
            self.entries.extend_from_slice(key);
            self.entries.extend_from_slice(value.unwrap_or_default());
            start
        });
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The size of the bundle that it would make.
    pub fn bytes(&self) -> usize {
        self.entries.len() + SLOT_BYTES * slots_for(self.starts.len())
    }

    pub fn hashes(&self) -> Vec<u64> {
        self.starts.keys().copied().collect()
    }

    /// `sources` has a tag for each of `hashes()`. The records were read as of commit `seq`.
    pub fn seal(self, signature: u64, seq: u64, sources: &[u64]) -> SealedBundle {
        let Self { entries: mut bytes, starts } = self;
        let mut slots = vec![EMPTY_SLOT; slots_for(starts.len())];
        for ((&hash, &start), source) in starts.iter().zip(sources) {
            if entry_at(&bytes, start as usize).is_some_and(|entry| entry.value.is_some()) {
                bytes[start as usize..][..TAG_BYTES].copy_from_slice(&source.to_le_bytes());
            }
            if let Some(free) = probes(hash, slots.len()).find(|&at| slots[at] == EMPTY_SLOT) {
                slots[free] = start;
            }
        }
        let table_at = bytes.len() as u32;
        bytes.extend(slots.iter().flat_map(|slot| slot.to_le_bytes()));
        let checksum = xxhash_rust::xxh3::xxh3_64(&bytes);
        let label = Label { seq, checksum, table_at, len: bytes.len() as u32 };
        SealedBundle { signature, label, bytes }
    }
}

/// What is kept in memory of a bundle, so that nothing in its file has to be trusted.
#[derive(Clone, Copy)]
pub(super) struct Label {
    /// The commit as of which its records were read.
    pub seq: u64,
    checksum: u64,
    table_at: u32,
    pub len: u32,
}

impl Label {
    pub fn matches(&self, bytes: &[u8]) -> bool {
        xxhash_rust::xxh3::xxh3_64(bytes) == self.checksum
    }
}

/// A bundle on its way to the disk.
pub(crate) struct SealedBundle {
    pub(super) signature: u64,
    pub(super) label: Label,
    pub(super) bytes: Vec<u8>,
}

impl SealedBundle {
    pub fn memory_bytes(&self) -> usize {
        self.bytes.capacity()
    }
}

/// One key's entry, with its positions in the bundle.
pub(super) struct BundleEntry {
    /// The tag of the place that its record was copied from, or [`NO_SOURCE`].
    pub source: u64,
    pub key: Range<usize>,
    pub value: Option<Range<usize>>,
}

fn entry_at(bytes: &[u8], start: usize) -> Option<BundleEntry> {
    let (source, lengths) = bytes.get(start..)?.split_first_chunk::<TAG_BYTES>()?;
    let &[key_low, key_high, value_low, value_high] = lengths.first_chunk()?;
    let key_at = start + HEADER_BYTES;
    let value_at = key_at + usize::from(u16::from_le_bytes([key_low, key_high]));
    let value_len = u16::from_le_bytes([value_low, value_high]);
    Some(BundleEntry {
        source: u64::from_le_bytes(*source),
        key: key_at..value_at,
        value: (value_len != ABSENT).then(|| value_at..value_at + usize::from(value_len)),
    })
}

/// A bundle in memory, whose bytes match its label.
pub(super) struct Bundle {
    pub label: Label,
    pub buffer: Arc<Buffer>,
}

impl Bundle {
    pub fn find(&self, hash: u64, key: &[u8]) -> Option<BundleEntry> {
        let (entries, table) =
            self.buffer.bytes().split_at_checked(self.label.table_at as usize)?;
        let (slots, _) = table.as_chunks::<SLOT_BYTES>();
        probes(hash, slots.len())
            .map_while(|at| entry_at(entries, u32::from_le_bytes(slots[at]) as usize))
            .find(|entry| entries.get(entry.key.clone()) == Some(key))
    }

    pub fn value(&self, range: Range<usize>) -> Value {
        Value::new(self.buffer.clone(), range)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_whose_hashes_meet_in_the_table_are_told_apart() {
        let mut draft = BundleDraft::default();
        // All of these start their search in the last slot.
        let hash_of = |number: u8| u64::from(number) << 32 | u64::from(u32::MAX);
        for number in 0..20 {
            draft.add(hash_of(number), &[number], (number != 7).then_some(&[number; 3]));
        }
        draft.add(hash_of(20), &[20], Some(&[0; 1 << 16]));
        let SealedBundle { label, bytes, .. } = draft.seal(1, 1, &[9; 20]);
        assert!(label.matches(&bytes) && !label.matches(&bytes[1..]));

        let bundle = Bundle { label, buffer: Buffer::frozen(bytes) };
        let found = |number| {
            let entry = bundle.find(hash_of(number), &[number])?;
            Some((entry.source, entry.value.map(|value| bundle.value(value).to_vec())))
        };
        assert_eq!(found(19), Some((9, Some(vec![19; 3]))));
        assert_eq!(found(7), Some((NO_SOURCE, None)));
        assert_eq!(found(20), None);
    }
}
