//! What a store that several processes share needs of its engines. See [`Peers`](crate::storage::shared::Peers).

use super::{Engine, ReadRange};
use crate::error::{Error, Result};
use crate::storage::format::record::{Change, Form, Key};
use crate::storage::index::Snapshot;
use crate::storage::order::Tree;
use crate::storage::shared::{Bulletin, Position, TableRef};
use crate::storage::write::Reads;

impl Key<'_> {
    /// Refuses a key or a value that is too long, as the writer would.
    pub fn expect_within_limits(self, value: Option<&[u8]>) -> Result<()> {
        Change { hash: 0, key: self, value, form: Form::PLAIN }.validate()
    }
}

/// For a follower.
impl Engine {
    /// From now on each read first catches up with what `bulletin` says.
    pub fn follow_bulletin(&self, bulletin: Bulletin) {
        self.shared.peers.follow(bulletin);
    }

    /// For a call that answers from memory, and so does not catch up by itself.
    #[inline]
    pub fn catch_up_if_shared(&self) -> Result<()> {
        self.shared.peers.bulletin().map_or(Ok(()), |_| self.readable())
    }

    /// Catches up as a read does, for a snapshot that is about to be taken. If a shared store fails to, that
    /// snapshot may be stale, so the result is a history under which every read expires.
    #[inline]
    pub fn catch_up_for_snapshot(&self) -> Option<u64> {
        (self.readable().is_err() && self.shared.peers.bulletin().is_some()).then_some(u64::MAX)
    }

    /// Learns what is new of the tables and their settings. If that is nothing, it leaves the log unread.
    pub fn catch_up_with_tables(&self) -> Result<()> {
        self.expect_usable()?;
        let announced = self.shared.peers.bulletin().map_or(0, |it| it.position().manifest);
        if self.catalog.read(|known| known.number) < announced { self.readable() } else { Ok(()) }
    }
}

/// For the writer.
impl Engine {
    /// Takes all of its memory out of the budget of `follower`. It borrows more as it needs it, but repays
    /// only when this is called again.
    pub fn borrow_memory_from(&self, follower: &Self) {
        self.shared.pager.whole_loan.get_or_init(|| follower.lend(0));
        self.shared.pager.update_whole_loan();
    }

    /// Puts every commit so far in the files, where followers can read it and where it outlives this
    /// process. With `durably` it also outlives a power cut.
    pub fn hand_over(&self, durably: bool) -> Result<Position> {
        let commit = match durably {
            true => self.sync().map(|()| self.shared.versions.durable())?,
            false => self.log.write_out()?,
        };
        Ok(Position { commit, manifest: self.catalog.read(|manifest| manifest.number) })
    }

    /// Turns what another process has read into reads of the newest commit, or fails with a conflict if any of
    /// it has changed. The caller releases the snapshot once the reads have been validated.
    pub fn take_over_reads(
        &self,
        reads: &mut Reads,
        ranges: &[ReadRange],
        table_of: impl Fn(u32) -> Result<TableRef>,
    ) -> Result<Snapshot> {
        let snapshot = self.snapshot();
        let check = || {
            reads.expect_current(&self.shared)?;
            for range in ranges {
                let Some(index) = table_of(range.table)?.index() else { continue };
                let tree = Tree { shared: &self.shared, number: index.number, seq: snapshot.seq };
                if !tree.has_count(range.bounds.clone(), range.keys)? {
                    return Err(Error::Conflict);
                }
            }
            Ok(())
        };
        let outcome = if snapshot.seq == reads.seq { Ok(()) } else { self.mending(check) };
        reads.seq = snapshot.seq;
        if outcome.is_err() {
            self.release(&snapshot);
        }
        match outcome {
            Err(Error::Expired) => Err(Error::Conflict),
            outcome => outcome.map(|()| snapshot),
        }
    }
}
