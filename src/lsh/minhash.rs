//! MinHash: a short signature of a set, from which the Jaccard distance can be estimated.

use super::mix;

/// A seeded family of hash functions that signs sets of record ids.
#[derive(Clone, Debug)]
pub struct MinHash {
    seed: u64,
    /// Odd, so that multiplying permutes the 32-bit values.
    multipliers: Box<[u32]>,
}

/// The smallest value that each function of a [`MinHash`] takes on one set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature(Box<[u32]>);

impl MinHash {
    /// A family of `functions` hash functions, and at least one.
    pub fn new(functions: usize, seed: u64) -> Self {
        let multipliers =
            (0..functions.max(1) as u64).map(|index| mix(index, !seed) as u32 | 1).collect();
        Self { seed, multipliers }
    }

    /// Signs a set. Order and repeats make no difference.
    pub fn signature(&self, records: impl IntoIterator<Item = u64>) -> Signature {
        let hashes: Vec<u32> =
            records.into_iter().map(|record| mix(record, self.seed) as u32).collect();
        let smallest = |&by: &u32| {
            hashes.iter().fold(u32::MAX, |least, hash| least.min(hash.wrapping_mul(by)))
        };
        Signature(self.multipliers.iter().map(smallest).collect())
    }
}

impl Signature {
    /// Estimates the Jaccard distance to a set signed by the same [`MinHash`]: 0 if equal, 1 if
    /// disjoint.
    pub fn distance(&self, other: &Self) -> f32 {
        let differing: u32 = self.0.iter().zip(&other.0).map(|(a, b)| u32::from(a != b)).sum();
        differing as f32 / self.0.len() as f32
    }
}
