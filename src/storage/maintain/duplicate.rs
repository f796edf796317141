//! Writing one file of second copies.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::Copier;
use super::gather::{Gathered, gather, room_for};
use crate::error::Result;
use crate::storage::backend::{Medium, Name};
use crate::storage::format::copy_index::{CopyIndex, MAX_PAGES, Source};
use crate::storage::format::loose;
use crate::storage::format::packer::Looseness;
use crate::storage::segment::Segment;
use crate::storage::shared::{CopyFile, MIN_SEGMENT_BYTES, Shared};
use crate::storage::write::Appender;

/// Keeps a file's offsets well within 32 bits.
const MAX_FILE_BYTES: usize = 1 << 30;

/// Loose copies of mixed sizes start at multiples of this. Each then wastes half as much.
const MIXED_STRIDE: usize = 256;
/// Loose copies whose sizes differ by no more than one part in this many each take the room of the largest.
const LIKE_SIZE_SHARE: usize = 16;
/// The room that is left for later copies to have longer keys than the first ones.
const STRIDE_SLACK_BYTES: usize = 16;

/// A file that is being written. Unless it is finished, it is deleted.
pub(super) struct CopyWriter {
    shared: Arc<Shared>,
    appender: Appender,
    is_loose: bool,
    /// See [`CopyIndex::stride`]. The first copies decide it.
    stride: Option<usize>,
    /// The commit up to which records may be copied.
    as_of: u64,
    /// By segment id: its live records, and each copied record's offset with the page of its copy.
    sources: HashMap<u64, (u64, Vec<(u32, u16)>)>,
    is_finished: bool,
}

impl CopyWriter {
    fn copies_lie_loose(shared: &Shared) -> bool {
        shared.looseness(true) != Looseness::Never
            && shared.geometry.is_wide(shared.mean_record_bytes())
    }

    fn most_pages(shared: &Shared) -> usize {
        let bytes = match shared.pager.medium {
            // An object waits in memory until it is whole.
            Medium::Objects => shared.segment_bytes(0).clamp(MIN_SEGMENT_BYTES, MAX_FILE_BYTES),
            _ => MAX_FILE_BYTES,
        };
        MAX_PAGES.min(bytes >> shared.geometry.shift())
    }

    /// The file takes the first of a plan's lists, and no more than the share for copies leaves.
    pub fn start(copier: &mut Copier, plan: &[Vec<u64>]) -> Result<Self> {
        let shared = copier.shared.clone();
        let is_loose = Self::copies_lie_loose(&shared);
        // Wide records leave gaps, between loose copies and still more on pages.
        let slack = if shared.geometry.is_wide(shared.mean_record_bytes()) { 2 } else { 1 };
        let pages = ((slack * room_for(&shared, plan)) >> shared.geometry.shift())
            .min(Self::most_pages(&shared));
        let (as_of, files) = (copier.begin()?, shared.copy_files().len());
        // No crash may then take back a source, or let its segment's id be given out again.
        copier.persist(|_| {})?;
        let room = shared.most_copy_bytes().saturating_sub(shared.copy_usage().stored_bytes);
        let capacity =
            pages.min(room as usize >> shared.geometry.shift()) << shared.geometry.shift();
        shared.admit_optional(capacity as u64)?;
        let appender = Appender::outside_the_table(
            &shared,
            Segment::of_copies(shared.new_id(), files),
            capacity,
            if is_loose { Looseness::Always } else { Looseness::Never },
        )?;
        Ok(Self {
            shared,
            appender,
            is_loose,
            stride: None,
            as_of,
            sources: HashMap::default(),
            is_finished: false,
        })
    }

    /// One list of hashes to a page, or to a stretch of loose copies. Returns how many lists it had room for.
    pub fn write_wave(&mut self, pages: &[Vec<u64>]) -> Result<usize> {
        let shared = self.shared.clone();
        shared.health.writable()?;
        let view = Arc::clone(&shared.table.view());
        let records = gather(&shared, &view, pages, self.as_of)?;
        if self.is_loose && self.stride.is_none() {
            self.stride = stride_for(&records);
        }
        for list in records.chunk_by(|a, b| a.page == b.page) {
            let had_room = match self.stride {
                Some(stride) => self.write_loose(list, stride)?,
                None => self.write_page(list)?,
            };
            if !had_room {
                return Ok(list[0].page);
            }
        }
        Ok(pages.len())
    }

