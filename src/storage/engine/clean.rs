//! Cleaning: copy what is live out of sparse segments, in its stored order, and retire them.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::copies::Copies;
use super::{Engine, MIN_SEGMENT_BYTES};
use crate::error::{Error, Result};
use crate::storage::appender::Appender;
use crate::storage::backend::Medium;
use crate::storage::location::Location;
use crate::storage::manifest::{Listing, Manifest};
use crate::storage::page::{Block, Fault, Geometry};
use crate::storage::record::Record;
use crate::storage::scanner::Scanner;
use crate::storage::segment::Segment;

/// More small segments than this are merged.
const MAX_SMALL_SEGMENTS: usize = 16;
/// A segment with less than this share to reclaim is not worth copying for its own sake.
const MIN_YIELD: f64 = 0.2;

struct Candidate {
    segment: Arc<Segment>,
    listing: Listing,
    live: u64,
}

impl Candidate {
    fn dead(&self) -> u64 {
        self.listing.tally.puts.saturating_sub(self.live)
    }

    /// The share that cleaning would reclaim.
    fn yield_at(&self, horizon: u64) -> f64 {
        let tally = self.listing.tally;
        let tombstones = if tally.newest_seq <= horizon { tally.tombstones } else { 0 };
        (self.dead() + tally.padding + tombstones) as f64 / tally.total().max(1) as f64
    }
}

/// A tombstone up to this commit hides nothing in these segments: an older copy of its key would
/// be a dead record, in a segment born before it.
fn horizon<'a>(segments: impl Iterator<Item = &'a Candidate>) -> u64 {
    segments.filter(|it| it.dead() > 0).map(|it| it.listing.born_seq).min().unwrap_or(u64::MAX)
}

impl Engine {
    /// Whether dead space exceeds `quarters` of the live data, with a segment's slack at most.
    #[inline]
    pub(super) fn is_sparse(&self, quarters: u64) -> bool {
        let (written, live) =
            (self.totals.written.load(Ordering::Relaxed), self.totals.live.load(Ordering::Relaxed));
        let allowed = (live + self.segment_bytes(0) as u64) / 4 * quarters;
        written > live + allowed && written >= self.clean_after.load(Ordering::Relaxed)
    }

