//! The first tier: a record that had to be fetched alone is moved to lie beside those that its caller
//! missed just before and after it.
//!
//! It keeps nothing for each record, needs no boundary between queries, and reads nothing, since the
//! miss has the record's bytes in hand. It moves only while a trial shows that moving saves reads.

mod overlaps;
mod trial;
mod window;

use overlaps::Overlaps;
use trial::Trial;
use window::{Cell, Source, Window};

use super::config::{Config, Units};
use super::lesson::Lesson;
use super::params::{MISSES_A_LESSON, PRICES_ON_DISK, Wear, window_fetches};
use crate::storage::{Carried, Miss, Misses, Touch};

/// The windows of all callers together cover this many fetches, and each at least the second figure.
const ALL_WINDOW_FETCHES: usize = 256;
const LEAST_SHARED_WINDOW_FETCHES: usize = 16;
/// A caller that has missed nothing while the others made this many fetches has gone away.
const IDLE_FETCHES: u64 = 1 << 14;
/// What a move has to save each time that its record is missed, in reads, in a store that has moved
/// nothing lately. It keeps chance from moving anything.
const LEAST_GAIN: f32 = 0.04;
/// Writing a record costs as much as reading this share of its bytes does at each miss. A move writes
/// them about twice over, cleaning included, and serves many misses.
const WRITE_SHARE: f32 = 0.125;
/// Memory costs a share of all reads, but a move saves only on records that are missed again. While
/// moving goes on, those are taken to be this share of the misses.
const RETURNING_SHARE: f32 = 0.5;

/// A refinement counts a fetch for each page that is not in the window. Where the cache keeps pages
/// for longer and serves more than this share of misses from them, it would mend what costs nothing.
const MOST_CACHED_SHARE: f32 = 0.25;
/// If clustered pages serve this share of the misses without a fetch, records are known to keep company.
const LEAST_SAVED_SHARE: f32 = 0.125;
/// Those shares are means of about this many misses.
const REMEMBERED_MISSES: f32 = 4096.0;

/// What the first tier needs to know of the store.
#[derive(Clone, Copy)]
pub struct Conditions {
    pub units: Units,
    /// How many pages the cache could hold.
    pub cache_pages: usize,
    /// By what share reads rise when the cache gives up the memory that moving takes.
    pub memory_price: f32,
    pub wear: Wear,
    /// False while a refinement needs the layout to stand still.
    pub may_move: bool,
}

/// One caller's misses. Those of different callers are kept apart, or they would blur each other's order.
#[derive(Default)]
struct Stream {
    window: Window,
    /// The records that wait to fill a page, and their size.
    page: Vec<Carried>,
    page_bytes: usize,
    /// Its misses since its last lesson.
    untaught: Vec<Touch>,
    /// The tier's `fetches` at its last miss.
    active_at: u64,
}

impl Stream {
    /// Records come with their bytes only while they may be moved.
    fn memory_bytes(&self) -> usize {
        self.window.memory_bytes()
            + self.page.capacity() * size_of::<Carried>()
            + self.page.iter().map(|carried| carried.record.len()).sum::<usize>()
            + self.untaught.capacity() * size_of::<Touch>()
    }
}

pub struct FirstTier {
    config: Config,
    conditions: Conditions,
    /// One for each caller that has missed lately, at its number.
    streams: Vec<Option<Box<Stream>>>,
    trial: Trial,
    overlaps: Overlaps,
    fetches: u64,
    misses: u64,
    /// Of recent misses, those that a clustered page served without a fetch.
    saved_share: f32,
    /// Of recent misses, those that a page served which was fetched long before.
    cached_share: f32,
    /// Records that are ready to be moved, in order.
    pub moves: Vec<Carried>,
    /// For the slow tier. There are none unless misses come back in the same company.
    pub lessons: Vec<Lesson>,
    /// An estimate of the reads that moves have saved.
    pub saved_reads: u64,
}

