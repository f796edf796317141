//! What a shelf's table knows of one cached record, in one word.

use super::level::Level;

/// From the top: the tag, the position, the level, the tick and the size class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slot(pub u64);

const SIZE_BITS: u32 = 7;
const TICK_BITS: u32 = 8;
const POSITION_BITS: u32 = 24;
const LEVEL_SHIFT: u32 = SIZE_BITS + TICK_BITS;
const POSITION_SHIFT: u32 = LEVEL_SHIFT + Level::BITS;
const TAG_SHIFT: u32 = POSITION_SHIFT + POSITION_BITS;
/// Each doubling of the size has two to this power of classes.
const FRACTION_BITS: u32 = 3;
/// The sizes of the smallest class start at two to this power.
const SMALLEST_SIZE_BITS: u32 = 3;

impl Slot {
    /// No record's slot is zero, because its size class is not.
    pub const VACANT: Self = Self(0);
    pub const TAG_BITS: u32 = u64::BITS - TAG_SHIFT;
    pub const MAX_POSITION: usize = (1 << POSITION_BITS) - 1;

    /// `bytes` is what the record takes in the cache, from 16 to 256 KiB.
    pub fn new(tag: u32, position: usize, bytes: usize) -> Self {
        let doublings = bytes.ilog2();
        let fraction = (bytes >> (doublings - FRACTION_BITS)) as u64 & ((1 << FRACTION_BITS) - 1);
        let size = u64::from(doublings - SMALLEST_SIZE_BITS) << FRACTION_BITS | fraction;
        Self(u64::from(tag) << TAG_SHIFT | size).at(position)
    }

    #[inline]
    fn field(self, shift: u32, bits: u32) -> u64 {
        self.0 >> shift & ((1 << bits) - 1)
    }

    #[inline]
    fn with(self, shift: u32, bits: u32, value: u64) -> Self {
        let mask = ((1 << bits) - 1) << shift;
        Self(self.0 & !mask | value << shift & mask)
    }

    /// Some bits of the record's hash.
    #[inline]
    pub fn tag(self) -> u32 {
        (self.0 >> TAG_SHIFT) as u32
    }

    /// Where its entry starts on the shelf's tape.
    #[inline]
    pub fn position(self) -> usize {
        self.field(POSITION_SHIFT, POSITION_BITS) as usize
    }

    pub fn at(self, position: usize) -> Self {
        self.with(POSITION_SHIFT, POSITION_BITS, position as u64)
    }

    #[inline]
    pub fn level(self) -> Level {
        Level::from_bits(self.0 >> LEVEL_SHIFT)
    }

    #[inline]
    pub fn at_level(self, level: Level) -> Self {
        self.with(LEVEL_SHIFT, Level::BITS, level.bits())
    }

    #[inline]
    pub fn read_at(self, tick: u32) -> Self {
        self.with(SIZE_BITS, TICK_BITS, tick.into())
    }

    /// The ticks since it was last read. It wraps long after any unread record has been evicted.
    #[inline]
    pub fn age(self, now: u32) -> u32 {
        now.wrapping_sub(self.field(SIZE_BITS, TICK_BITS) as u32) & ((1 << TICK_BITS) - 1)
    }

    /// What it takes in the cache, to within a sixteenth.
    #[inline]
    pub fn bytes(self) -> usize {
        let size = self.field(0, SIZE_BITS) as usize;
        let sixteenths = 2 * ((1 << FRACTION_BITS) + (size & ((1 << FRACTION_BITS) - 1))) + 1;
        sixteenths << ((size >> FRACTION_BITS) + SMALLEST_SIZE_BITS as usize) >> (FRACTION_BITS + 1)
    }
}
