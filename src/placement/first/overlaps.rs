//! Tells whether very large queries are unions of small groups that come back.
//!
//! The trial cannot tell, since it imagines pages in the order of the misses, and a training batch is
//! sorted or shuffled. So this keeps one such query, and counts how many of its records each later one
//! misses. If records come back one by one, those counts vary as tosses of a coin do, however popular
//! some records are. If they come back in groups, the counts vary more, by about the size of a group.

use foldhash::HashSet;

/// The most records that are kept of a query. They fill a hash table of 4,096 places.
const MOST_RECORDS: usize = 3500;
/// A small budget keeps a record for each this many of its bytes.
const BUDGET_BYTES_A_RECORD: usize = 1024;
/// The kept query is replaced after this many others, so that no one query decides.
const QUERIES_A_TURN: u32 = 64;
/// The test covers about this many pairs of queries.
const REMEMBERED_PAIRS: f32 = 256.0;
/// Groups show if the counts vary this many times as much as by chance, and more by this many standard deviations.
const GROUP_RATIO: f32 = 1.5;
const GROUP_DEVIATIONS: f32 = 6.0;

/// How many records a query missed, and how many of those the kept query missed too.
#[derive(Clone, Copy)]
struct Overlap {
    misses: f32,
    shared: f32,
}

#[derive(Default)]
pub(super) struct Overlaps {
    /// The low halves of the kept query's hashes.
    kept: HashSet<u32>,
    most_records: usize,
    queries_left: u32,
    /// The first of a pair of queries. Only neighbours are compared, so a slow change is not taken for groups.
    first: Option<Overlap>,
    /// The pairs that had any record of the kept query.
    pairs: f32,
    /// The sum of their squared deviations, each over what chance would give.
    spread: f32,
}

impl Overlaps {
    pub fn new(budget_bytes: usize) -> Self {
        let most_records = (budget_bytes / BUDGET_BYTES_A_RECORD).min(MOST_RECORDS);
        Self { most_records, ..Self::default() }
    }

    /// Takes the hashes that one very large query has missed.
    pub fn observe(&mut self, hashes: impl ExactSizeIterator<Item = u64>) {
        let tags = hashes.map(|hash| hash as u32);
        if self.queries_left == 0 {
            self.kept.clear();
            self.kept.extend(tags.take(self.most_records));
            (self.queries_left, self.first) = (QUERIES_A_TURN, None);
            return;
        }
        self.queries_left -= 1;
        let misses = tags.len() as f32;
        let shared = tags.filter(|tag| self.kept.contains(tag)).count() as f32;
        match self.first.take() {
            None => self.first = Some(Overlap { misses, shared }),
            Some(first) => self.compare(first, Overlap { misses, shared }),
        }
    }

    /// By chance, each shared record falls to one query or the other in proportion to their sizes.
    fn compare(&mut self, first: Overlap, second: Overlap) {
        let (shared, chance) =
            (first.shared + second.shared, first.misses / (first.misses + second.misses));
        let fading = 1.0 - REMEMBERED_PAIRS.recip();
        (self.pairs, self.spread) = (self.pairs * fading, self.spread * fading);
        let variance = shared * chance * (1.0 - chance);
        if variance > 0.0 {
            self.pairs += 1.0;
            self.spread += (first.shared - shared * chance).powi(2) / variance;
        }
    }

    pub fn shows_groups(&self) -> bool {
        // Each pair adds one on average, with a variance of two.
        self.spread > GROUP_RATIO * self.pairs
            && self.spread - self.pairs > GROUP_DEVIATIONS * (2.0 * (self.pairs + 1.0)).sqrt()
    }

    pub fn memory_bytes(&self) -> usize {
        self.kept.capacity() * (size_of::<u32>() + 2)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    /// After how many of 2,000 batches it shows groups. They are of 1,000 to 3,000 of 200,000 records, of which
    /// some are far more popular than others.
    fn batches_with_groups_shown(group_records: u64, seed: u64) -> usize {
        let (mut rng, mut overlaps) = (fastrand::Rng::with_seed(seed), Overlaps::new(4 << 20));
        let mut shows_groups = |_: &usize| {
            let mut batch = BTreeSet::new();
            for _ in 0..rng.u64(1000..3000) / group_records {
                let group = (rng.f64().powi(2) * (200_000 / group_records) as f64) as u64;
                batch.extend((0..group_records).map(|at| group * group_records + at));
            }
            overlaps.observe(batch.iter().map(|record| xxh3_64(&record.to_le_bytes())));
            overlaps.shows_groups()
        };
        (0..2000).filter(&mut shows_groups).count()
    }

    #[test]
    fn small_groups_soon_show_and_popular_records_never_do() {
        for seed in 0..3 {
            assert!(batches_with_groups_shown(4, seed) > 1900);
            assert_eq!(batches_with_groups_shown(1, seed), 0);
        }
    }
}
