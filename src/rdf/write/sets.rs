//! Editing and deleting many sets, with their first records read in batches.

use super::set_edit::{Outcome, SetEdit};
use super::{DatasetWriter, Edit, SLICE};
use crate::rdf::Result;
use crate::rdf::layout::{Id, RecordKey, list};
use crate::sort::Merge;

/// Some sets of one kind, and the sorted records that say how they change. Each record is
/// `prefix`, then a set's owner, then a member.
pub struct Family<'a, const N: usize, K> {
    pub records: &'a mut Merge<[u64; N]>,
    pub prefix: &'a [u64],
    /// Names an owner's set.
    pub key: K,
    /// Set if none of the sets exists yet, which saves looking for them.
    pub is_new: bool,
    /// Is told each owner and member, whether or not the set changes by it.
    pub watcher: Option<&'a mut dyn FnMut(Id, Id) -> Result<()>>,
}

impl<'a, const N: usize, K> Family<'a, N, K> {
    /// All of the records, for sets that may exist.
    pub fn of(records: &'a mut Merge<[u64; N]>, key: K) -> Self {
        Family { records, prefix: &[], key, is_new: false, watcher: None }
    }
}

impl DatasetWriter<'_> {
    /// Edits each set that the family's records name, and tells `each` of it.
    pub(super) fn edit_sets<const N: usize>(
        &mut self,
        edit: Edit,
        Family { records, prefix, key, is_new, mut watcher }: Family<
            '_,
            N,
            impl Fn(Id) -> RecordKey,
        >,
        mut each: impl FnMut(&mut Self, Id, Outcome) -> Result<()>,
    ) -> Result<()> {
        let (mut set, mut open) = (SetEdit::new(edit), None);
        // Each owner of a slice comes with where its members end.
        let (mut owners, mut members) = (Vec::<(Id, usize)>::new(), Vec::new());
        loop {
            self.budget.check()?;
            while members.len() < 4 * SLICE
                && let Some(record) =
                    records.next_distinct_if(|record| record[..N - 2] == *prefix)?
            {
                if let Some(watcher) = &mut watcher {
                    watcher(record[N - 2], record[N - 1])?;
                }
                owners.pop_if(|last| last.0 == record[N - 2]);
                members.push(record[N - 1]);
                owners.push((record[N - 2], members.len()));
            }
            if owners.is_empty() {
                break;
            }
            let keys = owners.iter().map(|&(owner, _)| key(owner));
            let rows = if is_new { None } else { Some(self.reader().get_many(keys)?) };
            let mut start = 0;
            for (i, (owner, end)) in owners.drain(..).enumerate() {
                // A long set goes on from the slice before.
                if open != Some(owner) {
                    if let Some(done) = open.replace(owner) {
                        let outcome = set.finish(self)?;
                        each(self, done, outcome)?;
                    }
                    set.start(key(owner), rows.as_ref().and_then(|rows| rows.get(i)))?;
                }
                set.push(self, &members[start..end])?;
                start = end;
            }
            members.clear();
        }
        let Some(done) = open else { return Ok(()) };
        let outcome = set.finish(self)?;
        each(self, done, outcome)
    }

    /// Begins to edit one set. `is_new` says that it does not exist.
    pub(super) fn start_set(&self, edit: Edit, key: RecordKey, is_new: bool) -> Result<SetEdit> {
        let mut set = SetEdit::new(edit);
        let head = if is_new { None } else { Some(self.reader().get_many([key])?) };
        set.start(key, head.as_ref().and_then(|head| head.get(0)))?;
        Ok(set)
    }

    /// Edits one set by ascending, distinct `ids`.
    pub(super) fn edit_set(&mut self, edit: Edit, key: RecordKey, ids: &[Id]) -> Result<Outcome> {
        if ids.is_empty() {
            return Ok(Outcome::default());
        }
        let mut set = self.start_set(edit, key, false)?;
        set.push(self, ids)?;
        set.finish(self)
    }

    /// Deletes the sets of `owners` with their chunks.
    pub(super) fn delete_sets(
        &mut self,
        owners: &[Id],
        key: impl Fn(Id) -> RecordKey,
    ) -> Result<()> {
        let mut lows = Vec::new();
        for slice in owners.chunks(SLICE) {
            self.budget.check()?;
            let rows = self.reader().get_many(slice.iter().map(|&owner| key(owner)))?;
            for (&owner, record) in slice.iter().zip(rows.iter()).filter(|r| r.1.is_some()) {
                lows.clear();
                if list::decode(record, &mut lows)?.chunked {
                    lows.iter().try_for_each(|&low| self.delete(key(owner).chunk(low)))?;
                }
                self.delete(key(owner))?;
            }
        }
        Ok(())
    }
}
