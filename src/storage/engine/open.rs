//! Opening: read the manifest, load the checkpoint, replay the tail, take over as the writer.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use parking_lot::Mutex;

use super::apply::WAVE;
use super::catalog::Catalog;
use super::commit::Entry;
use super::replay::Replay;
use super::{Engine, Settings};
use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Medium, Name};
use crate::storage::checkpoint;
use crate::storage::location::Location;
use crate::storage::manifest::{Checkpoint, Manifest};
use crate::storage::page_table::PageTable;
use crate::storage::pager::Pager;
use crate::storage::versions::Versions;

const RESTING_SLOTS: usize = 64;

/// Tries again while a live writer deletes files faster than they can be read.
pub(super) fn until_not_outrun<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    (0..50)
        .map(|_| attempt())
        .find(|outcome| !matches!(outcome, Err(Error::Expired)))
        .unwrap_or(Err(Error::Expired))
}

impl Engine {
    pub fn open(backend: Arc<dyn Backend>, settings: &Settings) -> Result<Self> {
        until_not_outrun(|| {
            let manifest = match Manifest::load(&*backend)? {
                Some(manifest) => manifest,
                None if settings.create && !settings.read_only => Manifest::new(settings.geometry),
                None => return Err(Error::NotFound(backend.place())),
            };
            // After a failed sync the system's cache may show pages that will never reach the disk.
            for log in
                manifest.segments.values().filter(|it| it.is_open_log() && !settings.read_only)
            {
                backend.evict(Name::Segment(log.id));
            }
            // In a bucket, the last writer may be alive and have cleaned what this manifest names.
            let outrun =
                |error| if matches!(error, Error::Locked(_)) { Error::Expired } else { error };
            let engine = Self::indexed(&backend, settings, &manifest).map_err(outrun)?;
            let recovered =
                engine.catch_up(&mut engine.replay.lock(), &manifest, false).map_err(outrun)?;
            engine.totals.written.store(
                recovered.segments.values().map(|it| it.tally.total()).sum(),
                Ordering::Relaxed,
            );
            engine.catalog.lock().manifest = recovered;
            if !settings.read_only {
                engine.take_over()?;
            }
            tracing::info!(
                place = backend.place(),
                records = engine.totals.records.load(Ordering::Relaxed),
                "opened"
            );
            Ok(engine)
        })
    }

    /// A new store in memory.
    pub fn in_memory(settings: &Settings) -> Self {
        Self::empty(
            &(Arc::new(crate::storage::backend::Memory::default()) as _),
            settings,
            &Manifest::new(settings.geometry),
        )
    }

    pub(super) fn empty(
        backend: &Arc<dyn Backend>,
        settings: &Settings,
        manifest: &Manifest,
    ) -> Self {
        let catalog =
            Catalog { manifest: manifest.clone(), superseded: Vec::new(), garbage: Vec::new() };
        Self {
            settings: settings.clone(),
            geometry: manifest.geometry,
            pager: Arc::new(Pager::new(
                backend.clone(),
                manifest.geometry,
                settings.cache_bytes,
                settings.read_only,
            )),
            table: PageTable::new(RESTING_SLOTS),
            versions: Versions::new(settings.snapshot_bytes),
            totals: Default::default(),
            copies: Mutex::default(),
            syncing: Mutex::default(),
            log: Mutex::default(),
            catalog: Mutex::new(catalog),
            replay: Mutex::default(),
            durable: 0.into(),
            copies_from: u64::MAX.into(),
            clean_after: 0.into(),
            next_id: 1.into(),
            has_clusters: false.into(),
            is_fragmented: false.into(),
            closed: false.into(),
            failure: Default::default(),
        }
    }

    /// An engine that holds the checkpoint, or nothing if the checkpoint is lost.
    pub(super) fn indexed(
        backend: &Arc<dyn Backend>,
        settings: &Settings,
        manifest: &Manifest,
    ) -> Result<Self> {
        let engine = Self::empty(backend, settings, manifest);
        match manifest.checkpoint.map_or(Ok(()), |checkpoint| engine.load(manifest, checkpoint)) {
            Err(error @ Error::Damaged { .. }) => {
                tracing::warn!(%error, "rebuilding the page table from the segments");
                Ok(Self::empty(backend, settings, manifest))
            }
            outcome => outcome.map(|()| engine),
        }
    }

