//! Comparing keys with those of stored records, in bounded memory.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::storage::format::location::{Entry, Location};
use crate::storage::format::record::{Key, MAX_HEAD_BYTES};
use crate::storage::index::Directory;
use crate::storage::pager::Head;
use crate::storage::segment::Segment;
use crate::storage::shared::Shared;

/// What a record that the page table offered for a key turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Relation {
    /// The key's own record, written by this commit; 0 if that is not known.
    Same { seq: u64 },
    /// That of another key with the same hash.
    Collides,
    /// That of a key with another hash, which the compact layer could not tell from this one.
    Unrelated,
    /// It cannot be read.
    Damaged,
}

pub(super) fn relation(
    shared: &Shared,
    hash: u64,
    key: Key<'_>,
    segment: &Segment,
    old: &Head,
) -> Relation {
    match old.key() {
        theirs if theirs == key => {
            Relation::Same { seq: if old.is_verified { segment.seq_of(old.record()) } else { 0 } }
        }
        theirs if shared.hash(theirs) == hash => Relation::Collides,
        _ => Relation::Unrelated,
    }
}

/// Reads the start of each record, in the order given, a wave at a time.
fn visit_heads(
    shared: &Shared,
    directory: &Directory,
    locations: impl Iterator<Item = Location>,
    mut visit: impl FnMut(usize, &Segment, Result<Head>) -> Result<()>,
) -> Result<()> {
    let (mut locations, mut index) = (locations.peekable(), 0);
    let page_bytes = shared.geometry.page_bytes;
    while locations.peek().is_some() {
        let (mut wanted, mut bytes, mut last_page) = (Vec::new(), 0, None);
        while let Some(location) =
            locations.next_if(|_| bytes < shared.pager.portions.transfer_bytes())
        {
            let page = location.page(shared.geometry.shift());
            if last_page.replace(page) != Some(page) {
                bytes += (location.bytes() as usize).min(4 * MAX_HEAD_BYTES).max(page_bytes);
            }
            wanted.push((directory.segment_of(location)?, location));
        }
        for (head, (segment, _)) in shared.pager.heads(&wanted).into_iter().zip(&wanted) {
            visit(index, segment, head)?;
            index += 1;
        }
    }
    Ok(())
}

struct Question {
    index: usize,
    hash: u64,
    table: u32,
    key: Range<usize>,
    old: Location,
}

/// Keys, each with a record to be compared with. They are read in groups, in stored order.
pub(crate) struct Comparison<'a, F> {
    shared: &'a Shared,
    directory: &'a Directory,
    /// Hears each answer, with the index that it was asked under.
    answer: F,
    keys: Vec<u8>,
    questions: Vec<Question>,
}

impl<'a, F: FnMut(usize, Relation)> Comparison<'a, F> {
    pub fn new(shared: &'a Shared, directory: &'a Directory, answer: F) -> Self {
        Self { shared, directory, answer, keys: Vec::new(), questions: Vec::new() }
    }

    pub fn ask(&mut self, index: usize, hash: u64, key: Key<'_>, old: Location) -> Result<()> {
        let start = self.keys.len();
        self.keys.extend_from_slice(key.bytes);
        self.questions.push(Question {
            index,
            hash,
            table: key.table,
            key: start..self.keys.len(),
            old,
        });
        if self.keys.len() + size_of_val(&*self.questions)
            >= self.shared.pager.portions.work_bytes / 2
        {
            self.finish()
        } else {
            Ok(())
        }
    }

    /// Asks about the keys of stored records, and finishes. Each item is an index, a record's
    /// entry, and the record to compare it with.
    pub fn ask_stored(&mut self, pairs: &mut [(usize, Entry, Location)]) -> Result<()> {
        pairs.sort_unstable_by_key(|pair| pair.1.1);
        visit_heads(
            self.shared,
            self.directory,
            pairs.iter().map(|pair| pair.1.1),
            |at, _, head| {
                let (index, (hash, _), old) = pairs[at];
                self.ask(index, hash, head?.key(), old)
            },
        )?;
        self.finish()
    }

    /// Answers all that has been asked.
    pub fn finish(&mut self) -> Result<()> {
        let Self { shared, directory, answer, keys, questions } = self;
        questions.sort_unstable_by_key(|question| question.old);
        visit_heads(shared, directory, questions.iter().map(|it| it.old), |at, segment, old| {
            let Question { index, hash, table, ref key, .. } = questions[at];
            let key = Key { table, bytes: &keys[key.clone()] };
            let found = match old
                .map(|old| (relation(shared, hash, key, segment, &old), old.is_verified))
            {
                // A key that no checksum has covered may itself be the damage.
                Ok((Relation::Unrelated, false)) | Err(Error::Damaged { .. }) => Relation::Damaged,
                outcome => outcome?.0,
            };
            answer(index, found);
            Ok(())
        })?;
        keys.clear();
        questions.clear();
        Ok(())
    }
}
