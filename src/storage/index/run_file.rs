//! One run of the page table: opening it, and reading parts of it.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use super::filter::Filter;
use crate::error::{Error, Result};
use crate::sort::ScratchFile;
use crate::storage::backend::{Medium, Name};
use crate::storage::format::location::Entry;
use crate::storage::format::pieces::Pieces;
use crate::storage::format::run::{Footer, RunListing, entries};
use crate::storage::pager::{Loan, Pager};

/// A footer larger than this is looked for before memory is taken for it.
const LARGE_FOOTER_BYTES: usize = 512 << 10;
/// A run's list of pieces takes at most one part in this many of the page table's memory.
const PIECES_SHARE: usize = 4;

pub(super) fn temporary_failure(cause: io::Error) -> Error {
    Error::io("a part of the page table that its memory cannot hold", cause)
}

/// What one read takes from a run.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Part {
    Frames(Range<usize>),
    /// Adjacent pieces of one frame.
    Pieces(Range<usize>),
}

impl Part {
    /// Takes in a part that does not start before it, if one read can bring both.
    pub fn join(&mut self, next: &Self) -> bool {
        match (self, next) {
            (Self::Pieces(own), Self::Pieces(next))
                if Pieces::frame_of(own.start) != Pieces::frame_of(next.start) =>
            {
                false
            }
            (Self::Frames(own), Self::Frames(next)) | (Self::Pieces(own), Self::Pieces(next))
                if (own.start..=own.end).contains(&next.start) =>
            {
                own.end = own.end.max(next.end);
                true
            }
            _ => false,
        }
    }
}

/// Whoever holds one keeps its file from being deleted.
pub(crate) struct RunFile {
    pub listing: RunListing,
    pub footer: Footer,
    /// The file of a private run, which no manifest may name.
    temporary: Option<Box<dyn ScratchFile>>,
    is_damaged: AtomicBool,
    /// What look-ups have read for want of the list of pieces.
    bytes_looked_up: AtomicUsize,
    pieces: OnceLock<Option<(Pieces, Loan)>>,
    filter: OnceLock<(Filter, Loan)>,
}

impl RunFile {
    pub(super) fn new(
        listing: RunListing,
        footer: Footer,
        temporary: Option<Box<dyn ScratchFile>>,
    ) -> Self {
        let (is_damaged, bytes_looked_up, pieces, filter) = Default::default();
        Self { listing, footer, temporary, is_damaged, bytes_looked_up, pieces, filter }
    }

    pub fn open(pager: &Pager, listing: RunListing) -> Result<Self> {
        let (name, range) = (Name::Checkpoint(listing.id), listing.footer_bytes());
        let wrong = || Error::damaged(pager.backend.describe(name), "its footer is wrong");
        let mut scratch = Vec::new();
        // A false listing must not cost memory.
        if range.len() > LARGE_FOOTER_BYTES
            && pager.read_range(name, range.end - 1, 1, &mut scratch)?.is_empty()
        {
            return Err(wrong());
        }
        let bytes = pager.read_range(name, range.start, range.len(), &mut scratch)?;
        let footer = Footer::decode(&pager.geometry, &listing, bytes).ok_or_else(wrong)?;
        Ok(Self::new(listing, footer, None))
    }

    pub fn name(&self) -> Name {
        Name::Checkpoint(self.listing.id)
    }

    pub fn is_private(&self) -> bool {
        self.temporary.is_some()
    }

    /// Whether a read has found it wrong or missing. The table must then be rebuilt.
    pub fn is_damaged(&self) -> bool {
        self.is_damaged.load(Ordering::Relaxed)
    }

    pub fn damaged_at(&self, pager: &Pager, offset: usize) -> Error {
        self.is_damaged.store(true, Ordering::Relaxed);
        Error::damaged(
            pager.backend.describe(self.name()),
            format!("the frame at byte {offset} is wrong"),
        )
    }

    /// Hands `visit` every entry, in order, some at a time.
    pub fn visit(
        &self,
        pager: &Pager,
        mut visit: impl FnMut(Vec<Entry>) -> Result<()>,
    ) -> Result<()> {
        let frames = self.footer.first_hashes.len();
        let step =
            pager.portions.transfer_bytes() / size_of::<[Entry; RunListing::FRAME_ENTRIES]>();
        (0..frames).step_by(step).try_for_each(|first| {
            let part = Part::Frames(first..frames.min(first + step));
            Self::read(pager, &[(self, part)])?.into_iter().try_for_each(&mut visit)
        })
    }

    /// Reads all of it.
    pub fn verify(&self, pager: &Pager) -> Result<()> {
        self.visit(pager, |_| Ok(()))?;
        self.read_pieces(pager).map(drop)
    }

    /// The length of its file.
    pub fn stored_bytes(&self, pager: &Pager) -> Result<usize> {
        let pieces = self.read_pieces(pager)?.map(|_| self.listing.pieces_bytes());
        Ok(pieces.unwrap_or_else(|| self.listing.footer_bytes()).end)
    }

    /// `None` if the run was written without the list.
    fn read_pieces(&self, pager: &Pager) -> Result<Option<Pieces>> {
        let (place, mut scratch) = (self.listing.pieces_bytes(), Vec::new());
        let bytes = match &self.temporary {
            _ if place.is_empty() => &[],
            Some(file) => read_temporary(&**file, &place, &mut scratch)?,
            None => pager.read_range(self.name(), place.start, place.len(), &mut scratch)?,
        };
        let decode = || {
            Pieces::decode(&pager.geometry, &self.listing, bytes)
                .ok_or_else(|| self.damaged_at(pager, place.start))
        };
        (!bytes.is_empty()).then(decode).transpose()
    }

