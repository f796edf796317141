//! The keys and values that workloads make up.

/// The key of record `number` in a `Count` load: 8 bytes that sort as the numbers do.
pub fn numbered_key(number: u64) -> [u8; 8] {
    number.to_be_bytes()
}

/// Fills `value` with bytes that depend on `key` and `version` alone.
pub fn fill_value(value: &mut [u8], key: &[u8], version: u64) {
    let mut rng = fastrand::Rng::with_seed(xxhash_rust::xxh3::xxh3_64_with_seed(key, version));
    rng.fill(value);
}

/// One fast pass over every byte of `value`: what a timed query does with its results.
#[inline]
pub fn sum_value(value: &[u8]) -> u64 {
    let (words, tail) = value.as_chunks::<8>();
    let tail = tail.iter().map(|&byte| u64::from(byte)).sum();
    words.iter().fold(tail, |sum: u64, word| sum.wrapping_add(u64::from_le_bytes(*word)))
}

/// The value that [`fill_value`] makes, in a buffer that is used again.
pub(super) fn filled<'a>(
    buffer: &'a mut Vec<u8>,
    key: &[u8],
    version: u64,
    len: usize,
) -> &'a [u8] {
    buffer.resize(len, 0);
    fill_value(buffer, key, version);
    buffer
}
