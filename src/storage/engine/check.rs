//! Verifying every byte of a store, and salvaging what can be read from a damaged one.

use std::sync::Arc;

use foldhash::HashMap;
use serde::Serialize;

use super::open::until_not_outrun;
use super::{Engine, Pending, Settings};
use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Name};
use crate::storage::manifest::{Listing, Manifest};
use crate::storage::page::{Block, Fault};
use crate::storage::record::COMMIT;
use crate::storage::scanner::Scanner;
use crate::storage::segment::Kind;

/// What [`Store::check`](crate::Store::check) or [`Store::salvage`](crate::Store::salvage) found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CheckReport {
    /// Segments read.
    pub segments: u64,
    /// Pages that passed their checksum.
    pub pages: u64,
    /// Records in the store, or after a salvage in the new one. Zero if the store does not open.
    pub records: u64,
    /// Each fault, with its file and place. Empty if the store is whole.
    pub damage: Vec<String>,
}

/// Keeps the report of a ruined store short.
const MAX_FAULTS_A_SEGMENT: usize = 8;

/// Without a manifest, nothing can be verified or salvaged.
pub(crate) fn expect_store(backend: &dyn Backend) -> Result<Manifest> {
    Manifest::load(backend)?.ok_or_else(|| Error::NotFound(backend.place()))
}

/// Reads all of a store without changing it. With `salvage_into`, also copies what is readable.
pub(crate) fn check(
    backend: &Arc<dyn Backend>,
    settings: &Settings,
    salvage_into: Option<&Arc<Engine>>,
) -> Result<CheckReport> {
    let settings = Settings { read_only: true, ..settings.clone() };
    until_not_outrun(|| {
        let mut report = CheckReport::default();
        let manifest = match expect_store(&**backend) {
            Err(error) if salvage_into.is_none() => {
                return report.note::<()>(Err(error)).map(|_| report);
            }
            manifest => manifest?,
        };
        let name = Name::Manifest(manifest.number);
        if backend.read_whole(name).is_ok_and(|bytes| !Manifest::is_whole(&bytes)) {
            report.note::<()>(Err(Error::damaged(
                backend.describe(name),
                "one of its two copies is wrong",
            )))?;
        }
        let engine = Engine::empty(backend, &settings, &manifest);
        engine.adopt(&manifest)?;
        if let Some(checkpoint) = manifest.checkpoint {
            report
                .note(Engine::empty(backend, &settings, &manifest).load(&manifest, checkpoint))?;
        }
        for listing in manifest.segments.values() {
            engine.check_segment(listing, &mut report)?;
        }
        let opened = report.note(Engine::open(backend.clone(), &settings))?;
        report.records = opened
            .as_ref()
            .map_or(0, |it| it.totals.records.load(std::sync::atomic::Ordering::Relaxed));
        if let Some(target) = salvage_into {
            let mut batch = Pending::new(target.clone());
            match opened {
                Some(opened) => copy_readable(&opened, &mut batch)?,
                None => engine.copy_newest_readable(&manifest, &mut batch, &mut report)?,
            }
            batch.commit()?;
            report.records = target.totals.records.load(std::sync::atomic::Ordering::Relaxed);
        }
        Ok(report)
    })
}

/// The page table is known, so a record is either copied right or left out.
fn copy_readable(engine: &Engine, batch: &mut Pending) -> Result<()> {
    engine.scan().try_for_each(|record| match record {
        Ok((key, value)) => batch.push(&key, Some(&value)),
        Err(Error::Damaged { .. }) => Ok(()),
        Err(error) => Err(error),
    })
}

impl CheckReport {
    /// Records damage, and passes any other error on.
    fn note<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error @ Error::Damaged { .. }) => {
                let fault = error.to_string();
                if !self.damage.contains(&fault) {
                    self.damage.push(fault);
                }
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}

impl Engine {
    /// An open log's tail is left to `open`, which can tell a tear from damage.
    fn check_segment(&self, listing: &Listing, report: &mut CheckReport) -> Result<()> {
        report.segments += 1;
        let mut scanner = Scanner::new(&self.pager, listing.id, 0, Some(listing.bytes));
        let mut faults: Vec<(usize, Fault)> = Vec::new();
        while let Some((offset, block)) = report.note(scanner.next())?.flatten() {
            match block {
                Ok(block) => report.pages += (block.0.len() >> self.geometry.shift()) as u64,
                Err(fault) => faults.push((offset, fault)),
            }
        }
        let name = Name::Segment(listing.id);
        for &(offset, fault) in faults.iter().take(MAX_FAULTS_A_SEGMENT) {
            report.note::<()>(Err(self.pager.fault(name, offset, fault)))?;
        }
        if let Some(more @ 1..) = faults.len().checked_sub(MAX_FAULTS_A_SEGMENT) {
            report.note::<()>(Err(Error::damaged(
                self.pager.backend.describe(name),
                format!("{more} more pages are wrong"),
            )))?;
        }
        Ok(())
    }

    /// An open log may end in part of a batch that never committed.
    fn last_commit(&self, listing: &Listing, report: &mut CheckReport) -> Result<u64> {
        let mut last = listing.tally.newest_seq;
        let mut scanner = Scanner::new(&self.pager, listing.id, listing.bytes, None);
        while listing.is_open_log()
            && let Some((_, block)) = report.note(scanner.next())?.flatten()
        {
            let records = block.into_iter().flat_map(Block::records);
            last =
                records.filter(|it| it.flags & COMMIT != 0).fold(last, |last, it| last.max(it.seq));
        }
        Ok(last)
    }

    /// With no page table to go by, takes each key's newest readable record.
    fn copy_newest_readable(
        &self,
        manifest: &Manifest,
        batch: &mut Pending,
        report: &mut CheckReport,
    ) -> Result<()> {
        report.damage.push("a key whose last write was on a lost page has been salvaged as it was before that write".into());
        let mut newest: HashMap<Vec<u8>, (u64, (u64, usize))> = HashMap::default();
        let mut listings: Vec<&Listing> = manifest.segments.values().collect();
        listings.sort_by_key(|listing| listing.kind == Kind::Moved);
        for copying in [false, true] {
            for listing in &listings {
                let (open, last) = (listing.is_open_log(), self.last_commit(listing, report)?);
                let mut scanner =
                    Scanner::new(&self.pager, listing.id, 0, (!open).then_some(listing.bytes));
                while let Some((offset, block)) = report.note(scanner.next())?.flatten() {
                    let Ok(block) = block else { continue };
                    for record in block.records().filter(|record| record.seq <= last) {
                        let change = record.change(block.0, 0);
                        let seq = if listing.kind == Kind::Staged { last } else { record.seq };
                        let this = (seq, (listing.id, offset + record.start));
                        match newest.get(change.key) {
                            Some(&best) if copying && best == this && change.value.is_some() => {
                                batch.push(change.key, change.value)?
                            }
                            best if !copying && best.is_none_or(|best| best.0 <= seq) => {
                                newest.insert(change.key.to_vec(), this);
                            }
                            _ => {}
                        }
                    }
                }
            }
        }
        Ok(())
    }
}