    /// The list of pieces, once look-ups have read as much as loading it does. In a bucket a whole frame
    /// costs no more than a piece.
    fn pieces(&self, pager: &Arc<Pager>) -> Result<Option<&Pieces>> {
        let bytes = self.listing.pieces_bytes().len();
        if self.pieces.get().is_none()
            && (pager.medium == Medium::Files || self.is_private())
            && bytes <= pager.portions.table_bytes / PIECES_SHARE
            && self
                .bytes_looked_up
                .fetch_add(size_of::<[Entry; RunListing::FRAME_ENTRIES]>(), Ordering::Relaxed)
                >= bytes
        {
            let loan = pager.lend(2 * bytes);
            let pieces = self.read_pieces(pager)?;
            loan.set(bytes);
            self.pieces.get_or_init(|| pieces.map(|pieces| (pieces, loan)));
        }
        Ok(self.pieces.get().and_then(|loaded| Some(&loaded.as_ref()?.0)))
    }

    /// Reads all of the run to make its filter, unless it has one.
    pub(super) fn make_filter(&self, pager: &Arc<Pager>) -> Result<()> {
        if self.filter.get().is_none() {
            let loan = pager.lend(Filter::bytes_for(self.listing.entries));
            let mut filter = Filter::new(self.listing.entries);
            self.visit(pager, |entries| {
                entries.iter().for_each(|entry| filter.add(entry.0));
                Ok(())
            })?;
            self.filter.get_or_init(|| (filter, loan));
        }
        Ok(())
    }

    pub(super) fn has_filter(&self) -> bool {
        self.filter.get().is_some()
    }

    /// Its footer, and its filter and list of pieces if they are loaded.
    pub(super) fn memory_bytes(&self) -> usize {
        let pieces =
            self.pieces.get().and_then(Option::as_ref).map(|_| self.listing.pieces_bytes().len());
        let filter = self.filter.get().map(|_| Filter::bytes_for(self.listing.entries));
        self.listing.footer_bytes().len() + pieces.unwrap_or(0) + filter.unwrap_or(0)
    }

    /// The least that has to be read to look a hash up. `None` if the run surely lacks it.
    pub(super) fn part_with(&self, pager: &Arc<Pager>, hash: u64) -> Result<Option<Part>> {
        let frames = self.footer.frames_of(hash, hash);
        if frames.is_empty() || self.filter.get().is_some_and(|(filter, _)| !filter.may_have(hash))
        {
            return Ok(None);
        }
        Ok(Some(match self.pieces(pager)? {
            Some(pieces) => {
                Part::Pieces(pieces.of(frames.start, self.footer.first_hashes[frames.start], hash))
            }
            None => Part::Frames(frames),
        }))
    }

    /// Where a part is in the file.
    pub(super) fn bytes_of(&self, part: &Part) -> Range<usize> {
        match part {
            Part::Frames(frames) => self.listing.frame_bytes(frames),
            Part::Pieces(pieces) => self.listing.piece_bytes(pieces),
        }
    }

    /// The entries of some parts of some runs, all fetched together.
    pub(super) fn read(pager: &Pager, wanted: &[(&Self, Part)]) -> Result<Vec<Vec<Entry>>> {
        let stored = wanted.iter().filter(|(run, _)| !run.is_private());
        let ranges: Vec<_> = stored.map(|(run, part)| (run.name(), run.bytes_of(part))).collect();
        let (mut scratch, mut private_scratch) = (Vec::new(), Vec::new());
        let mut arrived = pager.read_ranges(&ranges, &mut scratch).into_iter();
        let decode = |(run, part): &(&Self, Part)| {
            let bytes = match &run.temporary {
                Some(file) => read_temporary(&**file, &run.bytes_of(part), &mut private_scratch),
                None => arrived.next().unwrap_or(Ok(&[])),
            };
            if matches!(bytes, Err(Error::Damaged { .. })) {
                run.is_damaged.store(true, Ordering::Relaxed);
            }
            run.decode(pager, part, bytes?).map_err(|offset| run.damaged_at(pager, offset))
        };
        wanted.iter().map(decode).collect()
    }

    /// A fault is the offset at which it lies.
    fn decode(&self, pager: &Pager, part: &Part, bytes: &[u8]) -> Result<Vec<Entry>, usize> {
        let (place, mut found) =
            (self.bytes_of(part), Vec::with_capacity(bytes.len() / size_of::<Entry>()));
        match (part, self.pieces.get()) {
            (Part::Frames(_), _) if bytes.len() == place.len() => {
                self.listing.decode_frames(&pager.geometry, place.start, bytes, &mut found)?
            }
            (Part::Pieces(pieces), Some(Some((listed, _))))
                if listed.are_intact(&pager.geometry, &self.listing, pieces, bytes) =>
            {
                found.extend(entries(bytes))
            }
            _ => return Err(place.start),
        }
        Ok(found)
    }
}

fn read_temporary<'a>(
    file: &dyn ScratchFile,
    place: &Range<usize>,
    scratch: &'a mut Vec<u8>,
) -> Result<&'a [u8]> {
    scratch.resize(place.len(), 0);
    file.read_at(place.start as u64, scratch).map_err(temporary_failure)?;
    Ok(scratch)
}
