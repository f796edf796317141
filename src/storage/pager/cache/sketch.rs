//! How often each key has been read lately, in four bits a counter (the sketch of TinyLFU).

use std::sync::atomic::{AtomicU64, Ordering};

const MAX_COUNT: u64 = 15;
/// A key's four counters lie in one line of this many words, so counting it is one cache miss.
const LINE_WORDS: usize = 8;

pub(super) struct Sketch(Box<[AtomicU64]>);

impl Sketch {
    pub fn new(bytes: usize) -> Self {
        let lines = (bytes / (8 * LINE_WORDS)).max(1);
        Self((0..lines * LINE_WORDS).map(|_| AtomicU64::new(0)).collect())
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    /// Counts one read, and returns the estimate. Only the smallest counters rise, which keeps the
    /// estimates close. Threads that race may lose a count.
    pub fn count(&self, hash: u64) -> u8 {
        let lines = (self.0.len() / LINE_WORDS) as u128;
        let line = &self.0[((u128::from(hash) * lines) >> 64) as usize * LINE_WORDS..];
        let counters = [0, 1, 2, 3].map(|row| {
            let bits = (hash >> (5 * row)) as usize;
            (&line[2 * row + (bits & 1)], (bits >> 1 & 15) * 4)
        });
        let value = |(word, shift): (&AtomicU64, usize)| word.load(Ordering::Relaxed) >> shift & 15;
        let least = counters.into_iter().map(value).fold(MAX_COUNT, u64::min);
        for (word, shift) in counters.into_iter().filter(|_| least < MAX_COUNT) {
            let old = word.load(Ordering::Relaxed);
            if old >> shift & 15 == least {
                word.store(old + (1 << shift), Ordering::Relaxed);
            }
        }
        (least + 1).min(MAX_COUNT) as u8
    }

    pub fn halve(&self) {
        for word in &self.0 {
            word.store(
                word.load(Ordering::Relaxed) >> 1 & 0x7777_7777_7777_7777,
                Ordering::Relaxed,
            );
        }
    }
}
