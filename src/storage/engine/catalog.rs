//! The manifest as the writer keeps it, and the files that it no longer names.

use std::io::ErrorKind;
use std::sync::atomic::Ordering;
use std::time::Instant;

use super::Engine;
use crate::error::{Error, Result};
use crate::storage::backend::{Medium, Name};
use crate::storage::manifest::{Listing, Manifest};

pub(super) struct Catalog {
    /// The next manifest. It only ever describes what is durable.
    pub manifest: Manifest,
    /// Files that become unneeded once the next manifest is published.
    pub superseded: Vec<Name>,
    /// Unneeded files, and since when.
    pub garbage: Vec<(Name, Instant)>,
}

impl Catalog {
    pub fn update(&mut self, listing: Listing) {
        let indexed = self.manifest.segments.get(&listing.id).and_then(|old| old.indexed);
        self.manifest.segments.insert(listing.id, Listing { indexed, ..listing });
    }
}

impl Engine {
    pub(super) fn publish(&self, catalog: &mut Catalog) -> Result<()> {
        self.writable()?;
        let manifest = &mut catalog.manifest;
        manifest.number += 1;
        manifest.copies_from = self.versions.visible().min(self.copies_from.load(Ordering::SeqCst));
        let (backend, name) = (&self.pager.backend, Name::Manifest(manifest.number));
        self.latch(backend.publish(name, manifest.encode().into()).map_err(|cause| {
            match cause.kind() {
                ErrorKind::AlreadyExists => Error::Locked(backend.place()),
                _ => Error::io(backend.describe(name), cause),
            }
        }))?;
        self.durable.fetch_max(manifest.seq, Ordering::SeqCst);
        self.is_fragmented.store(self.has_many_small_segments(manifest), Ordering::Relaxed);
        let previous = manifest.number - 1;
        catalog.garbage.extend(catalog.superseded.drain(..).map(|name| (name, Instant::now())));
        // In a bucket, the old manifests tell the next writer how long each file has been retired.
        if self.pager.medium == Medium::Objects || backend.delete(Name::Manifest(previous)).is_err()
        {
            catalog.garbage.push((Name::Manifest(previous), Instant::now()));
        }
        Ok(())
    }

    /// Deletes what nobody can read any more. Returns whether something still waits for its turn.
    pub fn collect_garbage(&self) -> bool {
        self.versions.prune();
        let reaped = self.table.reap();
        let mut catalog = self.catalog.lock();
        for segment in &reaped {
            self.pager.backend.forget(segment.name());
            segment.image.iter().for_each(|image| self.cache().note_borrowed(image));
            if !self.settings.read_only {
                catalog.garbage.push((segment.name(), Instant::now()));
            }
        }
        let due: Vec<_> = catalog
            .garbage
            .extract_if(.., |(_, since)| since.elapsed() >= self.settings.grace)
            .map(|(name, _)| name)
            .collect();
        let waiting = !catalog.garbage.is_empty();
        drop(catalog);
        self.delete_files(&due);
        waiting || self.table.retired() > 0
    }

    /// After a failure, the next writer to open the store tries again.
    pub(super) fn delete_files(&self, names: &[Name]) {
        let backend = &self.pager.backend;
        if !names.is_empty()
            && let Err(error) = backend.delete_all(names)
        {
            tracing::warn!(%error, place = backend.place(), "could not delete an unneeded file");
        }
    }
}
