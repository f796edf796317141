//! Replacing what a store holds with a backup.
//!
//! The backup's segments are copied beside the store's own, under names that no history has used. One
//! manifest then switches over, so a crash leaves the old store or the restored one. Followers see that this
//! manifest continues nothing that they know, and start afresh.

use std::sync::Arc;

use super::copy::{FileCopier, cut};
use crate::error::{Error, Result};
use crate::storage::backend::{Backend, Name};
use crate::storage::catalog::epoch_of;
use crate::storage::engine::Engine;
use crate::storage::format::listing::Listing;
use crate::storage::format::manifest::Manifest;
use crate::storage::shared::Settings;

/// `backup` is open read-only, and `store` has the right to write. It may be empty, or damaged in any way.
pub(crate) fn restore(backup: &Engine, store: &Arc<dyn Backend>) -> Result<()> {
    let (mut restored, pinned) = cut(backup)?;
    let copier = FileCopier::new(backup, store.clone());
    let names = store.list().map_err(|cause| Error::io(store.place(), cause))?;
    let old = match Manifest::load(&**store) {
        Err(Error::Damaged { .. }) => None,
        loaded => loaded?,
    };
    let epochs = names.iter().filter_map(|name| match name {
        Name::Segment(id) | Name::Checkpoint(id) => Some(epoch_of(*id)),
        _ => None,
    });
    let last_epoch = epochs.chain(old.as_ref().map(|old| old.epoch)).fold(restored.epoch, u32::max);
    let mut fence = old.clone().unwrap_or_else(|| restored.clone());
    let first_id = fence.pass_to_restore(last_epoch)?;
    fence.number = Manifest::newest(&names).unwrap_or(0) + 1;
    // This manifest stops a writer in a bucket, and makes leftovers of the new segments if the last step is
    // never taken. A store that does not open gets none, or the next writer would delete its stray files.
    if old.is_some() && opens(store, &backup.shared.settings)? {
        copier.publish(&fence)?;
    }

    // Between copies of one commit a replay goes by the order of the ids, so that is kept.
    let renamed: Vec<(Listing, u64)> =
        std::mem::take(&mut restored.segments).into_values().zip(first_id..).collect();
    if let Err(error) = renamed.iter().try_for_each(|(listing, id)| copier.segment(listing, *id)) {
        // If this fails too, the next writer finds orphans.
        let _ =
            store.delete_all(&renamed.iter().map(|&(_, id)| Name::Segment(id)).collect::<Vec<_>>());
        return Err(error);
    }
    drop(pinned);
    renamed.iter().for_each(|&(listing, id)| restored.list(Listing { id, ..listing }));
    let reap_times = std::mem::take(&mut restored.extensions.reap_times);
    let reap_time = |(old, id): &(Listing, u64)| Some((*id, *reap_times.get(&old.id)?));
    restored.extensions.reap_times = renamed.iter().filter_map(reap_time).collect();
    // The runs name the segments by their old ids.
    restored.drop_checkpoint();
    (restored.number, restored.epoch, restored.lineage) =
        (fence.number + 1, fence.epoch, fence.lineage);
    restored.leave_history();
    copier.publish(&restored)?;

    let is_tunings = |name: &Name| {
        matches!(name, Name::Copies(_) | Name::CopyIndex(_) | Name::QueryLog(_) | Name::Counts(_))
    };
    let mut learnt = store.list_copies().unwrap_or_default();
    learnt.extend(names.into_iter().filter(is_tunings));
    store.delete_all(&learnt).map_err(|cause| Error::io(store.place(), cause))?;
    copier.finish()
}

fn opens(store: &Arc<dyn Backend>, settings: &Settings) -> Result<bool> {
    match Engine::open(store.clone(), &Settings { is_checking: true, ..settings.clone() }) {
        Err(Error::Damaged { .. }) => Ok(false),
        opened => opened.map(|_| true),
    }
}
