//! Where the logged records are now, and how well their pages serve the log.

use std::io;

use super::lessons::Lessons;
use super::scraps::least_score;
use super::task::pause;
use super::{ABSENT, Job};
use crate::placement::log::Kind;

/// A page is left alone if the queries that touch it read this much of it on average.
const WELL_USED: f32 = 0.75;
/// On any other page, a record stays if its own readers use this much. Then only the few records that other
/// queries want are taken out. Rewriting the whole page would break the run of adjacent pages that it is in,
/// and a run is read much faster than its pages would be apart.
const FULLY_USED: f32 = 0.9;

/// The page table's answer for each record of the log.
pub struct Present {
    /// By record: its page, or `ABSENT` if it is gone or cannot share one. Pages are numbered from
    /// zero in the order in which they are stored.
    pub pages: Vec<u32>,
    /// Each record's size in bytes.
    pub sizes: Vec<u16>,
    /// By page: the low bits of the store's number for it.
    pub addresses: Vec<u32>,
}

impl Present {
    pub async fn locate(job: &Job) -> io::Result<Self> {
        let log = &job.log;
        let (mut pages, mut sizes) = (vec![ABSENT; log.records], vec![0; log.records]);
        for frame in log.of_kind(Kind::Hashes) {
            let mut hashes = Vec::new();
            log.read_hashes(frame, |_, hash| hashes.push(hash))?;
            for (place, record) in job
                .layout
                .places_of(&hashes)
                .into_iter()
                .zip(frame.header.records_before as usize..)
            {
                if job.left_out.get(record / 64).is_none_or(|bits| bits >> (record % 64) & 1 == 0)
                    && let Some(place) = place
                    && let Some(size) = job.geometry.size(place.bytes)
                {
                    pages[record] = (job.units.cell_of(place.page) % u64::from(ABSENT)) as u32;
                    sizes[record] = size as u16;
                }
            }
            pause().await;
        }
        let mut addresses: Vec<u32> = pages.iter().copied().filter(|&it| it != ABSENT).collect();
        addresses.sort_unstable();
        addresses.dedup();
        addresses.shrink_to_fit();
        for pages in pages.chunks_mut(1 << 12) {
            for page in pages.iter_mut().filter(|page| **page != ABSENT) {
                *page = addresses.partition_point(|address| address < page) as u32;
            }
            pause().await;
        }
        Ok(Self { pages, sizes, addresses })
    }

    /// A bit for each of the records that a cache of this total size would hold: those that are read
    /// far more often than most.
    pub async fn most_read(self, lessons: &Lessons, size: u64) -> io::Result<Vec<u64>> {
        let mut reads = vec![0u16; self.pages.len()];
        let mut count =
            |record: &u32| reads[*record as usize] = reads[*record as usize].saturating_add(1);
        lessons.scan(|query, _| query.records.iter().for_each(&mut count)).await?;
        let usual = 2 * lessons.frames.pins / reads.len().max(1);
        let least = least_score(&reads, &self.sizes, size, usize::MAX).max(usual);
        let bits = |reads: &[u16]| {
            reads.iter().rev().fold(0, |bits, &it| bits << 1 | u64::from(usize::from(it) >= least))
        };
        Ok(reads.chunks(64).map(bits).collect())
    }

    /// Keeps the records that are worth placing anew: those that lessons read in groups, from a page that
    /// they do not use fully and that is not well used on the whole.
    pub async fn keep_unsettled(&mut self, lessons: &Lessons, capacity: u32) -> io::Result<()> {
        let mut sharing = Sharing::new(std::mem::take(&mut self.addresses).len());
        // By how much the reads of each page fall short of using it well, and those of each record of using it fully.
        let mut page_waste = vec![0.0f32; sharing.pages()];
        let mut record_waste = vec![0.0f32; self.pages.len()];
        let [well_used, fully_used] = [WELL_USED, FULLY_USED].map(|share| share * capacity as f32);
        lessons
            .scan_groups(|group, weight| {
                sharing.visit(&self.pages, group, |record, page, records| {
                    let waste = |used: f32| {
                        weight * (used / f32::from(records) - f32::from(self.sizes[record]))
                    };
                    page_waste[page] += waste(well_used);
                    record_waste[record] += waste(fully_used);
                });
            })
            .await?;
        for (page, waste) in self.pages.iter_mut().zip(record_waste) {
            if waste <= 0.0 || page_waste[*page as usize] <= 0.0 {
                *page = ABSENT;
            }
        }
        Ok(())
    }
}

/// Counts how many of a query's records are on each page.
pub struct Sharing(Vec<u16>);

impl Sharing {
    pub fn new(pages: usize) -> Self {
        Self(vec![0; pages])
    }

    fn pages(&self) -> usize {
        self.0.len()
    }

    /// Visits each of `records` that has a page, with that page and how many of them it holds.
    #[inline]
    pub fn visit(
        &mut self,
        pages: &[u32],
        records: &[u32],
        mut visit: impl FnMut(usize, usize, u16),
    ) {
        let placed = || {
            let each = records.iter().map(|&record| (record as usize, pages[record as usize]));
            each.filter(|it| it.1 != ABSENT).map(|(record, page)| (record, page as usize))
        };
        placed().for_each(|(_, page)| self.0[page] = self.0[page].saturating_add(1));
        placed().for_each(|(record, page)| visit(record, page, self.0[page]));
        placed().for_each(|(_, page)| self.0[page] = 0);
    }
}
