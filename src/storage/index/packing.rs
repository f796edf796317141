//! A fingerprint and a location in as few whole bytes as one shard's locations allow.

use crate::storage::format::location::Location;

/// Room for the segments that the store starts before the shard is next loaded.
const SPARE_SLOTS: u64 = 64;
/// Enough for the largest segment that the store makes by itself.
const MIN_OFFSET_BITS: u32 = 26;

/// From the top: the slot, the offset, the shape above the smallest one, and the fingerprint.
#[derive(Clone, Copy)]
pub(super) struct Packing {
    pub bytes: usize,
    pub fingerprint_bits: u32,
    smallest_shape: u64,
    shape_bits: u32,
    offset_bits: u32,
    slot_bits: u32,
}

fn bits(largest: u64) -> u32 {
    u64::BITS - largest.leading_zeros()
}

#[inline(always)]
fn low(word: u64, bits: u32) -> u64 {
    word & ((1 << bits) - 1)
}

/// A location's shape without the tombstone flag, which no entry has. The size is on top, so that
/// records of like size have like shapes.
#[inline(always)]
fn shape_of(location: Location) -> u64 {
    let shape = location.shape();
    shape >> 3 << 2 | shape & (Location::CLUSTERED | Location::LARGE)
}

impl Packing {
    /// A fingerprint gets the `least` bits, and up to the `most` if the last byte has them to spare.
    pub fn fitting(locations: impl Iterator<Item = Location>, [least, most]: [u32; 2]) -> Self {
        let (mut slot, mut offset, mut smallest, mut largest) = (0, 0, u64::MAX, 0);
        for location in locations {
            (slot, offset) = (slot.max(location.slot()), offset.max(location.offset()));
            // Any record may come to be clustered, or cease to be.
            smallest = smallest.min(shape_of(location) & !Location::CLUSTERED);
            largest = largest.max(shape_of(location) | Location::CLUSTERED);
        }
        let smallest_shape = smallest.min(largest);
        let shape_bits = bits(largest - smallest_shape);
        let offset_bits = bits(offset as u64).max(MIN_OFFSET_BITS);
        let slot_bits = bits(slot as u64 + SPARE_SLOTS).min(bits(Location::SLOTS as u64 - 1));
        let location_bits = shape_bits + offset_bits + slot_bits;
        let bytes = (location_bits + least).div_ceil(8).min(8);
        let fingerprint_bits = (bytes * 8 - location_bits).min(most);
        let bytes = bytes as usize;
        Self { bytes, fingerprint_bits, smallest_shape, shape_bits, offset_bits, slot_bits }
    }

    /// `None` if the location does not fit.
    #[inline]
    pub fn pack(&self, fingerprint: u64, location: Location) -> Option<u64> {
        let shape = shape_of(location).checked_sub(self.smallest_shape)?;
        let (slot, offset) = (location.slot() as u64, location.offset() as u64);
        let spill = shape >> self.shape_bits | offset >> self.offset_bits | slot >> self.slot_bits;
        let packed = (slot << self.offset_bits | offset) << self.shape_bits | shape;
        (spill == 0).then(|| packed << self.fingerprint_bits | fingerprint)
    }

    /// `word` may have the start of the next entry in its top bytes.
    #[inline(always)]
    pub fn fingerprint(&self, word: u64) -> u64 {
        low(word, self.fingerprint_bits)
    }

    #[inline(always)]
    pub fn location(&self, word: u64) -> Location {
        let rest = word >> self.fingerprint_bits;
        let shape = low(rest, self.shape_bits) + self.smallest_shape;
        let rest = rest >> self.shape_bits;
        let slot = low(rest >> self.offset_bits, self.slot_bits);
        Location::from_parts(slot, low(rest, self.offset_bits), shape >> 2 << 3 | shape & 3)
    }
}
