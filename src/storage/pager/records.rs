//! Single records, from wherever they are at hand or else from the back end.

use std::sync::Arc;

use super::cache::Place;
use super::{IoCost, Pager};
use crate::error::{Error, Result};
use crate::storage::buffer::{Buffer, Value};
use crate::storage::format::location::Location;
use crate::storage::format::page::Fault;
use crate::storage::format::record::{Change, Key, MAX_HEAD_BYTES, Record};
use crate::storage::segment::Directory;
use crate::storage::segment::{Chunk, Segment};

/// A record with the memory that holds it.
pub(crate) struct PinnedRecord {
    pub buffer: Arc<Buffer>,
    pub record: Record,
}

impl PinnedRecord {
    pub fn key(&self) -> Key<'_> {
        self.record.key(self.buffer.bytes())
    }

    pub fn change(&self, hash: u64) -> Change<'_> {
        self.record.change(self.buffer.bytes(), hash)
    }

    pub fn key_value(&self) -> Value {
        Value::new(self.buffer.clone(), self.record.key_range())
    }

    #[inline]
    pub fn into_value(self) -> Value {
        Value::new(self.buffer, self.record.value())
    }
}

/// A key's record, and where it was.
pub(crate) struct Found {
    pub location: Location,
    pub segment: Arc<Segment>,
    pub pinned: PinnedRecord,
}

/// The start of a record, up to the end of its key.
pub(crate) struct Head {
    pinned: PinnedRecord,
    /// Whether its block's checksum was checked. That of a large record is a long way off.
    pub is_verified: bool,
}

impl Head {
    pub fn key(&self) -> Key<'_> {
        self.pinned.key()
    }

    pub fn record(&self) -> &Record {
        &self.pinned.record
    }
}

impl From<PinnedRecord> for Head {
    fn from(pinned: PinnedRecord) -> Self {
        Self { pinned, is_verified: true }
    }
}

impl Segment {
    #[inline]
    pub fn place_of(&self, location: Location) -> Place {
        Place(self.serial, location.offset() as u32)
    }
}

impl Pager {
    #[inline]
    fn pin(&self, segment: &Segment, location: Location, chunk: Chunk) -> Result<PinnedRecord> {
        match Record::parse(chunk.buffer.bytes(), location.offset() - chunk.base) {
            Some(record) => Ok(PinnedRecord { record, buffer: chunk.buffer }),
            None => Err(self.malformed(segment, location)),
        }
    }

    /// The error for a location at which no record starts.
    #[cold]
    pub fn malformed(&self, segment: &Segment, location: Location) -> Error {
        self.fault(segment.name(), self.geometry.page_start(location.offset()), Fault::Malformed)
    }

    /// A record for the store's own use, if that takes no read.
    #[inline]
    pub fn record_at_hand(&self, segment: &Segment, location: Location) -> Option<PinnedRecord> {
        match self.block_at_hand(segment, location, false) {
            Some(chunk) => self.pin(segment, location, chunk).ok(),
            None => self.cached_record(segment, location, false),
        }
    }

    #[inline]
    pub fn cached_record(
        &self,
        segment: &Segment,
        at: Location,
        counts: bool,
    ) -> Option<PinnedRecord> {
        let (buffer, record) = self.cache.record(segment.place_of(at), counts)?;
        Some(PinnedRecord { buffer, record })
    }

    /// One record. With a `cost` it is a caller's read, which the cache learns from.
    #[inline]
    pub fn record(
        &self,
        segment: &Segment,
        location: Location,
        cost: Option<&mut IoCost>,
    ) -> Result<PinnedRecord> {
        match self.block_at_hand(segment, location, cost.is_some()) {
            Some(chunk) => self.pin(segment, location, chunk),
            None => self.record_of_uncached_block(segment, location, cost),
        }
    }

