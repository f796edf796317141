//! The thresholds that decide what is learnt, when, and with how much memory.
//!
//! A constant that only one algorithm needs stands beside that algorithm.

use super::Prices;

// What is learnt.

/// A fetched page counts as being at hand for this many more fetches of its caller.
pub const MOST_WINDOW_FETCHES: usize = 64;
/// The same in a cache that could hold this many pages.
pub fn window_fetches(cache_pages: usize) -> usize {
    MOST_WINDOW_FETCHES.min(cache_pages / 16)
}

/// Where the boundaries of queries mean little, this many misses in a row stand for one.
pub const MISSES_A_LESSON: usize = 32;
/// A query of more pages than this may be a union of small groups, and is searched for them.
pub const GROUP_PAGES: u64 = 8;

// Memory.

/// What a refinement holds for each record of the log: its part, its size and its gain.
pub const REFINING_BYTES_A_RECORD: usize = 10;
/// What it borrows from a cache for each record. With more it would take fewer passes over the log, but
/// the cache would lose more than that is worth.
pub const BORROWED_BYTES_A_RECORD: usize = 14;
/// A refinement may borrow this much however few records the log has.
pub const LEAST_BORROWED_BYTES: usize = 1 << 20;
/// A log that has to stay in memory takes at most one part in this many of the budget.
pub const MEMORY_LOG_SHARE: usize = 6;
/// Queries wait in memory for the spool until they take one part in this many.
pub const SPOOL_BUFFER_SHARE: usize = 512;
/// The index of second copies takes at most one part in this many.
pub const COPY_INDEX_SHARE: usize = 6;
pub const INDEX_BITS_A_COPY: usize = 35;

// The query log.

/// The log's bound. More reads of a record tell little more of its company.
pub const PINS_A_RECORD: usize = 32;
/// A log of few records may still hold this many reads, which are refined in a second or two.
pub const MIN_LOG_PINS: usize = 1 << 22;
/// A full log is rewritten with this share of itself, so each read is written about twice.
pub const KEPT_SHARE: f64 = 0.5;
/// With this many reads of each record, a pattern would have shown.
pub const CONCLUSIVE_PINS_A_RECORD: usize = 6;
/// The log covers only a part of the records if more than one read in this many found no room.
pub const PARTIAL_SHARE: usize = 4;
/// After an error, this many lessons pass before the log is opened again.
pub const LESSONS_TO_REST: usize = 1 << 12;

// When to refine, and what to write.

/// With fewer queries than this there is nothing to hold out.
pub const MIN_QUERIES: usize = 16;
/// On a device the first tier has placed each record by its last miss. A refinement can do better only
/// once it has seen this many misses of each.
pub const LEAST_PINS_A_RECORD: f64 = 5.0;
/// The write budget: records that may be moved for each one read.
pub const MOVES_PER_READ: f64 = 0.9;
/// Writing a page costs about as much as a query's visit to one.
pub const PRICES_IN_MEMORY: Prices = Prices {
    reach: 0,
    byte_held: 0.0,
    pages_at_hand: 0,
    page_written: 1.0,
    record_gathered: 0.0,
    fresh_share: 0.0,
    worthwhile: 0.005,
};
/// A page that is written brings as much again in checkpoints, cleaning and lost second copies, and
/// wears the device. A move's reads are batched, several of its records share one, and no query
/// waits for them.
///
/// A refinement waits until two thirds of the log is new. The log then grows threefold between two, so
/// all earlier refinements together cost half of the last. A refinement takes about as much processor
/// time as the reads in its log took, so it is worthwhile only if it saves 15% of them.
pub const PRICES_ON_DISK: Prices = Prices {
    reach: 0,
    byte_held: 0.0,
    pages_at_hand: 0,
    page_written: 4.0,
    record_gathered: 0.1,
    fresh_share: 2.0 / 3.0,
    worthwhile: 0.15,
};
/// A bucket is priced in requests. One writes a thousand pages, and one reads many records. It takes
/// a hundred times as long as a read of a disk, so refining often and for small gains pays.
pub const PRICES_IN_A_BUCKET: Prices = Prices {
    reach: 0,
    byte_held: 0.0,
    pages_at_hand: 0,
    page_written: 0.02,
    record_gathered: 0.01,
    fresh_share: 0.3,
    worthwhile: 0.02,
};

/// How much of a store tuning has lately written again. The more, the dearer its next write is, so
/// tuning cannot wear a device for ever smaller gains.
#[derive(Clone, Copy, Default)]
pub struct Wear {
    /// The bytes moved lately, divided by the size of the live data.
    rewrites: f32,
}

impl Wear {
    /// Each rewrite of the whole store multiplies the price of writing by this much.
    const DEARNESS_A_REWRITE: f32 = 3.0;
    /// A rewrite counts half after this many misses for each record of the store.
    const HALF_LIFE_MISSES: f32 = 32.0;
    /// Moving on a miss and one refinement make about this many. Another refinement would add a third, and
    /// its query log as much again, so no log is kept until they have faded.
    const MOST_REWRITES_TO_REFINE: f32 = 2.0;

    /// Both are for each live byte or record of the store.
    pub fn add(&mut self, bytes_moved: f32, misses: f32) {
        self.rewrites = self.rewrites * (-misses / Self::HALF_LIFE_MISSES).exp2() + bytes_moved;
    }

    pub fn allows_refining(self) -> bool {
        self.rewrites < Self::MOST_REWRITES_TO_REFINE
    }

    pub fn dearness(self) -> f32 {
        Self::DEARNESS_A_REWRITE.powf(self.rewrites)
    }
}
