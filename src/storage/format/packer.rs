//! Decides where blocks end, and whether a record goes on a page or lies loose.
//!
//! Planning and writing use the same rule, so a batch's size is known before any of it is written.

use super::loose;
use super::page::{ENTRY_BYTES, Geometry};

/// The mix of records is judged by about this many pages of them. Each change between pages and loose blocks
/// leaves part of a page empty, so it must not follow every record.
const MIX_PAGES: usize = 8;
/// Records begin to lie loose when more than one byte in the first number is a wide record's, and go back to
/// pages below one in the second. Small records are better off on pages, which bring their neighbours too.
const LOOSE_SHARES: [usize; 2] = [2, 4];

/// The bytes of the latest records, and the wide ones' part of them.
#[derive(Clone, Copy, Default)]
struct Mix {
    all: usize,
    wide: usize,
    is_mostly_wide: bool,
}

impl Mix {
    #[inline]
    fn add(&mut self, geometry: &Geometry, len: usize) {
        self.all += len;
        self.wide += if geometry.is_wide(len) { len } else { 0 };
        self.is_mostly_wide = self.wide * LOOSE_SHARES[usize::from(self.is_mostly_wide)] > self.all;
        if self.all > MIX_PAGES * geometry.page_bytes {
            (self.all, self.wide) = (self.all / 2, self.wide / 2);
        }
    }
}

/// When records lie loose.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Looseness {
    #[default]
    Never,
    AmongWideRecords,
    Always,
}

/// Where a record goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Spot {
    OpenPage,
    NewPage,
    Loose,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Packer {
    /// The end of the open block, which is also its start while it has no record.
    pub end: usize,
    /// Bytes of records and entries in the open block, if that is a page.
    pub used: usize,
    count: usize,
    pub looseness: Looseness,
    mix: Mix,
}

impl Packer {
    pub fn new(looseness: Looseness) -> Self {
        Self { looseness, ..Self::default() }
    }

    /// Whether a page is open, and has room for these.
    #[inline]
    pub fn fits(&self, geometry: &Geometry, bytes: usize, records: usize) -> bool {
        self.count > 0
            && self.count + records <= geometry.page_records
            && self.used + bytes <= geometry.capacity()
    }

    #[inline]
    pub fn add(&mut self, geometry: &Geometry, len: usize) -> Spot {
        if self.looseness == Looseness::AmongWideRecords {
            self.mix.add(geometry, len);
        }
        let mut spot = Spot::OpenPage;
        if !self.fits(geometry, len + ENTRY_BYTES, 1) {
            let prefers_loose = match self.looseness {
                Looseness::Never => false,
                Looseness::AmongWideRecords => self.mix.is_mostly_wide,
                Looseness::Always => true,
            };
            if prefers_loose && len <= loose::MAX_RECORD_BYTES {
                (self.end, self.used, self.count) = (self.end + len + loose::TRAILER_BYTES, 0, 0);
                return Spot::Loose;
            }
            self.seal(geometry);
            (self.end, spot) = (self.end + geometry.block_bytes(len), Spot::NewPage);
        }
        self.used += len + ENTRY_BYTES;
        self.count += 1;
        spot
    }

    /// Ends the open block at the end of a page.
    #[inline]
    pub fn seal(&mut self, geometry: &Geometry) {
        (self.end, self.used, self.count) = (geometry.page_end(self.end), 0, 0);
    }
}