    /// The sizes of which there are too many segments. In a bucket, where every sync ends one, the
    /// merged segments are merged once more; apart, so that each sync does not rewrite them.
    fn crowded_sizes<'a>(
        &self,
        listings: impl Iterator<Item = &'a Listing> + Clone,
    ) -> Option<Range<usize>> {
        let tiny = self.segment_bytes(0).min(MIN_SEGMENT_BYTES) / 4;
        let small =
            if self.pager.medium == Medium::Objects { self.segment_bytes(0) / 4 } else { 0 };
        [0..tiny, tiny..small].into_iter().find(|sizes| {
            listings.clone().filter(|it| !it.open && sizes.contains(&it.bytes)).count()
                > MAX_SMALL_SEGMENTS
        })
    }

    pub(super) fn has_many_small_segments(&self, manifest: &Manifest) -> bool {
        self.crowded_sizes(manifest.segments.values()).is_some()
    }

    fn survey(&self, copies: &Copies) -> Vec<Candidate> {
        let log = self.log.lock();
        let mut listings = self.catalog.lock().manifest.segments.clone();
        let open = [&log.appender, &copies.appender].into_iter().flatten().map(Appender::listing);
        listings
            .extend(copies.sealed.iter().copied().chain(open).map(|listing| (listing.id, listing)));
        let candidate = |segment: &Arc<Segment>| {
            let listing = *listings.get(&segment.id)?;
            Some(Candidate {
                segment: segment.clone(),
                listing,
                live: segment.occupancy.live_bytes(),
            })
        };
        let mut all: Vec<Candidate> = self.table.directory().iter().filter_map(candidate).collect();
        all.sort_by_key(|candidate| candidate.listing.id);
        all
    }

    /// Cleans about one segment's worth, if that is due. Returns whether it did.
    pub(super) fn clean(&self, copies: &mut Copies, quarters: u64) -> Result<bool> {
        let sparse = self.is_sparse(quarters);
        if !sparse && !self.is_fragmented.swap(false, Ordering::Relaxed) {
            return Ok(false);
        }
        let all = self.survey(copies);
        let horizon = horizon(all.iter());
        let mut victims: Vec<&Candidate> =
            all.iter().filter(|it| !it.segment.damaged.load(Ordering::Relaxed)).collect();
        if sparse {
            let best = victims.iter().map(|it| it.yield_at(horizon)).fold(0.0, f64::max);
            if best >= MIN_YIELD {
                victims.retain(|it| it.yield_at(horizon) >= (best * 0.8).max(MIN_YIELD));
                victims.sort_by(|a, b| b.yield_at(horizon).total_cmp(&a.yield_at(horizon)));
            } else {
                // The dead space is tombstones, which the oldest dead records are holding back.
                victims.retain(|it| it.dead() > 0);
                victims.sort_by_key(|it| it.listing.born_seq);
            }
        } else {
            let sizes =
                self.crowded_sizes(victims.iter().map(|it| &it.listing)).unwrap_or_default();
            victims.retain(|it| !it.listing.open && sizes.contains(&it.listing.bytes));
        }
        if victims.is_empty() {
            let written = self.totals.written.load(Ordering::Relaxed);
            self.clean_after.store(
                if sparse { written + self.segment_bytes(0) as u64 } else { 0 },
                Ordering::Relaxed,
            );
            return Ok(false);
        }
        let ids = self.one_step_of(&victims);
        drop(all);
        match self.evacuate(copies, &ids) {
            Err(error @ (Error::Damaged { .. } | Error::Unsupported(_))) => {
                tracing::error!(%error, "cleaning met damage")
            }
            outcome => outcome?,
        }
        Ok(true)
    }

    fn one_step_of(&self, victims: &[&Candidate]) -> Vec<u64> {
        let (mut ids, mut live) = (Vec::new(), 0);
        for victim in victims {
            live += victim.live + victim.listing.tally.tombstones;
            if !ids.is_empty() && live > self.segment_bytes(0) as u64 {
                break;
            }
            ids.push(victim.listing.id);
        }
        ids
    }

    /// Reclaims all the space that was dead when it began.
    pub fn compact(&self) -> Result<()> {
        // Tombstones can go only after the dead records have. A crash may leave an empty log.
        let passes: [fn(&Candidate) -> bool; 2] = [
            |it| it.dead() > 0 || it.listing.tally.padding > it.listing.tally.total() / 32,
            |it| it.listing.tally.tombstones > 0 || it.listing.tally.puts == 0,
        ];
        for has_waste in passes {
            let first_new_id = {
                let mut copies = self.copies.lock();
                self.writable()?;
                self.end_copies(&mut copies)?;
                self.next_id.load(Ordering::Relaxed)
            };
            loop {
                let mut copies = self.copies.lock();
                let all = self.survey(&copies);
                let victims: Vec<&Candidate> =
                    all.iter().filter(|it| it.listing.id < first_new_id && has_waste(it)).collect();
                let ids = self.one_step_of(&victims);
                if ids.is_empty() {
                    break;
                }
                drop(all);
                self.evacuate(&mut copies, &ids)?;
            }
        }
        self.checkpoint(&mut self.copies.lock())?;
        self.collect_garbage();
        Ok(())
    }

    fn evacuate(&self, copies: &mut Copies, ids: &[u64]) -> Result<()> {
        self.begin_copying(copies)?;
        let is_victim = |appender: &Option<Appender>| {
            appender.as_ref().is_some_and(|it| ids.contains(&it.segment.id))
        };
        if is_victim(&copies.appender) {
            self.end_copies(copies)?;
        }
        let mut log = self.log.lock();
        if is_victim(&log.appender) {
            self.end_log(&mut log)?;
        }
        drop(log);
        let (victims, others): (Vec<_>, Vec<_>) =
            self.survey(copies).into_iter().partition(|it| ids.contains(&it.listing.id));
        let horizon = horizon(others.iter());
        let keep_pages = self.can_afford_short_pages(others.iter().chain(&victims));
        drop(others);
        let copied = victims.iter().try_for_each(|victim| {
            let outcome = self.copy_out(copies, victim, horizon, keep_pages);
            if matches!(outcome, Err(Error::Damaged { .. } | Error::Unsupported(_))) {
                victim.segment.damaged.store(true, Ordering::Relaxed);
            }
            outcome
        });
        self.end_page(copies);
        copied?;
        if let Some(victim) =
            victims.iter().find(|victim| victim.segment.occupancy.live_bytes() > 0)
        {
            victim.segment.damaged.store(true, Ordering::Relaxed);
            let file = self.pager.backend.describe(victim.segment.name());
            return Err(Error::damaged(file, "it lacks records that the page table has"));
        }
        self.persist(copies, |catalog| {
            catalog.manifest.segments.retain(|id, _| !ids.contains(id))
        })?;
        tracing::debug!(segments = ids.len(), "cleaned");
        for victim in victims {
            self.totals.written.fetch_sub(victim.listing.tally.total(), Ordering::Relaxed);
            self.table.retire(victim.segment);
        }
        self.clean_after.store(0, Ordering::Relaxed);
        self.collect_garbage();
        Ok(())
    }

    /// What is left of a clustered page stays on one page, until the short pages that this leaves
    /// would take the store past its bound on space. A limit on a page's records waives the bound.
    fn can_afford_short_pages<'a>(&self, all: impl Iterator<Item = &'a Candidate>) -> bool {
        let unfilled: u64 =
            all.map(|it| (it.listing.bytes as u64).saturating_sub(it.listing.tally.total())).sum();
        self.geometry.page_records < Geometry::MAX_PAGE_RECORDS
            || unfilled
                <= self.totals.live.load(Ordering::Relaxed) / 4 + self.segment_bytes(0) as u64 / 2
    }

    fn copy_out(
        &self,
        copies: &mut Copies,
        victim: &Candidate,
        horizon: u64,
        keep_pages: bool,
    ) -> Result<()> {
        let tally = victim.listing.tally;
        let has_needed_tombstones = tally.tombstones > 0 && tally.newest_seq > horizon;
        if victim.live == 0 && !has_needed_tombstones {
            return Ok(());
        }
        let mut scanner =
            Scanner::new(&self.pager, victim.listing.id, 0, Some(victim.listing.bytes));
        let mut damage = None;
        while let Some((offset, block)) = scanner.next()? {
            let block = match block {
                Ok(block) => block,
                Err(fault) => {
                    let error = self.pager.fault(victim.segment.name(), offset, fault);
                    if has_needed_tombstones || fault == Fault::UnknownFlags {
                        return Err(error);
                    }
                    damage.get_or_insert(error);
                    continue;
                }
            };
            let survivors = self.survivors(victim, offset, block, horizon)?;
            let bytes: usize = survivors.iter().map(|survivor| survivor.2.bytes() as usize).sum();
            let open = copies.appender.as_ref().map(Appender::packer).unwrap_or_default();
            if keep_pages
                && block.is_clustered()
                && !open.fits(&self.geometry, bytes, survivors.len())
                && bytes > 0
            {
                self.end_page(copies);
            }
            for (record, hash, location) in survivors {
                let seq = victim.segment.seq_of(&record);
                self.copy(
                    copies,
                    &record.change(block.0, hash),
                    seq,
                    location,
                    block.is_clustered(),
                )?;
            }
            self.switch_copies(copies);
            self.totals.cleaned.fetch_add(bytes as u64, Ordering::Relaxed);
        }
        // A bad page that held only dead records is no loss.
        damage.filter(|_| victim.segment.occupancy.live_bytes() > 0).map_or(Ok(()), Err)
    }

    /// A block's current records, and its tombstones that may still hide an older copy.
    fn survivors(
        &self,
        victim: &Candidate,
        offset: usize,
        block: Block<'_>,
        horizon: u64,
    ) -> Result<Vec<(Record, u64, Location)>> {
        let committed =
            block.records().filter(|record| record.seq <= victim.listing.tally.newest_seq);
        let hashed: Vec<(Record, u64)> =
            committed.map(|record| (record, self.hash(&block.0[record.key()]))).collect();
        hashed.iter().for_each(|&(_, hash)| self.table.map.prefetch(hash));
        let mut survivors = Vec::with_capacity(hashed.len());
        for (record, hash) in hashed {
            let location = self.location_of(&victim.segment, offset, block, &record);
            let survives = match self.table.map.get(hash) {
                // A key that is live again needs no tombstone, and one from the same batch would
                // outrank it as the later copy.
                _ if record.is_tombstone() => {
                    victim.segment.seq_of(&record) > horizon
                        && self.current(hash, &block.0[record.key()], None)?.is_none()
                }
                Location::SHARED => self.table.locate(hash).iter().any(|found| found.0 == location),
                current => current == location,
            };
            if survives {
                survivors.push((record, hash, location));
            }
        }
        Ok(survivors)
    }

    pub(super) fn location_of(
        &self,
        segment: &Segment,
        offset: usize,
        block: Block<'_>,
        record: &Record,
    ) -> Location {
        let slot = segment.occupancy.slot;
        self.geometry.locate(
            slot,
            offset + record.start,
            record.len(),
            record.is_tombstone(),
            block.is_clustered(),
        )
    }
}
