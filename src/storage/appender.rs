//! Writes records into one segment, a block at a time.

use std::sync::Arc;

use bytes::Bytes;

use super::buffer::{BufferWriter, Value};
use super::location::Location;
use super::manifest::Listing;
use super::page::{self, ENTRY_BYTES, Geometry, Packer, TRAILER_BYTES};
use super::pager::Pager;
use super::record::Change;
use super::segment::{Chunk, Segment, Tally};
use crate::error::{Error, Result};

/// How much of an open segment waits in memory before it goes to the back end.
const CHUNK_BYTES: usize = 1 << 20;

pub(crate) struct Appender {
    pub segment: Arc<Segment>,
    pager: Arc<Pager>,
    geometry: Geometry,
    capacity: usize,
    chunk: BufferWriter,
    /// The chunk before this one. Using it again spares the page faults of fresh memory.
    last_chunk: Option<BufferWriter>,
    chunk_base: usize,
    packer: Packer,
    block_start: usize,
    entries: Vec<[u8; ENTRY_BYTES]>,
    clustered: bool,
    /// The commit before which the segment holds nothing that was already dead.
    pub born_seq: u64,
    pub tally: Tally,
    /// Bytes known to be durable, noted in each trailer for recovery.
    pub synced: usize,
}

impl Appender {
    /// Memory for a segment's first bytes; in a store in memory, for all of them.
    pub fn first_chunk(pager: &Pager, capacity: usize, huge_pages: bool) -> Result<BufferWriter> {
        match pager.is_resident() {
            true => reserve(capacity, huge_pages),
            false => reserve(capacity.min(CHUNK_BYTES), false),
        }
    }

    pub fn new(
        pager: Arc<Pager>,
        segment: Arc<Segment>,
        chunk: BufferWriter,
        capacity: usize,
        born_seq: u64,
    ) -> Self {
        segment.set_tail(Some(Chunk { buffer: chunk.buffer().clone(), base: 0 }));
        Self {
            geometry: pager.geometry,
            segment,
            pager,
            capacity,
            chunk,
            last_chunk: None,
            chunk_base: 0,
            packer: Packer::default(),
            block_start: 0,
            entries: Vec::new(),
            clustered: false,
            born_seq,
            tally: Tally::default(),
            synced: 0,
        }
    }

    /// The end of the last sealed block.
    pub fn sealed(&self) -> usize {
        self.block_start
    }

    pub fn packer(&self) -> Packer {
        self.packer
    }

    /// Whether records of these encoded lengths all fit in the segment.
    pub fn has_room(&self, lens: impl IntoIterator<Item = usize>) -> bool {
        let mut packer = self.packer;
        lens.into_iter().for_each(|len| packer.add(&self.geometry, len));
        packer.end <= self.capacity
    }

    /// Says whether the following records are packed from a plan. A page is all one or the other.
    pub fn set_clustered(&mut self, clustered: bool) {
        if self.clustered != clustered {
            self.seal_block();
            self.clustered = clustered;
        }
    }

    /// The caller has checked `has_room`.
    #[inline]
    pub fn push(&mut self, change: &Change<'_>, seq: u64, flags: u8) -> Result<Location> {
        let len = change.encoded_len();
        if !self.packer.fits(&self.geometry, len + ENTRY_BYTES, 1) {
            self.start_block(self.geometry.block_bytes(len))?;
        }
        self.packer.add(&self.geometry, len);
        let offset = self.chunk_base + self.chunk.len();
        self.chunk.append(len, |into| change.encode(seq, flags, into));
        self.entries.push(self.geometry.entry(change.hash, offset).to_le_bytes());
        let (slot, tombstone) = (self.segment.occupancy.slot, change.value.is_none());
        let location = self.geometry.locate(slot, offset, len, tombstone, self.clustered);
        self.tally.add(location, seq);
        Ok(location)
    }

    fn start_block(&mut self, bytes: usize) -> Result<()> {
        self.seal_block();
        if self.chunk.spare() < bytes {
            self.flush()?;
            let size = bytes.max(CHUNK_BYTES);
            let used = self.last_chunk.take().and_then(BufferWriter::recycled);
            let next = used
                .filter(|used| used.spare() == size)
                .map_or_else(|| reserve(size, false), Ok)?;
            let last = std::mem::replace(&mut self.chunk, next);
            self.last_chunk = (last.len() <= CHUNK_BYTES).then_some(last);
            self.chunk_base = self.block_start;
            let tail = Chunk { buffer: self.chunk.buffer().clone(), base: self.chunk_base };
            self.segment.set_tail(Some(tail));
        }
        Ok(())
    }

    /// Ends the open block, if there is one. Returns the space left unused in it.
    pub fn seal_block(&mut self) -> usize {
        if self.entries.is_empty() {
            return 0;
        }
        let unused = self.packer.end - self.block_start - self.packer.used - TRAILER_BYTES;
        let entries = self.entries.as_flattened();
        let trailer = page::trailer(self.entries.len(), self.clustered, self.synced);
        self.chunk.append(unused + entries.len() + trailer.len(), |into| {
            into[..unused].fill(0);
            into[unused..unused + entries.len()].copy_from_slice(entries);
            into[unused + entries.len()..].copy_from_slice(&trailer);
        });
        let body = &self.chunk.buffer().bytes()[self.block_start - self.chunk_base..];
        let checksum = self.geometry.checksum(self.segment.id, self.block_start, &[body]);
        self.chunk.append(4, |into| into.copy_from_slice(&checksum.to_le_bytes()));
        self.entries.clear();
        self.block_start = self.packer.end;
        self.packer = Packer { end: self.packer.end, ..Packer::default() };
        unused
    }

    /// Hands the sealed blocks to the back end.
    pub fn flush(&mut self) -> Result<()> {
        let stored = self.segment.stored();
        if stored < self.block_start {
            let range = stored - self.chunk_base..self.block_start - self.chunk_base;
            let bytes = Bytes::from_owner(Value::new(self.chunk.buffer().clone(), range));
            self.pager.append(self.segment.name(), stored as u64, bytes)?;
            self.segment.set_stored(self.block_start);
        }
        Ok(())
    }

    /// Ends the segment and makes it durable. After a failure its tail stays readable.
    pub fn finish(mut self) -> Result<Listing> {
        self.seal_block();
        self.flush()?;
        self.pager.call(self.segment.name(), |backend, name| {
            backend.seal(name, self.block_start as u64)
        })?;
        self.segment.set_tail(None);
        Ok(Listing { open: false, ..self.listing() })
    }

    /// The segment as far as it is sealed, for the manifest.
    pub fn listing(&self) -> Listing {
        Listing {
            id: self.segment.id,
            kind: self.segment.kind,
            open: true,
            bytes: self.block_start,
            born_seq: self.born_seq,
            tally: self.tally,
            indexed: None,
        }
    }
}

fn reserve(bytes: usize, huge_pages: bool) -> Result<BufferWriter> {
    BufferWriter::new(bytes, huge_pages).map_err(|cause| Error::io("memory for a segment", cause))
}
