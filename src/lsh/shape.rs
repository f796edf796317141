//! The two parameters of Tunable-LSH.

/// How many queries are remembered (*k*) and how many groups they fall into (*b*).
///
/// The default is *k* = 128 and *b* = 16.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    k: usize,
    b: usize,
}

/// A *k* and *b* that [`Shape::new`] refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("k = {k} and b = {b} do not satisfy 1 <= b <= k <= {}", Shape::MAX_K)]
pub struct ShapeError {
    k: usize,
    b: usize,
}

impl Shape {
    /// The largest *k* that may be asked for.
    pub const MAX_K: usize = 1 << 15;

    /// Rounds `k` up to a multiple of `b`, because the counters age in *b* equal steps.
    ///
    /// # Errors
    /// Unless 1 ≤ `b` ≤ `k` ≤ [`MAX_K`](Self::MAX_K).
    pub fn new(k: usize, b: usize) -> Result<Self, ShapeError> {
        if b == 0 || b > k || k > Self::MAX_K {
            return Err(ShapeError { k, b });
        }
        Ok(Self { k: k.next_multiple_of(b), b })
    }

    /// The number of queries remembered.
    pub fn k(self) -> usize {
        self.k
    }

    /// The number of groups.
    pub fn b(self) -> usize {
        self.b
    }

    /// The size of a group, which is also the number of queries between two shifts of the counters.
    pub(crate) fn period(self) -> usize {
        self.k / self.b
    }
}

impl Default for Shape {
    fn default() -> Self {
        Self { k: 128, b: 16 }
    }
}
