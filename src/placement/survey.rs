//! The first part of a refinement: where the logged records are, and how well their pages serve the
//! log.

use foldhash::HashMap;

use super::Layout;
use super::log::{Entry, Log};
use super::recency::decay_rate;
use super::records::Records;

/// A page is left alone if the queries that touch it read this much of it on average.
const WELL_USED: f32 = 0.75;
/// What a probe of the page table costs, in the operations that bound a slice.
const PROBE: usize = 32;
/// Queries that are discounted below this are left out.
const FORGOTTEN: f32 = 0.01;
pub(super) const ABSENT: u32 = u32::MAX;

/// A distinct query that the plan is made for.
pub(super) struct Lesson {
    pub entry: Entry,
    /// The queries that it stands for, with older ones discounted.
    pub weight: f32,
}

/// A slot as it was when the refinement began.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub born: u32,
    pub size: u32,
    /// A dense number for its page, and once the graph is being built, for its vertex. `ABSENT` if
    /// it has none.
    pub place: u32,
    /// The record's share of the weighted page reads of the log.
    pub cost: f32,
}

#[derive(Clone, Copy, Default)]
struct Usage {
    /// Records that the query in hand reads here.
    records: u32,
    reads: f32,
    size_read: f32,
}

pub(super) struct Survey {
    /// The queries over which a saving is expected to last: as many as the past that still counts.
    pub horizon: f64,
    pub lessons: Vec<Lesson>,
    pub sites: Vec<Site>,
    located: Vec<(u64, u32)>,
    pages: Vec<Usage>,
    next_slot: usize,
    next_lesson: usize,
}

impl Lesson {
    /// The slots that still mean what they meant to the query.
    pub fn slots<'a>(&'a self, sites: &'a [Site]) -> impl Iterator<Item = usize> + 'a {
        let present =
            |&slot: &usize| sites[slot].place != ABSENT && sites[slot].born <= self.entry.time;
        self.entry.slots.iter().map(|&slot| slot as usize).filter(present)
    }
}

impl Survey {
    /// Covers the oldest `queries` entries of the log.
    pub fn new(log: &Log, queries: usize, records: &Records) -> Self {
        let mut lessons: Vec<Lesson> = Vec::new();
        let mut seen = HashMap::default();
        let fade = (-decay_rate(log, records) / queries as f32).exp();
        let (mut recency, mut horizon) = (1.0, 0.0);
        for entry in log.entries.range(..queries).rev() {
            let at = *seen.entry(entry.fingerprint).or_insert(lessons.len());
            if at == lessons.len() {
                lessons.push(Lesson { entry: entry.clone(), weight: 0.0 });
            }
            lessons[at].weight += recency;
            horizon += f64::from(recency) * f64::from(entry.weight);
            recency *= fade;
            if recency < FORGOTTEN {
                break;
            }
        }
        let sites = records.rows.iter().map(|row| Site {
            born: row.born,
            size: row.size,
            place: ABSENT,
            cost: 0.0,
        });
        Self {
            horizon,
            lessons,
            sites: sites.collect(),
            located: Vec::new(),
            pages: Vec::new(),
            next_slot: 0,
            next_lesson: 0,
        }
    }

    /// Returns whether the survey is complete.
    pub fn step(&mut self, records: &Records, layout: &dyn Layout, operations: usize) -> bool {
        if self.next_slot < self.sites.len() {
            self.locate(records, layout, operations / PROBE);
            return false;
        }
        let mut done = 0;
        while let Some(lesson) = self.lessons.get(self.next_lesson) {
            if done > operations {
                return false;
            }
            let slots: Vec<usize> = lesson.slots(&self.sites).collect();
            for &slot in &slots {
                let site = self.sites[slot];
                let page = &mut self.pages[site.place as usize];
                page.reads += if page.records == 0 { lesson.weight } else { 0.0 };
                page.size_read += lesson.weight * site.size as f32;
                page.records += 1;
            }
            for &slot in &slots {
                let site = &mut self.sites[slot];
                site.cost += lesson.weight / self.pages[site.place as usize].records as f32;
            }
            slots.iter().for_each(|&slot| self.pages[self.sites[slot].place as usize].records = 0);
            done += 4 * lesson.entry.slots.len() + 16;
            self.next_lesson += 1;
        }
        true
    }

    /// The slots that are worth placing anew, in the order in which they are stored.
    pub fn take_unsettled(&mut self, capacity: u32) -> Vec<u32> {
        let pages = std::mem::take(&mut self.pages);
        let unsettled = |&slot: &u32| {
            let site = self.sites[slot as usize];
            let page = pages[site.place as usize];
            site.cost > 0.0 && page.size_read < WELL_USED * capacity as f32 * page.reads
        };
        std::mem::take(&mut self.located).iter().map(|&(_, slot)| slot).filter(unsettled).collect()
    }

    fn locate(&mut self, records: &Records, layout: &dyn Layout, probes: usize) {
        let oldest = self.lessons.last().map_or(u32::MAX, |lesson| lesson.entry.time);
        let end = self.sites.len().min(self.next_slot + probes);
        for slot in self.next_slot as u32..end as u32 {
            let record = &records[slot];
            if record.last_read >= oldest && record.born == self.sites[slot as usize].born {
                self.located.extend(layout.page_of(record.hash).map(|page| (page, slot)));
            }
        }
        self.next_slot = end;
        if end == self.sites.len() {
            self.located.sort_unstable();
            for page in self.located.chunk_by(|a, b| a.0 == b.0) {
                page.iter().for_each(|&(_, slot)| {
                    self.sites[slot as usize].place = self.pages.len() as u32
                });
                self.pages.push(Usage::default());
            }
        }
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.lessons[..])
            + size_of_val(&self.sites[..])
            + size_of_val(&self.located[..])
            + size_of_val(&self.pages[..])
    }
}
