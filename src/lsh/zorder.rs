//! Positions on the Z-order (Morton) curve.

/// A point's position on the Z-order curve, at full width.
///
/// Values compare by position if their points have the same number of coordinates and the same
/// bound.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ZValue(
    /// A binary fraction of the curve's length, most significant word first.
    Box<[u64]>,
);

impl ZValue {
    /// Interleaves the bits of `point`, whose coordinates are at most `bound`. At each bit the
    /// first coordinate is the most significant. Returns `None` if a coordinate is above the bound.
    pub fn new(point: &[u16], bound: u16) -> Option<Self> {
        point
            .iter()
            .all(|&coordinate| coordinate <= bound)
            .then(|| Self::interleave(point.iter().copied(), bound))
    }

    /// The position on a curve cut into `pages` equal stretches, from 0 to `pages - 1`.
    pub fn scale(&self, pages: u64) -> u64 {
        let carry = |carry: u128, &word: &u64| (u128::from(word) * u128::from(pages) + carry) >> 64;
        self.0.iter().rev().fold(0, carry) as u64
    }

    /// The position as a share of the curve's length. It is rounded, so sort by the value itself.
    pub fn fraction(&self) -> f64 {
        self.0.iter().rev().fold(0.0, |lower, &word| (word as f64 + lower) / 2f64.powi(64))
    }

    /// No coordinate may be above `bound`.
    pub(super) fn interleave(point: impl ExactSizeIterator<Item = u16>, bound: u16) -> Self {
        let dimensions = point.len();
        let bits = (u16::BITS - bound.leading_zeros()) as usize;
        let mut words = vec![0u64; (dimensions * bits).div_ceil(64)];
        for (dimension, mut coordinate) in point.enumerate() {
            while coordinate != 0 {
                let position =
                    (bits - 1 - coordinate.trailing_zeros() as usize) * dimensions + dimension;
                words[position / 64] |= 1 << (63 - position % 64);
                coordinate &= coordinate - 1;
            }
        }
        Self(words.into())
    }
}
