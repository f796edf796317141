//! Turns locations into verified bytes: from memory, from the cache, or from the back end.

mod fetch;

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;

use super::backend::{Backend, Medium, Name, Read};
use super::buffer::{Buffer, Value};
use super::cache::{BlockId, Cache};
use super::location::Location;
use super::manifest::Manifest;
use super::page::{Fault, Geometry};
use super::record::{Change, Record};
use super::segment::{Chunk, Segment};
use crate::error::{Error, Result};

/// Direct I/O needs its buffers, offsets and lengths aligned to this.
const ALIGN: usize = 4096;

/// What reading from the back end cost one query.
#[derive(Clone, Copy)]
pub(crate) struct IoCost {
    /// The query reads in steps, so what lies beside a clustered page is likely its next.
    pub reads_ahead: bool,
    pub missed_pages: u64,
    pub bytes: u64,
    pub time: Duration,
}

impl IoCost {
    pub const NONE: Self =
        Self { reads_ahead: false, missed_pages: 0, bytes: 0, time: Duration::ZERO };
}

/// A record with the memory that holds it.
pub(crate) struct Held {
    pub buffer: Arc<Buffer>,
    pub record: Record,
}

impl Held {
    pub fn key(&self) -> &[u8] {
        &self.buffer.bytes()[self.record.key()]
    }

    pub fn change(&self, hash: u64) -> Change<'_> {
        self.record.change(self.buffer.bytes(), hash)
    }

    #[inline]
    pub fn into_value(self) -> Value {
        Value::new(self.buffer, self.record.value())
    }
}

pub(crate) struct Pager {
    pub backend: Arc<dyn Backend>,
    pub medium: Medium,
    pub geometry: Geometry,
    pub cache: Cache,
    /// Another process may be writing, so a missing segment may only have been cleaned.
    follows: bool,
    scratch: Mutex<Vec<Vec<u8>>>,
    pub bytes_read: AtomicU64,
    pub bytes_written: AtomicU64,
}

impl Pager {
    pub fn new(
        backend: Arc<dyn Backend>,
        geometry: Geometry,
        cache_bytes: usize,
        follows: bool,
    ) -> Self {
        let (scratch, bytes_read, bytes_written) = Default::default();
        let cache = Cache::new(cache_bytes, geometry.page_bytes);
        Self {
            medium: backend.medium(),
            backend,
            geometry,
            cache,
            follows,
            scratch,
            bytes_read,
            bytes_written,
        }
    }

    #[inline]
    pub fn is_resident(&self) -> bool {
        self.medium == Medium::Memory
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
        let mut read = [Read::new(name, offset as u64, aligned(scratch, len))];
        self.backend.read(&mut read);
        let [Read { into, filled, .. }] = read;
        let filled = filled.map_err(|cause| self.read_error(name, cause))?;
        self.bytes_read.fetch_add(filled as u64, Ordering::Relaxed);
        Ok(&into[..filled])
    }

    #[inline]
    fn block_id(&self, segment: &Segment, location: Location) -> BlockId {
        (segment.id, self.geometry.page_start(location.offset()) as u32)
    }

    #[inline]
    fn at_hand(&self, segment: &Segment, location: Location, counts: bool) -> Option<Chunk> {
        segment.in_memory(location.offset()).or_else(|| {
            let id = self.block_id(segment, location);
            Some(Chunk { buffer: self.cache.get(id, counts)?, base: id.1 as usize })
        })
    }

    #[inline]
    fn hold(&self, segment: &Segment, location: Location, chunk: Chunk) -> Result<Held> {
        match Record::parse(chunk.buffer.bytes(), location.offset() - chunk.base) {
            Some(record) => Ok(Held { record, buffer: chunk.buffer }),
            None => Err(self.malformed(segment, location)),
        }
    }

    /// The error for a location at which no record starts.
    #[cold]
    pub fn malformed(&self, segment: &Segment, location: Location) -> Error {
        self.fault(segment.name(), self.geometry.page_start(location.offset()), Fault::Malformed)
    }

    /// One record. With a `cost` it is a caller's read, which the cache learns from.
    #[inline]
    pub fn record(
        &self,
        segment: &Segment,
        location: Location,
        cost: Option<&mut IoCost>,
    ) -> Result<Held> {
        let chunk = match self.at_hand(segment, location, cost.is_some()) {
            Some(chunk) => chunk,
            None => self.blocks(&[(segment, location)], cost).swap_remove(0)?,
        };
        self.hold(segment, location, chunk)
    }

    /// Many records for the store's own use, in order, each block read once.
    pub fn records(&self, wanted: &[(&Segment, Location)]) -> Vec<Result<Held>> {
        let hold = |(&(segment, location), chunk): (&(&Segment, Location), Result<Chunk>)| {
            self.hold(segment, location, chunk?)
        };
        wanted.iter().zip(self.blocks(wanted, None)).map(hold).collect()
    }
}

fn aligned(scratch: &mut Vec<u8>, len: usize) -> &mut [u8] {
    if scratch.len() < len + ALIGN {
        *scratch = vec![0; len + ALIGN];
    }
    let skip = scratch.as_ptr().addr().wrapping_neg() % ALIGN;
    &mut scratch[skip..skip + len]
}
