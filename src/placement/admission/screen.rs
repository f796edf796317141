//! Keeps samples from the warm set while too few of them read records that were read before.
//!
//! Only such queries can gain from moves. A few of each query's records are enough to tell, so this takes far
//! less time than making all of them warm does.

use crate::placement::promise::{PageCounts, Promise};
use crate::storage::Touch;

/// A query is judged by this many records: those with the smallest hashes, which two sightings of it agree on.
const JUDGED_RECORDS: usize = 16;
/// It remembers the judged records of about a thousand queries.
const MOST_TAGS: usize = 1 << 14;
/// A small budget has a tag for each this many of its bytes.
const BUDGET_BYTES_A_TAG: usize = 512;
/// Once it has kept samples out for long, one query in this many is enough to notice a change.
const WATCHING_ONE_IN: usize = 64;

pub struct Screen {
    /// A lossy table of the low halves of hashes. It is made for the first sample.
    tags: Vec<u32>,
    tag_count: usize,
    promise: Promise,
}

impl Screen {
    pub fn new(budget_bytes: usize) -> Self {
        let tag_count = (budget_bytes / BUDGET_BYTES_A_TAG).clamp(JUDGED_RECORDS, MOST_TAGS);
        Self { tags: Vec::new(), tag_count, promise: Promise::default() }
    }

    /// Whether a sample is worth learning from. It reorders the touches.
    pub fn passes(&mut self, touches: &mut [Touch]) -> bool {
        self.tags.resize(self.tag_count, 0);
        let judged = touches.len().min(JUDGED_RECORDS);
        if judged < touches.len() {
            touches.select_nth_unstable_by_key(judged, |touch| touch.hash);
        }
        let mut unseen = 0;
        for tag in touches[..judged].iter().map(|touch| touch.hash as u32) {
            let before = std::mem::replace(&mut self.tags[tag as usize % self.tag_count], tag);
            unseen += u32::from(before != tag);
        }
        // At best each record has a page to itself now, and packing would leave only the unseen ones so.
        let pages = PageCounts { unmoved: judged as u32, present: judged as u32, packed: unseen };
        self.promise.observe(touches.len() as u32, pages);
        self.promise.holds()
    }

    /// Readers need only sample one query in this many.
    pub fn wants_one_in(&self) -> usize {
        if self.promise.is_given_up() { WATCHING_ONE_IN } else { 1 }
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.tags[..])
    }
}

#[cfg(test)]
mod tests {
    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    /// How many of 300 queries pass, and the rate that is wanted then. Each has `known` records of one of five
    /// clusters, and new ones to make a thousand.
    fn screened(known: u64) -> (usize, usize) {
        let mut screen = Screen::new(64 << 20);
        let passes = |query: &u64| {
            let record = |at: u64| if at < known { query % 5 } else { 5 + query } * 1000 + at;
            let touch =
                |at| Touch { hash: xxh3_64(&record(at).to_le_bytes()), page: at, bytes: 20 };
            screen.passes(&mut (0..1000).map(touch).collect::<Vec<_>>())
        };
        ((0..300).filter(passes).count(), screen.wants_one_in())
    }

    #[test]
    fn clusters_that_come_back_pass_and_queries_that_are_mostly_new_do_not() {
        let (passed, one_in) = screened(950);
        assert!(passed > 290 && one_in == 1, "{passed}");
        assert_eq!(screened(300), (0, WATCHING_ONE_IN));
    }
}
