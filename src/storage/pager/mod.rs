//! Turns locations into verified bytes: from memory, from the cache, or from the back end.

mod ahead;
mod cache;
mod fetch;
mod flights;
mod harvest;
mod loan;
mod prefetch;
mod records;
mod requests;
mod scanner;
mod scratch;

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use self::flights::Flights;
use bytes::Bytes;

pub(crate) use ahead::Wish;
pub(crate) use cache::{Allowance, BlockId, BlockUse, Cache, Hit, Marks, Moment, Offer};
pub(crate) use loan::Loan;
pub(crate) use records::{Found, Head, PinnedRecord};
pub(crate) use scanner::Scanner;
use scratch::{ALIGN, Scratches, aligned};

use super::backend::{Backend, Medium, Name, Read};
use super::format::location::Location;
use super::format::manifest::Manifest;
use super::format::page::{Fault, Geometry};
use super::portions::Portions;
use super::segment::{Chunk, Origin, Segment};
use crate::error::{Error, Result};

/// On a disk, one more request costs about as much as this many more bytes in a request. That holds for
/// the processor's time, and for a cloud disk's limits on both.
const DISK_REQUEST_BYTES: usize = 32 << 10;
/// The file in which a writer leaves what its cache has counted.
const COUNTS: Name = Name::Counts(0);

/// What reading from the back end cost one query.
#[derive(Clone, Copy)]
pub(crate) struct IoCost {
    /// The query reads in steps, so what lies beside a clustered page is likely its next.
    pub reads_ahead: bool,
    /// It is a long scan, so the cache keeps nothing of what it fetches, and tuning hears nothing.
    pub is_passing: bool,
    pub missed_pages: u64,
    /// Pages that would have been missed, had a prefetch not fetched them.
    pub prefetched_pages: u64,
    pub requests: u64,
    pub bytes: u64,
    pub time: Duration,
}

impl IoCost {
    pub const NONE: Self = Self {
        reads_ahead: false,
        is_passing: false,
        prefetched_pages: 0,
        missed_pages: 0,
        requests: 0,
        bytes: 0,
        time: Duration::ZERO,
    };

    pub fn add_request(&mut self, bytes: usize, geometry: &Geometry) {
        // A frame's checksum does not make it a page longer.
        self.missed_pages += (bytes >> geometry.shift()).max(1) as u64;
        self.requests += 1;
        self.bytes += bytes as u64;
    }

    pub fn add(&mut self, more: Self) {
        self.missed_pages += more.missed_pages;
        self.prefetched_pages += more.prefetched_pages;
        self.requests += more.requests;
        self.bytes += more.bytes;
        self.time += more.time;
    }
}

pub(crate) struct Pager {
    pub backend: Arc<dyn Backend>,
    pub medium: Medium,
    pub geometry: Geometry,
    pub cache: Cache,
    pub portions: Portions,
    /// Another process may be writing, so a missing segment may only have been cleaned.
    follows: bool,
    scratches: Scratches,
    flights: Flights,
    /// In a shared store's writer, all of its memory is on loan from the follower in its process.
    pub whole_loan: OnceLock<Loan>,
    /// How much of what loans have repaid the allocator may still be keeping.
    lingering_bytes: AtomicUsize,
    pub bytes_read: AtomicU64,
    pub bytes_written: AtomicU64,
}

impl Pager {
    /// `wave_bytes` is how much all threads together ask the back end for at once.
    pub fn new(
        backend: Arc<dyn Backend>,
        geometry: Geometry,
        (allowance, wave_bytes): (Allowance, usize),
        portions: Portions,
        follows: bool,
    ) -> Self {
        let medium = backend.medium();
        let allowance = if medium == Medium::Memory { Allowance::Fixed(0) } else { allowance };
        let (bytes_read, bytes_written) = Default::default();
        let (cache, scratches) = (Cache::new(allowance, geometry), Scratches::new(wave_bytes));
        Self {
            backend,
            medium,
            geometry,
            cache,
            portions,
            follows,
            scratches,
            flights: Flights::default(),
            whole_loan: OnceLock::new(),
            lingering_bytes: AtomicUsize::new(0),
            bytes_read,
            bytes_written,
        }
    }

    /// For one pass over a store's files.
    pub fn without_cache(backend: Arc<dyn Backend>, geometry: Geometry, follows: bool) -> Self {
        Self::new(backend, geometry, (Allowance::Fixed(0), 0), Portions::UNBOUNDED, follows)
    }

    /// The bytes that cost as much to read as one more request does.
    pub fn request_bytes(&self) -> usize {
        self.backend.merge_gap().max(DISK_REQUEST_BYTES)
    }

    /// Evicts until the cache is within what the store's other parts leave it.
    #[inline]
    pub fn make_room(&self) {
        let saved = || {
            (self.medium == Medium::Files).then(|| self.backend.read_whole(COUNTS).ok()).flatten()
        };
        self.cache.make_room(self.least_bytes_in_flight(), saved);
        self.reclaim_repaid_memory();
        self.update_whole_loan();
    }

