//! A hash of numbers, for the parts that store or compare its results.

/// A seeded hash of an id that is the same on every platform and in every release.
#[inline]
pub(crate) fn mix(id: u64, seed: u64) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(&id.to_le_bytes(), seed)
}
