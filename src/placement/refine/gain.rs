//! The gain check: how much of a plan, if any, is worth writing.
//!
//! Any plan looks good on the queries that it was made for, so it is judged on later ones. Gains and
//! costs are counted in reads of the device.

use std::collections::VecDeque;
use std::io;

use super::lessons::Lessons;
use super::partition::Planned;
use super::usage::{Present, Sharing};
use super::{ABSENT, Job};
use crate::placement::log::Query;
use crate::placement::params::INDEX_BITS_A_COPY;
use crate::placement::quality::{Prices, reads};
use crate::storage::Cover;

/// Standard errors that are taken off the measured saving, so that luck moves nothing.
const CAUTION: f64 = 0.5;
/// The shares of the plan that are tried, each made of the pages that promise most.
const SHARES: [f32; 6] = [1.0, 0.85, 0.65, 0.4, 0.2, 0.05];
/// Enough pins to judge by.
const MAX_PINS: usize = 1 << 18;
/// Planned pages are numbered from here, far from any present one.
const FRESH: u64 = 1 << 40;

/// What a plan's pages are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Move,
    /// The records also stay where they are.
    Copy,
}

/// The reads that one share of the plan saves, summed over the held-out queries.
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

/// The pages that the last queries have fetched, oldest first. The cache still has them.
#[derive(Default)]
struct AtHand(VecDeque<u64>);

impl AtHand {
    fn has(&self, page: u64) -> bool {
        self.0.contains(&page)
    }

    /// The reads that fetch those of `pages` that are not at hand, which it leaves in `pages`. The last
    /// `most` pages stay at hand.
    fn fetch(&mut self, pages: &mut Vec<u64>, reach: u64, most: usize) -> f64 {
        pages.sort_unstable();
        pages.dedup();
        pages.retain(|&page| !self.has(page));
        self.0.extend(&*pages);
        self.0.drain(..self.0.len().saturating_sub(most));
        reads(pages, reach) as f64
    }
}

pub enum Verdict {
    /// `by_far` if the whole plan would have made things clearly worse, or no better at all.
    Rejected { by_far: bool },
    /// By planned page: its records if it is to be written, or else zero.
    Accepted { records: Vec<u16>, saved_share: f64 },
}

pub struct GainCheck<'a> {
    job: &'a Job,
    purpose: Purpose,
    present: Present,
    planned: &'a Planned,
    /// By planned page: its place when they are sorted by promise.
    ranks: Vec<u32>,
    savings: [Saving; SHARES.len()],
    queries: usize,
    reads_now: usize,
    cover: Cover,
    /// For each share, and last for the present layout.
    at_hand: [AtHand; SHARES.len() + 1],
}

