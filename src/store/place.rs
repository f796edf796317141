//! From a folder or URL to its back end.

use std::path::Path;
use std::sync::Arc;

use super::Options;
use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Folder, LocalDisk, LocalOptions};

pub(super) fn backend(place: &Path, options: &Options) -> Result<Arc<dyn Backend>> {
    if place.as_os_str().is_empty() {
        return Err(Error::Invalid("a store's path cannot be empty".into()));
    }
    if let Some(url) = place.to_str().filter(|place| place.contains("://")) {
        return Err(Error::Unsupported(format!("{url}: this build opens only folders")));
    }
    let Options { read_only, create, direct_io, io_uring, .. } = *options;
    Ok(Arc::new(Folder::new(LocalDisk::open(
        place,
        LocalOptions { read_only, create, direct_io, io_uring },
    )?)))
}
