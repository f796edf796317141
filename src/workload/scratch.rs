//! A place for a store that is needed for one run only.

use std::io;
use std::path::{Path, PathBuf};

/// A new folder, or a new prefix in a bucket. Dropping it removes the store.
pub(super) enum ScratchStore {
    Folder(tempfile::TempDir),
    Bucket(PathBuf),
}

impl ScratchStore {
    /// `dir` is a folder or a URL.
    pub fn inside(dir: &Path) -> io::Result<Self> {
        let Some(url) = dir.to_str().filter(|dir| dir.contains("://")) else {
            return tempfile::TempDir::with_prefix_in("store-", dir).map(Self::Folder);
        };
        // From the system, since this thread's generator may have been seeded.
        let random = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), url);
        let url = url.strip_suffix('/').unwrap_or(url);
        Ok(Self::Bucket(format!("{url}/colocate-{random:016x}").into()))
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::Folder(folder) => folder.path(),
            Self::Bucket(url) => url,
        }
    }
}

#[cfg(feature = "s3")]
impl Drop for ScratchStore {
    fn drop(&mut self) {
        if let Self::Bucket(url) = self
            && let Some((scheme, address)) = url.to_string_lossy().split_once("://")
            && scheme.eq_ignore_ascii_case("s3")
            && let Err(error) = crate::storage::backend::s3::Bucket::destroy(address)
        {
            tracing::warn!(%error, "could not remove a scratch store");
        }
    }
}