    /// Leaves what the cache has counted for the next process. Only speed depends on it, so it is not synced.
    pub fn save_counts(&self) -> Result<()> {
        let Some(counts) =
            (self.medium == Medium::Files).then(|| self.cache.counts_to_save()).flatten()
        else {
            return Ok(());
        };
        self.call(COUNTS, |backend, name| {
            backend.delete(name).and_then(|()| backend.create(name))
        })?;
        self.append(COUNTS, 0, counts.into())
    }

    #[inline]
    pub fn is_resident(&self) -> bool {
        self.medium == Medium::Memory
    }

    /// Pages at most this far apart cost one read. Zero where each page is counted.
    pub fn reach(&self) -> u64 {
        match self.medium {
            Medium::Objects => (self.backend.merge_gap() >> self.geometry.shift()) as u64 + 1,
            Medium::Files | Medium::Memory => 0,
        }
    }

    /// Calls the back end, and names the file if it fails.
    pub fn call<T>(
        &self,
        name: Name,
        call: impl FnOnce(&dyn Backend, Name) -> io::Result<T>,
    ) -> Result<T> {
        call(&*self.backend, name).map_err(|cause| Error::io(self.backend.describe(name), cause))
    }

    pub fn append(&self, name: Name, offset: u64, bytes: Bytes) -> Result<()> {
        self.bytes_written.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        self.call(name, |backend, name| backend.append(name, offset, bytes))
    }

    pub fn fault(&self, name: Name, offset: usize, fault: Fault) -> Error {
        let (file, cause) =
            (self.backend.describe(name), format!("the page at byte {offset} {fault}"));
        match fault {
            Fault::UnknownFlags => Error::Unsupported(format!("{file}: {cause}")),
            _ => Error::damaged(file, cause),
        }
    }

    fn read_error(&self, name: Name, cause: io::Error) -> Error {
        let cleaned =
            || matches!(Manifest::load(&*self.backend), Ok(Some(newest)) if !newest.names(name));
        match cause.kind() {
            // No manifest names second copies, and their reader does without them.
            _ if matches!(name, Name::Copies(_)) => Error::io(self.backend.describe(name), cause),
            // Only a writer that has taken over cleans what this one still reads.
            ErrorKind::NotFound if self.medium == Medium::Objects && !self.follows && cleaned() => {
                Error::Locked(self.backend.place())
            }
            ErrorKind::NotFound if cleaned() => Error::Expired,
            ErrorKind::NotFound => Error::damaged(self.backend.describe(name), "it is missing"),
            _ => Error::io(self.backend.describe(name), cause),
        }
    }

    /// Reads up to `len` bytes, unverified and past the cache.
    pub fn read_range<'a>(
        &self,
        name: Name,
        offset: usize,
        len: usize,
        scratch: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        self.read_ranges(&[(name, offset..offset + len)], scratch).pop().unwrap_or(Ok(&[]))
    }

    /// Like `read_range`, for several ranges that go out together.
    pub fn read_ranges<'a>(
        &self,
        ranges: &[(Name, Range<usize>)],
        scratch: &'a mut Vec<u8>,
    ) -> Vec<Result<&'a [u8]>> {
        if ranges.is_empty() {
            return Vec::new();
        }
        let sector = self.backend.sector_bytes();
        let sectors = |range: &Range<usize>| {
            range.start / sector * sector..range.end.next_multiple_of(sector)
        };
        let room = |range: &Range<usize>| sectors(range).len().next_multiple_of(ALIGN);
        let mut space = aligned(scratch, ranges.iter().map(|(_, range)| room(range)).sum());
        let mut reads = Vec::with_capacity(ranges.len());
        for (name, range) in ranges {
            let into;
            (into, space) = space.split_at_mut(room(range));
            reads.push(Read::new(
                *name,
                sectors(range).start as u64,
                &mut into[..sectors(range).len()],
            ));
        }
        self.backend.read(&mut reads);
        let arrived = |(Read { name, offset, into, filled }, (_, range)): (
            Read<'a>,
            &(Name, Range<usize>),
        )| {
            let filled = filled.map_err(|cause| self.read_error(name, cause))?;
            self.bytes_read.fetch_add(filled as u64, Ordering::Relaxed);
            let within = |at: usize| (at - offset as usize).min(filled);
            Ok(&into[within(range.start)..within(range.end)])
        };
        reads.into_iter().zip(ranges).map(arrived).collect()
    }

    #[inline]
    fn block_id(&self, segment: &Segment, location: Location) -> BlockId {
        BlockId(segment.id, self.geometry.block_start(location) as u32)
    }

    /// The memory that holds a location's block, if that takes no read. For `moment`, see [`Cache::block`].
    #[inline]
    pub fn block_at_hand(
        &self,
        segment: &Segment,
        location: Location,
        moment: Option<Moment>,
    ) -> Option<Chunk> {
        segment.in_memory(location.offset()).or_else(|| {
            let id = self.block_id(segment, location);
            let base = id.1 as usize;
            let buffer = self.cache.block(id, location.offset() - base, moment)?;
            Some(Chunk { buffer, base, origin: Origin::Cache })
        })
    }
}
