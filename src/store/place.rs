//! From a folder or URL to its back end.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::Options;
use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Folder, LocalDisk, LocalOptions};

/// Names and values that stand in for `AWS_` environment variables.
#[derive(Clone, Default)]
pub(super) struct S3Settings(pub Vec<(String, String)>);

/// The values may be secrets.
impl fmt::Debug for S3Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|(name, _)| name)).finish()
    }
}

pub(super) fn backend(place: &Path, options: &Options) -> Result<Arc<dyn Backend>> {
    if place.as_os_str().is_empty() {
        return Err(Error::Invalid("a store's path cannot be empty".into()));
    }
    match place.to_str().and_then(|place| place.split_once("://")) {
        Some((scheme, address)) if scheme.eq_ignore_ascii_case("s3") => bucket(address, options),
        // The rest of a URL may hold a password.
        Some((scheme, _)) => Err(Error::Unsupported(format!(
            "a store is a folder or an s3:// URL, not a {}:// URL",
            scheme.escape_debug()
        ))),
        None => {
            let Options { read_only, create, direct_io, page_bytes, io_uring, .. } = *options;
            let share_samples = options.share_samples == Some(true);
            let options =
                LocalOptions { read_only, create, direct_io, page_bytes, io_uring, share_samples };
            Ok(Arc::new(Folder::new(LocalDisk::open(place, options)?)))
        }
    }
}

#[cfg(feature = "s3")]
fn bucket(address: &str, options: &Options) -> Result<Arc<dyn Backend>> {
    let bucket = crate::storage::backend::s3::Bucket::open(address, &options.s3.0, access(options));
    Ok(Arc::new(bucket?))
}

#[cfg(feature = "s3")]
pub(super) fn access(options: &Options) -> crate::storage::backend::s3::Access {
    use crate::storage::backend::s3::Access;
    match (options.read_only, options.create) {
        (true, _) => Access::Read,
        (false, false) => Access::Write,
        (false, true) => Access::Create,
    }
}

#[cfg(not(feature = "s3"))]
fn bucket(_: &str, _: &Options) -> Result<Arc<dyn Backend>> {
    Err(Error::Unsupported("s3:// needs a build with the `s3` feature (--features s3)".into()))
}
