//! Going through the current records of a segment, and deleting or rewriting some of them.
//!
//! That is done by ordinary commits, which recovery, indexes, snapshots and followers already understand. Like
//! a transaction, each takes effect only if nobody has written its keys meanwhile.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Engine, Pending};
use crate::error::{Error, Result};
use crate::storage::format::location::Location;
use crate::storage::format::page::Fault;
use crate::storage::format::record::{Form, Key, Record};
use crate::storage::pager::Scanner;
use crate::storage::segment::Segment;
use crate::storage::shared::TableRef;
use crate::storage::write::Reads;

/// A way through one sealed segment. It keeps the segment's file from being deleted.
pub(super) struct Walk {
    pub segment: Arc<Segment>,
    offset: usize,
    pub end: usize,
}

/// A copy of a record that was current.
pub(super) struct Visited {
    hash: u64,
    pub location: Location,
    pub table: u32,
    key: Box<[u8]>,
    /// The stored value, or as much of its start as was asked for. `None` has `revise` delete the record.
    pub value: Option<Vec<u8>>,
    pub form: Form,
}

impl Walk {
    pub fn is_done(&self) -> bool {
        self.offset >= self.end || self.segment.occupancy.live().records == 0
    }
}

impl Engine {
    /// One step looks at this many bytes of a segment, so that it needs little memory and other upkeep gets
    /// its turn.
    pub(super) fn step_bytes(&self) -> usize {
        self.shared.settings.memory.chunk_bytes
    }

    /// Ends a segment if it is open. `None` if it has been cleaned, or its batch has yet to commit.
    pub(super) fn begin_walk(&self, segment: Arc<Segment>) -> Result<Option<Walk>> {
        let listing = self.relocator.with(|copier| copier.seal(segment.id))?;
        Ok(listing.map(|listing| Walk { segment, offset: 0, end: listing.bytes }))
    }

    /// The current records of the next step. `wanted` says how much of each one's value to copy, or to leave
    /// the record out. What is damaged is left to the readers that want it.
    pub(super) fn walk_on(
        &self,
        walk: &mut Walk,
        wanted: impl Fn(&Record) -> Option<usize>,
    ) -> Result<Vec<Visited>> {
        let (shared, segment, mut visited) = (&*self.shared, &walk.segment, Vec::new());
        let mut scanner = Scanner::new(&shared.pager, segment.id, walk.offset, Some(walk.end));
        while scanner.offset < walk.offset + self.step_bytes() {
            let (offset, block) = match scanner.next()? {
                Some((offset, Ok(block))) => (offset, block),
                Some((_, Err(Fault::CutShort))) | None => {
                    scanner.offset = walk.end;
                    break;
                }
                Some((_, Err(_))) => continue,
            };
            for record in block.records().filter(|record| !record.is_tombstone()) {
                let (key, value) = (record.key(block.0), &block.0[record.value()]);
                visited.extend(wanted(&record).map(|bytes| Visited {
                    hash: shared.hash(key),
                    location: segment.locate(&shared.geometry, offset, block, &record),
                    table: key.table,
                    key: key.bytes.into(),
                    value: Some(value[..bytes.min(value.len())].to_vec()),
                    form: record.form(),
                }));
            }
        }
        walk.offset = scanner.offset;
        self.keep_current(&mut visited).map(|()| visited)
    }

    fn keep_current(&self, records: &mut Vec<Visited>) -> Result<()> {
        let hashes: Vec<u64> = records.iter().map(|it| it.hash).collect();
        let mut found =
            self.mending(|| Arc::clone(&self.shared.table.view()).get_all(&hashes))?.into_iter();
        let view = self.shared.table.view();
        records.retain(|it| {
            found.next().is_some_and(|now| {
                now == it.location || view.recent.sharing_if(now, it.hash).contains(&it.location)
            })
        });
        Ok(())
    }

    /// Writes each record's `value` over it, unless it has been written or moved since it was visited. The
    /// caller still has the walk that it came from.
    pub(super) fn revise(self: &Arc<Self>, mut records: Vec<Visited>) -> Result<()> {
        while !records.is_empty() {
            self.catch_reads_up()?;
            let snapshot = self.snapshot();
            let outcome = self.try_revising(&mut records, snapshot.seq);
            self.release(&snapshot);
            match outcome {
                // The next try leaves out the records that stood in the way.
                Err(Error::Conflict | Error::NoTable(_)) => {}
                outcome => return outcome,
            }
        }
        Ok(())
    }

    fn try_revising(self: &Arc<Self>, records: &mut Vec<Visited>, seq: u64) -> Result<()> {
        self.keep_current(records)?;
        let named = self.user_tables().map(|table| (table.number, TableRef(Some(table))));
        let tables: HashMap<u32, TableRef> = named.chain([(0, TableRef::default())]).collect();
        let (mut pending, mut reads) = (Pending::new(self.clone()), Reads::new(seq));
        for record in records.iter() {
            // The records of a dropped table are left to the purge.
            if let Some(table) = tables.get(&record.table) {
                reads.note(Key { table: record.table, bytes: &record.key }, true);
                let form = if record.value.is_some() { record.form } else { Form::PLAIN };
                pending.push_stored(table, &record.key, record.value.as_deref(), form)?;
            }
        }
        pending.commit_if(Some(&reads), &[]).map(drop)
    }
}
