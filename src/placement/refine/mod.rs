//! The slow tier: one run of the partitioner over the query log.
//!
//! It places the records that are not well served, and then second copies of those that several
//! groups want. Of each plan, only the part that passes the gain check is written.

mod bisection;
mod diffusion;
mod gain;
mod graph;
mod lessons;
mod local_search;
mod partition;
mod recency;
mod scraps;
mod stream;
mod swaps;
mod task;
mod usage;

use std::io;
use std::sync::Arc;

use gain::{GainCheck, Purpose, Verdict};
use lessons::Lessons;
use partition::{Planned, partition};
use task::Port;
pub(super) use task::{Step, Task};
use usage::Present;

use super::config::{PageShape, Units};
use super::log::{Frames, Kind};
use super::slow::Mode;
use super::{Change, Layout, Plan, Prices};

const ABSENT: u32 = u32::MAX;
/// Whoever hands over a trace expects queries like it for a long time.
const OFFLINE_REPEATS: f64 = 100.0;

/// How many of a log's newest queries are kept from a plan, to judge it by. They are the best test, but
/// also the best teachers, so they are few.
pub(super) fn held_out(queries: usize) -> usize {
    (queries / 64).max((queries / 4).min(32))
}

/// All that one refinement needs. Its log does not change while it runs.
pub(super) struct Job {
    pub log: Frames,
    pub scratch_file: u64,
    pub layout: Arc<dyn Layout>,
    pub units: Units,
    /// The shape of one cell of `units`, which the refinement treats as a page.
    pub geometry: PageShape,
    pub prices: Prices,
    pub memory_bytes: usize,
    /// The records that it may write.
    pub allowance: f64,
    /// How many bytes and records of second copies the store may hold.
    pub copy_bytes: u64,
    pub copy_records: usize,
    /// The store has second copies. They stay good for as long as their records do not move.
    pub has_copies: bool,
    pub mode: Mode,
    /// A bit for each record that is left where it is. `run` sets them.
    pub left_out: Vec<u64>,
    pub seed: u64,
    pub port: Arc<Port>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Outcome {
    pub records_written: usize,
    /// The share of their reads that the held-out queries would have been spared.
    pub saved_share: f64,
    /// There was nothing to improve, or the plan was clearly no better.
    pub is_hopeless: bool,
}

impl Job {
    /// What to learn from, and over how many queries a saving is expected to last.
    async fn lessons(&mut self) -> io::Result<(Lessons, f64)> {
        let queries = self.log.queries;
        if let Mode::Offline { cached_bytes } = self.mode {
            let lessons = Lessons { frames: self.log.clone(), start: 0, end: queries, growth: 0.0 };
            let size = self.geometry.total_size(cached_bytes.unwrap_or(0));
            self.left_out = Present::locate(self).await?.most_read(&lessons, size).await?;
            return Ok((lessons, OFFLINE_REPEATS * queries as f64));
        }
        let end = queries - held_out(queries);
        let decay = recency::decay_rate(&self.log).await?;
        let lessons =
            Lessons { frames: self.log.clone(), start: 0, end, growth: decay / end as f32 };
        // A saving is expected to last for as many queries as the past that still counts.
        let mut horizon = 0.0;
        lessons
            .scan(|query, weight| horizon += f64::from(weight) * f64::from(query.weight))
            .await?;
        // Where refinements are far apart it has to last until the next, and fades meanwhile as the past has.
        let logs_until_next = self.prices.fresh_share / (1.0 - self.prices.fresh_share);
        horizon *= 1.0 + f64::from((logs_until_next - 1.0).max(0.0) * (-decay).exp());
        tracing::debug!("refining {queries} queries, {} pins, horizon {horizon:.0}", self.log.pins);
        Ok((lessons, horizon))
    }

    pub async fn run(mut self) -> io::Result<Outcome> {
        let (lessons, horizon) = self.lessons().await?;
        let may_copy = self.copy_bytes > 0 && self.copy_records > 0;
        let midway = if may_copy { 0.7 } else { 1.0 };
        let mut present = Present::locate(&self).await?;
        present.keep_unsettled(&lessons, self.geometry.capacity).await?;
        let planned = partition(&self, &lessons, present, [0.0, midway]).await?;
        let check = GainCheck::new(&self, &lessons, &planned, Purpose::Move).await?;
        let verdict = check.verdict(&lessons, horizon, self.allowance).await?;
        let mut outcome = self.carry_out(verdict, planned, Purpose::Move).await?;
        if may_copy && (outcome.records_written > 0 || !self.has_copies) {
            let allowance = self.allowance - outcome.records_written as f64;
            let copied = self.copy(&lessons, horizon, allowance, midway).await;
            // It is only ever left behind in a folder, where the next opening removes it.
            let _ = self.log.files().remove(self.scratch_file);
            outcome.records_written += copied?.records_written;
        }
        Ok(outcome)
    }

    async fn copy(
        &self,
        lessons: &Lessons,
        horizon: f64,
        allowance: f64,
        done: f64,
    ) -> io::Result<Outcome> {
        let mut present = Present::locate(self).await?;
        let size = self.geometry.total_size(self.copy_bytes);
        let scraps = scraps::gather(self, lessons, &mut present, size, self.copy_records).await?;
        let planned = partition(self, &scraps, present, [done, 1.0]).await?;
        let check = GainCheck::new(self, &scraps, &planned, Purpose::Copy).await?;
        let verdict = check.verdict(lessons, horizon, allowance).await?;
        self.carry_out(verdict, planned, Purpose::Copy).await
    }

    /// Hands the store the accepted pages, in pieces for whose hashes there is room.
    async fn carry_out(
        &self,
        verdict: Verdict,
        planned: Planned,
        purpose: Purpose,
    ) -> io::Result<Outcome> {
        let (records, saved_share) = match verdict {
            Verdict::Accepted { records, saved_share } => (records, saved_share),
            Verdict::Rejected { by_far } => {
                return Ok(Outcome { is_hopeless: by_far, ..Outcome::default() });
            }
        };
        let records_written = records.iter().map(|&records| usize::from(records)).sum();
        tracing::debug!("{purpose:?} of {records_written} records saves {saved_share:.3}");
        // A sixth of what is free goes to the hashes of a piece, and the rest to gathering its records.
        let free = self
            .memory_bytes
            .saturating_sub(size_of_val(&planned.pages[..]))
            .max(self.memory_bytes / 2);
        let (most, memory_bytes) = (free / 6, free - free / 6);
        let mut first = 0;
        if purpose == Purpose::Copy {
            self.port.request(Change::DropCopies).await;
        }
        while first < records.len() {
            let mut taken = 0;
            let piece = records[first..].iter().map(|&it| usize::from(it)).take_while(|records| {
                let has_room = taken <= most;
                taken += size_of::<Vec<u64>>() + records * size_of::<u64>();
                has_room
            });
            let mut pages: Vec<Vec<u64>> = piece.map(Vec::with_capacity).collect();
            for frame in self.log.of_kind(Kind::Hashes) {
                self.log.read_hashes(frame, |record, hash| {
                    let page = planned.pages[record as usize] as usize;
                    if let Some(hashes) = pages.get_mut(page.wrapping_sub(first))
                        && records[page] > 0
                    {
                        hashes.push(hash);
                    }
                })?;
                task::pause().await;
            }
            first += pages.len();
            pages.retain(|page| !page.is_empty());
            let change = if purpose == Purpose::Move { Change::Move } else { Change::Copy };
            self.port.request(change(Plan { pages, memory_bytes })).await;
        }
        Ok(Outcome { records_written, saved_share, is_hopeless: false })
    }
}
