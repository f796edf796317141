//! How much of a range is read at once, and whether it goes through the cache.
//!
//! A range starts with small waves, since its reader may stop early, and they are queries like any
//! other. One that turns out to be long *passes* the cache from then on: it uses what is cached, and
//! adds nothing. Its waves grow for as long as that spares reading the same pages again.

use crate::storage::pager::Loan;
use crate::storage::shared::Shared;

/// Each wave is this many times the last, up to the limits below.
const GROWTH: usize = 4;
/// A wave of records that are all in memory. Its lists then stay in the processor's cache.
const MOST_KEYS_AT_HAND: usize = 512;
/// The records of a wave that does not pass the cache take no more than this, unless it has only one.
const MOST_BYTES_TO_CACHE: usize = 1 << 20;
/// Such a wave's lists are not on loan. So under a memory budget it has a key for each so many bytes of that,
/// though never fewer keys than keep a disk busy.
const BUDGET_BYTES_A_KEY: usize = 32 << 10;
const KEYS_FOR_A_BUSY_DISK: usize = 256;
/// A range may bring one part in this many of the cache into it, or that share of its free room.
const SHARE_OF_CACHE: usize = 32;
const SHARE_OF_FREE_ROOM: usize = 4;
/// A passing wave may borrow one part in this many of the cache, or that share of its free room.
const LOAN_OF_CACHE: usize = 8;
const LOAN_OF_FREE_ROOM: usize = 2;
/// A passing wave of this size keeps a disk busy if its records lie together.
const ENOUGH_IN_ORDER: usize = 4 << 20;
/// What the pages of a passing wave take while their records are copied out, with the buffer that they are read into.
const MOST_BYTES_IN_TRANSIT: usize = 3 << 19;
/// Records are scattered if fetching them has read this many times their size.
const SCATTERED_FROM: u64 = 2;
/// What each key of a wave takes in the lists of the batch that reads it.
const BYTES_A_KEY: usize = 200;

/// The limits of one wave.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub keys: usize,
    pub record_bytes: usize,
    pub is_passing: bool,
}

/// What one wave has read.
#[derive(Clone, Copy, Default)]
pub(super) struct Outcome {
    pub keys: usize,
    pub key_bytes: usize,
    /// Of its records and its leaves.
    pub useful_bytes: u64,
    pub fetched_bytes: u64,
    /// Of its values as the caller gets them. Compressed ones make it more than `useful_bytes`.
    pub value_bytes: u64,
}

impl Outcome {
    /// What each key's value took besides its record, by being decompressed.
    fn unpacked_a_key(&self) -> usize {
        let bytes = if self.value_bytes > self.useful_bytes { self.value_bytes } else { 0 };
        bytes as usize / self.keys.max(1)
    }
}

/// The waves at one end of a range.
pub(super) struct Pace {
    first_wave: usize,
    last: Outcome,
    keys_read: usize,
    bytes_fetched: u64,
    /// Once it passes the cache: the memory of its wave, and how much that is.
    loan: Option<(Loan, usize)>,
}

impl Pace {
    pub fn new(first_wave: usize) -> Self {
        Self { first_wave, last: Outcome::default(), keys_read: 0, bytes_fetched: 0, loan: None }
    }

    pub fn note(&mut self, outcome: Outcome) {
        self.last = outcome;
        self.keys_read += outcome.keys;
        self.bytes_fetched += outcome.fetched_bytes;
    }

    pub fn next(&mut self, shared: &Shared) -> Limits {
        let grown = if self.last.keys == 0 { self.first_wave } else { self.last.keys * GROWTH };
        if self.loan.is_some() || self.has_had_its_share(shared) {
            return self.next_passing(shared, grown);
        }
        let most = if self.last.fetched_bytes > 0 {
            most_keys_to_fetch(shared)
        } else {
            MOST_KEYS_AT_HAND
        };
        let most = most.min(MOST_BYTES_TO_CACHE / self.last.unpacked_a_key().max(1)).max(1);
        Limits { keys: grown.min(most), record_bytes: MOST_BYTES_TO_CACHE, is_passing: false }
    }

    /// A store that fits in its cache has nothing to lose from it.
    fn has_had_its_share(&self, shared: &Shared) -> bool {
        if self.keys_read < shared.pager.portions.keys_to_cache || self.last.fetched_bytes == 0 {
            return false;
        }
        let cache = &shared.pager.cache;
        let free = cache.budget().saturating_sub(cache.bytes());
        let share = (cache.budget() / SHARE_OF_CACHE).max(free / SHARE_OF_FREE_ROOM);
        self.bytes_fetched > share as u64 && shared.totals.live().bytes > cache.budget() as u64
    }

    fn next_passing(&mut self, shared: &Shared, grown: usize) -> Limits {
        let (loan, bytes) = self.loan.get_or_insert_with(|| (shared.pager.lend(0), 0));
        // Without its own loan, the room is what a range that began now would find.
        let cache = &shared.pager.cache;
        let budget = cache.budget() + if cache.lends() { *bytes } else { 0 };
        let free = budget.saturating_sub(cache.bytes());
        let mut most = (budget / LOAN_OF_CACHE).max(free / LOAN_OF_FREE_ROOM);
        if self.last.fetched_bytes < SCATTERED_FROM * self.last.useful_bytes {
            most = most.min(ENOUGH_IN_ORDER.max(*bytes));
        }
        let last_keys = self.last.keys.max(1);
        // The list of keys grows by doubling.
        let lists = BYTES_A_KEY + 2 * self.last.key_bytes / last_keys + self.last.unpacked_a_key();
        let record = self.last.useful_bytes as usize / last_keys;
        let keys = grown.min((most / (lists + record)).max(1));
        // Records may be somewhat larger than the last ones without cutting the wave short.
        let record_bytes = (keys * (record + record / 8)).min(most).max(shared.geometry.page_bytes);
        *bytes = keys * lists + record_bytes;
        loan.set(*bytes + (keys * shared.geometry.page_bytes).min(MOST_BYTES_IN_TRANSIT));
        Limits { keys, record_bytes, is_passing: true }
    }
}

/// The most keys in a wave that fetches records into the cache.
fn most_keys_to_fetch(shared: &Shared) -> usize {
    let (cache, most) = (&shared.pager.cache, shared.pager.portions.keys_to_cache);
    if !cache.lends() {
        return most;
    }
    let budget = cache.budget() + cache.borrowed_by_store();
    most.min((budget / BUDGET_BYTES_A_KEY).max(KEYS_FOR_A_BUSY_DISK))
}
