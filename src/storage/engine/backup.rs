//! Copying a live store, layout and all, to another back end.

use std::sync::Arc;

use bytes::Bytes;

use super::{Engine, Settings};
use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Name};
use crate::storage::manifest::{Listing, Manifest};
use crate::storage::pager::Pager;
use crate::storage::scanner::Scanner;

/// Refuses to copy onto an existing store.
pub(crate) fn expect_vacant(backend: &dyn Backend) -> Result<()> {
    match backend.list().map_err(|cause| Error::io(backend.place(), cause))?.is_empty() {
        true => Ok(()),
        false => Err(Error::Invalid(format!("{} already holds a store", backend.place()))),
    }
}

/// Removes a copy that did not become a store, so that the backup can be run again.
fn discard(copy: &dyn Backend, manifest: &Manifest) {
    let names = copy.list().ok().filter(|names| Manifest::newest(names).is_none());
    for name in names.into_iter().flatten() {
        if manifest.names(name) || name == Name::Draft(manifest.number) {
            // The caller reports the first failure, which matters more.
            let _ = copy.delete(name);
        }
    }
}

impl Engine {
    /// Copies every commit so far, verifying each page on the way. The copy becomes a store only
    /// with its manifest, which is written last.
    pub fn backup(&self, to: Arc<dyn Backend>) -> Result<()> {
        expect_vacant(&*to)?;
        let mut copies = self.copies.lock();
        let mut manifest = if self.settings.read_only {
            self.catalog.lock().manifest.clone()
        } else {
            self.writable()?;
            if self.pager.is_resident() {
                self.end_copies(&mut copies)?;
            }
            self.persist(&mut copies, |_| {})?;
            let mut log = self.log.lock();
            self.end_log(&mut log)?;
            self.catalog.lock().manifest.clone()
        };
        let pinned = Arc::clone(&self.table.directory());
        drop(copies);
        (manifest.number, manifest.checkpoint) = (1, None);
        let target = Pager::new(to.clone(), self.geometry, 0, false);
        for listing in manifest.segments.values_mut() {
            *listing = Listing { open: false, indexed: None, ..*listing };
        }
        self.copy_files(&manifest, &target).inspect_err(|_| discard(&*to, &manifest))?;
        drop(pinned);
        // Opening it proves it whole, and closing it leaves a checkpoint.
        Self::open(to, &Settings { read_only: false, cache_bytes: 0, ..self.settings.clone() })?
            .close(true)
    }

    fn copy_files(&self, manifest: &Manifest, target: &Pager) -> Result<()> {
        manifest.segments.values().try_for_each(|listing| self.copy_segment(listing, target))?;
        target.call(Name::Manifest(manifest.number), |backend, name| {
            backend.publish(name, manifest.encode().into())
        })
    }

    fn copy_segment(&self, listing: &Listing, target: &Pager) -> Result<()> {
        let name = Name::Segment(listing.id);
        target.call(name, |backend, name| backend.create(name))?;
        let mut scanner = Scanner::new(&self.pager, listing.id, 0, Some(listing.bytes));
        let mut piece = Vec::new();
        while let Some((offset, block)) = scanner.next_intact()? {
            piece.extend_from_slice(block.0);
            let end = offset + block.0.len();
            if piece.len() >= 1 << 20 || end >= listing.bytes {
                target.append(
                    name,
                    (end - piece.len()) as u64,
                    Bytes::from(std::mem::take(&mut piece)),
                )?;
            }
        }
        target.call(name, |backend, name| backend.seal(name, listing.bytes as u64))
    }
}
