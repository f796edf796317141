//! Single records, from wherever they are at hand or else from the back end.

use std::sync::Arc;

use super::{Hit, IoCost, Moment, Pager};
use crate::error::{Error, Result};
use crate::storage::buffer::{Buffer, BufferWriter, Value};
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

    /// The value as it is stored. `Resolver::unpack` makes it what a caller is given.
    #[inline]
    pub fn into_value(self) -> Value {
        Value::new(self.buffer, self.record.value()).in_form(self.record.form())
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

impl Pager {
    #[inline]
    pub fn pin(&self, segment: &Segment, location: Location, chunk: Chunk) -> Result<PinnedRecord> {
        match Record::parse(chunk.buffer.bytes(), location.offset() - chunk.base) {
            Some(record) => Ok(PinnedRecord { record, buffer: chunk.buffer }),
            None => Err(self.malformed(segment, location)),
        }
    }

    /// The error for a location at which no record starts.
    #[cold]
    pub fn malformed(&self, segment: &Segment, location: Location) -> Error {
        self.fault(segment.name(), self.geometry.block_start(location), Fault::Malformed)
    }

    /// A record for the store's own use, if its block is in memory.
    #[inline]
    pub fn record_at_hand(&self, segment: &Segment, location: Location) -> Option<PinnedRecord> {
        self.pin(segment, location, self.block_at_hand(segment, location, None)?).ok()
    }

    /// The current record with this hash, or now and then another, if the cache has it by itself.
    #[inline]
    pub fn cached_record(&self, hash: u64) -> Option<(PinnedRecord, Hit)> {
        let mut copy = None;
        let hit = self.cache.copy_record(hash, |len| copy.insert(BufferWriter::on_heap(len)))?;
        let buffer = copy?.into_buffer();
        Some((PinnedRecord { record: Record::parse(buffer.bytes(), 0)?, buffer }, hit))
    }

    /// The memory that holds a record. A query gives its moment and its cost, and the cache learns from it.
    #[inline]
    pub fn block(
        &self,
        segment: &Segment,
        location: Location,
        query: Option<(Moment, &mut IoCost)>,
    ) -> Result<Chunk> {
        match self.block_at_hand(segment, location, query.as_ref().map(|it| it.0)) {
            Some(chunk) => Ok(chunk),
            None => self.fetch(&[(segment, location)], query.map(|it| it.1)).swap_remove(0),
        }
    }

    /// One record. With a `cost` it is a query's read.
    #[inline]
    pub fn record(
        &self,
        segment: &Segment,
        location: Location,
        cost: Option<&mut IoCost>,
    ) -> Result<PinnedRecord> {
        let query = cost.map(|cost| (self.cache.moment(), cost));
        self.pin(segment, location, self.block(segment, location, query)?)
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
