//! Cleaning: copy what is live out of some segments, and retire them.

use std::sync::atomic::Ordering;

use super::victims::{Candidate, candidates, horizon};
use super::{Copier, OVERDUE, checkpoint};
use crate::error::{Error, Result};
use crate::storage::format::location::Location;
use crate::storage::format::packer::Looseness;
use crate::storage::format::page::{Block, Fault};
use crate::storage::format::record::Record;
use crate::storage::pager::Scanner;
use crate::storage::read::Resolver;
use crate::storage::shared::Shared;

/// A record that cleaning keeps: its header, its hash, its commit and where it is.
type Survivor = (Record, u64, u64, Location);

pub(super) fn evacuate(copier: &mut Copier, ids: &[u64]) -> Result<()> {
    let shared = copier.shared.clone();
    if copier.open_segment().is_some_and(|id| ids.contains(&id)) {
        copier.end_segment()?;
    }
    let mut exclusive = copier.log.exclusive();
    if exclusive.open_segments().any(|id| ids.contains(&id)) {
        shared.health.writable()?;
        exclusive.end_log()?;
    }
    // A replay could not count what the victims' commits did to the tables.
    let (sized_at, sizes) = (shared.versions.applied(), shared.totals.table_sizes());
    drop(exclusive);
    copier.begin()?;
    let (victims, others): (Vec<_>, Vec<_>) =
        candidates(copier).into_iter().partition(|it| ids.contains(&it.listing.id));
    let _loan = shared
        .pager
        .lend(shared.pager.portions.transfer_bytes() + 2 * shared.settings.memory.chunk_bytes);
    let mut evacuation = Evacuation {
        ordered: shared
            .registry
            .all()
            .iter()
            .filter(|it| it.index.get().is_some())
            .map(|it| it.number)
            .collect(),
        shared: &shared,
        horizon: horizon(others.iter()),
        keeps_pages: can_afford_short_pages(&shared, others.iter().chain(&victims)),
        copier,
        waiting: Vec::new(),
        waiting_bytes: Vec::new(),
    };
    drop(others);
    let copied = victims.iter().try_for_each(|victim| {
        let outcome = evacuation.copy_out(victim);
        let is_damage = matches!(outcome, Err(Error::Damaged { .. } | Error::Unsupported(_)));
        if is_damage && !shared.table.view().compact.runs.is_damaged() {
            victim.segment.damaged.store(true, Ordering::Relaxed);
        }
        outcome
    });
    copier.end_page();
    copied?;
    copier.persist(|manifest| {
        manifest.segments.retain(|id, _| !ids.contains(id));
        manifest.tables.note_sizes(sized_at, &sizes);
    })?;
    tracing::debug!(segments = ids.len(), "cleaned");
    for victim in victims {
        debug_assert_eq!(victim.segment.occupancy.live().records, 0);
        shared.totals.reclaimed(victim.listing.tally.total());
        shared.table.retire(victim.segment);
    }
    copier.catalog.collect_garbage();
    Ok(())
}

/// What is left of a clustered page stays on one page, until the short pages that this leaves
/// would take the store past its bound on space. A limit on a page's records waives the bound.
fn can_afford_short_pages<'a>(shared: &Shared, all: impl Iterator<Item = &'a Candidate>) -> bool {
    let unfilled: u64 =
        all.map(|it| (it.listing.bytes as u64).saturating_sub(it.listing.tally.total())).sum();
    let allowed = shared.totals.live().bytes / 4 + shared.segment_bytes(0) as u64 / 2;
    shared.geometry.limits_records() || unfilled <= allowed
}

struct Evacuation<'a> {
    shared: &'a Shared,
    copier: &'a mut Copier,
    /// Tombstones up to this commit are dropped.
    horizon: u64,
    keeps_pages: bool,
    /// The numbers of the ordered tables.
    ordered: foldhash::HashSet<u32>,
    /// Records from unclustered pages wait here, so that those of one size can share pages.
    waiting: Vec<Survivor>,
    waiting_bytes: Vec<u8>,
}

