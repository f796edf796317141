//! Fetching the blocks that a query lacks, and keeping them in the cache.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use super::requests::{Missing, Request, waves};
use super::scratch::Scratch;
use super::{BlockId, IoCost, Pager};
use crate::error::{Error, Result};
use crate::storage::backend::Read;
use crate::storage::buffer::Buffer;
use crate::storage::format::location::Location;
use crate::storage::format::loose;
use crate::storage::format::page::Block;
use crate::storage::frames::Frame;
use crate::storage::segment::{Chunk, Origin, Segment};

/// A block for the cache, and whether somebody has asked for it.
type Fresh = (BlockId, Arc<Buffer>, bool);

/// One call's reads.
struct Fetch<'a> {
    pager: &'a Pager,
    missing: &'a [Missing],
    /// By the caller's order.
    found: &'a mut [Option<Result<Chunk>>],
    blocks: Vec<Fresh>,
    cost: IoCost,
}

/// What a request has brought.
enum Arrival<'a> {
    /// One page, which can go to the cache without being copied.
    Frame(Arc<Buffer>, usize),
    Scratch(&'a [u8]),
}

impl Arrival<'_> {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Frame(frame, filled) => &frame.bytes()[..*filled],
            Self::Scratch(bytes) => bytes,
        }
    }
}

impl Pager {
    /// Reads the block of each location from the back end. They go out together, neighbours merged.
    /// With a `cost` it is a query's read: the cache takes the blocks in, and those that another query is
    /// reading are not read twice.
    pub fn fetch(
        &self,
        wanted: &[(&Segment, Location)],
        cost: Option<&mut IoCost>,
    ) -> Vec<Result<Chunk>> {
        match cost {
            Some(cost) if self.cache.ahead.is_active() => self.claim_or_fetch(wanted, cost),
            cost => self.fetch_now(wanted, cost),
        }
    }

    /// Like `fetch`, for blocks that no prefetch has.
    pub(super) fn fetch_now(
        &self,
        wanted: &[(&Segment, Location)],
        cost: Option<&mut IoCost>,
    ) -> Vec<Result<Chunk>> {
        let mut found = vec![None; wanted.len()];
        let mut missing: Vec<Missing> = wanted.iter().map(|it| it.1).zip(0..).collect();
        match cost {
            Some(cost) => self.fetch_for_query(wanted, &mut missing, &mut found, cost),
            None => drop(self.read_blocks(wanted, &mut missing, &mut found, false)),
        }
        debug_assert!(found.iter().all(Option::is_some), "every record is in a request");
        found.into_iter().flatten().collect()
    }

    fn fetch_for_query(
        &self,
        wanted: &[(&Segment, Location)],
        missing: &mut Vec<Missing>,
        found: &mut [Option<Result<Chunk>>],
        cost: &mut IoCost,
    ) {
        let (started, mut joined) = (Instant::now(), Vec::new());
        let id = |index: usize| self.block_id(wanted[index].0, wanted[index].1);
        let mut own = self
            .flights
            .undertake((0..wanted.len()).map(id), |index, flight| joined.push((index, flight)));
        missing.retain(|it| joined.binary_search_by_key(&it.1, |joined| joined.0).is_err());
        self.read_and_keep(wanted, missing, found, cost);
        if own.close() {
            let arrived = |&(_, index): &Missing| Some((id(index), found[index].clone()?.ok()?));
            own.arrived = missing.iter().filter_map(arrived).collect();
        }
        drop(own);

        missing.clear();
        for (index, flight) in joined {
            found[index] = flight
                .wait_for(id(index))
                .map(|chunk| Ok(Chunk { origin: Origin::Cache, ..chunk }));
            missing.extend(found[index].is_none().then_some((wanted[index].1, index)));
        }
        self.read_and_keep(wanted, missing, found, cost);
        cost.time += started.elapsed();
        self.make_room();
    }

    fn read_and_keep(
        &self,
        wanted: &[(&Segment, Location)],
        missing: &mut [Missing],
        found: &mut [Option<Result<Chunk>>],
        cost: &mut IoCost,
    ) {
        if !missing.is_empty() {
            let (blocks, spent) = self.read_blocks(wanted, missing, found, cost.reads_ahead);
            cost.add(spent);
            if !cost.is_passing {
                self.cache.admit(spent.missed_pages as usize, blocks);
            }
        }
    }

    /// Returns what the cache could keep, and what it all cost.
    pub(super) fn read_blocks(
        &self,
        wanted: &[(&Segment, Location)],
        missing: &mut [Missing],
        found: &mut [Option<Result<Chunk>>],
        reads_ahead: bool,
    ) -> (Vec<Fresh>, IoCost) {
        missing.sort_unstable();
        let wave_bytes = self.wave_bytes();
        let mut requests = self.requests(wanted, missing, (self.backend.merge_gap(), wave_bytes));
        if reads_ahead {
            self.widen(&mut requests, missing);
        }
        let cost = IoCost { requests: requests.len() as u64, ..IoCost::NONE };
        let mut fetch =
            Fetch { pager: self, missing, found, blocks: Vec::with_capacity(missing.len()), cost };
        let mut scratch = self.scratch();
        waves(&requests, wave_bytes).for_each(|wave| fetch.read(wave, &mut scratch));
        self.bytes_read.fetch_add(fetch.cost.bytes, Ordering::Relaxed);
        (fetch.blocks, fetch.cost)
    }

