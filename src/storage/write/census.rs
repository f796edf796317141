//! Working out, before a commit is written, what it does to the size of each named table.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::probe::{Writes, repeated};
use crate::error::Result;
use crate::storage::format::location::Location;
use crate::storage::format::record::{Key, OwnedKey};
use crate::storage::format::tables::{Size, Sizes};
use crate::storage::index::Replaced;
use crate::storage::read::Resolver;
use crate::storage::shared::Shared;

/// The change in a table when a key's record goes from one location to another.
pub(crate) fn growth(from: Location, to: Location) -> Size {
    Size {
        records: i64::from(to.is_record()) - i64::from(from.is_record()),
        bytes: to.bytes() as i64 - from.bytes() as i64,
    }
}

#[derive(Default)]
pub(super) struct Census {
    pub growth: Sizes,
    /// Whether each write adds a key to a named table or takes one away. Empty if none is to one.
    pub is_counted: Vec<bool>,
}

impl Census {
    /// The caller holds the log's lock. `olds` goes with `writes`, or is empty if no hash is in use.
    #[inline]
    pub fn take(
        shared: &Shared,
        shared_hashes: &BTreeSet<u64>,
        writes: Writes<'_>,
        olds: &[Replaced],
        table_of: impl Fn(usize) -> u32,
    ) -> Result<Self> {
        let mut census = Self::default();
        if (0..writes.len()).all(|at| table_of(at) == 0) {
            return Ok(census);
        }
        // What the commit's earlier writes have left, for the keys that it may write again.
        let mut by_hash: HashMap<u64, Option<Location>> = HashMap::default();
        let mut by_key: HashMap<OwnedKey, Location> = HashMap::default();
        if writes.len() > 1 {
            by_hash.extend(
                repeated((0..writes.len()).map(|at| writes.hash(at))).map(|hash| (hash, None)),
            );
        }
        for at in 0..writes.len() {
            let (hash, to, table) = (writes.hash(at), shape_of(shared, writes, at), table_of(at));
            let from = if shared_hashes.contains(&hash) {
                let (table, bytes) = key_of(shared, writes, at)?;
                let current = Resolver(shared).current(hash, Key { table, bytes: &bytes }, None)?;
                by_key.insert((table, bytes), to).or(current.map(|found| found.location))
            } else {
                let earlier = by_hash.get_mut(&hash).and_then(|earlier| earlier.replace(to));
                earlier.or(olds.get(at).map(|old| old.location))
            };
            let change = growth(from.unwrap_or_default(), to);
            census.growth.add(table, change);
            census.is_counted.push(table != 0 && change.records != 0);
        }
        Ok(census)
    }
}

/// A location of the right size for what a write leaves in the page table.
fn shape_of(shared: &Shared, writes: Writes<'_>, at: usize) -> Location {
    let written = match writes {
        Writes::Buffered(changes) => shared.geometry.locate(
            0,
            0,
            changes[at].encoded_len(),
            changes[at].value.is_none(),
            false,
        ),
        Writes::Staged(entries) => entries[at].1,
    };
    written.unless_tombstone()
}

fn key_of(shared: &Shared, writes: Writes<'_>, at: usize) -> Result<OwnedKey> {
    Ok(match writes {
        Writes::Buffered(changes) => changes[at].key.owned(),
        Writes::Staged(entries) => {
            shared.pager.record_in(&shared.table.view().directory, entries[at].1)?.key().owned()
        }
    })
}

/// Which table each record of a streamed batch is in. It takes memory only where the table changes.
#[derive(Clone, Default)]
pub(crate) struct TableMarks {
    /// By segment slot: the offsets at which a stretch of one table starts, after one of table 0.
    starts: HashMap<usize, Vec<(u32, u32)>>,
}

impl TableMarks {
    #[inline]
    pub(super) fn note(&mut self, location: Location, table: u32) {
        if self.table_at(location) != table {
            self.starts.entry(location.slot()).or_default().push((location.offset() as u32, table));
        }
    }

    #[inline]
    pub fn table_at(&self, location: Location) -> u32 {
        let Some(starts) = self.starts.get(&location.slot()) else { return 0 };
        let later = starts.partition_point(|start| start.0 as usize <= location.offset());
        later.checked_sub(1).map_or(0, |at| starts[at].1)
    }
}
