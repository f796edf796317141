//! Admission: which records are warm, and so carry tuning state.

use foldhash::HashMap;
use foldhash::fast::RandomState;
use lru::LruCache;

use super::repeat_sketch::{RepeatSketch, SKETCH};
use crate::placement::config::{LRU_BYTES, MARK_BYTES, PageShape};
use crate::placement::lesson::Lesson;
use crate::placement::{Config, Placement};
use crate::storage::Touch;

/// A warm record gives way to any newcomer once this many times the set's capacity has been read
/// without it.
const PATIENCE: u64 = 16;

/// One query that found its records in memory.
#[derive(Clone, Debug)]
pub struct Sample {
    /// In any order, and perhaps with repeats.
    pub touches: Vec<Touch>,
    /// The queries that this one stands for: itself, and those skipped or dropped since the last
    /// sample.
    pub weight: u32,
}

/// A query's distinct warm records, and how well the layout served it.
#[derive(Debug, Default)]
pub struct WarmQuery {
    pub(in crate::placement) lesson: Lesson,
    /// Rises when the warm set is emptied, and gives its slots out anew.
    pub(in crate::placement) generation: u32,
    pub(in crate::placement) touches: Vec<WarmRecord>,
    /// The hashes and sizes of scattered records that were read together before, but have no room
    /// to be warm.
    pub(in crate::placement) repeated: Vec<(u64, u32)>,
    /// How many distinct records the query read, warm or not.
    pub(in crate::placement) records: u32,
    /// Nearly all of them are strays.
    pub(in crate::placement) badly_served: bool,
    /// The pages that the query read, for its warm and cold records alike.
    pub(in crate::placement) pages: u32,
    /// The fewest pages that could hold them.
    pub(in crate::placement) floor: u32,
}

/// One warm record of a query.
#[derive(Clone, Copy, Debug)]
pub(in crate::placement) struct WarmRecord {
    pub record: u64,
    pub page: u64,
    /// A dense number that is the record's own for as long as it stays warm.
    pub slot: u32,
    pub size: u32,
    /// The query had little other use for the page.
    pub stray: bool,
    /// The query read no other record of the page.
    pub alone: bool,
}

/// The warm records in LRU order.
///
/// A plain LRU learns nothing from a loop that is longer than itself: it drops each record just
/// before it returns. So a full set takes a newcomer only if it was read twice since the coldest
/// member was read once.
pub struct WarmSet {
    geometry: PageShape,
    generation: u32,
    capacity: usize,
    members: LruCache<u64, Member, RandomState>,
    /// When some refused records were last read. Allocated once the set is full.
    ghosts: Vec<Ghost>,
    /// Only `Adaptive` moves records that are not warm.
    is_adaptive: bool,
    repeats: Option<RepeatSketch>,
    /// Records read so far.
    clock: u64,
    /// Scratch: the total size that the query read from each page.
    loads: HashMap<u64, u64>,
}

struct Member {
    slot: u32,
    /// Zero if it has nothing more to gain, and so gives way to any newcomer.
    read_at: u64,
}

#[derive(Clone, Copy, Default)]
struct Ghost {
    tag: u32,
    /// The low bits of the clock. A wrap can only admit a record early.
    read_at: u32,
}

impl WarmSet {
    pub fn new(config: &Config) -> Self {
        Self {
            geometry: config.geometry(),
            capacity: config.warm_records(),
            generation: 0,
            members: LruCache::unbounded_with_hasher(RandomState::default()),
            ghosts: Vec::new(),
            is_adaptive: config.placement == Placement::Adaptive,
            repeats: None,

            clock: 0,
            loads: HashMap::default(),
        }
    }

    /// Returns `None` for a query of one record, which says nothing of what is read together.
    pub fn admit(&mut self, sample: Sample) -> Option<WarmQuery> {
        let Sample { mut touches, weight } = sample;
        touches.sort_unstable_by_key(|touch| touch.hash);
        touches.dedup_by_key(|touch| touch.hash);
        if touches.len() < 2 {
            return None;
        }
        let lesson = Lesson {
            weight: weight.max(1),
            ..Lesson::new(touches.iter().copied(), self.geometry, false)
        };
        let mut query = self.pass_on(lesson);
        self.warm_up(&touches, &mut query);
        Some(query)
    }

    /// A query that has nothing for the warm records, and only a lesson for the slow tier.
    pub fn pass_on(&self, lesson: Lesson) -> WarmQuery {
        WarmQuery {
            records: lesson.records.len() as u32,
            lesson,
            generation: self.generation,
            ..WarmQuery::default()
        }
    }

    /// Forgets every record. The later stages do so too when the next query reaches them.
    pub fn release_memory(&mut self) {
        self.members = LruCache::unbounded_with_hasher(RandomState::default());
        (self.ghosts, self.repeats, self.loads) = Default::default();
        self.generation = self.generation.wrapping_add(1);
    }