impl<'a> GainCheck<'a> {
    /// Ranks the planned pages by the reads that they would have saved `lessons`.
    pub async fn new(
        job: &'a Job,
        lessons: &Lessons,
        planned: &'a Planned,
        purpose: Purpose,
    ) -> io::Result<Self> {
        let present = Present { sizes: Vec::new(), ..Present::locate(job).await? };
        let mut promises = vec![0.0f32; planned.page_count];
        let mut sharing = Sharing::new(present.addresses.len().max(planned.page_count));
        lessons
            .scan(|query, weight| {
                sharing.visit(&present.pages, &query.records, |record, _, records| {
                    if let Some(promise) = promises.get_mut(planned.pages[record] as usize) {
                        *promise += weight / f32::from(records);
                    }
                });
                sharing.visit(&planned.pages, &query.records, |_, page, records| {
                    promises[page] -= weight / f32::from(records);
                });
            })
            .await?;
        let mut order: Vec<u32> = (0..planned.page_count as u32).collect();
        order.sort_by(|&a, &b| promises[b as usize].total_cmp(&promises[a as usize]));
        let mut ranks = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&page, rank)| ranks[page as usize] = rank);
        let (savings, cover, at_hand) = Default::default();
        Ok(Self {
            job,
            purpose,
            present,
            planned,
            ranks,
            savings,
            queries: 0,
            reads_now: 0,
            cover,
            at_hand,
        })
    }

    /// The part of the plan that pays best, if it has at most `allowance` records. A saving is
    /// expected to last for `horizon` queries.
    pub async fn verdict(
        mut self,
        log: &Lessons,
        horizon: f64,
        allowance: f64,
    ) -> io::Result<Verdict> {
        log.scan_held_out(MAX_PINS, |query| self.try_query(query)).await?;
        let mut records = vec![0u16; self.ranks.len()];
        let placed = self.planned.pages.iter().filter(|&&page| page != ABSENT);
        placed.for_each(|&page| records[page as usize] += 1);
        let prices = self.job.prices;
        let offers = SHARES.into_iter().zip(self.savings).filter_map(|(share, saving)| {
            let written = self.pages_in(share);
            let chosen = records.iter().zip(&self.ranks).filter(|page| *page.1 < written);
            let moves: f64 = chosen.map(|page| f64::from(*page.0)).sum();
            let (mean, error) = saving.mean_and_error(self.queries);
            let index_bytes = if self.purpose == Purpose::Copy {
                moves * INDEX_BITS_A_COPY as f64 / 8.0
            } else {
                0.0
            };
            let reads_to_come = horizon * self.reads_now as f64 / self.queries.max(1) as f64;
            let cost = prices.page_written * f64::from(written)
                + prices.record_gathered * moves
                + prices.byte_held * index_bytes * reads_to_come;
            let profit = (mean - CAUTION * error) * horizon - cost;
            tracing::trace!("{share} of the plan saves {mean:.3} reads a query, {profit:.0} net");
            (profit > 0.0).then_some((profit, written, saving.sum, moves))
        });
        let best = offers.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|offer| offer.3 <= allowance);
        let Some((_, written, saved, _)) = best else {
            let (mean, error) = self.savings[0].mean_and_error(self.queries);
            return Ok(Verdict::Rejected { by_far: mean + 3.0 * error <= 0.0 });
        };
        let left_out = records.iter_mut().zip(&self.ranks).filter(|page| *page.1 >= written);
        left_out.for_each(|page| *page.0 = 0);
        Ok(Verdict::Accepted { records, saved_share: saved / self.reads_now as f64 })
    }

    fn pages_in(&self, share: f32) -> u32 {
        (share * self.ranks.len() as f32).ceil() as u32
    }

    fn try_query(&mut self, query: &Query) {
        // Each record's present page, and its planned one with that page's rank.
        let place = |&record: &u32| {
            let present =
                self.present.addresses.get(self.present.pages[record as usize] as usize)?;
            let planned = self.planned.pages[record as usize];
            let rank = self.ranks.get(planned as usize).copied().unwrap_or(ABSENT);
            Some((u64::from(*present), FRESH + u64::from(planned), rank))
        };
        let places: Vec<_> = query.records.iter().filter_map(place).collect();
        let Prices { reach, pages_at_hand, .. } = self.job.prices;
        let mut pages: Vec<u64> = places.iter().map(|place| place.0).collect();
        let now = self.at_hand[SHARES.len()].fetch(&mut pages, reach, pages_at_hand);
        // A page that the query also reads for a record outside the log is read whatever moves.
        let pinned = (f64::from(query.pinned_pages) / now.max(1.0)).min(1.0);
        for (at, share) in SHARES.into_iter().enumerate() {
            let written = self.pages_in(share);
            pages.clear();
            for &(present, planned, rank) in &places {
                let planned = Some(planned).filter(|_| rank < written);
                match self.purpose {
                    Purpose::Move => pages.push(planned.unwrap_or(present)),
                    Purpose::Copy if self.at_hand[at].has(present) => {}
                    Purpose::Copy => self.cover.add([present].into_iter().chain(planned)),
                }
            }
            self.cover.solve(reach, |_, page| pages.push(page));
            let after = self.at_hand[at].fetch(&mut pages, reach, pages_at_hand);
            pages.retain(|&page| page < FRESH);
            let saved = now - after - pinned * (now - reads(&mut pages, reach) as f64);
            self.savings[at].sum += saved;
            self.savings[at].squares += saved * saved;
        }
        self.queries += 1;
        self.reads_now += now as usize;
    }
}
