//! The newest record of each key among those that a replay meets.

use foldhash::HashMap;

use crate::error::{Error, Result};
use crate::sort::{Merge, Scratch, Sorter};
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::record::OwnedKey;

fn sorting_failure(cause: std::io::Error) -> Error {
    Error::io("the writes that opening has to sort", cause)
}

/// Each record with its commit. A hash that no two keys share stands for its key.
#[derive(Default)]
pub(super) struct Newest {
    by_hash: HashMap<u64, (u64, Location)>,
    by_key: HashMap<OwnedKey, (u64, Entry)>,
}

impl Newest {
    pub fn len(&self) -> usize {
        self.by_hash.len()
    }

    pub fn seq(&self, hash: u64, shared_key: Option<&OwnedKey>) -> u64 {
        let by_key = shared_key.and_then(|key| self.by_key.get(key)).map_or(0, |newest| newest.0);
        self.by_hash.get(&hash).map_or(0, |newest| newest.0).max(by_key)
    }

    /// Between equal sequence numbers the record that is offered later wins.
    pub fn offer(&mut self, seq: u64, entry: Entry, shared_key: Option<OwnedKey>) {
        if let Some(key) = shared_key {
            let newest = self.by_key.entry(key).or_insert((seq, entry));
            *newest = if seq >= newest.0 { (seq, entry) } else { *newest };
        } else {
            let newest = self.by_hash.entry(entry.0).or_insert((seq, entry.1));
            *newest = if seq >= newest.0 { (seq, entry.1) } else { *newest };
        }
    }

    /// The records, by hash.
    pub fn entries(&self) -> Vec<Entry> {
        let unshared = self.by_hash.iter().map(|(&hash, newest)| (hash, newest.1));
        let mut entries: Vec<Entry> = unshared.chain(self.by_key.values().map(|it| it.1)).collect();
        entries.sort_unstable();
        entries
    }

    /// Adds `later`, and keeps only what was written after commit `seq`.
    pub fn keep_after(&mut self, seq: u64, later: Self) {
        self.by_hash.retain(|_, newest| newest.0 > seq);
        self.by_key.retain(|_, newest| newest.0 > seq);
        self.by_hash.extend(later.by_hash.into_iter().filter(|(_, newest)| newest.0 > seq));
        self.by_key.extend(later.by_key.into_iter().filter(|(_, newest)| newest.0 > seq));
    }
}

/// What a [`Newest`] had no memory for. A row is a hash, a commit, the number of the move that brought
/// the row here, and a location.
pub(super) struct Overflow {
    sorter: Sorter<[u64; 4]>,
    moves: u64,
}

impl Overflow {
    /// It overflows into the system's folder for temporary files, since a reader may not write the store's.
    pub fn new(memory_bytes: usize) -> Self {
        Self { sorter: Sorter::new(&Scratch::in_folder(None, memory_bytes)), moves: 0 }
    }

    /// Takes all the records whose hashes are not shared.
    pub fn take_from(&mut self, newest: &mut Newest) -> Result<()> {
        self.moves += 1;
        let mut rows = newest
            .by_hash
            .drain()
            .map(|(hash, (seq, location))| [hash, seq, self.moves, location.0]);
        rows.try_for_each(|row| self.sorter.push(&row)).map_err(sorting_failure)
    }

    pub fn finish(self) -> Result<Winners> {
        self.sorter.finish().map(Winners).map_err(sorting_failure)
    }
}

/// The newest record of each hash, by hash.
pub(super) struct Winners(Merge<[u64; 4]>);

impl Winners {
    /// The next `count`, or all that are left.
    pub fn take(&mut self, count: usize) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        while entries.len() < count
            && let Some(mut row) = self.0.next_distinct().map_err(sorting_failure)?
        {
            while let Some(newer) =
                self.0.next_distinct_if(|next| next[0] == row[0]).map_err(sorting_failure)?
            {
                row = newer;
            }
            entries.push((row[0], Location(row[3])));
        }
        Ok(entries)
    }
}
