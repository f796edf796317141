//! Moving records: copy the bytes to fresh pages, then switch the page table.
//!
//! Copies count only as far as the manifest lists them, and the log is synced before it does. So
//! no copy can outlive, in a crash, the batch that wrote its record.

use std::sync::atomic::Ordering;

use super::Engine;
use super::catalog::Catalog;
use crate::error::Result;
use crate::storage::appender::Appender;
use crate::storage::backend::Medium;
use crate::storage::location::Location;
use crate::storage::manifest::Listing;
use crate::storage::platform::prefetch_lines;
use crate::storage::record::Change;
use crate::storage::segment::Kind;

/// About how many records a move has in memory at once.
const WAVE: usize = 2048;

/// Its lock is the right to move, clean and checkpoint.
#[derive(Default)]
pub(super) struct Copies {
    pub appender: Option<Appender>,
    /// Durable, but not yet in the manifest.
    pub sealed: Vec<Listing>,
    /// Every record being copied was current at this commit or a later one.
    as_of: u64,
    /// Written, and not yet in the page table: a hash, the old location and the new.
    switches: Vec<(u64, Location, Location)>,
}

impl Engine {
    /// Packs the records with these hashes onto fresh, adjacent pages, one list to a page.
    pub fn relocate(&self, pages: &[Vec<u64>]) -> Result<()> {
        let mut rest = pages;
        while !rest.is_empty() {
            let mut records = 0;
            let full = rest.iter().position(|page| {
                records += page.len();
                records >= WAVE
            });
            let wave;
            (wave, rest) = rest.split_at(full.map_or(rest.len(), |last| last + 1));
            let mut copies = self.copies.lock();
            self.begin_copying(&mut copies)?;
            self.relocate_wave(&mut copies, wave)?;
            if !copies.sealed.is_empty() {
                self.persist(&mut copies, |_| {})?;
            }
        }
        Ok(())
    }

    fn relocate_wave(&self, copies: &mut Copies, pages: &[Vec<u64>]) -> Result<()> {
        let hashes = pages.concat();
        // No segment leaves while `copies` is held. One too new for this directory is skipped.
        let directory = self.table.directory();
        let mut found = vec![Location::NONE; hashes.len()];
        self.table.map.get_many(&hashes, &mut (0..hashes.len() as u32).collect(), &mut found);
        let page_numbers =
            pages.iter().enumerate().flat_map(|(number, page)| page.iter().map(move |_| number));
        let (mut moves, mut wanted) = (Vec::new(), Vec::new());
        for ((&hash, location), page) in hashes.iter().zip(found).zip(page_numbers) {
            let shared =
                if location == Location::SHARED { self.table.locate(hash) } else { Vec::new() };
            // A large record has its pages to itself wherever it is.
            let movable = |from: &Location| from.is_record() && !from.has(Location::LARGE);
            for from in shared.iter().map(|found| found.0).chain([location]).filter(movable) {
                if let Some(segment) = directory.get(from) {
                    segment
                        .image
                        .iter()
                        .for_each(|it| prefetch_lines(it.bytes(), from.offset(), 2));
                    moves.push((hash, page));
                    wanted.push((&**segment, from));
                }
            }
        }
        let (mut open_page, mut records, mut bytes) = (0, 0, 0);
        for ((&(hash, page), &(segment, from)), held) in
            moves.iter().zip(&wanted).zip(self.pager.records(&wanted))
        {
            // What cannot be read stays where it is, and its readers get the error.
            let Ok(held) = held else { continue };
            // A commit under way may yet overwrite its own record. The two would have one sequence
            // number, and in a recovery the copy would win.
            let seq = segment.seq_of(&held.record);
            if seq > copies.as_of {
                continue;
            }
            if std::mem::replace(&mut open_page, page) != page {
                self.end_page(copies);
            }
            self.copy(copies, &held.change(hash), seq, from, true)?;
            (records, bytes) = (records + 1, bytes + from.bytes());
        }
        self.end_page(copies);
        self.has_clusters.store(true, Ordering::Relaxed);
        self.totals.moved_records.fetch_add(records, Ordering::Relaxed);
        self.totals.moved.fetch_add(bytes, Ordering::Relaxed);
        Ok(())
    }

    /// Called before looking up anything that will be copied.
    pub(super) fn begin_copying(&self, copies: &mut Copies) -> Result<()> {
        self.writable()?;
        copies.as_of = self.versions.visible();
        self.copies_from.fetch_min(copies.as_of, Ordering::SeqCst);
        Ok(())
    }

    /// Appends a copy that keeps its sequence number, so recovery never prefers it to a later write.
    pub(super) fn copy(
        &self,
        copies: &mut Copies,
        change: &Change<'_>,
        seq: u64,
        from: Location,
        clustered: bool,
    ) -> Result<()> {
        let len = change.encoded_len();
        copies.appender.iter_mut().for_each(|appender| appender.set_clustered(clustered));
        if copies.appender.as_ref().is_some_and(|appender| !appender.has_room([len])) {
            self.end_copies(copies)?;
        }
        let appender = match &mut copies.appender {
            Some(appender) => appender,
            vacant => vacant.insert(self.latch(self.start_segment(
                Kind::Moved,
                self.geometry.block_bytes(len),
                0,
                copies.as_of,
            ))?),
        };
        appender.set_clustered(clustered);
        let to = self.latch(appender.push(change, seq, 0))?;
        self.totals.wrote(to.bytes());
        if change.value.is_some() {
            copies.switches.push((change.hash, from, to));
        }
        Ok(())
    }

    pub(super) fn end_page(&self, copies: &mut Copies) {
        copies.appender.as_mut().map(Appender::seal_block);
        self.switch_copies(copies);
    }

    /// A copy whose record has been overwritten or deleted meanwhile stays dead.
    pub(super) fn switch_copies(&self, copies: &mut Copies) {
        for (hash, from, to) in copies.switches.drain(..) {
            self.table.switch(hash, from, to);
        }
    }

    pub(super) fn end_copies(&self, copies: &mut Copies) -> Result<()> {
        self.end_page(copies);
        copies.sealed.extend(self.latch(copies.appender.take().map(Appender::finish).transpose())?);
        Ok(())
    }

    pub(super) fn has_unpublished_copies(&self) -> bool {
        self.copies_from.load(Ordering::SeqCst) != u64::MAX
    }

    /// Makes all commits and copies so far durable, and publishes them together with `edit`.
    pub(super) fn persist(
        &self,
        copies: &mut Copies,
        edit: impl FnOnce(&mut Catalog),
    ) -> Result<()> {
        self.writable()?;
        self.end_page(copies);
        match (self.pager.medium, &mut copies.appender) {
            (Medium::Objects, _) => self.end_copies(copies)?,
            (Medium::Files, Some(appender)) if appender.synced < appender.sealed() => {
                self.latch(appender.flush())?;
                self.latch(
                    self.pager.call(appender.segment.name(), |backend, name| backend.sync(name)),
                )?;
                appender.synced = appender.sealed();
            }
            _ => {}
        }
        // A commit under way may be all that replaces a record that cleaning has left behind.
        drop(self.log.lock());
        self.sync()?;
        let mut catalog = self.catalog.lock();
        let open = copies.appender.as_ref().map(Appender::listing);
        copies.sealed.drain(..).chain(open).for_each(|listing| catalog.update(listing));
        edit(&mut catalog);
        self.copies_from.store(u64::MAX, Ordering::SeqCst);
        self.publish(&mut catalog)
    }
}
