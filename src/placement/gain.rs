//! The gain check: how much of a plan, if any, is worth writing.
//!
//! Any plan looks good on the queries that it was made for, so it is judged on later ones.

use super::cohorts::PROTECTION;
use super::graph::Graph;
use super::log::Log;
use super::records::Records;
use super::survey::ABSENT;
use super::{Layout, Plan};

/// The page reads that writing one page must save.
const WRITE_COST: f64 = 1.0;
/// Standard errors that are taken off the measured saving, so that luck moves nothing.
const CAUTION: f64 = 0.5;
/// The shares of the plan that are tried, each made of the pages that promise most.
const SHARES: [f32; 6] = [1.0, 0.85, 0.65, 0.4, 0.2, 0.05];
/// Enough pins to judge by. More would only cost probes of the page table.
const MAX_PINS: usize = 1 << 18;

/// The pages that one share of the plan saves, summed over the held-out queries.
#[derive(Clone, Copy, Default)]
struct Saving {
    sum: f64,
    squares: f64,
}

impl Saving {
    fn mean_and_error(self, queries: usize) -> (f64, f64) {
        let queries = queries.max(1) as f64;
        let mean = self.sum / queries;
        (mean, ((self.squares / queries - mean * mean).max(0.0) / queries).sqrt())
    }
}

pub(super) struct GainCheck {
    /// The slots of each planned page.
    pages: Vec<Vec<u32>>,
    /// Each page's place when they are sorted by promise.
    ranks: Vec<u32>,
    /// By slot: the rank of the record's planned page.
    planned: Vec<u32>,
    /// Records born after this are not the ones that were planned.
    began: u32,
    horizon: f64,
    /// The held-out queries still to try, which are taken newest first.
    times: std::ops::RangeInclusive<u32>,
    savings: [Saving; SHARES.len()],
    queries: usize,
    pins: usize,
    pages_now: usize,
}

impl GainCheck {
    pub fn new(
        graph: &Graph,
        layout: &[Vec<u32>],
        began: u32,
        horizon: f64,
        times: std::ops::RangeInclusive<u32>,
    ) -> Self {
        let mut last_page = vec![ABSENT; graph.weights.len()];
        let (mut pages, mut promises) = (Vec::new(), Vec::new());
        for (vertices, page) in layout.iter().filter(|page| !page.is_empty()).zip(0..) {
            let (mut promise, mut members) = (0.0, Vec::new());
            for &vertex in vertices {
                for &query in graph.queries(vertex) {
                    if std::mem::replace(&mut last_page[query as usize], page) != page {
                        promise -= graph.weights[query as usize];
                    }
                }
                let vertex = &graph.vertices[vertex as usize];
                promise += vertex.cost;
                members.push(vertex.slot);
            }
            pages.push(members);
            promises.push((promise, page as usize));
        }
        promises.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut ranks = vec![0; pages.len()];
        let slots = graph.vertices.iter().map(|vertex| vertex.slot as usize + 1).max();
        let mut planned = vec![ABSENT; slots.unwrap_or(0)];
        for (&(_, page), rank) in promises.iter().zip(0..) {
            ranks[page] = rank;
            pages[page].iter().for_each(|&slot| planned[slot as usize] = rank);
        }
        Self {
            pages,
            ranks,
            planned,
            began,
            horizon,
            times,
            savings: Default::default(),
            queries: 0,
            pins: 0,
            pages_now: 0,
        }
    }

    /// Returns whether the check is complete.
    pub fn step(
        &mut self,
        log: &Log,
        records: &Records,
        layout: &dyn Layout,
        operations: usize,
    ) -> bool {
        let stop = self.pins + operations / 64;
        while self.pins < stop {
            let entry = self.times.next_back().and_then(|time| log.get(time));
            let Some(entry) = entry.filter(|_| self.pins < MAX_PINS || self.queries < 16) else {
                return true;
            };
            let place = |&slot: &u32| {
                let record = Some(&records[slot]).filter(|record| record.born <= entry.time)?;
                let planned = self.planned.get(slot as usize).filter(|_| record.born <= self.began);
                Some((layout.page_of(record.hash)?, planned.copied().unwrap_or(ABSENT)))
            };
            let places = entry.slots.iter().filter_map(place).collect();
            self.try_query(places, entry.pinned_pages);
            self.pins += entry.slots.len() + 1;
        }
        false
    }

    /// Takes each record's present page and the rank of its planned one.
    fn try_query(&mut self, mut places: Vec<(u64, u32)>, pinned_pages: u32) {
        places.sort_unstable();
        // A present page drops out of the query once the last of its records has been moved.
        let vacated: Vec<u32> =
            places.chunk_by(|a, b| a.0 == b.0).map(|page| page[page.len() - 1].1).collect();
        let mut fresh: Vec<u32> = places.iter().map(|place| place.1).collect();
        fresh.sort_unstable();
        fresh.dedup();
        // A page that the query also reads for a cold record is read whatever moves.
        let free = 1.0 - (f64::from(pinned_pages) / vacated.len().max(1) as f64).min(1.0);
        for (share, saving) in SHARES.into_iter().zip(&mut self.savings) {
            let written = pages_in(share, self.pages.len());
            let among_written =
                |ranks: &[u32]| ranks.iter().filter(|&&rank| rank < written).count() as f64;
            let saved = free * among_written(&vacated) - among_written(&fresh);
            saving.sum += saved;
            saving.squares += saved * saved;
        }
        self.queries += 1;
        self.pages_now += vacated.len();
    }

    /// Whether the whole plan would add page reads, beyond doubt.
    pub fn is_harmful(&self) -> bool {
        let (mean, error) = self.savings[0].mean_and_error(self.queries);
        mean + 3.0 * error < 0.0
    }

    /// The part of the plan that pays best within `allowance` moves, and the share of page reads
    /// that it saves.
    pub fn verdict(self, records: &mut Records, allowance: f64) -> Option<(Plan, f64)> {
        let chosen =
            |written: u32| self.pages.iter().zip(&self.ranks).filter(move |page| *page.1 < written);
        let offers = SHARES.into_iter().zip(self.savings).filter_map(|(share, saving)| {
            let written = pages_in(share, self.pages.len());
            let (mean, error) = saving.mean_and_error(self.queries);
            let profit = (mean - CAUTION * error) * self.horizon - WRITE_COST * f64::from(written);
            let moves: usize = chosen(written).map(|page| page.0.len()).sum();
            (profit > 0.0).then_some((profit, written, saving.sum, moves))
        });
        let (_, written, saved, _) = offers
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .filter(|offer| offer.3 as f64 <= allowance)?;
        let mut claim = |&slot: &u32| {
            let record = Some(&mut records[slot]).filter(|record| record.born <= self.began)?;
            record.protection = PROTECTION;
            Some(record.hash)
        };
        let pages =
            chosen(written).map(|page| page.0.iter().filter_map(&mut claim).collect::<Vec<_>>());
        Some((
            Plan { pages: pages.filter(|page| !page.is_empty()).collect() },
            saved / self.pages_now as f64,
        ))
    }

    pub fn memory_bytes(&self) -> usize {
        2 * size_of_val(&self.planned[..])
    }
}

fn pages_in(share: f32, pages: usize) -> u32 {
    (share * pages as f32).ceil() as u32
}