    fn write_page(&mut self, list: &[Gathered<'_>]) -> Result<bool> {
        let (geometry, mut fingerprints) = (self.shared.geometry, HashSet::default());
        for record in list {
            let change =
                record.pinned.change(CopyFile::tag(record.segment.id, record.from.offset()));
            // A reader tells the copies on a page apart by these bits alone.
            if fingerprints.insert(geometry.entry(change.hash, 0))
                && geometry.block_bytes(change.encoded_len()) == geometry.page_bytes
            {
                if !self.appender.make_room([change.encoded_len()])? {
                    return Ok(false);
                }
                let at = self.appender.push(&change, record.seq, 0);
                self.note(record, at.offset() >> geometry.shift());
            }
        }
        self.appender.seal_block();
        Ok(true)
    }

    fn write_loose(&mut self, list: &[Gathered<'_>], stride: usize) -> Result<bool> {
        for record in list.iter().filter(|it| it.pinned.record.len() <= loose::MAX_RECORD_BYTES) {
            let (change, multiple) =
                (record.pinned.change(record.hash), self.appender.packer().end.div_ceil(stride));
            if multiple >= MAX_PAGES || !self.appender.make_room([stride, change.encoded_len()])? {
                return Ok(false);
            }
            self.appender.skip_to_multiple_of(stride);
            self.appender.push(&change, record.seq, 0);
            self.note(record, multiple);
        }
        Ok(true)
    }

    fn note(&mut self, Gathered { segment, from, .. }: &Gathered<'_>, page: usize) {
        let source = (segment.occupancy.live().records, Vec::new());
        self.sources
            .entry(segment.id)
            .or_insert(source)
            .1
            .push((from.offset() as u32, page as u16));
    }

    /// The index is written last, so a file that a crash has cut short has none.
    pub fn finish(mut self) -> Result<()> {
        if self.sources.is_empty() {
            return Ok(());
        }
        let Shared { pager, geometry, health, .. } = &*self.shared;
        health.writable()?;
        let pages = (self.appender.finish()?.bytes >> geometry.shift()) as u32;
        let source = |(segment, (live_records, mut copies)): (u64, (u64, Vec<(u32, u16)>))| {
            copies.sort_unstable();
            Source::new(segment, live_records, copies.into_iter())
        };
        let mut sources: Vec<Source> = self.sources.drain().map(source).collect();
        sources.sort_unstable_by_key(|source| source.segment);
        let (index, id) = (
            CopyIndex { pages, stride: self.stride.map(|it| it as u32), sources },
            self.appender.segment.id,
        );
        let (name, bytes) = (Name::CopyIndex(id), index.encode(CopyFile::index_key(geometry, id)));
        let len = bytes.len() as u64;
        pager.call(name, |backend, name| backend.create(name))?;
        pager.append(name, 0, bytes.into())?;
        pager.call(name, |backend, name| backend.seal(name, len))?;
        self.shared.add_copies(CopyFile::new(&self.shared, self.appender.segment.clone(), index));
        self.is_finished = true;
        Ok(())
    }
}

/// The index has 16 bits for a copy's place, so the larger the stride, the more copies a file holds.
fn stride_for(records: &[Gathered<'_>]) -> Option<usize> {
    let sizes = records.iter().map(|it| it.pinned.record.len() + loose::TRAILER_BYTES);
    let (least, most) = (sizes.clone().min()?, sizes.max()? + STRIDE_SLACK_BYTES);
    let are_alike = most - least <= most / LIKE_SIZE_SHARE && most <= loose::MAX_RECORD_BYTES;
    Some(if are_alike { most } else { MIXED_STRIDE })
}

impl Drop for CopyWriter {
    fn drop(&mut self) {
        if !self.is_finished {
            let id = self.appender.segment.id;
            // What is left, the next writer deletes.
            let _ = self.shared.pager.backend.delete_all(&[Name::CopyIndex(id), Name::Copies(id)]);
        }
    }
}
