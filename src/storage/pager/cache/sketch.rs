//! The level of everything that is not in the cache, in a few bytes for each entry that is. It is a
//! count-min sketch, as in TinyLFU (Einziger, Friedman and Manes, 2017).

use std::sync::atomic::{AtomicU64, Ordering};

use super::level::Level;

/// A hash's four counters lie in one line of this many words, so finding them is one cache miss.
const LINE_WORDS: usize = 8;
const COUNTERS_A_WORD: usize = (u64::BITS / Level::BITS) as usize;

/// Threads that race may lose a count.
pub(super) struct Sketch(Box<[AtomicU64]>);

impl Sketch {
    pub fn new(counters: usize) -> Self {
        let lines = counters.div_ceil(LINE_WORDS * COUNTERS_A_WORD).max(1);
        Self((0..lines * LINE_WORDS).map(|_| AtomicU64::new(0)).collect())
    }

    /// `None` unless the words are whole lines.
    pub fn from_words(words: impl Iterator<Item = u64>) -> Option<Self> {
        let words: Box<[AtomicU64]> = words.map(AtomicU64::new).collect();
        (!words.is_empty() && words.len().is_multiple_of(LINE_WORDS)).then_some(Self(words))
    }

    pub fn words(&self) -> impl ExactSizeIterator<Item = u64> {
        self.0.iter().map(|word| word.load(Ordering::Relaxed))
    }

    pub fn counters(&self) -> usize {
        self.0.len() * COUNTERS_A_WORD
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    /// Each of a hash's counters, as a word and a shift.
    #[inline]
    fn counters_of(&self, hash: u64) -> [(&AtomicU64, u64); 4] {
        let lines = (self.0.len() / LINE_WORDS) as u128;
        let line = &self.0[((u128::from(hash) * lines) >> 64) as usize * LINE_WORDS..];
        [0, 1, 2, 3].map(|row| {
            let bits = hash >> (5 * row);
            (&line[2 * row + (bits & 1) as usize], (bits >> 1 & 15) * u64::from(Level::BITS))
        })
    }

    /// It may be too high, and is never too low.
    #[inline]
    pub fn level(&self, hash: u64) -> Level {
        let level = |(word, shift): (&AtomicU64, u64)| {
            Level::from_bits(word.load(Ordering::Relaxed) >> shift)
        };
        self.counters_of(hash).map(level).into_iter().min().unwrap_or_default()
    }

    /// Only counters that are lower rise, which keeps the estimates of other hashes close.
    #[inline]
    pub fn raise(&self, hash: u64, level: Level) {
        for (word, shift) in self.counters_of(hash) {
            let old = word.load(Ordering::Relaxed);
            if let Some(rise @ 1..) =
                level.bits().checked_sub(Level::from_bits(old >> shift).bits())
            {
                word.store(old + (rise << shift), Ordering::Relaxed);
            }
        }
    }

    pub fn halve(&self) {
        let half = |bits: u64| Level::from_bits(bits).halved().bits();
        let halves: [u8; 256] = std::array::from_fn(|pair| {
            (half(pair as u64 >> Level::BITS) << Level::BITS | half(pair as u64)) as u8
        });
        for word in &self.0 {
            let pairs = word.load(Ordering::Relaxed).to_le_bytes();
            word.store(
                u64::from_le_bytes(pairs.map(|pair| halves[usize::from(pair)])),
                Ordering::Relaxed,
            );
        }
    }
}
