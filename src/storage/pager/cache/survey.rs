//! Measures how soon things are read again, by how often and how lately they were read before.
//!
//! It watches a sample of them, whether or not they are cached, so what it finds does not depend on
//! what the cache chose to keep. The idea is that of LHD (Beckmann, Chen and Cidon, NSDI 2018).

use super::level::Level;

/// Ages are in ticks, and each class of them is twice as wide as the one before.
pub(super) const AGE_CLASSES: usize = 20;
/// A newcomer replaces the one that has gone longest unread among this many.
const WAYS: usize = 4;
/// What is left of the counts after each review. They then cover some twenty reviews.
const RETAINED: f32 = 0.95;
/// The first review comes after this many reads, and the gaps then double.
const FIRST_REVIEW: usize = 32;
/// Each level starts from the level below it, with the weight of this many observations. With fewer, one lucky
/// hit makes a whole level look valuable. With far more, a small cache is slow to tell the levels apart.
const PRIOR_WEIGHT: f32 = 16.0;

/// A number for each level and class of age.
pub(super) type Table = [[f32; AGE_CLASSES]; Level::COUNT];

#[inline]
pub(super) fn age_class(ticks: u32) -> usize {
    ((u32::BITS - ticks.leading_zeros()) as usize).min(AGE_CLASSES - 1)
}

fn width(age_class: usize) -> f32 {
    (1u32 << age_class.saturating_sub(1)) as f32
}

#[derive(Clone, Copy, Default)]
struct Watched {
    /// Some bits of its hash. Zero if the place is vacant.
    tag: u16,
    level: Level,
    read_at: u32,
}

/// How waits for the next read have ended, by the level and the age that they ended at.
#[derive(Clone, Default)]
pub(super) struct Endings {
    /// With a read that the cache could have spared a fetch.
    pub hits: Table,
    /// In any way: also with a read that shared its fetch, or by losing its place in the sample.
    pub all: Table,
}

pub(super) struct Survey {
    watched: Box<[Watched]>,
    endings: Endings,
    reads_to_review: usize,
    review_gap: usize,
}

impl Survey {
    pub const BYTES_A_PLACE: usize = size_of::<Watched>();

    pub fn new(places: usize, endings: Endings) -> Self {
        let watched = vec![Watched::default(); places.max(1).next_multiple_of(WAYS)].into();
        Self { watched, endings, reads_to_review: FIRST_REVIEW, review_gap: FIRST_REVIEW }
    }

    pub fn places(&self) -> usize {
        self.watched.len()
    }

    /// Notes a read at tick `now`, after which the thing has `level`. Returns whether a review is due.
    pub fn observe(&mut self, hash: u32, level: Level, now: u32, is_hit: bool) -> bool {
        let first = ((hash as usize & 0xffff) * (self.watched.len() / WAYS)) >> 16;
        let (ways, tag) = (&mut self.watched[first * WAYS..][..WAYS], ((hash >> 16) as u16).max(1));
        let age = |watched: &Watched| now.wrapping_sub(watched.read_at);
        let Some(place) = ways.iter_mut().max_by_key(|it| (it.tag == tag, it.tag == 0, age(it)))
        else {
            return false;
        };
        if place.tag != 0 {
            let (level, age) = (place.level.index(), age_class(age(place)));
            self.endings.all[level][age] += 1.0;
            self.endings.hits[level][age] += f32::from(is_hit && place.tag == tag);
        }
        *place = Watched { tag, level, read_at: now };
        self.reads_to_review = self.reads_to_review.saturating_sub(1);
        self.reads_to_review == 0
    }

    /// As if every wait ended now. One that has not ended still shows that its age can be reached without a read.
    pub fn endings_at(&self, now: u32) -> Endings {
        let mut endings = self.endings.clone();
        for watched in self.watched.iter().filter(|watched| watched.tag != 0) {
            endings.all[watched.level.index()][age_class(now.wrapping_sub(watched.read_at))] += 1.0;
        }
        endings
    }

    /// The hits a tick that something of each level and age can be expected to bring.
    pub fn review(&mut self, now: u32) -> Table {
        let endings = self.endings_at(now);
        let Endings { hits, all } = &mut self.endings;
        hits.as_flattened_mut()
            .iter_mut()
            .chain(all.as_flattened_mut())
            .for_each(|count| *count *= RETAINED);
        self.review_gap = (2 * self.review_gap).min(self.watched.len() / 2).max(FIRST_REVIEW);
        self.reads_to_review = self.review_gap;
        endings.hit_rates()
    }
}

impl Endings {
    pub fn hit_rates(&self) -> Table {
        let exposures = self.all.map(|endings| {
            // Those that went on to a greater age, and half of those that ended within the class.
            let mut outlasting: f32 = endings.iter().sum();
            endings.map(|ended| {
                outlasting = (outlasting - ended).max(0.0);
                outlasting + ended / 2.0
            })
        });
        let total = |table: &Table, age: usize| table.iter().map(|row| row[age]).sum::<f32>();
        let mut hazards: [f32; AGE_CLASSES] =
            std::array::from_fn(|age| total(&self.hits, age) / (total(&exposures, age) + 1.0));
        std::array::from_fn(|level| {
            for (age, hazard) in hazards.iter_mut().enumerate() {
                *hazard = (self.hits[level][age] + PRIOR_WEIGHT * *hazard)
                    / (exposures[level][age] + PRIOR_WEIGHT);
            }
            std::array::from_fn(|age| best_rate(&hazards, age) + tie_breaker(level, age))
        })
    }
}

/// The hits a tick from keeping something from this age on, for as long as gives the most. So a wait
/// that ends in a likely read is worth sitting out. A hazard is the hits for each wait in its class.
fn best_rate(hazards: &[f32; AGE_CLASSES], age: usize) -> f32 {
    let (mut waiting, mut hits, mut ticks, mut best) = (1.0, 0.0, 0.0, 0.0f32);
    for (class, hazard) in hazards.iter().enumerate().skip(age) {
        let chance = (hazard / (1.0 + hazard / 2.0)).min(1.0);
        hits += waiting * chance;
        ticks += waiting * (1.0 - chance / 2.0) * width(class);
        waiting *= 1.0 - chance;
        best = best.max(hits / ticks);
    }
    best
}

/// Far below any rate that is measured. Where nothing is known, it favours the often read, and among those the young.
fn tie_breaker(level: usize, age: usize) -> f32 {
    1e-9 * (level as f32 + 1.0 / (1 + age) as f32)
}
