//! Removing all of a table's keys, on a full disk too.

use std::io::ErrorKind;

use super::{Batch, Keys, Store};
use crate::error::{Error, Result};

/// After a commit that did not fit, the next has one part in this many of its keys.
const SHRINKAGE: u64 = 4;

/// `begin` gives the keys of a table that has `len`, and a batch on it.
pub(super) fn clear(store: &Store, len: u64, begin: impl Fn() -> (Keys, Batch)) -> Result<()> {
    let (mut left, mut portion) = (len, None);
    loop {
        let (keys, mut batch) = begin();
        let mut taken = keys.take(portion.map_or(usize::MAX, |portion| portion as usize));
        let queued = taken.try_for_each(|key| batch.delete(key?));
        // The keys pin the segments that cleaning is to give back.
        drop(taken);
        match (queued.and_then(|()| batch.commit()), portion) {
            (Ok(()), Some(portion)) if portion < left => left -= portion,
            (Err(Error::Io { cause, .. }), _)
                if cause.kind() == ErrorKind::StorageFull && portion != Some(1) =>
            {
                portion = Some((portion.unwrap_or(left) / SHRINKAGE).max(1));
            }
            (outcome, _) => return outcome,
        }
        store.inner.engine.collect_garbage();
        // A step that finds no room fails the next commit too.
        while matches!(store.inner.engine.upkeep(), Ok(true)) {}
    }
}
