//! Writes records into one segment, a block at a time.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;

use crate::error::{Error, Result};
use crate::storage::backend::Name;
use crate::storage::buffer::{Buffer, BufferWriter, Value};
use crate::storage::format::listing::{Kind, Listing, Tally};
use crate::storage::format::location::Location;
use crate::storage::format::loose;
use crate::storage::format::packer::{Looseness, Packer, Spot};
use crate::storage::format::page::{self, ENTRY_BYTES, Geometry, TRAILER_BYTES};
use crate::storage::format::record::{self, Change};
use crate::storage::index::Occupancy;
use crate::storage::pager::{Loan, Pager};
use crate::storage::segment::Segment;
use crate::storage::shared::{MIN_SEGMENT_BYTES, Shared};

/// A store in memory asks for huge pages once it has one huge page of data.
const HUGE_PAGES_FROM: u64 = 2 << 20;

/// After any failure it is as it was, and the call can be made again.
pub(crate) struct Appender {
    pub segment: Arc<Segment>,
    pager: Arc<Pager>,
    geometry: Geometry,
    capacity: usize,
    chunk_bytes: usize,
    chunk: BufferWriter,
    /// The chunk before this one. Using it again spares the page faults of fresh memory.
    last_chunk: Option<Arc<Buffer>>,
    /// For the two chunks. The segments of a store in memory are no part of its budget.
    loan: Loan,
    chunk_base: usize,
    packer: Packer,
    block_start: usize,
    /// The directory of the open block, if that is a page.
    entries: Vec<[u8; ENTRY_BYTES]>,
    /// If the open block is loose, whether it is clustered. Its trailer has to wait until it is known what follows.
    open_loose: Option<bool>,
    /// The room that the open block's records would leave even among others of their size.
    unavoidable: usize,
    clustered: bool,
    /// The commit before which the segment holds nothing that was already dead.
    pub born_seq: u64,
    pub tally: Tally,
    /// How much of the tally is in the store's totals.
    reported: u64,
    /// Bytes known to be durable, noted in each trailer for recovery.
    pub synced: usize,
}

impl Appender {
    /// Starts a segment with room for at least `needed` bytes. `extra` counts bytes that are
    /// written but not yet live.
    pub fn start(
        shared: &Shared,
        kind: Kind,
        needed: usize,
        extra: u64,
        born_seq: u64,
    ) -> Result<Self> {
        let Shared { pager, geometry, settings, totals, .. } = shared;
        let capacity =
            shared.segment_bytes(extra).max(needed).next_multiple_of(geometry.page_bytes);
        let chunk_bytes = settings.memory.chunk_bytes.min(capacity);
        let chunk = if pager.is_resident() {
            let is_large = totals.live().bytes + extra >= HUGE_PAGES_FROM;
            reserve(capacity, is_large && capacity >= MIN_SEGMENT_BYTES)?
        } else {
            reserve(chunk_bytes.max(needed), false)?
        };
        let image = pager.is_resident().then(|| chunk.buffer().clone());
        let may_cluster = match kind {
            Kind::Log => totals.has_clusters.load(Ordering::Relaxed),
            kind => kind == Kind::Moved,
        };
        let tracked = if image.is_some() && may_cluster { capacity } else { 0 };
        let id = shared.new_id();
        pager.call(Name::Segment(id), |backend, name| backend.create(name))?;
        let segment =
            shared.install(|slot| Segment::new(id, kind, Occupancy::new(slot, tracked), image))?;
        Ok(Self { chunk_bytes, born_seq, ..Self::new(shared, segment, chunk, capacity) })
    }

    /// Starts a file of blocks that the page table will never point to.
    pub fn outside_the_table(
        shared: &Shared,
        segment: Segment,
        capacity: usize,
        looseness: Looseness,
    ) -> Result<Self> {
        let chunk = reserve(
            shared.settings.memory.chunk_bytes.min(capacity).max(shared.geometry.page_bytes),
            false,
        )?;
        shared.pager.call(segment.name(), |backend, name| backend.create(name))?;
        Ok(Self {
            packer: Packer::new(looseness),
            ..Self::new(shared, Arc::new(segment), chunk, capacity)
        })
    }

