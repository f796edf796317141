//! Fetching a batch's missing blocks: which ranges to ask for, and what to keep of them.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use super::cache::{BlockId, UNREAD};
use super::scratch::aligned;
use super::{IoCost, Pager};
use crate::error::Result;
use crate::storage::backend::Read;
use crate::storage::buffer::Buffer;
use crate::storage::format::location::Location;
use crate::storage::format::page::Block;
use crate::storage::segment::{Chunk, Segment};

/// The most that one batch reads ahead. It costs less than one more trip to a disk.
const AHEAD_BYTES: usize = 64 << 10;

/// Blocks of one segment that go out as one read.
struct Run<'a> {
    segment: &'a Segment,
    bytes: Range<usize>,
    misses: Range<usize>,
    /// Its clustered pages are all kept, wanted or not.
    is_widened: bool,
}

impl Pager {
    /// The memory that holds each location. All misses go out together, neighbours merged.
    pub fn blocks(
        &self,
        wanted: &[(&Segment, Location)],
        cost: Option<&mut IoCost>,
    ) -> Vec<Result<Chunk>> {
        let mut misses = Vec::new();
        let mut found = Vec::with_capacity(wanted.len());
        for (index, &(segment, location)) in wanted.iter().enumerate() {
            found.push(self.block_at_hand(segment, location, cost.is_some()).map(Ok));
            if found[index].is_none() {
                misses.push((location, index));
            }
        }
        if !misses.is_empty() {
            misses.sort_unstable();
            self.fetch(wanted, &misses, &mut found, cost);
        }
        debug_assert!(found.iter().all(Option::is_some), "every miss is in a run");
        found.into_iter().flatten().collect()
    }

    fn fetch(
        &self,
        wanted: &[(&Segment, Location)],
        misses: &[(Location, usize)],
        found: &mut [Option<Result<Chunk>>],
        cost: Option<&mut IoCost>,
    ) {
        let started = Instant::now();
        let mut scratch = self.scratch.take(self.cache.budget());
        let mut runs = self.runs(wanted, misses, scratch.wave_bytes);
        if cost.as_ref().is_some_and(|cost| cost.reads_ahead) {
            self.widen(&mut runs, misses);
        }
        let (mut rest, mut bytes, mut fresh) = (&runs[..], 0, Vec::new());
        while !rest.is_empty() {
            let mut wave_bytes = 0;
            let count = rest.iter().take_while(|run| {
                let fits = wave_bytes == 0 || wave_bytes + run.bytes.len() <= scratch.wave_bytes;
                wave_bytes += if fits { run.bytes.len() } else { 0 };
                fits
            });
            let wave;
            (wave, rest) = rest.split_at(count.count());
            bytes += self.read_wave(
                wave,
                misses,
                aligned(&mut scratch.bytes, wave_bytes),
                found,
                &mut fresh,
            );
        }
        self.scratch.give(scratch);
        self.bytes_read.fetch_add(bytes, Ordering::Relaxed);
        if let Some(cost) = cost {
            let fresh_bytes: usize = (fresh.iter().map(|(_, buffer)| buffer))
                .filter(|buffer| buffer.hits.load(Ordering::Relaxed) != UNREAD)
                .map(|buffer| buffer.bytes().len())
                .sum();
            cost.missed_pages += (fresh_bytes >> self.geometry.shift()) as u64;
            cost.bytes += bytes;
            cost.time += started.elapsed();
            self.cache.admit(fresh);
        }
    }

    fn runs<'a>(
        &self,
        wanted: &[(&'a Segment, Location)],
        misses: &[(Location, usize)],
        wave_bytes: usize,
    ) -> Vec<Run<'a>> {
        let gap = self.backend.merge_gap();
        let mut runs: Vec<Run<'a>> = Vec::new();
        for (at, &(location, index)) in misses.iter().enumerate() {
            let segment = wanted[index].0;
            let start = self.geometry.page_start(location.offset());
            // A large record's size is rounded up, so its read may take in a little extra.
            let len = if location.has(Location::LARGE) { location.bytes() as usize } else { 0 };
            let end = (start + self.geometry.block_bytes(len)).min(segment.stored()).max(start);
            match runs.last_mut() {
                Some(run)
                    if run.segment.id == segment.id
                        && start <= run.bytes.end + gap
                        && (end <= run.bytes.end || end - run.bytes.start <= wave_bytes) =>
                {
                    (run.bytes.end, run.misses.end) = (run.bytes.end.max(end), at + 1);
                }
                _ => runs.push(Run {
                    segment,
                    bytes: start..end,
                    misses: at..at + 1,
                    is_widened: false,
                }),
            }
        }
        runs
    }

