//! One run of the stored page table: writing it, opening it and reading its frames.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, Result};
use crate::storage::backend::Name;
use crate::storage::format::location::Entry;
use crate::storage::format::run::{Footer, RunListing, encode_frame};
use crate::storage::pager::Pager;

/// How much of a run goes to the back end at once.
const WRITE_BYTES: usize = 512 << 10;
/// How many frames are verified at once: 2 MiB.
const VERIFY_FRAMES: usize = 64;

/// Whoever holds one keeps its file from being deleted.
pub(crate) struct RunFile {
    pub listing: RunListing,
    pub footer: Footer,
    is_damaged: AtomicBool,
}

impl RunFile {
    pub fn open(pager: &Pager, listing: RunListing) -> Result<Self> {
        let (name, range) = (Name::Checkpoint(listing.id), listing.footer_bytes());
        let wrong = || Error::damaged(pager.backend.describe(name), "its footer is wrong");
        let mut scratch = Vec::new();
        // A false listing must not cost memory, so the end of a large footer is looked for first.
        if range.len() > WRITE_BYTES
            && pager.read_range(name, range.end - 1, 1, &mut scratch)?.is_empty()
        {
            return Err(wrong());
        }
        let bytes = pager.read_range(name, range.start, range.len(), &mut scratch)?;
        let footer = Footer::decode(&pager.geometry, &listing, bytes).ok_or_else(wrong)?;
        Ok(Self { listing, footer, is_damaged: false.into() })
    }

    pub fn name(&self) -> Name {
        Name::Checkpoint(self.listing.id)
    }

    /// Whether a read has found it wrong or missing. The table must then be rebuilt.
    pub fn is_damaged(&self) -> bool {
        self.is_damaged.load(Ordering::Relaxed)
    }

    pub fn damaged_at(&self, pager: &Pager, offset: usize) -> Error {
        self.is_damaged.store(true, Ordering::Relaxed);
        let cause = format!("the frame at byte {offset} is wrong");
        Error::damaged(pager.backend.describe(self.name()), cause)
    }

    /// Reads every frame.
    pub fn verify(&self, pager: &Pager) -> Result<()> {
        let frames = self.footer.first_hashes.len();
        (0..frames).step_by(VERIFY_FRAMES).try_for_each(|first| {
            Self::read_frames(pager, &[(self, first..frames.min(first + VERIFY_FRAMES))]).map(drop)
        })
    }

    /// The entries of some frames of some runs, all fetched together.
    pub fn read_frames(pager: &Pager, wanted: &[(&Self, Range<usize>)]) -> Result<Vec<Vec<Entry>>> {
        let ranges: Vec<(Name, Range<usize>)> = wanted
            .iter()
            .map(|(run, frames)| (run.name(), run.listing.frame_bytes(frames)))
            .collect();
        let mut scratch = Vec::new();
        let arrived = pager.read_ranges(&ranges, &mut scratch);
        let decode = |(((run, _), (_, range)), bytes): ((&(&Self, _), &(_, Range<usize>)), _)| {
            let bytes: &[u8] = match bytes {
                Err(missing @ Error::Damaged { .. }) => {
                    run.is_damaged.store(true, Ordering::Relaxed);
                    return Err(missing);
                }
                bytes => bytes?,
            };
            if bytes.len() < range.len() {
                return Err(run.damaged_at(pager, range.start));
            }
            let mut entries = Vec::with_capacity(bytes.len() / size_of::<Entry>());
            (run.listing.decode_frames(&pager.geometry, range.start, bytes, &mut entries))
                .map_err(|offset| run.damaged_at(pager, offset))?;
            Ok(entries)
        };
        wanted.iter().zip(&ranges).zip(arrived).map(decode).collect()
    }
}

/// Dropping it before `finish` deletes the file.
pub(crate) struct RunWriter<'a> {
    pager: &'a Pager,
    listing: RunListing,
    footer: Footer,
    frame: Vec<Entry>,
    unwritten: Vec<u8>,
    written: usize,
    is_finished: bool,
}

impl<'a> RunWriter<'a> {
    /// `segments` has the id of the segment in each slot.
    pub fn new(pager: &'a Pager, id: u64, segments: Vec<u64>) -> Result<Self> {
        pager.call(Name::Checkpoint(id), |backend, name| backend.create(name))?;
        Ok(Self {
            pager,
            listing: RunListing { id, entries: 0, slots: segments.len() },
            footer: Footer { segments, first_hashes: Vec::new() },
            frame: Vec::new(),
            unwritten: Vec::new(),
            written: 0,
            is_finished: false,
        })
    }

    /// Hashes must rise.
    pub fn extend(&mut self, entries: impl IntoIterator<Item = Entry>) -> Result<()> {
        for entry in entries {
            debug_assert!(self.frame.last().is_none_or(|last| last.0 < entry.0));
            self.frame.push(entry);
            if self.frame.len() == RunListing::FRAME_ENTRIES {
                self.end_frame();
                if self.unwritten.len() >= WRITE_BYTES {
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
        self.unwritten.extend(encode_frame(&self.pager.geometry, id, offset, &self.frame));
        self.listing.entries += self.frame.len() as u64;
        self.frame.clear();
    }

    fn flush(&mut self) -> Result<()> {
        let (offset, bytes) = (self.written as u64, std::mem::take(&mut self.unwritten));
        self.written += bytes.len();
        self.pager.append(Name::Checkpoint(self.listing.id), offset, bytes.into())
    }

    /// Makes the run durable.
    pub fn finish(mut self) -> Result<Arc<RunFile>> {
        self.end_frame();
        self.unwritten.extend(self.footer.encode(&self.pager.geometry, &self.listing));
        self.flush()?;
        let (name, len) = (Name::Checkpoint(self.listing.id), self.written as u64);
        self.pager.call(name, |backend, name| backend.seal(name, len))?;
        self.is_finished = true;
        let footer = std::mem::take(&mut self.footer);
        Ok(Arc::new(RunFile { listing: self.listing, footer, is_damaged: false.into() }))
    }
}

impl Drop for RunWriter<'_> {
    fn drop(&mut self) {
        if !self.is_finished {
            // If this fails too, the next writer to open the store finds an orphan.
            let _ = self.pager.backend.delete(Name::Checkpoint(self.listing.id));
        }
    }
}
