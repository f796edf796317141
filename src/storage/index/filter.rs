//! A Bloom filter over one run's hashes, which spares a look-up the read of a run that lacks its hash.

/// About one absent hash in seventy then passes.
const BITS_AN_ENTRY: u64 = 12;
/// How many bits of one word a hash sets.
const PROBES: u32 = 5;

pub(super) struct Filter(Box<[u64]>);

impl Filter {
    pub fn bytes_for(entries: u64) -> usize {
        (entries * BITS_AN_ENTRY).div_ceil(64).max(1) as usize * size_of::<u64>()
    }

    pub fn new(entries: u64) -> Self {
        Self(vec![0; Self::bytes_for(entries) / size_of::<u64>()].into())
    }

    /// A hash's word, and its bits in that.
    #[inline]
    fn place(&self, hash: u64) -> (usize, u64) {
        let word = (u128::from(hash) * self.0.len() as u128) >> 64;
        (word as usize, (0..PROBES).fold(0, |bits, probe| bits | 1 << (hash >> (6 * probe) & 63)))
    }

    pub fn add(&mut self, hash: u64) {
        let (word, bits) = self.place(hash);
        self.0[word] |= bits;
    }

    #[inline]
    pub fn may_have(&self, hash: u64) -> bool {
        let (word, bits) = self.place(hash);
        self.0[word] & bits == bits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_passes_every_hash_that_it_has_and_few_others() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut filter, hashes) = (Filter::new(10_000), [(); 10_000].map(|()| rng.u64(..)));
        hashes.iter().for_each(|&hash| filter.add(hash));
        assert!(hashes.iter().all(|&hash| filter.may_have(hash)));
        assert!((0..10_000).filter(|_| filter.may_have(rng.u64(..))).count() < 200);
    }
}