    /// Takes in the uncached neighbours of clustered pages, and joins the runs that then meet.
    fn widen(&self, runs: &mut Vec<Run<'_>>, misses: &[(Location, usize)]) {
        let is_clustered = |run: &Run<'_>| misses[run.misses.start].0.has(Location::CLUSTERED);
        let sides = 2 * runs.iter().filter(|run| is_clustered(run)).count();
        let page = self.geometry.page_bytes;
        let reach = AHEAD_BYTES.min(self.cache.budget() / 64) / page / sides.max(1);
        for run in runs.iter_mut().filter(|run| reach > 0 && is_clustered(run)) {
            let (segment, Range { start, end }) = (run.segment, run.bytes.clone());
            let is_missing = |&at: &usize| {
                at < segment.stored() && !self.cache.has_block((segment.id, at as u32))
            };
            let before = (1..=reach).map_while(|pages| start.checked_sub(pages * page));
            let after = (0..reach).map(|pages| end + pages * page);
            run.bytes.start -= page * before.take_while(is_missing).count();
            run.bytes.end += page * after.take_while(is_missing).count();
            run.is_widened = true;
        }
        runs.dedup_by(|next, run| {
            let meets = run.segment.id == next.segment.id
                && next.bytes.start <= run.bytes.end
                && (run.is_widened || next.is_widened);
            if meets {
                run.bytes =
                    run.bytes.start.min(next.bytes.start)..run.bytes.end.max(next.bytes.end);
                (run.misses.end, run.is_widened) = (next.misses.end, true);
            }
            meets
        });
    }

    /// Keeps the clustered pages of a run that nobody has asked for yet. Damage in one is left for
    /// the read that wants it.
    fn keep_neighbours(
        &self,
        run: &Run<'_>,
        misses: &[(Location, usize)],
        arrived: &[u8],
        fresh: &mut Vec<(BlockId, Arc<Buffer>)>,
    ) {
        let page_bytes = self.geometry.page_bytes;
        for (page, base) in arrived.chunks(page_bytes).zip(run.bytes.clone().step_by(page_bytes)) {
            let start = |miss: &(Location, usize)| self.geometry.page_start(miss.0.offset());
            if misses.binary_search_by_key(&base, start).is_err()
                && self.geometry.verify(page, run.segment.id, base).is_ok_and(Block::is_clustered)
            {
                let buffer = self.cache.copy_of(page);
                buffer.hits.store(UNREAD, Ordering::Relaxed);
                fresh.push(((run.segment.id, base as u32), buffer));
            }
        }
    }

    fn read_wave(
        &self,
        wave: &[Run<'_>],
        misses: &[(Location, usize)],
        mut space: &mut [u8],
        found: &mut [Option<Result<Chunk>>],
        fresh: &mut Vec<(BlockId, Arc<Buffer>)>,
    ) -> u64 {
        let mut reads = Vec::with_capacity(wave.len());
        for run in wave {
            let into;
            (into, space) = space.split_at_mut(run.bytes.len());
            reads.push(Read::new(run.segment.name(), run.bytes.start as u64, into));
        }
        self.backend.read(&mut reads);
        let mut total = 0;
        for (run, read) in wave.iter().zip(reads) {
            let arrived = read
                .filled
                .map(|filled| &read.into[..filled])
                .map_err(|cause| self.read_error(read.name, cause));
            total += arrived.as_ref().map_or(0, |bytes| bytes.len() as u64);
            if let (true, Ok(arrived)) = (run.is_widened, &arrived) {
                self.keep_neighbours(run, &misses[run.misses.clone()], arrived, fresh);
            }
            let id = |miss: &(Location, usize)| self.block_id(run.segment, miss.0);
            for same_block in misses[run.misses.clone()].chunk_by(|a, b| id(a) == id(b)) {
                let base = id(&same_block[0]).1 as usize;
                let chunk = arrived.clone().and_then(|bytes| {
                    let bytes = bytes.get(base - run.bytes.start..).unwrap_or_default();
                    let block = self.geometry.verify(bytes, run.segment.id, base);
                    let buffer = self
                        .cache
                        .copy_of(block.map_err(|fault| self.fault(read.name, base, fault))?.0);
                    fresh.push((id(&same_block[0]), buffer.clone()));
                    Ok(Chunk { buffer, base })
                });
                same_block.iter().for_each(|&(_, index)| found[index] = Some(chunk.clone()));
            }
        }
        total
    }
}
