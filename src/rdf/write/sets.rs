//! Adding ids to stored sets and taking them out, rewriting only the chunks that change.

use super::{Edit, SLICE, Writer};
use crate::rdf::Result;
use crate::rdf::layout::list::{self, CHUNK_IDS, Header};
use crate::rdf::layout::{Id, Key};

/// What an edit did to one set.
#[derive(Clone, Copy)]
pub struct Outcome {
    /// Members added or removed.
    pub changed: u64,
    /// Whether the set came into being or ceased to exist.
    pub toggled: bool,
}

/// Makes `out` the union or the difference of two ascending lists.
fn combine(edit: Edit, old: &[Id], ids: &[Id], out: &mut Vec<Id>) {
    out.clear();
    let mut old = old.iter().copied().peekable();
    for &id in ids {
        out.extend(std::iter::from_fn(|| old.next_if(|&member| member < id)));
        old.next_if_eq(&id);
        if edit == Edit::Insert {
            out.push(id);
        }
    }
    out.extend(old);
}

impl Writer<'_> {
    /// Edits many sets. `pairs` holds (owner, member), ascending and without repeats, and `key`
    /// names an owner's set.
    pub(super) fn edit_sets(
        &mut self,
        edit: Edit,
        pairs: &[(Id, Id)],
        key: impl Fn(Id) -> Key,
        mut each: impl FnMut(Id, Outcome),
    ) -> Result<()> {
        let mut groups = pairs.chunk_by(|a, b| a.0 == b.0);
        let (mut ids, mut scratch) = (Vec::new(), Default::default());
        loop {
            self.budget.check()?;
            let slice: Vec<_> = groups.by_ref().take(SLICE).collect();
            if slice.is_empty() {
                return Ok(());
            }
            let rows = self.reader().get_many(slice.iter().map(|group| key(group[0].0)))?;
            for (group, record) in slice.iter().zip(rows.iter()) {
                let owner = group[0].0;
                ids.clear();
                ids.extend(group.iter().map(|pair| pair.1));
                each(owner, self.rewrite(edit, key(owner), record, &ids, &mut scratch)?);
            }
        }
    }

    /// Edits one set by ascending, distinct `ids`.
    pub(super) fn edit_set(&mut self, edit: Edit, key: Key, ids: &[Id]) -> Result<Outcome> {
        if ids.is_empty() {
            return Ok(Outcome { changed: 0, toggled: false });
        }
        let rows = self.reader().get_many([key])?;
        self.rewrite(edit, key, rows.get(0), ids, &mut Default::default())
    }

    fn rewrite(
        &mut self,
        edit: Edit,
        key: Key,
        record: Option<&[u8]>,
        ids: &[Id],
        (old, new): &mut (Vec<Id>, Vec<Id>),
    ) -> Result<Outcome> {
        old.clear();
        let before = list::decode(record, old)?;
        let mut after = before;
        if before.chunked {
            edit.apply(&mut after.len, self.rewrite_chunks(edit, key, old, ids, new)?);
        } else {
            combine(edit, old, ids, new);
            after = Header { len: new.len() as u64, chunked: new.len() > CHUNK_IDS };
            if after.chunked {
                let members = std::mem::take(new);
                self.write_chunks(key, 0, &members, new)?;
            }
        }
        let changed = after.len.abs_diff(before.len);
        if changed > 0 && after.len == 0 {
            self.delete(key)?;
        } else if changed > 0 {
            self.put_with(key, |out| list::encode(after, new, out))?;
        }
        Ok(Outcome { changed, toggled: (before.len == 0) != (after.len == 0) })
    }

    /// Edits the chunks that `ids` fall in, and leaves the starts of all chunks in `new_lows`.
    fn rewrite_chunks(
        &mut self,
        edit: Edit,
        key: Key,
        lows: &[Id],
        ids: &[Id],
        new_lows: &mut Vec<Id>,
    ) -> Result<u64> {
        // Ids below the first chunk's range start a chunk at 0.
        let mut touched = Vec::new();
        let mut rest = ids;
        while let Some(&first) = rest.first() {
            let next = lows.partition_point(|&low| low <= first);
            let len =
                lows.get(next).map_or(rest.len(), |&end| rest.partition_point(|&id| id < end));
            touched.push((next.checked_sub(1).map(|i| lows[i]), &rest[..len]));
            rest = &rest[len..];
        }
        let (mut changed, mut gone, mut written) = (0, Vec::new(), Vec::new());
        let (mut old, mut new) = (Vec::new(), Vec::new());
        for slice in touched.chunks(SLICE) {
            let rows = self.reader().get_many(slice.iter().map(|t| key.chunk(t.0.unwrap_or(0))))?;
            for (&(low, ids), record) in slice.iter().zip(rows.iter()) {
                old.clear();
                if low.is_some() {
                    list::decode_chunk(record, &mut old)?;
                }
                combine(edit, &old, ids, &mut new);
                let low = low.unwrap_or(0);
                changed += new.len().abs_diff(old.len()) as u64;
                if new.is_empty() && !old.is_empty() {
                    self.delete(key.chunk(low))?;
                    gone.push(low);
                } else if new.len() != old.len() {
                    self.write_chunks(key, low, &new, &mut written)?;
                }
            }
        }
        combine(edit, lows, if edit == Edit::Insert { &written } else { &gone }, new_lows);
        Ok(changed)
    }

    /// Writes `members` as equal chunks, the first at `low`, and appends where each starts.
    fn write_chunks(
        &mut self,
        key: Key,
        low: Id,
        members: &[Id],
        lows: &mut Vec<Id>,
    ) -> Result<()> {
        let size = members.len().div_ceil(members.len().div_ceil(CHUNK_IDS));
        for (i, chunk) in members.chunks(size).enumerate() {
            let low = if i == 0 { low } else { chunk[0] };
            let header = Header { len: chunk.len() as u64, chunked: false };
            self.put_with(key.chunk(low), |out| list::encode(header, chunk, out))?;
            lows.push(low);
        }
        Ok(())
    }

    /// Deletes the sets of `owners` with their chunks.
    pub(super) fn delete_sets(&mut self, owners: &[Id], key: impl Fn(Id) -> Key) -> Result<()> {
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
