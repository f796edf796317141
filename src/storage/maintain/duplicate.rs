//! Writing one file of second copies.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::Copier;
use super::gather::gather;
use crate::error::Result;
use crate::storage::backend::{Medium, Name};
use crate::storage::format::copy_index::{CopyIndex, MAX_PAGES, Source};
use crate::storage::segment::Segment;
use crate::storage::shared::{CopyFile, MIN_SEGMENT_BYTES, Shared};
use crate::storage::write::Appender;

/// Keeps a file's offsets well within 32 bits.
const MAX_FILE_BYTES: usize = 1 << 30;

/// A file that is being written. Unless it is finished, it is deleted.
pub(super) struct CopyWriter {
    shared: Arc<Shared>,
    appender: Appender,
    /// The commit up to which records may be copied.
    as_of: u64,
    /// By segment id: its live records, and each copied record's offset with the page of its copy.
    sources: HashMap<u64, (u64, Vec<(u32, u16)>)>,
    is_finished: bool,
}

impl CopyWriter {
    pub fn most_pages(shared: &Shared) -> usize {
        let bytes = match shared.pager.medium {
            // An object waits in memory until it is whole.
            Medium::Objects => shared.segment_bytes(0).clamp(MIN_SEGMENT_BYTES, MAX_FILE_BYTES),
            _ => MAX_FILE_BYTES,
        };
        MAX_PAGES.min(bytes >> shared.geometry.shift())
    }

    /// The file takes at most `pages`, and no more than the share for copies leaves.
    pub fn start(copier: &mut Copier, pages: usize) -> Result<Self> {
        let shared = copier.shared.clone();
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
        )?;
        Ok(Self { shared, appender, as_of, sources: HashMap::default(), is_finished: false })
    }

    /// One list of hashes to a page.
    pub fn write_wave(&mut self, pages: &[Vec<u64>]) -> Result<()> {
        let (shared, geometry) = (&*self.shared, &self.shared.geometry);
        shared.health.writable()?;
        let view = Arc::clone(&shared.table.view());
        let records = gather(shared, &view, pages, self.as_of)?;
        for page in records.chunk_by(|a, b| a.page == b.page) {
            let mut fingerprints = HashSet::default();
            for record in page {
                let (segment, offset) = (record.segment, record.from.offset());
                let change = record.pinned.change(CopyFile::tag(segment.id, offset));
                // A reader tells the copies on a page apart by these bits alone.
                if fingerprints.insert(geometry.entry(change.hash, 0))
                    && geometry.block_bytes(change.encoded_len()) == geometry.page_bytes
                    && self.appender.make_room([change.encoded_len()])?
                {
                    let at = self.appender.push(&change, record.seq, 0);
                    let source = (segment.occupancy.live().records, Vec::new());
                    let copies = &mut self.sources.entry(segment.id).or_insert(source).1;
                    copies.push((offset as u32, (at.offset() >> geometry.shift()) as u16));
                }
            }
            self.appender.seal_block();
        }
        Ok(())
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
        let (index, id) = (CopyIndex { pages, sources }, self.appender.segment.id);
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

impl Drop for CopyWriter {
    fn drop(&mut self) {
        if !self.is_finished {
            let id = self.appender.segment.id;
            // What is left, the next writer deletes.
            let _ = self.shared.pager.backend.delete_all(&[Name::CopyIndex(id), Name::Copies(id)]);
        }
    }
}
