//! Changing one stored set by a stream of ids. Only the chunks that change are written, each once.

use super::{DatasetWriter, Edit, SLICE};
use crate::rdf::Result;
use crate::rdf::layout::list::{self, CHUNK_IDS, Header};
use crate::rdf::layout::{Id, RecordKey};

/// What an edit did to one set.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    /// Members added or removed.
    pub changed: u64,
    /// Whether the set came into being or ceased to exist.
    pub toggled: bool,
}

/// The chunk that ids are going into. A set without chunks is treated as one chunk at 0.
#[derive(Default)]
struct OpenChunk {
    low: Id,
    /// Where the next stored chunk starts.
    end: Option<Id>,
    members: Vec<Id>,
    is_stored: bool,
    is_changed: bool,
}

/// Serves one set after another: [`start`](Self::start), any number of [`push`](Self::push), then
/// [`finish`](Self::finish). It holds a few chunks and the list of starts, however long the set.
pub struct SetEdit {
    edit: Edit,
    key: RecordKey,
    before: Header,
    changed: u64,
    /// The starts of the stored chunks, of which the first `passed` have been dealt with.
    old_lows: Vec<Id>,
    passed: usize,
    /// The starts of the chunks that the set has below the open one.
    lows: Vec<Id>,
    open: OpenChunk,
    spare: Vec<Id>,
}

impl SetEdit {
    pub fn new(edit: Edit) -> SetEdit {
        let (before, changed, old_lows, passed, lows, open, spare) = Default::default();
        SetEdit {
            edit,
            key: RecordKey::meta(),
            before,
            changed,
            old_lows,
            passed,
            lows,
            open,
            spare,
        }
    }

    /// Begins on the set at `key`, whose first record is given.
    pub fn start(&mut self, key: RecordKey, record: Option<&[u8]>) -> Result<()> {
        (self.key, self.changed, self.passed) = (key, 0, 0);
        self.lows.clear();
        self.old_lows.clear();
        self.open.members.clear();
        self.before = list::decode(record, &mut self.open.members)?;
        if self.before.chunked {
            std::mem::swap(&mut self.old_lows, &mut self.open.members);
        }
        // In a chunked set, this is an empty chunk for the ids below the first stored one.
        (self.open.low, self.open.end) = (0, self.old_lows.first().copied());
        (self.open.is_stored, self.open.is_changed) = (false, false);
        Ok(())
    }

    /// Adds or removes `ids`, which ascend from above those pushed before.
    pub fn push(&mut self, writer: &mut DatasetWriter<'_>, ids: &[Id]) -> Result<()> {
        let mut rest = self.edit_open(writer, ids)?;
        while !rest.is_empty() {
            writer.budget.check()?;
            let touched = self.chunks_of(rest);
            let keys = touched.iter().map(|&chunk| self.key.chunk(self.old_lows[chunk]));
            let rows = writer.reader().get_many(keys)?;
            for (&chunk, record) in touched.iter().zip(rows.iter()) {
                self.close_open(writer)?;
                self.lows.extend_from_slice(&self.old_lows[self.passed..chunk]);
                self.passed = chunk + 1;
                list::decode_chunk(record, &mut self.open.members)?;
                self.open.low = self.old_lows[chunk];
                self.open.end = self.old_lows.get(chunk + 1).copied();
                (self.open.is_stored, self.open.is_changed) = (true, false);
                rest = self.edit_open(writer, rest)?;
            }
        }
        Ok(())
    }

    pub fn finish(&mut self, writer: &mut DatasetWriter<'_>) -> Result<Outcome> {
        if self.changed == 0 {
            return Ok(Outcome::default());
        }
        let mut len = self.before.len;
        self.edit.apply(&mut len, self.changed);
        let chunked = self.before.chunked || len > CHUNK_IDS as u64;
        if chunked {
            self.close_open(writer)?;
            self.lows.extend_from_slice(&self.old_lows[self.passed..]);
        }
        if len == 0 {
            writer.delete(self.key)?;
        } else {
            let ids = if chunked { &self.lows } else { &self.open.members };
            writer.put_with(self.key, |out| list::encode(Header { len, chunked }, ids, out))?;
        }
        Ok(Outcome { changed: self.changed, toggled: (self.before.len == 0) != (len == 0) })
    }

    /// The indexes of the stored chunks that `ids` fall in, as many as one read fetches.
    fn chunks_of(&self, mut ids: &[Id]) -> Vec<usize> {
        let mut chunks = Vec::new();
        while let Some(&first) = ids.first().filter(|_| chunks.len() < SLICE) {
            let next = self.old_lows.partition_point(|&low| low <= first);
            chunks.push(next - 1);
            ids = split_before(ids, self.old_lows.get(next).copied()).1;
        }
        chunks
    }

    /// Applies the ids that fall in the open chunk, and returns the others.
    fn edit_open<'i>(&mut self, writer: &mut DatasetWriter<'_>, ids: &'i [Id]) -> Result<&'i [Id]> {
        let (ids, rest) = split_before(ids, self.open.end);
        combine(self.edit, &self.open.members, ids, &mut self.spare);
        let changed = self.spare.len().abs_diff(self.open.members.len());
        self.changed += changed as u64;
        self.open.is_changed |= changed > 0;
        // At most a chunk of old members lies above the last id, so with two chunks in hand no
        // later id can fall in the first.
        let mut members = &self.spare[..];
        while members.len() > 2 * CHUNK_IDS {
            write_chunk(writer, self.key.chunk(self.open.low), &members[..CHUNK_IDS])?;
            members = &members[CHUNK_IDS..];
            self.lows.push(std::mem::replace(&mut self.open.low, members[0]));
        }
        self.open.members.clear();
        self.open.members.extend_from_slice(members);
        Ok(rest)
    }

    /// Writes what the open chunk holds, as equal chunks, and leaves it empty.
    fn close_open(&mut self, writer: &mut DatasetWriter<'_>) -> Result<()> {
        let OpenChunk { low, ref members, is_stored, is_changed, .. } = self.open;
        if !is_changed {
            self.lows.extend(is_stored.then_some(low));
        } else if members.is_empty() {
            writer.delete(self.key.chunk(low))?;
        } else {
            let size = members.len().div_ceil(members.len().div_ceil(CHUNK_IDS));
            for (i, chunk) in members.chunks(size).enumerate() {
                let low = if i == 0 { low } else { chunk[0] };
                write_chunk(writer, self.key.chunk(low), chunk)?;
                self.lows.push(low);
            }
        }
        self.open.members.clear();
        Ok(())
    }
}

fn write_chunk(writer: &mut DatasetWriter<'_>, key: RecordKey, members: &[Id]) -> Result<()> {
    let header = Header { len: members.len() as u64, chunked: false };
    writer.put_with(key, |out| list::encode(header, members, out))
}

/// The ids below `end`, and the rest.
fn split_before(ids: &[Id], end: Option<Id>) -> (&[Id], &[Id]) {
    ids.split_at(end.map_or(ids.len(), |end| ids.partition_point(|&id| id < end)))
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
