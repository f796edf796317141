//! What a transaction has read, and whether that still holds.
//!
//! It goes by commits and never by locations, so a move or cleaning is no conflict.

use crate::error::{Error, Result};
use crate::storage::format::location::Location;
use crate::storage::format::node::KeyList;
use crate::storage::format::record::Key;
use crate::storage::read::Resolver;
use crate::storage::shared::Shared;

/// Keys that were read as of one commit, for which the owner holds a snapshot.
pub(crate) struct Reads {
    pub seq: u64,
    keys: KeyList,
    /// Each key's table, and whether it had a record.
    found: Vec<(u32, bool)>,
}

impl Reads {
    pub fn new(seq: u64) -> Self {
        Self { seq, keys: KeyList::default(), found: Vec::new() }
    }

    #[inline]
    pub fn note(&mut self, key: Key<'_>, was_present: bool) {
        self.keys.push(&[], key.bytes);
        self.found.push((key.table, was_present));
    }

    /// Each key, and whether it had a record.
    pub fn iter(&self) -> impl Iterator<Item = (Key<'_>, bool)> {
        (self.keys.iter().zip(&self.found))
            .map(|(bytes, &(table, was))| (Key { table, bytes }, was))
    }

    /// Like `validate`, for reads of another process. No old version has been kept for them, so each
    /// record is read. Commits may go on meanwhile.
    pub(in crate::storage) fn expect_current(&self, shared: &Shared) -> Result<()> {
        for (key, was_present) in self.iter() {
            if !self.is_current(shared, shared.hash(key), key, was_present)? {
                return Err(Error::Conflict);
            }
        }
        Ok(())
    }

    /// Fails with a conflict unless each key is as it was. The caller keeps commits out.
    pub fn validate(&self, shared: &Shared) -> Result<()> {
        if shared.versions.applied() == self.seq {
            return Ok(());
        }
        for (bytes, &(table, was_present)) in self.keys.iter().zip(&self.found) {
            if !self.holds(shared, Key { table, bytes }, was_present)? {
                return Err(Error::Conflict);
            }
        }
        Ok(())
    }

    /// It reads the key's record only if memory suggests that the key has changed.
    fn holds(&self, shared: &Shared, key: Key<'_>, was_present: bool) -> Result<bool> {
        let hash = shared.hash(key);
        let is_surely_same = match was_present {
            true => !shared.versions.may_have_replaced(hash, self.seq),
            false => shared.table.view().peek(hash) == Some(Location::NONE),
        };
        Ok(is_surely_same || self.is_current(shared, hash, key, was_present)?)
    }

    fn is_current(
        &self,
        shared: &Shared,
        hash: u64,
        key: Key<'_>,
        was_present: bool,
    ) -> Result<bool> {
        Ok(match Resolver(shared).current(hash, key, None)? {
            // A record that had expired was read as absent, and is unchanged all the same.
            Some(found) => found.segment.seq_of(&found.pinned.record) <= self.seq,
            None => !was_present,
        })
    }
}
