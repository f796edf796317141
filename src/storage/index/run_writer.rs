//! Writing one run of the page table.

use std::sync::Arc;

use super::run_file::{RunFile, temporary_failure};
use crate::error::Result;
use crate::sort::{Scratch, ScratchFile};
use crate::storage::backend::Name;
use crate::storage::format::location::Entry;
use crate::storage::format::pieces::Pieces;
use crate::storage::format::run::{Footer, RunListing, encode_frame};
use crate::storage::pager::Pager;

/// Dropping it before `finish` deletes the file.
pub(crate) struct RunWriter<'a> {
    pager: &'a Pager,
    /// The file of a private run.
    temporary: Option<Box<dyn ScratchFile>>,
    listing: RunListing,
    footer: Footer,
    pieces: Pieces,
    frame: Vec<Entry>,
    unwritten: Vec<u8>,
    written: usize,
    /// Its file is on the back end, and nobody else will delete it.
    owns_a_file: bool,
}

impl<'a> RunWriter<'a> {
    /// `segments` has the id of the segment in each slot.
    pub fn new(pager: &'a Pager, id: u64, segments: Vec<u64>) -> Result<Self> {
        pager.call(Name::Checkpoint(id), |backend, name| backend.create(name))?;
        Ok(Self::with_file(pager, None, id, segments))
    }

    /// A private run lies in a temporary file, and only this process knows of it.
    pub fn private(pager: &'a Pager) -> Result<Self> {
        let file = Scratch::unlimited().medium.create().map_err(temporary_failure)?;
        Ok(Self::with_file(pager, Some(file), 0, Vec::new()))
    }

    fn with_file(
        pager: &'a Pager,
        temporary: Option<Box<dyn ScratchFile>>,
        id: u64,
        segments: Vec<u64>,
    ) -> Self {
        let (pieces, frame, unwritten) = Default::default();
        Self {
            pager,
            owns_a_file: temporary.is_none(),
            temporary,
            listing: RunListing { id, entries: 0, slots: segments.len() },
            footer: Footer { segments, first_hashes: Vec::new() },
            pieces,
            frame,
            unwritten,
            written: 0,
        }
    }

    /// Hashes must rise.
    pub fn extend(&mut self, entries: impl IntoIterator<Item = Entry>) -> Result<()> {
        for entry in entries {
            debug_assert!(self.frame.last().is_none_or(|last| last.0 < entry.0));
            self.frame.push(entry);
            if self.frame.len() == RunListing::FRAME_ENTRIES {
                self.end_frame();
                if self.unwritten.len() >= self.pager.portions.transfer_bytes() / 2 {
                    self.flush()?;
                }
            }
        }
        Ok(())
    }

    fn end_frame(&mut self) {
        let Some(first) = self.frame.first() else { return };
        self.footer.first_hashes.push(first.0);
        let (id, offset) = (self.listing.id, self.written + self.unwritten.len());
        let bytes = encode_frame(&self.pager.geometry, id, offset, &self.frame);
        self.pieces.add_frame(&self.pager.geometry, (id, offset), &self.frame, &bytes);
        self.unwritten.extend(bytes);
        self.listing.entries += self.frame.len() as u64;
        self.frame.clear();
    }

    fn flush(&mut self) -> Result<()> {
        let (offset, bytes) = (self.written as u64, std::mem::take(&mut self.unwritten));
        self.written += bytes.len();
        match &mut self.temporary {
            Some(file) => file.append(&bytes).map_err(temporary_failure),
            None => self.pager.append(Name::Checkpoint(self.listing.id), offset, bytes.into()),
        }
    }

    /// Makes the run durable, unless it is private.
    pub fn finish(mut self) -> Result<Arc<RunFile>> {
        self.end_frame();
        self.unwritten.extend(self.footer.encode(&self.pager.geometry, &self.listing));
        self.unwritten
            .extend(std::mem::take(&mut self.pieces).encode(&self.pager.geometry, &self.listing));
        self.flush()?;
        let (name, len) = (Name::Checkpoint(self.listing.id), self.written as u64);
        match &mut self.temporary {
            Some(file) => file.seal().map_err(temporary_failure)?,
            None => self.pager.call(name, |backend, name| backend.seal(name, len))?,
        }
        self.owns_a_file = false;
        Ok(Arc::new(RunFile::new(
            self.listing,
            std::mem::take(&mut self.footer),
            self.temporary.take(),
        )))
    }
}

impl Drop for RunWriter<'_> {
    fn drop(&mut self) {
        if self.owns_a_file {
            // If this fails too, the next writer to open the store finds an orphan.
            let _ = self.pager.backend.delete(Name::Checkpoint(self.listing.id));
        }
    }
}