impl FirstTier {
    pub fn new(config: &Config, conditions: Conditions) -> Self {
        let (streams, fetches, moves, lessons, saved_reads) = Default::default();
        Self {
            config: config.clone(),
            conditions,
            streams,
            trial: Trial::new(config.budget_bytes),
            overlaps: Overlaps::new(config.budget_bytes),
            cached_share: 0.0,
            saved_share: 0.0,
            misses: 0,
            fetches,
            moves,
            lessons,
            saved_reads,
        }
    }

    /// It also lets go of the callers that have gone away.
    pub fn set_conditions(&mut self, conditions: Conditions) {
        if conditions.may_move && !self.conditions.may_move {
            self.trial.forget_clustered();
        }
        self.conditions = conditions;
        let fetches = self.fetches;
        self.streams
            .iter_mut()
            .for_each(|stream| drop(stream.take_if(|it| it.active_at + IDLE_FETCHES < fetches)));
    }

    /// How many have missed lately.
    pub fn callers(&self) -> usize {
        self.streams.iter().flatten().count()
    }

    /// Whether it would move a record of any kind now.
    pub fn is_moving(&self) -> bool {
        self.pays(false, 0) || self.pays(true, 0)
    }

    fn pays(&self, is_clustered: bool, bytes: usize) -> bool {
        let Conditions { units, memory_price, wear, may_move, .. } = self.conditions;
        let price = LEAST_GAIN + WRITE_SHARE * bytes as f32 / units.request_bytes as f32;
        may_move
            && self.trial.gain(is_clustered)
                > price * wear.dearness() + memory_price / RETURNING_SHARE
    }

    /// Whether it is moving records, or teaching the slow tier.
    pub fn is_promising(&self) -> bool {
        self.is_moving() || self.has_lessons()
    }

    /// The reads that moving a record for the first time promises to save each time that it is missed.
    pub fn gain(&self) -> f32 {
        self.trial.gain(false)
    }

    /// About what share of their reads callers are being spared, after what the memory for moving costs them.
    pub fn net_saved_share(&self) -> f32 {
        (self.saved_share - self.conditions.memory_price).max(0.0)
    }

    /// Whether a refinement may gain. It takes memory too. Where that costs more reads than a refinement
    /// can be expected to save, clustered pages have to be saving the difference already.
    fn has_lessons(&self) -> bool {
        (self.trial.shows_a_pattern()
            || self.overlaps.shows_groups()
            || self.saved_share > LEAST_SAVED_SHARE && self.misses as f32 > REMEMBERED_MISSES / 8.0)
            && self.saved_share + PRICES_ON_DISK.worthwhile as f32 >= self.conditions.memory_price
            && self.cached_share < MOST_CACHED_SHARE
            && self.conditions.wear.allows_refining()
    }

    /// Takes in the misses of one query, which are part of `all`.
    pub fn observe(&mut self, caller: usize, all: &Misses, query: &[Miss]) {
        self.streams.resize_with(self.streams.len().max(caller + 1), || None);
        let mut stream = self.streams[caller].take().unwrap_or_default();
        let units = self.conditions.units;
        stream.window.begin_query();
        for miss in query {
            let trial = self.trial.note_miss(miss.address.hash);
            let carried = || Carried { address: miss.address, record: all.record_of(miss).into() };
            let source = stream.window.visit(
                Cell::real(units.cell_of(miss.page)),
                miss.was_fetched,
                trial.returned(),
                carried,
            );
            let is_fetch = source == Source::Fetch;
            self.fetches += u64::from(is_fetch);
            let is_saved = !is_fetch && miss.address.is_clustered();
            (self.misses, self.saved_reads) =
                (self.misses + 1, self.saved_reads + u64::from(is_saved));
            let remembered = REMEMBERED_MISSES.min(self.misses as f32);
            self.cached_share +=
                (f32::from(source == Source::CachedPage) - self.cached_share) / remembered;
            self.saved_share += (f32::from(is_saved) - self.saved_share) / remembered;
            self.trial.follow(trial, &mut stream.window);
        }
        stream.active_at = self.fetches;
        let fetches = self.window_fetches();
        self.retire(&mut stream, fetches);
        if query.len() > 2 * fetches.max(LEAST_SHARED_WINDOW_FETCHES) {
            stream.window.shrink();
        }
        if self.may_be_a_union(query) {
            self.overlaps.observe(query.iter().map(|miss| miss.address.hash));
        }
        if self.has_lessons() {
            self.teach(&mut stream, query);
        }
        self.streams[caller] = Some(stream);
    }

