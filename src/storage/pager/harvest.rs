//! Reading many records for the store's own use, past the cache and without keeping their pages.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::requests::{Missing, Request, waves};
use super::{Pager, PinnedRecord};
use crate::error::Result;
use crate::storage::backend::Read;
use crate::storage::buffer::{Buffer, BufferWriter};
use crate::storage::format::location::Location;
use crate::storage::format::record::Record;
use crate::storage::segment::Segment;

/// The records are copied into buffers of this size, so that one which outlives the others keeps little
/// in memory.
const BUFFER_BYTES: usize = 64 << 10;

/// Copies of records, end to end.
struct Basket {
    open: Option<BufferWriter>,
    /// About how many bytes are still to come.
    expected: usize,
}

impl Basket {
    fn add(&mut self, bytes: &[u8], record: Record) -> PinnedRecord {
        let len = record.len();
        let capacity = self.expected.min(BUFFER_BYTES).max(len);
        self.expected = self.expected.saturating_sub(len);
        self.open.take_if(|open| open.spare() < len);
        let open = self.open.get_or_insert_with(|| BufferWriter::on_heap(capacity));
        let copy = record.moved_to(open.len());
        open.extend(&bytes[record.start..record.end]);
        PinnedRecord { buffer: Arc::<Buffer>::clone(open.buffer()), record: copy }
    }
}

impl Pager {
    /// The records at these locations, in the same order. Each block is read once, in stored order, and
    /// the memory that it takes is little more than the records' own.
    pub fn records(&self, wanted: &[(&Segment, Location)]) -> Vec<Result<PinnedRecord>> {
        let mut found: Vec<_> =
            wanted.iter().map(|&(segment, at)| self.record_at_hand(segment, at).map(Ok)).collect();
        let lacking = wanted.iter().zip(&found).zip(0..).filter(|((_, found), _)| found.is_none());
        let mut missing: Vec<Missing> =
            lacking.map(|((wanted, _), index)| (wanted.1, index)).collect();
        if !missing.is_empty() {
            missing.sort_unstable();
            self.harvest(wanted, &missing, &mut found);
        }
        debug_assert!(found.iter().all(Option::is_some), "every record is in a request");
        found.into_iter().flatten().collect()
    }

    fn harvest(
        &self,
        wanted: &[(&Segment, Location)],
        missing: &[Missing],
        found: &mut [Option<Result<PinnedRecord>>],
    ) {
        let wave_bytes = self.wave_bytes();
        let requests = self.requests(wanted, missing, (self.request_bytes(), wave_bytes));
        let mut basket =
            Basket { open: None, expected: missing.iter().map(|it| it.0.bytes() as usize).sum() };
        let mut scratch = self.scratch();
        for wave in waves(&requests, wave_bytes) {
            let mut free = scratch.aligned(wave.iter().map(|request| request.bytes.len()).sum());
            let mut reads = Vec::with_capacity(wave.len());
            for Request { segment, bytes, .. } in wave {
                reads.push(Read::new(
                    segment.name(),
                    bytes.start as u64,
                    free.split_off_mut(..bytes.len()).unwrap_or_default(),
                ));
            }
            self.backend.read(&mut reads);
            for (request, Read { name, into, filled, .. }) in wave.iter().zip(reads) {
                let arrived = filled
                    .map(|filled| &into[..filled])
                    .map_err(|cause| self.read_error(name, cause));
                self.bytes_read.fetch_add(
                    arrived.as_ref().map_or(0, |bytes| bytes.len() as u64),
                    Ordering::Relaxed,
                );
                let start = |missing: &Missing| self.geometry.block_start(missing.0);
                for same_block in
                    missing[request.records.clone()].chunk_by(|a, b| start(a) == start(b))
                {
                    let base = start(&same_block[0]);
                    let block = arrived.clone().and_then(|bytes| {
                        let bytes = bytes.get(base - request.bytes.start..).unwrap_or_default();
                        self.geometry
                            .verify_records(bytes, request.segment.id, base)
                            .map_err(|fault| self.fault(name, base, fault))
                    });
                    for &(location, index) in same_block {
                        found[index] = Some(block.clone().and_then(|block| {
                            let record = Record::parse(block.0, location.offset() - base);
                            Ok(basket.add(
                                block.0,
                                record.ok_or_else(|| self.malformed(request.segment, location))?,
                            ))
                        }));
                    }
                }
            }
        }
    }
}
