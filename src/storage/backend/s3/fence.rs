//! One writer at a time, with no lock and no clock.
//!
//! Manifests are numbered, and each is put only if its name is free, so of two writers that
//! continue from one manifest only one succeeds. That would be all, if old manifests were never
//! deleted. But a name that is free again can be taken by a writer that slept through its use:
//!
//! - A writer's *first* manifest therefore counts only if a listing then shows none newer. The
//!   newest manifest is never deleted, so a name that has been used before always has one.
//! - Before its first manifest a writer puts a lease, and after it removes the leases of all
//!   earlier writers. Only then may it delete anything. So a *later* manifest counts if the
//!   writer's lease is still there after the put: no successor can have freed that name.
//!
//! A manifest put under a used name is never the newest, so no listing leads a reader to it.

use std::io::{self, ErrorKind};

use bytes::Bytes;
use object_store::path::Path;
use object_store::{ObjectStoreExt, PutPayload};

use super::Bucket;
use super::session::{Session, nonce};
use crate::storage::backend::Name;
use crate::storage::backend::passing::repeatable;

impl Bucket {
    /// Fails with `AlreadyExists` unless this is the store's one writer. No failure of a writer's
    /// first manifest passes: its store does not open.
    pub(super) fn publish_fenced(&self, number: u64, bytes: Bytes) -> io::Result<()> {
        let mut held = self.lease.lock();
        if let Some(lease) = held.clone() {
            self.create_manifest(number, bytes).map_err(repeatable)?;
            return match self.exists(lease).map_err(repeatable)? {
                true => Ok(()),
                false => Err(ErrorKind::AlreadyExists.into()),
            };
        }
        let lease = self.put_lease(number)?;
        let won = self.create_manifest(number, bytes).and_then(|()| {
            match self.manifests_from(number + 1)?.is_empty() {
                true => self.revoke(|path, first| first <= number && *path != lease),
                false => Err(ErrorKind::AlreadyExists.into()),
            }
        });
        match &won {
            Ok(()) => *held = Some(lease),
            // A busy writer would outrun every attempt to take over. This stops it.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                self.revoke(|path, first| first < number || *path == lease)?
            }
            Err(_) => {}
        }
        won
    }

    fn create_manifest(&self, number: u64, bytes: Bytes) -> io::Result<()> {
        self.create_object(self.layout.file(Name::Manifest(number)), bytes.into())
    }

    /// Each try has a name of its own, or one that landed late could bring a revoked lease back.
    fn put_lease(&self, number: u64) -> io::Result<Path> {
        let layout = self.layout.clone();
        self.link.run(|session| async move {
            let put = || async {
                let lease = layout.lease(number, &nonce());
                session.store.put(&lease, PutPayload::new()).await.map(|_| lease)
            };
            session.retrying(put).await
        })
    }

    fn revoke(&self, is_due: impl Fn(&Path, u64) -> bool) -> io::Result<()> {
        let mut leases = self.paths_under(self.layout.leases())?;
        leases.retain(|path| self.layout.lease_number(path).is_some_and(|it| is_due(path, it)));
        let delete = |session: std::sync::Arc<Session>, lease: Path| async move {
            session.retrying(|| session.store.delete(&lease)).await
        };
        // What is left in the outcomes is leases that were already gone.
        self.link.each(leases, delete).map(drop)
    }

    /// Whether this writer has not been replaced, as of a moment ago.
    pub(super) fn holds_lease(&self) -> io::Result<bool> {
        let lease = self.lease.lock().clone();
        lease.map_or(Ok(false), |lease| self.exists(lease))
    }

    pub(super) fn give_up_lease(&self) {
        // The next writer removes one that stays.
        if self.link.process.is_current() {
            let _ = self.delete_objects(self.lease.lock().take());
        }
    }
}
