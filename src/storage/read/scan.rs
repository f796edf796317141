//! Iteration: every record of one commit, in stored order. No shard of the page table is loaded.

use std::sync::Arc;

use super::stored_order::StoredOrder;
use crate::error::{Error, Result};
use crate::storage::format::location::Location;
use crate::storage::index::Directory;
use crate::storage::pager::{Loan, Pager, PinnedRecord};
use crate::storage::shared::Shared;

/// What a wave holds for each record besides its bytes.
const OVERHEAD_BYTES: usize = 192;

/// It pins the segments and the runs, so it never expires.
pub(crate) struct Scan {
    pager: Arc<Pager>,
    directory: Directory,
    stored: StoredOrder,
    locations: std::vec::IntoIter<Location>,
    /// The records that changed since the runs were written. They come last.
    recent: Vec<Location>,
    ready: std::vec::IntoIter<Result<PinnedRecord>>,
    left: usize,
    _loan: Loan,
}

impl Scan {
    /// The caller keeps commits, moves and checkpoints out meanwhile. `start` must follow.
    pub fn new(shared: &Shared) -> Result<Self> {
        if shared.versions.changed_since(shared.versions.applied()) {
            return Err(Error::Failed("a commit failed halfway".into()));
        }
        let (view, left) = (shared.table.view(), shared.totals.live().records as usize);
        debug_assert!(view.frozen.is_none());
        let runs = view.compact.runs.clone();
        let mut recent: Vec<Location> =
            view.recent.shared_entries().iter().map(|it| it.1).collect();
        let mut hidden = Vec::new();
        view.recent.visit(|hash, location, is_stored| {
            recent.extend(location.is_record().then_some(location));
            hidden.extend((is_stored && !runs.list().is_empty()).then_some(hash));
        });
        let wave_bytes =
            (2 * shared.pager.portions.transfer_bytes()).min(shared.totals.live().bytes as usize);
        let listed_bytes = size_of_val(&recent[..]) + size_of_val(&hidden[..]);
        let stored = StoredOrder::new(runs, hidden, left, &shared.pager.portions);
        Ok(Self {
            _loan: shared.pager.lend(2 * wave_bytes + listed_bytes + stored.memory_bytes()),
            pager: shared.pager.clone(),
            directory: view.directory.clone(),
            stored,
            locations: Vec::new().into_iter(),
            recent,
            ready: Vec::new().into_iter(),
            left,
        })
    }

    /// The part of beginning that needs no lock. It meets any damage in the runs.
    pub fn start(mut self) -> Result<Self> {
        self.recent.sort_unstable();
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
        while bytes < 2 * self.pager.portions.transfer_bytes()
            && let Some(location) = self.locations.next()
        {
            let page = location.page(self.pager.geometry.shift());
            if last_page.replace(page) != Some(page) {
                bytes += (location.bytes() as usize).max(self.pager.geometry.page_bytes);
            }
            bytes += OVERHEAD_BYTES;
            wanted.push((self.directory.segment_of(location)?, location));
        }
        Ok(self.pager.records(&wanted))
    }

    /// The next record of any table.
    pub fn next_record(&mut self) -> Option<Result<PinnedRecord>> {
        if self.ready.len() == 0 {
            self.ready = Vec::new().into_iter();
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
