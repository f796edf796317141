//! Verifying every byte of a store.

use std::sync::Arc;

use serde::Serialize;

use super::{expect_store, salvage};
use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Medium, Name};
use crate::storage::engine::Engine;
use crate::storage::format::listing::Listing;
use crate::storage::format::manifest::{Checkpoint, Manifest};
use crate::storage::index::RunFile;
use crate::storage::pager::{Pager, Scanner};
use crate::storage::recover::{flat_checkpoint, until_not_outrun};
use crate::storage::shared::Settings;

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

impl CheckReport {
    /// Records damage, and passes any other error on.
    pub(super) fn note<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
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

/// Reads all of a store without changing it. With `salvage_into`, also copies what is readable.
pub(crate) fn check(
    backend: &Arc<dyn Backend>,
    settings: &Settings,
    salvage_into: Option<&Arc<Engine>>,
) -> Result<CheckReport> {
    let settings = Settings { read_only: true, is_checking: true, ..settings.clone() };
    until_not_outrun(|| {
        let mut report = CheckReport::default();
        let manifest = match expect_store(&**backend) {
            Err(error) if salvage_into.is_none() => {
                report.note::<()>(Err(error))?;
                return Ok(report);
            }
            manifest => manifest?,
        };
        let pager = Pager::without_cache(backend.clone(), manifest.geometry, true);
        check_files(&pager, &manifest, &mut report)?;
        let opened = report.note(Engine::open(backend.clone(), &settings))?;
        if let Some(engine) = &opened {
            report.records = engine.records();
            report.note(engine.verify_compressed())?;
            for table in engine.shared.registry.all() {
                report.note(engine.verify_index(&table))?;
            }
        }
        if let Some(target) = salvage_into {
            let newest = opened.as_ref().map(|engine| engine.catalog.read(Manifest::clone));
            let mut batch = salvage::Salvaged::new(target, newest.as_ref().unwrap_or(&manifest))?;
            salvage::copy_dictionaries(
                &pager,
                newest.as_ref().unwrap_or(&manifest),
                &mut batch,
                &mut report,
            )?;
            match report.note(opened.as_ref().map(Engine::scan).transpose())?.flatten() {
                Some(scan) => salvage::copy_current(scan, &mut batch)?,
                None => salvage::copy_newest(&pager, &manifest, &mut batch, &mut report)?,
            }
            batch.commit()?;
            report.records = target.records();
        }
        Ok(report)
    })
}

fn check_files(pager: &Pager, manifest: &Manifest, report: &mut CheckReport) -> Result<()> {
    let (backend, name) = (&pager.backend, Name::Manifest(manifest.number));
    if backend.read_whole(name).is_ok_and(|bytes| !Manifest::is_whole(&bytes)) {
        let cause = "one of its two copies is wrong";
        report.note::<()>(Err(Error::damaged(backend.describe(name), cause)))?;
    }
    if pager.medium == Medium::Files {
        let runs = manifest.checkpoint.iter().flat_map(Checkpoint::files).map(Name::Checkpoint);
        runs.chain(manifest.segments.keys().copied().map(Name::Segment))
            .for_each(|it| backend.hold(it));
    }
    match &manifest.checkpoint {
        Some(Checkpoint::Flat { id, entries, .. }) => {
            report.note(flat_checkpoint::read(pager, (*id, *entries), |_, _| true))?;
        }
        Some(Checkpoint::Runs { runs, .. }) => {
            for &run in runs {
                report.note(RunFile::open(pager, run).and_then(|run| run.verify(pager)))?;
            }
        }
        None => {}
    }
    manifest.segments.values().try_for_each(|listing| check_segment(pager, listing, report))
}

/// An open log's tail is left to `open`, which can tell a tear from damage.
fn check_segment(pager: &Pager, listing: &Listing, report: &mut CheckReport) -> Result<()> {
    report.segments += 1;
    let (name, mut faults) = (Name::Segment(listing.id), 0);
    let mut scanner = Scanner::new(pager, listing.id, 0, Some(listing.bytes));
    while let Some((offset, block)) = report.note(scanner.next())?.flatten() {
        match block {
            Ok(block) => {
                let page_of = |offset: usize| {
                    (pager.geometry.page_end(offset) >> pager.geometry.shift()) as u64
                };
                report.pages += page_of(offset + block.0.len()) - page_of(offset);
            }
            Err(fault) => {
                faults += 1;
                if faults <= MAX_FAULTS_A_SEGMENT {
                    report.note::<()>(Err(pager.fault(name, offset, fault)))?;
                }
            }
        }
    }
    if let Some(more @ 1..) = faults.checked_sub(MAX_FAULTS_A_SEGMENT) {
        let cause = format!("{more} more pages are wrong");
        report.note::<()>(Err(Error::damaged(pager.backend.describe(name), cause)))?;
    }
    Ok(())
}
