//! Iteration: every record of one commit, in stored order.
//!
//! The runs are in hash order. So each pass over them picks out the locations that come next in
//! stored order, as many as a window holds. No shard of the page table is loaded.

use std::sync::Arc;

use crate::error::{Error, Result};

use crate::storage::format::location::Location;
use crate::storage::index::{Directory, Runs};
use crate::storage::pager::{Pager, PinnedRecord};
use crate::storage::shared::Shared;

const WAVE_BYTES: u64 = 1 << 20;
/// The fewest locations in a window: 8 MiB.
const MIN_WINDOW: usize = if cfg!(test) { 16 } else { 1 << 20 };
/// A larger store takes this many passes, and half a byte of memory a record.
const MAX_PASSES: usize = 16;

/// The records that only the runs know of.
struct Stored {
    runs: Runs,
    /// The hashes that had changed since the runs were written, in order.
    hidden: Vec<u64>,
    window: usize,
    /// Every location before this one has been handed out.
    next: Option<Location>,
}

impl Stored {
    fn next_window(&mut self) -> Result<Vec<Location>> {
        let Some(first) = self.next.take() else { return Ok(Vec::new()) };
        let (mut found, mut end) = (Vec::new(), None);
        let mut hidden = self.hidden.iter().peekable();
        for slice in self.runs.slices(0) {
            for (hash, location) in self.runs.records(&[slice])?.into_iter().flatten() {
                while hidden.next_if(|&&changed| changed < hash).is_some() {}
                if location >= first
                    && end.is_none_or(|end| location < end)
                    && hidden.peek() != Some(&&hash)
                {
                    found.push(location);
                }
            }
            if found.len() > self.window + self.window / 4 {
                end = Some(*found.select_nth_unstable(self.window).1).filter(|&end| end > first);
                found.truncate(self.window);
            }
        }
        self.next = end;
        found.sort_unstable();
        Ok(found)
    }
}

/// It pins the segments and the runs, so it never expires.
pub(crate) struct Scan {
    pager: Arc<Pager>,
    directory: Directory,
    stored: Stored,
    locations: std::vec::IntoIter<Location>,
    /// The records that changed since the runs were written. They come last.
    recent: Vec<Location>,
    ready: std::vec::IntoIter<Result<PinnedRecord>>,
    left: usize,
}

impl Scan {
    /// The caller keeps commits, moves and checkpoints out meanwhile. `start` must follow.
    pub fn new(shared: &Shared) -> Result<Self> {
        if shared.versions.changed_since(shared.versions.applied()) {
            return Err(Error::Failed("a commit failed halfway".into()));
        }
        let view = shared.table.view();
        debug_assert!(view.frozen.is_none());
        let runs = view.compact.runs.clone();
        let mut recent: Vec<Location> =
            view.recent.shared_entries().iter().map(|it| it.1).collect();
        let mut hidden = Vec::new();
        view.recent.visit(|hash, location, is_stored| {
            recent.extend(location.is_record().then_some(location));
            hidden.extend((is_stored && !runs.list().is_empty()).then_some(hash));
        });
        let left = shared.totals.live().records as usize;
        let window = MIN_WINDOW.max(left / MAX_PASSES);
        Ok(Self {
            pager: shared.pager.clone(),
            directory: view.directory.clone(),
            stored: Stored { runs, hidden, window, next: Some(Location::NONE) },
            locations: Vec::new().into_iter(),
            recent,
            ready: Vec::new().into_iter(),
            left,
        })
    }

    /// The part of beginning that needs no lock. It meets any damage in the runs.
    pub fn start(mut self) -> Result<Self> {
        self.recent.sort_unstable();
        self.stored.hidden.sort_unstable();
        self.locations = self.stored.next_window()?.into_iter();
        Ok(self)
    }

    fn next_wave(&mut self) -> Result<Vec<Result<PinnedRecord>>> {
        if self.locations.len() == 0 {
            // The last window goes before the next one comes.
            self.locations = Vec::new().into_iter();
            self.locations = self.stored.next_window()?.into_iter();
        }
        if self.locations.len() == 0 {
            self.locations = std::mem::take(&mut self.recent).into_iter();
        }
        let (mut wanted, mut bytes, mut last_page) = (Vec::new(), 0, None);
        while bytes < WAVE_BYTES
            && let Some(location) = self.locations.next()
        {
            let page = location.page(self.pager.geometry.shift());
            if last_page.replace(page) != Some(page) {
                bytes += location.bytes().max(self.pager.geometry.page_bytes as u64);
            }
            wanted.push((self.directory.segment_of(location)?, location));
        }
        Ok(self.pager.records(&wanted))
    }

    /// The next record of any table.
    pub fn next_record(&mut self) -> Option<Result<PinnedRecord>> {
        if self.ready.len() == 0 {
            self.ready = self.next_wave().unwrap_or_else(|error| vec![Err(error)]).into_iter();
        }
        self.left = self.left.saturating_sub(1);
        self.ready.next()
    }

    /// How many records it has yet to meet.
    pub fn left(&self) -> usize {
        self.left
    }
}
