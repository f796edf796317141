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
    /// This writer's first manifest.
    pub fence: u64,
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
        // With no lock to keep it out, an ousted writer is stopped by the name that it would
        // publish next being taken. So on an object store a writer's first manifest stays for good.
        if self.pager.medium == Medium::Objects {
            if previous > catalog.fence {
                catalog.garbage.push((Name::Manifest(previous), Instant::now()));
            }
        } else if backend.delete(Name::Manifest(previous)).is_err() {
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
            .collect();
        let waiting = !catalog.garbage.is_empty();
        drop(catalog);
        for (name, _) in due {
            // The next writer to open the store tries again.
            if let Err(error) = self.pager.call(name, |backend, name| backend.delete(name)) {
                tracing::warn!(%error, "could not delete a file that is no longer needed");
            }
        }
        waiting || self.table.retired() > 0
    }
}