    fn new(shared: &Shared, segment: Arc<Segment>, chunk: BufferWriter, capacity: usize) -> Self {
        segment.set_tail(Some((chunk.buffer().clone(), 0)));
        Self {
            segment,
            pager: shared.pager.clone(),
            geometry: shared.geometry,
            capacity,
            chunk_bytes: chunk.buffer().capacity(),
            loan: shared.pager.lend(if shared.is_resident() {
                0
            } else {
                chunk.buffer().capacity()
            }),
            chunk,
            last_chunk: None,
            chunk_base: 0,
            packer: Packer::new(shared.looseness(false)),
            block_start: 0,
            entries: Vec::new(),
            open_loose: None,
            unavoidable: 0,
            clustered: false,
            born_seq: 0,
            tally: Tally::default(),
            reported: 0,
            synced: 0,
        }
    }

    /// The end of the last sealed block.
    pub fn sealed(&self) -> usize {
        self.block_start
    }

    /// The bytes that are only in memory.
    #[inline]
    pub fn unwritten(&self) -> u64 {
        self.packer.end.saturating_sub(self.segment.stored()) as u64
    }

    pub fn packer(&self) -> Packer {
        self.packer
    }

    /// Prepares for records of these encoded lengths, so that pushing them cannot fail. Returns
    /// false if they do not all fit in the segment.
    #[inline]
    pub fn make_room(&mut self, lens: impl IntoIterator<Item = usize>) -> Result<bool> {
        let mut packer = self.packer;
        for len in lens {
            packer.add(&self.geometry, len);
        }
        packer.seal(&self.geometry);
        if packer.end > self.capacity {
            return Ok(false);
        }
        if packer.end - self.chunk_base > self.chunk.buffer().capacity() {
            self.next_chunk(self.chunk_bytes.max(packer.end - self.block_start))?;
        }
        Ok(true)
    }

    /// Writes the sealed blocks out, and goes on in `size` bytes of memory, which hold the open block.
    #[cold]
    fn next_chunk(&mut self, size: usize) -> Result<()> {
        self.flush()?;
        let used = self.last_chunk.take().and_then(|used| BufferWriter::reclaim(used).ok());
        let mut next =
            used.filter(|used| used.spare() == size).map_or_else(|| reserve(size, false), Ok)?;
        next.extend(&self.chunk.buffer().bytes()[self.block_start - self.chunk_base..]);
        let last = std::mem::replace(&mut self.chunk, next).into_buffer();
        self.last_chunk = (last.capacity() == self.chunk_bytes).then_some(last);
        self.chunk_base = self.block_start;
        self.segment.set_tail(Some((self.chunk.buffer().clone(), self.chunk_base)));
        self.loan.set(
            self.chunk.buffer().capacity() + self.last_chunk.as_ref().map_or(0, |it| it.capacity()),
        );
        Ok(())
    }

    /// Lets go of the memory that a large batch or record has made it take.
    pub fn shed_memory(&mut self) {
        self.shrink_to(self.chunk_bytes);
    }

    /// Lets go of all the memory that it can, until it is next used.
    pub fn rest(&mut self) {
        self.shrink_to(self.geometry.page_bytes);
    }

    fn shrink_to(&mut self, bytes: usize) {
        let bytes = bytes.max(self.geometry.page_end(self.packer.end) - self.block_start);
        // After a failure it keeps the memory, which does no other harm.
        if !self.pager.is_resident()
            && self.chunk.buffer().capacity() > bytes
            && self.next_chunk(bytes).is_ok()
        {
            self.last_chunk = None;
            self.loan.set(self.chunk.buffer().capacity());
        }
    }

    /// Says whether the following records are known to be read together. A page is all one or the
    /// other.
    #[inline]
    pub fn set_clustered(&mut self, shared: &Shared, clustered: bool) {
        if self.clustered != clustered {
            self.end_page();
            self.clustered = clustered;
        }
        self.packer.looseness = shared.looseness(clustered);
    }

