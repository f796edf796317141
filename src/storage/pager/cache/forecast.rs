//! What one kind of cache entry is worth: the fetches that it can be expected to spare.
//!
//! Time is counted in fetches, so nothing grows old while all reads hit.

use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use crate::locks::Mutex;

use super::level::Level;
use super::sketch::Sketch;
use super::survey::{AGE_CLASSES, Endings, Survey, Table, age_class};

/// The survey's sample stands for this many times the entries that the cache can hold. So it sees
/// what a larger share of the cache would gain.
const SURVEYED_CACHES: u64 = 4;
/// The sketch is halved once it has counted one read for each this many counters. Any later, the keys that
/// share counters raise each other's levels too far. Any sooner, it forgets what is read now and then.
const COUNTERS_A_READ: usize = 2;

/// How large a forecast is.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    /// How many entries of this kind would fill the cache.
    pub entries: usize,
    pub counters: usize,
    pub survey_places: usize,
    /// A tick is two to this power of fetches.
    pub tick_shift: u32,
}

/// All of a forecast that outlasts a restart.
pub(super) struct Experience {
    pub sketch: Sketch,
    /// Reads that the sketch has counted since it was last halved. Without them, a store that is often
    /// restarted would never halve it.
    pub counted: usize,
    pub endings: Endings,
}

pub(super) struct Forecast {
    pub sketch: Sketch,
    /// Reads that the sketch has counted since it was last halved.
    counted: AtomicUsize,
    survey: Mutex<Survey>,
    /// The survey watches the hashes whose top half is at most this.
    watched_up_to: u64,
    tick_shift: u32,
    /// The survey's last table, as the bits of each `f32`.
    hit_rates: [[AtomicU32; AGE_CLASSES]; Level::COUNT],
    bytes: usize,
}

impl Forecast {
    pub fn new(scale: Scale, experience: Option<Experience>) -> Self {
        // A sketch from a cache of quite another size is too coarse, or takes too much room.
        let suits = |it: &Experience| {
            (scale.counters / 2..=scale.counters * 2).contains(&it.sketch.counters())
        };
        let blank = || Experience {
            sketch: Sketch::new(scale.counters),
            counted: 0,
            endings: Endings::default(),
        };
        let Experience { sketch, counted, endings } =
            experience.filter(suits).unwrap_or_else(blank);
        let survey = Survey::new(scale.survey_places, endings);
        let forecast = Self {
            bytes: sketch.bytes() + survey.places() * Survey::BYTES_A_PLACE,
            sketch,
            counted: counted.into(),
            watched_up_to: ((survey.places() as u64) << 32)
                / (SURVEYED_CACHES * scale.entries.max(1) as u64),
            survey: Mutex::new(survey),
            tick_shift: scale.tick_shift,
            hit_rates: Default::default(),
        };
        forecast.publish(&forecast.endings(0).hit_rates());
        forecast
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// What the survey has found when this many fetches have been made.
    pub fn endings(&self, fetches: u64) -> Endings {
        self.survey.lock().endings_at(self.tick(fetches))
    }

    /// The tick in which this many fetches have been made.
    #[inline]
    pub fn tick(&self, fetches: u64) -> u32 {
        (fetches >> self.tick_shift) as u32
    }

    /// The hits for each fetch of the whole cache that an entry of this level and age should bring.
    #[inline]
    pub fn hit_rate(&self, level: Level, age_ticks: u32) -> f32 {
        f32::from_bits(self.hit_rates[level.index()][age_class(age_ticks)].load(Ordering::Relaxed))
    }

    fn publish(&self, rates_a_tick: &Table) {
        for (published, rate) in
            self.hit_rates.as_flattened().iter().zip(rates_a_tick.as_flattened())
        {
            published.store((rate / (1u64 << self.tick_shift) as f32).to_bits(), Ordering::Relaxed);
        }
    }

    /// The level of something that is not cached, after a read of it. The read counts if it has `luck`.
    #[inline]
    pub fn count_uncached(&self, hash: u64, luck: Option<u64>) -> Level {
        let level = self.sketch.level(hash);
        let Some(luck) = luck else { return level };
        let level = level.after_read(luck);
        self.sketch.raise(hash, level);
        // A lost count only puts the halving off a little.
        self.counted.store(self.counted() + 1, Ordering::Relaxed);
        level
    }

    /// Tells the survey of a read, if it watches this hash and no other thread is telling it.
    #[inline]
    pub fn observe(&self, hash: u64, level: Level, tick: u32, is_hit: bool) {
        // The sketch and the shelves go by the hash's own bits.
        let hash = hash.rotate_left(32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        if hash >> 32 <= self.watched_up_to
            && let Some(mut survey) = self.survey.try_lock()
            && survey.observe(hash as u32, level, tick, is_hit)
        {
            self.publish(&survey.review(tick));
        }
    }

    /// Reads that the sketch has counted since it was last halved.
    pub fn counted(&self) -> usize {
        self.counted.load(Ordering::Relaxed)
    }

    fn reads_to_fill(&self) -> usize {
        self.sketch.counters() / COUNTERS_A_READ
    }

    /// How many times over the sketch has counted the reads that it has room for. From one on, it
    /// should be halved, or it would fill up and the past would count for ever.
    #[inline]
    pub fn fullness(&self) -> usize {
        self.counted() / self.reads_to_fill()
    }

    /// Halves the sketch if it is this full, and returns whether it did.
    #[inline]
    pub fn halve_from(&self, fullness: usize) -> bool {
        let is_due = self.fullness() >= fullness
            && self.counted.swap(0, Ordering::Relaxed) >= self.reads_to_fill();
        if is_due {
            self.sketch.halve();
        }
        is_due
    }
}