impl Evacuation<'_> {
    fn copy_out(&mut self, victim: &Candidate) -> Result<()> {
        let (pager, tally) = (&self.shared.pager, victim.listing.tally);
        let has_needed_tombstones = tally.tombstones > 0 && tally.newest_seq > self.horizon;
        let is_empty = || victim.segment.occupancy.live().records == 0;
        if is_empty() && !has_needed_tombstones {
            return Ok(());
        }
        let mut scanner = Scanner::new(pager, victim.listing.id, 0, Some(victim.listing.bytes));
        let mut damage = None;
        while let Some((offset, block)) = scanner.next()? {
            self.keep_top_layer_small()?;
            match block {
                Ok(block) => self.copy_block(block, self.survivors(victim, offset, block)?)?,
                Err(fault) if has_needed_tombstones || fault == Fault::UnknownFlags => {
                    return Err(pager.fault(victim.segment.name(), offset, fault));
                }
                Err(fault) => {
                    damage =
                        damage.or_else(|| Some(pager.fault(victim.segment.name(), offset, fault)))
                }
            }
        }
        self.copy_waiting()?;
        // A commit that has replaced a record may not yet have taken it off the count.
        self.copier.log.wait_for_commit();
        let file = || pager.backend.describe(victim.segment.name());
        let lacking = || Error::damaged(file(), "it lacks records that the page table has");
        // A bad page that held only dead records is no loss.
        if is_empty() { Ok(()) } else { Err(damage.unwrap_or_else(lacking)) }
    }

    /// Each copy takes an entry in the page table's top layer, and one segment may have more records than the
    /// memory budget has room for there. On a full disk a checkpoint may not fit until cleaning is done.
    fn keep_top_layer_small(&mut self) -> Result<()> {
        let shared = self.shared;
        let is_overfull = shared.borrows_from_cache()
            && shared.table.view().recent.new_entries() > OVERDUE * shared.recent_limit();
        if is_overfull && !shared.space.is_short() {
            // A switch is valid only in the top layer that its record was looked up in.
            self.copy_waiting()?;
            checkpoint::write_overdue(self.copier)?;
        }
        Ok(())
    }

    fn copy_block(&mut self, block: Block<'_>, survivors: Vec<Survivor>) -> Result<()> {
        let geometry = &self.shared.geometry;
        let bytes: usize = survivors.iter().map(|survivor| survivor.3.bytes() as usize).sum();
        self.shared.totals.cleaned.fetch_add(bytes as u64, Ordering::Relaxed);
        if !block.is_clustered() && (block.is_loose() || block.0.len() == geometry.page_bytes) {
            for (record, hash, seq, location) in survivors {
                let start = self.waiting_bytes.len();
                self.waiting_bytes.extend_from_slice(&block.0[record.start..record.end]);
                self.waiting.push((record.moved_to(start), hash, seq, location));
            }
            let is_full = self.waiting_bytes.len() >= self.shared.settings.memory.chunk_bytes;
            return if is_full { self.copy_waiting() } else { Ok(()) };
        }
        if self.keeps_pages
            && bytes > 0
            && !block.is_loose()
            && !self.copier.open_page().fits(geometry, bytes, survivors.len())
        {
            self.copier.end_group();
        }
        for (record, hash, seq, location) in survivors {
            self.copier.copy(&record.change(block.0, hash), seq, location, block.is_clustered())?;
        }
        self.copier.switch();
        Ok(())
    }

    /// An ordered table's records go in the order of their keys. Other small ones keep their order, which may
    /// be how they are read, and so do those that will lie loose.
    fn copy_waiting(&mut self) -> Result<()> {
        let (geometry, bytes, ordered) = (self.shared.geometry, &self.waiting_bytes, &self.ordered);
        let may_be_loose = self.shared.looseness(false) != Looseness::Never;
        let size_class = |len: usize| match len {
            _ if geometry.is_small(len) => 0,
            _ if may_be_loose && geometry.is_wide(len) => usize::MAX,
            _ => len,
        };
        self.waiting.sort_by_key(|(record, ..)| {
            let key = Some(record.key(bytes)).filter(|key| ordered.contains(&key.table));
            (key.map(|key| (key.table, key.bytes)), size_class(record.len()))
        });
        for (record, hash, seq, location) in self.waiting.drain(..) {
            self.copier.copy(&record.change(&self.waiting_bytes, hash), seq, location, false)?;
        }
        self.waiting_bytes.clear();
        self.copier.switch();
        Ok(())
    }

    /// A block's current records, and its tombstones that may still hide an older copy.
    fn survivors(
        &self,
        victim: &Candidate,
        offset: usize,
        block: Block<'_>,
    ) -> Result<Vec<Survivor>> {
        let (shared, view) = (self.shared, self.shared.table.view());
        let committed =
            block.records().filter(|record| record.seq <= victim.listing.tally.newest_seq);
        let hashed: Vec<(Record, u64)> =
            committed.map(|record| (record, shared.hash(record.key(block.0)))).collect();

        let mut survivors = Vec::with_capacity(hashed.len());
        let found = view.get_all(&hashed.iter().map(|it| it.1).collect::<Vec<_>>())?;
        for ((record, hash), current) in hashed.into_iter().zip(found) {
            let location = victim.segment.locate(&shared.geometry, offset, block, &record);
            let seq = victim.segment.seq_of(&record);
            // A key that is live again needs no tombstone, and one from the same batch would
            // outrank it as the later copy.
            let survives = if record.is_tombstone() {
                seq > self.horizon
                    && (current == Location::NONE
                        || Resolver(shared).current(hash, record.key(block.0), None)?.is_none())
            } else {
                match current {
                    Location::SHARED => {
                        shared.table.locate(hash)?.iter().any(|it| it.0 == location)
                    }
                    current => current == location,
                }
            };
            if survives {
                survivors.push((record, hash, seq, location));
            }
        }
        Ok(survivors)
    }
}