    fn take_frame(&self) -> Result<Frame> {
        self.cache.frames.take().map_err(|cause| Error::io("memory for the cache", cause))
    }

    fn copy_of(&self, block: &[u8]) -> Result<Arc<Buffer>> {
        if block.len() != self.cache.frames.frame_bytes() {
            return Ok(Buffer::frozen(block));
        }
        let mut frame = self.take_frame()?;
        frame.copy_from_slice(block);
        Ok(Buffer::of_frame(frame))
    }
}

impl Fetch<'_> {
    fn read(&mut self, wave: &[Request<'_>], scratch: &mut Scratch<'_>) {
        let pager = self.pager;
        let is_frame = |request: &Request<'_>| {
            request.bytes.len() == pager.geometry.page_bytes
                && request.bytes.len() == pager.cache.frames.frame_bytes()
                && !self.missing[request.records.start].0.has(Location::LARGE)
        };
        let mut frames: Vec<Option<Frame>> =
            wave.iter().map(|it| is_frame(it).then(|| pager.take_frame().ok()).flatten()).collect();
        let others = wave.iter().zip(&frames).filter(|(_, frame)| frame.is_none());
        let space = scratch.aligned(others.map(|(request, _)| request.bytes.len()).sum());

        let (mut reads, mut free) = (Vec::with_capacity(wave.len()), &mut *space);
        for (request, frame) in wave.iter().zip(&mut frames) {
            let into = frame.as_deref_mut().or_else(|| free.split_off_mut(..request.bytes.len()));
            reads.push(Read::new(
                request.segment.name(),
                request.bytes.start as u64,
                into.unwrap_or_default(),
            ));
        }
        pager.backend.read(&mut reads);
        let outcomes: Vec<_> = reads.into_iter().map(|read| read.filled).collect();

        let mut space = &*space;
        for ((request, frame), filled) in wave.iter().zip(frames).zip(outcomes) {
            let len = if frame.is_some() { 0 } else { request.bytes.len() };
            let in_scratch = space.split_off(..len).unwrap_or_default();
            let arrival = filled.map(|filled| match frame {
                Some(frame) => Arrival::Frame(Buffer::of_frame(frame), filled),
                None => Arrival::Scratch(&in_scratch[..filled]),
            });
            self.unpack(
                request,
                &arrival.map_err(|cause| pager.read_error(request.segment.name(), cause)),
            );
        }
    }

    fn unpack(&mut self, request: &Request<'_>, arrival: &Result<Arrival<'_>>) {
        let (pager, missing) = (self.pager, &self.missing[request.records.clone()]);
        if let Ok(arrival) = arrival {
            self.cost.bytes += arrival.bytes().len() as u64;
            if request.is_widened {
                self.keep_neighbours(request, missing, arrival.bytes());
            }
        }
        let id = |missing: &Missing| pager.block_id(request.segment, missing.0);
        for same_block in missing.chunk_by(|a, b| id(a) == id(b)) {
            let id = id(&same_block[0]);
            let chunk = arrival
                .as_ref()
                .map_err(Error::clone)
                .and_then(|arrival| self.verified(request, arrival, id));
            same_block.iter().for_each(|&(_, index)| self.found[index] = Some(chunk.clone()));
        }
    }

    fn verified(
        &mut self,
        request: &Request<'_>,
        arrival: &Arrival<'_>,
        id: BlockId,
    ) -> Result<Chunk> {
        let (pager, base) = (self.pager, id.1 as usize);
        let bytes = arrival.bytes().get(base - request.bytes.start..).unwrap_or_default();
        let block = pager.geometry.verify_records(bytes, id.0, base);
        let block = block.map_err(|fault| pager.fault(request.segment.name(), base, fault))?;
        let buffer = match arrival {
            Arrival::Frame(frame, _) => frame.clone(),
            Arrival::Scratch(_) => pager.copy_of(block.0)?,
        };
        self.cost.missed_pages += block.0.len().div_ceil(pager.geometry.page_bytes) as u64;
        // A wide record that has its block to itself is cached without it.
        if block.count() > 1 || block.records().any(|record| !pager.cache.is_wide(record.len())) {
            self.blocks.push((id, buffer.clone(), true));
        }
        Ok(Chunk { buffer, base, origin: Origin::Backend })
    }

    /// Keeps the clustered pages of a request that nobody has asked for yet. Damage in one is left for
    /// the read that wants it.
    fn keep_neighbours(&mut self, request: &Request<'_>, missing: &[Missing], arrived: &[u8]) {
        let (geometry, segment) = (&self.pager.geometry, request.segment.id);
        let first = geometry.page_end(request.bytes.start);
        let starts = (first..request.bytes.end).step_by(geometry.page_bytes);
        let arrived = arrived.get(first - request.bytes.start..).unwrap_or_default();
        for (page, base) in arrived.chunks(geometry.page_bytes).zip(starts) {
            let start = |missing: &Missing| geometry.page_start(missing.0.offset());
            if missing.binary_search_by_key(&base, start).is_err()
                && !loose::is_at(page)
                && geometry.verify(page, segment, base).is_ok_and(Block::is_clustered)
                && let Ok(buffer) = self.pager.copy_of(page)
            {
                self.blocks.push((BlockId(segment, base as u32), buffer, false));
            }
        }
    }
}
