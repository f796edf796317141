//! From a record's hash to its number in the log, in about six bytes a record.
//!
//! A slot has the number and some bits of the hash. The whole hashes are in the log, from which the
//! table is rebuilt when it grows. Two records that are taken for one only cost a little tuning.

use crate::hashing::mix;

const SLOT_BYTES: usize = 5;
const SLOT_BITS: u32 = 8 * SLOT_BYTES as u32;
/// A new record probes some twenty slots in a table this full, which is two cache lines.
const PERCENT_FULL: usize = 85;

pub struct Dictionary {
    /// Zero is a vacant slot. Spare bytes at the end let the last be read as a word.
    bytes: Vec<u8>,
    slots: usize,
    number_bits: u32,
    pub capacity: usize,
}

impl Dictionary {
    pub fn new(capacity: usize) -> Self {
        let slots = capacity * 100 / PERCENT_FULL + 1;
        let number_bits = usize::BITS - capacity.leading_zeros();
        Self { bytes: vec![0; slots * SLOT_BYTES + 8], slots, number_bits, capacity }
    }

    /// The slot that has the hash or is vacant for it, the hash's tag, and the slot's number plus one.
    #[inline]
    fn probe(&self, hash: u64) -> (usize, u64, u32) {
        let hash = mix(hash, 0);
        let mut at = ((u128::from(hash) * self.slots as u128) >> 64) as usize;
        let (slot_mask, number_mask) = ((1 << SLOT_BITS) - 1, (1 << self.number_bits) - 1);
        let tag = hash << self.number_bits & slot_mask;
        loop {
            let word = self.bytes[at * SLOT_BYTES..].first_chunk();
            let word = word.map_or(0, |word| u64::from_le_bytes(*word)) & slot_mask;
            if word == 0 || word & !number_mask == tag {
                return (at, tag, (word & number_mask) as u32);
            }
            at = if at + 1 == self.slots { 0 } else { at + 1 };
        }
    }

    #[inline]
    pub fn get(&self, hash: u64) -> Option<u32> {
        self.probe(hash).2.checked_sub(1)
    }

    /// `number` is below the capacity.
    pub fn insert(&mut self, hash: u64, number: u32) {
        debug_assert!((number as usize) < self.capacity);
        let (at, tag, _) = self.probe(hash);
        let word = (tag | u64::from(number + 1)).to_le_bytes();
        self.bytes[at * SLOT_BYTES..][..SLOT_BYTES].copy_from_slice(&word[..SLOT_BYTES]);
    }

    pub fn memory_bytes(&self) -> usize {
        self.bytes.len()
    }
}
