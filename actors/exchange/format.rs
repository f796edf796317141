//! A batch of samples as it travels from a reader to the writer. `docs/s3.md` has the layout.

use bytes::{Buf, BufMut};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::storage::backend::Mailbox;

const MAGIC: &[u8; 8] = b"colosamp";
const FORMAT: u32 = 1;
const CHECKSUM_BYTES: usize = 8;

#[derive(Debug, PartialEq)]
pub(super) struct SharedQuery {
    /// How many queries this one stands for.
    pub weight: u32,
    pub hashes: Vec<u64>,
}

pub(super) struct Encoder(Vec<u8>);

impl Encoder {
    const HEADER_BYTES: usize = MAGIC.len() + 4;

    pub fn new() -> Self {
        Self([&MAGIC[..], &FORMAT.to_le_bytes()].concat())
    }

    pub fn has_room(&self, records: usize) -> bool {
        self.0.len() + 8 + 8 * records + CHECKSUM_BYTES <= <dyn Mailbox>::MAX_BATCH_BYTES
    }

    pub fn push(&mut self, weight: u32, hashes: impl ExactSizeIterator<Item = u64>) {
        self.0.put_u32_le(weight);
        self.0.put_u32_le(hashes.len() as u32);
        hashes.for_each(|hash| self.0.put_u64_le(hash));
    }

    /// The checksum is keyed, so a batch meant for a store that was here before fails it.
    pub fn finish(mut self, hash_key: u64) -> Option<Vec<u8>> {
        (self.0.len() > Self::HEADER_BYTES).then(|| {
            self.0.put_u64_le(xxh3_64_with_seed(&self.0, hash_key));
            self.0
        })
    }
}

/// `None` for a batch that is damaged, another store's or in a newer format.
pub(super) fn decode(batch: &[u8], hash_key: u64) -> Option<Vec<SharedQuery>> {
    let (covered, checksum) = batch.split_last_chunk::<CHECKSUM_BYTES>()?;
    let mut body = covered.strip_prefix(MAGIC)?.strip_prefix(&FORMAT.to_le_bytes())?;
    if xxh3_64_with_seed(covered, hash_key) != u64::from_le_bytes(*checksum) {
        return None;
    }
    let mut queries = Vec::new();
    while !body.is_empty() {
        let (weight, records) = (body.try_get_u32_le().ok()?, body.try_get_u32_le().ok()?);
        let hashes = (0..records).map(|_| body.try_get_u64_le().ok()).collect::<Option<_>>()?;
        queries.push(SharedQuery { weight, hashes });
    }
    Some(queries)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn batch() -> Vec<u8> {
        let mut encoder = Encoder::new();
        encoder.push(3, [1, u64::MAX].into_iter());
        encoder.finish(7).unwrap_or_default()
    }

    #[test]
    fn format_1_stays_as_it_is() {
        let fields = [&b"colosamp\x01\0\0\0\x03\0\0\0\x02\0\0\0\x01\0\0\0\0\0\0\0"[..], &[0xff; 8]];
        assert_eq!(batch()[..36], fields.concat());
        let query = SharedQuery { weight: 3, hashes: vec![1, u64::MAX] };
        assert_eq!(decode(&batch(), 7), Some(vec![query]));
    }

    #[test]
    fn a_wrong_batch_is_refused() {
        assert_eq!(decode(&batch(), 8), None, "another store's");
        for at in 0..batch().len() {
            let mut flipped = batch();
            flipped[at] ^= 1;
            assert_eq!((decode(&flipped, 7), decode(&batch()[..at], 7)), (None, None));
        }
        for (at, why) in [(8, "a newer format"), (19, "a count past the end")] {
            let mut forged = Encoder(batch()[..36].to_vec());
            forged.0[at] = 2;
            assert_eq!(forged.finish(7).map(|it| decode(&it, 7)), Some(None), "{why}");
        }
    }
}
