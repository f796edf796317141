//! Whole-store work that an operator asks for: checking, salvaging, backing up and restoring.

mod backup;
mod check;
mod copy;
mod restore;
mod salvage;

pub(crate) use backup::backup;
pub use check::CheckReport;
pub(crate) use check::check;
pub(crate) use restore::restore;

use super::backend::Backend;
use super::format::manifest::Manifest;
use crate::error::{Error, Result};

/// Without a manifest, nothing can be verified or salvaged.
pub(crate) fn expect_store(backend: &dyn Backend) -> Result<Manifest> {
    Manifest::load(backend)?.ok_or_else(|| Error::NotFound(backend.place()))
}

/// Refuses to copy onto an existing store.
pub(crate) fn expect_vacant(backend: &dyn Backend) -> Result<()> {
    match backend.list().map_err(|cause| Error::io(backend.place(), cause))?.is_empty() {
        true => Ok(()),
        false => Err(Error::Invalid(format!("{} already holds a store", backend.place()))),
    }
}
