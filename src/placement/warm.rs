//! Admission: which records are warm, and so carry tuning state.

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use lru::LruCache;

use super::config::{Geometry, LRU_BYTES};
use super::echo::{Echoes, SKETCH};
use super::{Config, Placement};

/// A warm record gives way to any newcomer once this many times the set's capacity has been read
/// without it.
const PATIENCE: u64 = 16;

/// One record read by a query.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    /// The keyed hash of the record's key.
    pub record: u64,
    /// Where it was read. Adjacent pages have adjacent numbers.
    pub page: u64,
    /// Its size on a page, which may be more than a page.
    pub bytes: u32,
}

/// One query, as the reader saw it.
#[derive(Clone, Debug)]
pub struct Sample {
    /// In any order, and perhaps with repeats.
    pub accesses: Vec<Access>,
    /// The queries that this one stands for: itself, and those skipped or dropped since the last
    /// sample.
    pub weight: u32,
}

/// A query's distinct warm records, and how well the layout served it.
#[derive(Debug)]
pub struct WarmQuery {
    pub(super) touches: Vec<Touch>,
    /// The hashes and sizes of scattered records that were read together before, but have no room
    /// to be warm.
    pub(super) echoed: Vec<(u64, u32)>,
    /// Its distinct records, warm or not.
    pub(super) records: u32,
    /// Nearly all of them are strays.
    pub(super) badly_served: bool,
    /// The pages that the query read, for its warm and cold records alike.
    pub(super) pages: u32,
    /// The fewest pages that could hold them.
    pub(super) floor: u32,
    /// The pages from which it read both warm and cold records.
    pub(super) pinned_pages: u32,
    pub(super) weight: u32,
}

impl WarmQuery {
    /// Allows a quarter over the floor, and a run of pages that starts in the middle of one.
    pub(super) fn is_fragmented(&self) -> bool {
        self.pages > self.floor + (self.floor + 2) / 4
    }
}

/// One warm record of a query.
#[derive(Clone, Copy, Debug)]
pub(super) struct Touch {
    pub record: u64,
    pub page: u64,
    /// A dense number that is the record's own for as long as it stays warm.
    pub slot: u32,
    pub size: u32,
    /// The query had little other use for the page.
    pub stray: bool,
    /// It had no other use at all.
    pub alone: bool,
}

/// The warm records in LRU order.
///
/// A plain LRU learns nothing from a loop that is longer than itself: it drops each record just
/// before it returns. So a full set takes a newcomer only if it was read twice since the coldest
/// member was read once.
pub struct WarmSet {
    geometry: Geometry,
    /// Zero if nothing is ever moved.
    capacity: usize,
    members: LruCache<u64, Member, RandomState>,
    /// When some refused records were last read. Allocated once the set is full.
    ghosts: Vec<Ghost>,
    /// Only `Adaptive` moves records that are not warm.
    echoes_matter: bool,
    echoes: Option<Echoes>,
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
            capacity: if config.placement == Placement::Static { 0 } else { config.warm_records() },
            members: LruCache::unbounded_with_hasher(RandomState::default()),
            ghosts: Vec::new(),
            echoes_matter: config.placement == Placement::Adaptive,
            echoes: None,
            clock: 0,
            loads: HashMap::default(),
        }
    }

    /// Returns `None` if no layout could make a difference to the query.
    pub fn admit(&mut self, sample: Sample) -> Option<WarmQuery> {
        if self.capacity == 0 {
            return None;
        }
        let mut touches = self.distinct(sample.accesses);
        if touches.len() < 2 {
            return None;
        }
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
        let echoed = if badly_served && self.echoes_matter {
            self.take_echoed(&mut touches)
        } else {
            Vec::new()
        };

        self.clock += u64::from(records);
        let mut cold_pages = HashSet::default();
        touches.retain_mut(|touch| {
            let slot = self.slot_for(touch.record, !served_well);
            match slot {
                Some(slot) => touch.slot = slot,
                None => cold_pages.extend([touch.page]),
            }
            slot.is_some()
        });
        let pinned_pages =
            touches.iter().filter(|touch| cold_pages.remove(&touch.page)).count() as u32;
        Some(WarmQuery {
            touches,
            echoed,
            records,
            badly_served,
            pages,
            floor,
            pinned_pages,
            weight: sample.weight.max(1),
        })
    }

    pub fn memory_bytes(&self) -> usize {
        self.members.len() * LRU_BYTES
    }

    /// Sorted by hash.
    fn distinct(&self, mut accesses: Vec<Access>) -> Vec<Touch> {
        accesses.sort_unstable_by_key(|access| access.record);
        accesses.dedup_by_key(|access| access.record);
        let touch = |&Access { record, page, bytes }| {
            Some(Touch {
                record,
                page,
                slot: 0,
                size: self.geometry.size(bytes)?,
                stray: false,
                alone: false,
            })
        };
        accesses.iter().filter_map(touch).collect()
    }

    /// If the set is full and the query's cold records came together before, takes them out of
    /// `touches`.
    fn take_echoed(&mut self, touches: &mut Vec<Touch>) -> Vec<(u64, u32)> {
        if self.members.len() < self.capacity || touches.len() < 4 * SKETCH {
            return Vec::new();
        }
        let is_cold = |touch: &Touch| !self.members.contains(&touch.record);
        let sketch: Vec<u64> = touches
            .iter()
            .filter(|touch| is_cold(touch))
            .take(SKETCH)
            .map(|touch| touch.record)
            .collect();
        let echoes = self.echoes.get_or_insert_with(|| Echoes::new(self.capacity / 4));
        if !sketch.try_into().is_ok_and(|sketch| echoes.is_repeat(sketch)) {
            return Vec::new();
        }
        let mut cold: Vec<Touch> = touches.extract_if(.., |touch| is_cold(touch)).collect();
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
            let hash = crate::lsh::mix(record, 0);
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
