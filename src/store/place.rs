//! From a folder or URL to its back end, and to a store that is open on it.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::sharing::Member;
use super::{Options, Store};
use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Folder, LocalDisk, LocalOptions};
use crate::storage::platform::CAN_SHARE;

/// The longest time between two tries for a lock.
const LOCK_POLL: Duration = Duration::from_millis(20);

/// Names and values that stand in for `AWS_` environment variables.
#[derive(Clone, Default)]
pub(super) struct S3Settings(pub Vec<(String, String)>);

/// The values may be secrets.
impl fmt::Debug for S3Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|(name, _)| name)).finish()
    }
}

/// Opens the store, and tries again for as long as `lock_timeout` allows while another writer has it.
pub(super) fn open(place: &Path, options: &Options) -> Result<Store> {
    let started = Instant::now();
    loop {
        match (open_now(place, options), options.lock_timeout.checked_sub(started.elapsed())) {
            (Err(Error::Locked(_)), Some(left)) => std::thread::sleep(left.min(LOCK_POLL)),
            (outcome, _) => return outcome,
        }
    }
}

fn open_now(place: &Path, options: &Options) -> Result<Store> {
    let is_url = place.to_str().is_some_and(|place| place.contains("://"));
    if options.shared && is_url {
        let message =
            "shared needs a folder: a store at a URL, such as on S3, has one writer at a time";
        return Err(Error::Unsupported(message.into()));
    }
    if options.shared && !options.read_only {
        return Member::open_store(place, options);
    }
    match backend(place, options) {
        Err(Error::Locked(_)) if options.join_shared && CAN_SHARE && !is_url => {
            Member::open_store(place, options)
        }
        backend => options.open_on(backend?),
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
            let is_shared = options.shared;
            let options = LocalOptions {
                read_only,
                create,
                is_shared,
                direct_io,
                page_bytes,
                io_uring,
                share_samples,
            };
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
pub(super) fn access(options: &Options) -> crate::storage::backend::s3::Purpose {
    use crate::storage::backend::s3::Purpose;
    match (options.read_only, options.create) {
        (true, _) => Purpose::Read,
        (false, false) => Purpose::Write,
        (false, true) => Purpose::Create,
    }
}

#[cfg(not(feature = "s3"))]
fn bucket(_: &str, _: &Options) -> Result<Arc<dyn Backend>> {
    Err(Error::Unsupported("s3:// needs a build with the `s3` feature (--features s3)".into()))
}
