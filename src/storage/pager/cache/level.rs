//! How often something has been read lately, in four bits.

/// The reads that each level stands for. Small counts are exact, since most of what a cache decides
/// is among them. Higher levels are reached by chance (Morris's approximate counter).
const READS: [u8; Level::COUNT] = [0, 1, 2, 3, 4, 5, 6, 7, 9, 12, 17, 25, 40, 70, 130, 250];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Level(u8);

impl Level {
    pub const BITS: u32 = 4;
    pub const COUNT: usize = 1 << Self::BITS;

    /// From the low bits of a word.
    #[inline]
    pub fn from_bits(bits: u64) -> Self {
        Self(bits as u8 % Self::COUNT as u8)
    }

    #[inline]
    pub fn bits(self) -> u64 {
        self.0.into()
    }

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0) % Self::COUNT
    }

    /// The level after one more read. `luck` is a random number.
    #[inline]
    pub fn after_read(self, luck: u64) -> Self {
        let Some(next) = READS.get(self.index() + 1) else { return self };
        let step = u64::from(next - READS[self.index()]);
        Self(self.0 + u8::from(((luck & 0xffff) * step) >> 16 == 0))
    }

    /// The level of half as many reads.
    pub fn halved(self) -> Self {
        const HALVED: [u8; Level::COUNT] = [0, 0, 1, 1, 2, 2, 3, 3, 4, 6, 8, 9, 10, 12, 13, 14];
        Self(HALVED[self.index()])
    }
}