    pub(super) fn load(&self, manifest: &Manifest, checkpoint: Checkpoint) -> Result<()> {
        let segments = self.adopt(manifest)?;
        let mut replay = self.replay.lock();
        let mut by_old_slot = Vec::new();
        for listing in manifest.segments.values() {
            if let Some(indexed) = listing.indexed.filter(|indexed| indexed.slot < Location::SLOTS)
            {
                by_old_slot.resize(by_old_slot.len().max(indexed.slot + 1), None);
                by_old_slot[indexed.slot] =
                    Some((segments[&listing.id].occupancy.slot, listing.bytes));
                replay.read_to.insert(listing.id, indexed.bytes);
            }
        }
        let stored: u64 = manifest.segments.values().map(|listing| listing.bytes as u64).sum();
        self.table.map.reserve(checkpoint.entries.min(stored / 16) as usize);
        let (mut records, mut bytes, mut wave) = (0, 0, Vec::new());
        let insert = |wave: &mut Vec<Entry>| {
            let sharing = self.table.insert_unused(wave);
            sharing.into_iter().for_each(|(hash, location)| self.table.insert(hash, location));
            wave.clear();
        };
        checkpoint::read(&self.pager, checkpoint, |hash, location| {
            // Its segment has been cleaned since, so the record is in the tail or deleted.
            let Some(&Some((slot, end))) = by_old_slot.get(location.slot()) else { return true };
            let possible = location.offset() < end
                && location.bytes() > 0
                && !location.has(Location::TOMBSTONE);
            if possible {
                wave.push((hash, location.in_slot(slot)));
                (records, bytes) = (records + 1, bytes + location.bytes());
            }
            if wave.len() == WAVE {
                insert(&mut wave);
            }
            possible
        })?;
        insert(&mut wave);
        self.totals.records.store(records, Ordering::Relaxed);
        self.totals.live.store(bytes, Ordering::Relaxed);
        self.versions.begin(checkpoint.seq);
        self.versions.publish(checkpoint.seq, false);
        Ok(())
    }

    /// Seals what the last writer left open, and publishes a manifest that fences that writer out.
    fn take_over(&self) -> Result<()> {
        *self.replay.lock() = Replay::default();
        let mut log = self.log.lock();
        let mut catalog = self.catalog.lock();
        let backend = &self.pager.backend;
        let manifest = &mut catalog.manifest;
        for listing in manifest.segments.values_mut().filter(|listing| listing.open) {
            // What was read may be only in the system's cache, if just the process died.
            match self.pager.call(Name::Segment(listing.id), |backend, name| {
                backend.seal(name, listing.bytes as u64)
            }) {
                Err(Error::Io { cause, .. }) if cause.kind() == std::io::ErrorKind::NotFound => {}
                outcome => outcome?,
            }
            listing.open = false;
        }
        manifest.epoch = manifest
            .epoch
            .checked_add(1)
            .ok_or_else(|| Error::Invalid("the store has had too many writers".into()))?;
        self.next_id.store(u64::from(manifest.epoch) << 32, Ordering::Relaxed);
        log.shared_hashes = manifest.shared_hashes.clone();
        self.publish(&mut catalog).map_err(|error| match error {
            // The last writer is alive and has published again. Its newer manifest is the one to take over.
            Error::Locked(_) if self.pager.medium == Medium::Objects => Error::Expired,
            error => error,
        })?;
        let first_own_id = self.next_id.load(Ordering::Relaxed);
        for name in backend.list().map_err(|cause| Error::io(backend.place(), cause))? {
            let is_orphan = match name {
                Name::Segment(id) | Name::Checkpoint(id) => id < first_own_id,
                Name::Manifest(_) => true,
                Name::Draft(number) => number <= catalog.manifest.number,
            };
            if is_orphan && !catalog.manifest.names(name) {
                catalog.garbage.push((name, Instant::now()));
            }
        }
        let overdue = self.overdue_garbage(&mut catalog);
        drop((catalog, log));
        self.delete_files(&overdue);
        self.collect_garbage();
        Ok(())
    }
}
