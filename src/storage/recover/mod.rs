//! Opening a store, following its writer, and rebuilding a page table whose files are damaged.

mod base;
pub(crate) mod flat_checkpoint;
mod follower;
mod lag;
mod newest;
mod outrun;
mod replay;
mod tail;

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::Ordering;

pub(crate) use follower::Follower;
pub(crate) use lag::Lag;
pub(crate) use outrun::{Setback, until_not_outrun};
use replay::Replay;

use super::backend::{Backend, Medium, Name};
use super::catalog::Catalog;
use super::format::manifest::Manifest;
use super::maintain::Copier;
use super::shared::{Settings, Shared};
use crate::error::{Error, Result};

/// A store whose page table has every commit.
pub(crate) struct Opened {
    pub shared: Arc<Shared>,
    pub catalog: Arc<Catalog>,
    /// If it is read-only.
    pub follower: Option<Follower>,
}

impl Opened {
    /// Over a manifest of which it has read nothing yet.
    pub fn new(backend: Arc<dyn Backend>, settings: &Settings, manifest: Manifest) -> Self {
        let shared = Arc::new(Shared::new(backend, settings, manifest.geometry));
        Self { catalog: Arc::new(Catalog::new(shared.clone(), manifest)), shared, follower: None }
    }
}

pub(crate) fn open(backend: &Arc<dyn Backend>, settings: &Settings) -> Result<Opened> {
    until_not_outrun(|| {
        let manifest = match Manifest::load(&**backend)? {
            Some(manifest) => manifest,
            None if settings.create && !settings.read_only => Manifest::new(settings.geometry),
            None => return Err(Error::NotFound(backend.place()).into()),
        };
        // After a failed sync the system's cache may show pages that will never reach the disk.
        for log in manifest.segments.values().filter(|it| it.is_open_log() && !settings.read_only) {
            backend.evict(Name::Segment(log.id));
        }
        let setback = match backend.medium() {
            Medium::Objects => Setback::before_taking_over,
            _ => Setback::from,
        };
        let Opened { shared, catalog, .. } =
            Opened::new(backend.clone(), settings, manifest.clone());
        // A listing of a bucket is dear, and a reader deletes nothing.
        let looks =
            backend.medium() == Medium::Files || !settings.read_only || settings.is_checking;
        let names = if looks {
            backend.list().map_err(|cause| Error::io(backend.place(), cause))?
        } else {
            Vec::new()
        };
        let unless_outrun = |error| match Manifest::load(&**backend) {
            Ok(Some(newest)) if newest.number != manifest.number => Setback::Outrun,
            _ => Setback::Failed(error),
        };
        manifest.expect_no_other_history(&shared.pager, &names).map_err(unless_outrun)?;
        let progress = Replay { shared: &shared, catalog: &catalog }
            .afresh(&manifest, false)
            .map_err(setback)?;
        catalog
            .read(|replayed| replayed.expect_no_later_commit(&shared.pager, &names))
            .map_err(unless_outrun)?;
        let records = shared.totals.live().records;

        if !settings.read_only {
            take_over(&shared, &catalog).map_err(setback)?;
        }
        tracing::info!(place = backend.place(), records, "opened");
        let follower = || Follower::new(shared.clone(), catalog.clone(), manifest, progress);
        Ok(Opened { follower: settings.read_only.then(follower), shared, catalog })
    })
}

/// Seals what the last writer left open, and publishes a manifest that fences that writer out.
fn take_over(shared: &Shared, catalog: &Catalog) -> Result<()> {
    let mut next = catalog.read(Manifest::clone);
    for listing in next.segments.values().filter(|listing| listing.open) {
        // What was read may be only in the system's cache, if just the process died.
        let seal = |backend: &dyn Backend, name| backend.seal(name, listing.bytes as u64);
        match shared.pager.call(Name::Segment(listing.id), seal) {
            Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound => {}
            outcome => outcome?,
        }
    }
    let first_own_id = next.pass_to_new_writer(next.epoch)?;
    shared.next_id.store(first_own_id, Ordering::Relaxed);
    // A full disk needs the orphans' room for the manifest. In a bucket they are not orphans until
    // that manifest has stopped their writer.
    let is_bucket = shared.pager.medium == Medium::Objects;
    if !is_bucket {
        catalog.remove_orphans(first_own_id)?;
    }
    catalog.publish(|manifest| {
        (manifest.epoch, manifest.lineage) = (next.epoch, next.lineage);
        manifest.segments.values_mut().for_each(|listing| listing.open = false);
    })?;
    if is_bucket {
        catalog.remove_orphans(first_own_id)?;
    }
    catalog.collect_garbage();
    Ok(())
}

/// Rebuilds a writer's page table from the segments. Commits wait meanwhile, and reads go on.
pub(crate) fn rebuild(copier: &mut Copier) -> Result<()> {
    let (shared, catalog, log) =
        (copier.shared.clone(), copier.catalog.clone(), copier.log.clone());
    shared.health.writable()?;
    tracing::warn!(
        place = shared.pager.backend.place(),
        "rebuilding the page table from the segments"
    );
    let _pause = log.pause();
    log.exclusive().end_log()?;
    copier.end_segment()?;
    copier.persist(|_| {})?;
    let mut manifest = catalog.read(Manifest::clone);
    manifest.drop_checkpoint();
    let replay = Replay { shared: &shared, catalog: &catalog };
    shared.health.latch(replay.afresh(&manifest, false).map(drop))
}
