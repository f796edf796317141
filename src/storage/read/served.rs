//! What follows when a query has read a record from a block: the cache may keep it, and tuning may
//! hear of it.

use super::misses::{Address, Interest};
use super::{Footprint, Resolver};
use crate::storage::format::location::Location;
use crate::storage::format::page::Block;
use crate::storage::format::record::Record;
use crate::storage::index::View;
use crate::storage::pager::{BlockUse, Marks, Moment, Offer};
use crate::storage::segment::{Chunk, Origin, Segment};

/// A record that has answered a query, and the block that it was read from.
pub(super) struct Served<'a> {
    pub hash: u64,
    /// What the page table has for it.
    pub location: Location,
    pub segment: &'a Segment,
    pub chunk: &'a Chunk,
    /// The number of that block's page. It is not the location's if the record is a second copy.
    pub page: u64,
    pub record: &'a Record,
    /// How many records a batch reads from that page. `None` for a lone read.
    pub sharing: Option<u32>,
}

impl Resolver<'_> {
    /// After a restart, this refills the cache long before each warm record has been missed itself.
    #[cold]
    fn offer_neighbours(self, view: &View, served: &Served<'_>, moment: Moment) {
        let Served { location, segment, chunk, page, .. } = *served;
        let (geometry, bytes) = (&self.0.geometry, chunk.buffer.bytes());
        let is_own_page = page == location.page(geometry.shift()) && !location.has(Location::LARGE);
        if !is_own_page {
            return;
        }
        let readable = self.0.versions.readable();
        for record in Block(bytes).records().filter(|it| it.start != served.record.start) {
            let (hash, seq) = (self.0.hash(record.key(bytes)), segment.seq_of(&record));
            let is_this_record = |found: &Location| {
                found.is_record()
                    && (found.slot(), found.offset())
                        == (location.slot(), chunk.base + record.start)
            };
            let is_current = || {
                let found = view.peek(hash).filter(is_this_record);
                seq <= readable && found.is_some_and(|it| self.0.table.still_has(view, hash, it))
            };
            let record = &bytes[record.start..record.end];
            self.0.pager.cache.offer_unread(Offer { hash, page, record, seq }, moment, is_current);
        }
        self.0.pager.make_room();
    }

    /// `view` is the one in which the record was found. Returns whether the footprint has been told of a miss.
    #[inline(always)]
    pub(super) fn note_served(
        self,
        view: &View,
        served: Served<'_>,
        moment: Moment,
        footprint: &mut Footprint,
    ) -> bool {
        let Served { hash, location, segment, chunk, page, record, sharing } = served;
        if chunk.origin == Origin::Written || footprint.counts.io.is_passing {
            return false;
        }
        let (cache, marks) = (&self.0.pager.cache, Marks(&chunk.buffer));
        if cache.is_rewarming(moment) && chunk.origin == Origin::Backend && marks.count() == 0 {
            self.offer_neighbours(view, &served, moment);
        }
        let is_miss = marks.mark(record.start) || chunk.origin == Origin::Backend;
        if cache.has_filled() || cache.wants_alone(record.len()) {
            let bytes = &chunk.buffer.bytes()[record.start..record.end];
            // Lone reads that follow each other share a fetch as much as those of one batch do.
            let sharing = sharing.unwrap_or(if is_miss { marks.count() } else { 1 });
            let counts = moment.counts(page, sharing);
            let is_current = || self.0.table.still_has(view, hash, location);
            let offer = Offer { hash, page, record: bytes, seq: segment.seq_of(record) };
            let block_use = BlockUse {
                records_read: marks.count().max(sharing),
                block_bytes: chunk.buffer.capacity(),
                counts,
            };
            if cache.offer(offer, block_use, moment, is_current) {
                self.0.pager.make_room();
            }
        }
        if !is_miss || footprint.interest == Interest::None {
            return false;
        }
        let is_kept =
            footprint.interest == Interest::Records && record.len() < self.0.pager.request_bytes();
        let bytes = if is_kept { &chunk.buffer.bytes()[record.start..record.end] } else { &[] };
        let address = Address { hash, segment: segment.id, location };
        footprint.misses.push(address, page, chunk.origin == Origin::Backend, bytes)
    }
}