    fn warm_up(&mut self, read: &[Touch], query: &mut WarmQuery) {
        let mut touches = self.touches(read);
        self.loads.clear();
        self.loads.shrink_to(touches.len().max(1024) * 2);
        for touch in &touches {
            *self.loads.entry(touch.page).or_default() += u64::from(touch.size);
        }
        let size: u64 = touches.iter().map(|touch| u64::from(touch.size)).sum();
        let (pages, floor) = (self.loads.len() as u32, self.geometry.pages(size));
        let little = (size / 4).min(u64::from(self.geometry.capacity)) / 4;
        // Records that are already together gain nothing from being warm, so they make way when
        // room is short.
        let served_well = floor >= 4 && pages <= floor + floor / 2;

        for touch in &mut touches {
            let load = self.loads[&touch.page];
            touch.alone = load == u64::from(touch.size);
            touch.stray = touch.alone || load <= little;
        }
        let records = touches.len() as u32;
        let badly_served =
            4 * touches.iter().filter(|touch| touch.stray).count() > 3 * touches.len();
        let repeated = if badly_served && self.is_adaptive {
            self.take_repeated(&mut touches)
        } else {
            Vec::new()
        };

        self.clock += u64::from(records);
        touches.retain_mut(|touch| {
            self.slot_for(touch.record, !served_well).map(|slot| touch.slot = slot).is_some()
        });
        (query.touches, query.repeated, query.records) = (touches, repeated, records);
        (query.badly_served, query.pages, query.floor) = (badly_served, pages, floor);
    }

    pub fn memory_bytes(&self) -> usize {
        let marks = if self.repeats.is_some() { self.capacity } else { 0 };
        self.members.len() * LRU_BYTES + marks * MARK_BYTES
    }

    fn touches(&self, read: &[Touch]) -> Vec<WarmRecord> {
        let touch = |&Touch { hash: record, page, bytes }| {
            Some(WarmRecord {
                record,
                page,
                slot: 0,
                size: self.geometry.size(bytes)?,
                stray: false,
                alone: false,
            })
        };
        read.iter().filter_map(touch).collect()
    }

    /// If the set is full and the query's cold records came together before, takes them out of
    /// `touches`.
    fn take_repeated(&mut self, touches: &mut Vec<WarmRecord>) -> Vec<(u64, u32)> {
        if self.members.len() < self.capacity || touches.len() < 4 * SKETCH {
            return Vec::new();
        }
        let is_cold = |touch: &WarmRecord| !self.members.contains(&touch.record);
        let sketch: Vec<u64> = touches
            .iter()
            .filter(|touch| is_cold(touch))
            .take(SKETCH)
            .map(|touch| touch.record)
            .collect();
        let repeats = self.repeats.get_or_insert_with(|| RepeatSketch::new(self.capacity));
        if !sketch.try_into().is_ok_and(|sketch| repeats.is_repeat(sketch)) {
            return Vec::new();
        }
        let mut cold: Vec<WarmRecord> = touches.extract_if(.., |touch| is_cold(touch)).collect();
        // Those that share a page now may do so for another query, so they stay side by side.
        cold.sort_by_key(|touch| touch.page);
        cold.iter().map(|touch| (touch.record, touch.size)).collect()
    }

    fn slot_for(&mut self, record: u64, could_gain: bool) -> Option<u32> {
        let full = self.members.len() >= self.capacity;
        if full && !could_gain {
            self.members.demote(&record);
            let member = self.members.peek_mut(&record)?;
            member.read_at = 0;
            return Some(member.slot);
        }
        if let Some(member) = self.members.get_mut(&record) {
            member.read_at = self.clock;
            return Some(member.slot);
        }
        let slot = if full { self.evict_for(record)? } else { self.members.len() as u32 };
        self.members.put(record, Member { slot, read_at: self.clock });
        Some(slot)
    }

    fn evict_for(&mut self, record: u64) -> Option<u32> {
        let read_at = self.members.peek_lru()?.1.read_at;
        let idle = self.clock - read_at;
        if read_at != 0 && idle < PATIENCE * self.capacity as u64 {
            self.ghosts.resize(self.capacity, Ghost::default());
            let hash = crate::hashing::mix(record, 0);
            let now = Ghost { tag: hash as u32, read_at: self.clock as u32 };
            let at = ((hash >> 32) * self.capacity as u64) >> 32;
            let before = std::mem::replace(&mut self.ghosts[at as usize], now);
            if before.tag != now.tag || u64::from(now.read_at.wrapping_sub(before.read_at)) >= idle
            {
                return None;
            }
        }
        self.members.pop_lru().map(|(_, member)| member.slot)
    }
}
