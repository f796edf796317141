//! Copying a live store, layout and all, to another back end.

use std::sync::Arc;

use super::copy::{FileCopier, cut};
use super::expect_vacant;
use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Name};
use crate::storage::engine::Engine;
use crate::storage::format::manifest::{Checkpoint, Manifest};
use crate::storage::index::RunFile;

/// Copies every commit so far. The copy becomes a store only with its manifest, which is written last.
pub(crate) fn backup(engine: &Engine, to: Arc<dyn Backend>) -> Result<()> {
    engine.shared.health.usable()?;
    expect_vacant(&*to)?;
    let copier = FileCopier::new(engine, to.clone());
    match copy_files(engine, &copier, &*to) {
        // A damaged page may have only dead records, nodes of an index, or records of a dropped table.
        Err(Error::Damaged { .. }) if engine.compact().is_ok() => copy_files(engine, &copier, &*to),
        outcome => outcome,
    }?;
    copier.finish()
}

fn copy_files(engine: &Engine, copier: &FileCopier<'_>, to: &dyn Backend) -> Result<()> {
    let (_loan, (mut manifest, pinned)) = (engine.shared.pager.lend_for_work(), cut(engine)?);
    manifest.number = 1;
    manifest.leave_history();
    let mut runs: Vec<&RunFile> = pinned.compact.runs.list().iter().map(|run| &*run.file).collect();
    runs.retain(|run| manifest.names(run.name()));
    let verified = runs.iter().try_for_each(|run| run.verify(&engine.shared.pager));
    let has_runs = matches!(&manifest.checkpoint, Some(Checkpoint::Runs { runs: listed, .. }) if listed.len() == runs.len());
    if !has_runs || matches!(verified, Err(Error::Damaged { .. })) {
        manifest.drop_checkpoint();
        runs.clear();
    } else {
        verified?;
    }
    let copy = || {
        manifest.segments.values().try_for_each(|listing| copier.segment(listing, listing.id))?;
        runs.iter().try_for_each(|run| copier.run(run))?;
        copier.publish(&manifest)
    };
    copy().inspect_err(|_| discard(to, &manifest))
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