    fn may_be_a_union(&self, query: &[Miss]) -> bool {
        let geometry = self.config.geometry_in(self.conditions.units);
        let sizes = query.iter().filter_map(|miss| geometry.size(miss.address.bytes() as u32));
        geometry.may_be_a_union(sizes.map(u64::from).sum())
    }

    /// For how many fetches a page can be expected to stay at hand, and serve more records.
    fn window_fetches(&self) -> usize {
        // The neighbours of a wide record are not cached with it.
        if self.conditions.units.is_wide() {
            return 0;
        }
        let callers = self.callers() + 1;
        let shared = (ALL_WINDOW_FETCHES / callers).max(LEAST_SHARED_WINDOW_FETCHES);
        window_fetches(self.conditions.cache_pages).min(shared)
    }

    /// Ends the visits that are more than this many fetches old.
    fn retire(&mut self, stream: &mut Stream, fetches: usize) {
        // The trial hears of them all before it is asked whether any should move.
        let mut fetched_alone = Vec::new();
        while let Some((visit, first)) = stream.window.retire(fetches) {
            self.trial.note_cost(&visit);
            fetched_alone.extend(first.filter(|_| visit.served == 1));
        }
        for alone in fetched_alone {
            if stream.page_bytes + alone.address.bytes() > self.conditions.units.cell_bytes
                || stream.page.len() >= self.config.page_records as usize
            {
                self.end_page(stream);
            }
            stream.page_bytes += alone.address.bytes();
            stream.page.push(alone);
        }
    }

    /// A page goes to the trial instead of being written now and then, and otherwise is written if it pays.
    fn end_page(&mut self, stream: &mut Stream) {
        stream.page_bytes = 0;
        if self.trial.wants_page(self.is_moving()) {
            self.trial.enrol(stream.page.drain(..).map(|it| it.address));
        }
        stream.page.retain(|it| self.pays(it.address.is_clustered(), it.address.bytes()));
        self.moves.append(&mut stream.page);
    }

    fn teach(&mut self, stream: &mut Stream, query: &[Miss]) {
        let units = self.conditions.units;
        let touch = |miss: &Miss| Touch {
            hash: miss.address.hash,
            page: units.cell_of(miss.page),
            bytes: miss.address.bytes() as u32,
        };
        let geometry = self.config.geometry_in(units);
        stream.untaught.extend(query.iter().map(touch));
        if !self.trial.pattern_spans_queries() || stream.untaught.len() >= MISSES_A_LESSON {
            let touches = std::mem::take(&mut stream.untaught);
            self.lessons.extend(
                (touches.len() > 1).then(|| Lesson::new(touches.into_iter(), geometry, true)),
            );
        }
    }

    /// Decides on every miss so far, without waiting for what else their pages may serve.
    pub fn flush(&mut self) {
        for caller in 0..self.streams.len() {
            if let Some(mut stream) = self.streams[caller].take() {
                self.retire(&mut stream, 0);
                if self.is_moving() && !stream.page.is_empty() {
                    self.end_page(&mut stream);
                }
                self.streams[caller] = Some(stream);
            }
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let streams = self.streams.iter().flatten().map(|stream| stream.memory_bytes());
        self.trial.memory_bytes() + self.overlaps.memory_bytes() + streams.sum::<usize>()
    }
}