    /// The caller has made room.
    #[inline]
    pub fn push(&mut self, change: &Change<'_>, seq: u64, flags: u8) -> Location {
        let len = change.encoded_len();
        let (end, used) = (self.packer.end, self.packer.used);
        let spot = self.packer.add(&self.geometry, len);
        if spot != Spot::OpenPage {
            self.write_page_end(end, used);
            self.write_loose_end(spot == Spot::NewPage);
        }
        let offset = self.chunk_base + self.chunk.len();
        let (slot, tombstone) = (self.segment.occupancy.slot, change.value.is_none());
        let (location, flags) = if spot == Spot::Loose {
            self.open_loose = Some(self.clustered);
            (
                self.geometry.locate_loose(slot, offset, len, tombstone, self.clustered),
                flags | record::LOOSE,
            )
        } else {
            self.unavoidable += self.geometry.unavoidable_gap(len);
            self.entries.push(self.geometry.entry(change.hash, offset).to_le_bytes());
            (self.geometry.locate(slot, offset, len, tombstone, self.clustered), flags)
        };
        self.chunk.append(len, |into| change.encode(seq, flags, into));
        self.tally.add(location, seq);
        if let Some(expiry) = change.expiry() {
            self.segment.reap_at.fetch_min(expiry, Ordering::Relaxed);
        }
        location
    }

    /// What the tally has gained since the last call.
    #[inline]
    pub fn take_written(&mut self) -> u64 {
        self.tally.total() - std::mem::replace(&mut self.reported, self.tally.total())
    }

    /// Ends the open block, if there is one, at the end of a page. What is written next shares no page with it.
    pub fn seal_block(&mut self) {
        self.write_page_end(self.packer.end, self.packer.used);
        self.write_loose_end(true);
        self.packer.seal(&self.geometry);
    }

    /// Ends the open block if it is a page. Loose records go on without a gap.
    pub fn end_page(&mut self) {
        if self.open_loose.is_none() {
            self.seal_block();
        }
    }

    /// Has the next loose record start at a multiple of `stride`, in a file that nobody scans. The caller has made
    /// room for that many bytes more.
    pub fn skip_to_multiple_of(&mut self, stride: usize) {
        self.write_loose_end(false);
        let end = self.block_start.next_multiple_of(stride);
        self.chunk.append(end - self.block_start, |into| into.fill(0));
        (self.block_start, self.packer.end) = (end, end);
    }

    /// If the open block is loose, gives it its trailer.
    #[inline]
    fn write_loose_end(&mut self, is_padded: bool) {
        let Some(is_clustered) = self.open_loose.take() else { return };
        self.chunk.extend(
            &loose::Trailer { is_clustered, is_padded, synced: self.synced }
                .encode(self.block_start),
        );
        self.write_checksum();
        if is_padded {
            let unused = self.geometry.page_end(self.block_start) - self.block_start;
            self.chunk.append(unused, |into| into.fill(0));
            self.block_start += unused;
            self.note_padding(unused, 1);
        }
    }

    /// If the open block is a page, which ends at `end` and of which `used` bytes are used, fills the rest.
    fn write_page_end(&mut self, end: usize, used: usize) {
        if self.entries.is_empty() {
            return;
        }
        let unused = end - self.block_start - used - TRAILER_BYTES;
        let entries = self.entries.as_flattened();
        let trailer = page::trailer(self.entries.len(), self.clustered, self.synced);
        self.chunk.append(unused + entries.len() + trailer.len(), |into| {
            into[..unused].fill(0);
            into[unused..unused + entries.len()].copy_from_slice(entries);
            into[unused + entries.len()..].copy_from_slice(&trailer);
        });
        self.write_checksum();
        let avoidable = unused.saturating_sub(std::mem::take(&mut self.unavoidable));
        self.note_padding(avoidable, self.entries.len());
        self.entries.clear();
    }

    /// The last step of a block.
    fn write_checksum(&mut self) {
        let body = &self.chunk.buffer().bytes()[self.block_start - self.chunk_base..];
        let checksum = self.geometry.checksum(self.segment.id, self.block_start, &[body]);
        self.chunk.append(4, |into| into.copy_from_slice(&checksum.to_le_bytes()));
        self.block_start = self.chunk_base + self.chunk.len();
    }

    fn note_padding(&mut self, avoidable: usize, records: usize) {
        // Copying a copy again would pack it no better.
        if self.segment.kind != Kind::Moved {
            self.tally.padding += self.geometry.padding(avoidable, records);
        }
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

    /// Ends the segment and makes it durable.
    pub fn finish(&mut self) -> Result<Listing> {
        self.seal_block();
        self.flush()?;
        // An object whose put fails may exist all the same, so it must not grow before the next try.
        self.capacity = self.block_start;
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