    fn record_of_uncached_block(
        &self,
        segment: &Segment,
        location: Location,
        cost: Option<&mut IoCost>,
    ) -> Result<PinnedRecord> {
        let counts = cost.is_some();
        if counts {
            self.cache.note_reads(1);
        }
        if let Some(cached) = self.cached_record(segment, location, counts) {
            return Ok(cached);
        }
        let chunk = self.blocks(&[(segment, location)], cost).swap_remove(0)?;
        let pinned = self.pin(segment, location, chunk)?;
        if counts {
            let PinnedRecord { buffer, record } = &pinned;
            let (hash, bytes) =
                (self.geometry.hash(pinned.key()), &buffer.bytes()[record.start..record.end]);
            self.cache.offer(segment.place_of(location), hash, bytes);
        }
        Ok(pinned)
    }

    /// A record whose segment the caller knows to be in `directory`.
    pub fn record_in(&self, directory: &Directory, location: Location) -> Result<PinnedRecord> {
        self.record(directory.segment_of(location)?, location, None)
    }

    /// The one of some records that has `key`. If none has, one that cannot be read is an error.
    pub fn find_key(
        &self,
        key: Key<'_>,
        records: Vec<(Location, Arc<Segment>)>,
        mut cost: Option<&mut IoCost>,
    ) -> Result<Option<Found>> {
        let mut unreadable = Ok(None);
        for (location, segment) in records {
            match self.record(&segment, location, cost.as_deref_mut()) {
                Ok(pinned) if pinned.key() == key => {
                    return Ok(Some(Found { location, segment, pinned }));
                }
                Ok(_) => {}
                Err(error) => unreadable = Err(error),
            }
        }
        unreadable
    }

    /// Many records for the store's own use, in order, each block read once.
    pub fn records(&self, wanted: &[(&Segment, Location)]) -> Vec<Result<PinnedRecord>> {
        let cached: Vec<_> =
            wanted.iter().map(|&(segment, at)| self.cached_record(segment, at, false)).collect();
        let others = wanted.iter().zip(&cached).filter(|(_, cached)| cached.is_none());
        let others: Vec<_> = others.map(|(&wanted, _)| wanted).collect();
        let mut fetched = (others.iter().zip(self.blocks(&others, None)))
            .map(|(&(segment, location), chunk)| self.pin(segment, location, chunk?));
        cached.into_iter().filter_map(|cached| cached.map(Ok).or_else(|| fetched.next())).collect()
    }

    /// Like `records`, for a caller that wants only the keys. It reads just the start of a record
    /// that is much longer.
    pub fn heads(&self, wanted: &[(&Segment, Location)]) -> Vec<Result<Head>> {
        let len = MAX_HEAD_BYTES.next_multiple_of(self.geometry.page_bytes);
        let is_long = |&(segment, location): &(&Segment, Location)| {
            location.bytes() as usize > 2 * len && location.offset() < segment.stored()
        };
        let (long, short): (Vec<_>, Vec<_>) = wanted.iter().copied().partition(is_long);
        let ranges: Vec<_> = long
            .iter()
            .map(|(segment, at)| (segment.name(), at.offset()..at.offset() + len))
            .collect();
        let mut scratch = Vec::new();
        let starts = self.read_ranges(&ranges, &mut scratch);
        let mut starts = long.iter().zip(starts).map(|(&(segment, location), bytes)| {
            let bytes = bytes?;
            let record = Record::header(bytes, 0).filter(|it| it.key_range().end <= bytes.len());
            let record = record.ok_or_else(|| self.malformed(segment, location))?;
            let buffer = Buffer::frozen(&bytes[..record.key_range().end]);
            Ok(Head { pinned: PinnedRecord { buffer, record }, is_verified: false })
        });
        let mut wholes = self.records(&short).into_iter().map(|pinned| pinned.map(Head::from));
        let mut long = long.iter().map(|wanted| wanted.1).peekable();
        let next = |wanted: &(&Segment, Location)| match long.next_if_eq(&wanted.1) {
            Some(_) => starts.next(),
            None => wholes.next(),
        };
        wanted.iter().filter_map(next).collect()
    }
}

impl Directory {
    /// The segment of a record that the caller has kept from being cleaned.
    pub fn segment_of(&self, location: Location) -> Result<&Segment> {
        let missing = || Error::Failed("a record's segment has left the store".into());
        self.get(location).map(|segment| &**segment).ok_or_else(missing)
    }
}
