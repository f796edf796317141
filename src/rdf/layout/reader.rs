//! Batched reads of terms and sets, from a snapshot or from an uncommitted batch.

use std::cell::RefCell;
use std::ops::Range;

use oxrdf::GraphNameRef;

use super::list::{self, Header};
use super::{DEFAULT_GRAPH, Id, Meta, RecordKey, Set, TermKey, term};
use crate::rdf::{Error, Result};
use crate::{Batch, Query, Rows};

/// Where records come from. The cells let every step of a plan share one source.
#[derive(Clone, Copy)]
pub enum RecordReader<'a> {
    Snapshot(&'a RefCell<Query>),
    Batch(&'a RefCell<Batch>),
}

/// Where a set that was read lies in a buffer of ids: its members, or the starts of its chunks.
#[derive(Clone, Copy, Debug, Default)]
pub struct SetSpan {
    pub start: usize,
    pub end: usize,
    pub chunked: bool,
}

impl RecordReader<'_> {
    pub fn get_many(&self, keys: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<Rows> {
        Ok(match self {
            RecordReader::Snapshot(query) => query.borrow_mut().get_many(keys)?,
            RecordReader::Batch(batch) => batch.borrow_mut().get_many(keys)?,
        })
    }

    /// Tells the store which queries this one is like. See [`Query::sign`].
    pub fn sign(&self, signature: u64) {
        if let RecordReader::Snapshot(query) = self {
            query.borrow_mut().sign(signature);
        }
    }

    pub fn meta(&self) -> Result<Meta> {
        Meta::decode(self.get_many([RecordKey::meta()])?.get(0))
    }

    /// The id of each term that the dictionary holds.
    pub fn ids(&self, texts: &[&[u8]]) -> Result<Vec<Option<Id>>> {
        self.ids_or(texts, || Ok(()))
    }

    /// As [`ids`](RecordReader::ids), and calls `collision` for each term whose hash another term has.
    pub fn ids_or(
        &self,
        texts: &[&[u8]],
        collision: impl Fn() -> Result<()>,
    ) -> Result<Vec<Option<Id>>> {
        if texts.is_empty() {
            return Ok(Vec::new());
        }
        let rows = self.get_many(texts.iter().map(|text| TermKey::new(text)))?;
        let ids = rows.iter().map(|record| record.map(list::decode_id).transpose());
        let mut ids = ids.collect::<Result<Vec<_>>>()?;
        let hashed: Vec<(usize, Id)> = (0..ids.len())
            .filter(|&i| TermKey::is_hashed(texts[i]))
            .filter_map(|i| Some((i, ids[i]?)))
            .collect();
        if !hashed.is_empty() {
            let stored = self.get_many(hashed.iter().map(|&(_, id)| RecordKey::text(id)))?;
            for (&(i, _), text) in hashed.iter().zip(stored.iter()) {
                if text != Some(texts[i]) {
                    collision()?;
                    ids[i] = None;
                }
            }
        }
        Ok(ids)
    }

    pub fn id(&self, text: &[u8]) -> Result<Option<Id>> {
        Ok(self.ids(&[text])?.pop().flatten())
    }

    /// The id of a graph that exists.
    pub fn graph(&self, name: GraphNameRef<'_>) -> Result<Option<Id>> {
        let Some(text) = term::graph_text(name) else { return Ok(Some(DEFAULT_GRAPH)) };
        let Some(id) = self.id(&text)? else { return Ok(None) };
        Ok(self.contains(RecordKey::graphs(), id)?.then_some(id))
    }

    /// Calls `each` with the text of every term, in order.
    pub fn texts(&self, ids: &[Id], mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        if ids.is_empty() {
            return Ok(());
        }
        let rows = self.get_many(ids.iter().map(|&id| RecordKey::text(id)))?;
        rows.iter().try_for_each(|text| each(text.ok_or_else(|| Error::damaged("a term is lost"))?))
    }

    /// The sizes of sets, summed over `graphs`.
    pub fn lengths(&self, graphs: &[Id], sets: &[Set]) -> Result<Vec<u64>> {
        let mut lengths = vec![0; sets.len()];
        if !sets.is_empty() {
            let keys = sets.iter().flat_map(|set| graphs.iter().map(|&graph| set.key(graph)));
            for (i, record) in self.get_many(keys)?.iter().enumerate() {
                lengths[i / graphs.len()] += Header::len_of(record)?;
            }
        }
        Ok(lengths)
    }

    /// Reads the first record of each set into `ids`, and appends a span for each. Over several
    /// graphs a set is the union of theirs.
    pub fn heads(
        &self,
        graphs: &[Id],
        sets: impl Iterator<Item = Set>,
        ids: &mut Vec<Id>,
        spans: &mut Vec<SetSpan>,
    ) -> Result<()> {
        match *graphs {
            [graph] => self.heads_at(sets.map(|set| set.key(graph)), ids, spans),
            _ => self.merged_heads(graphs, sets.collect(), ids, spans),
        }
    }

    /// As [`heads`](RecordReader::heads), for sets that may each be of another graph.
    pub fn heads_at(
        &self,
        keys: impl Iterator<Item = RecordKey>,
        ids: &mut Vec<Id>,
        spans: &mut Vec<SetSpan>,
    ) -> Result<()> {
        let rows = self.get_many(keys)?;
        spans.reserve(rows.len());
        for record in rows.iter() {
            let start = ids.len();
            let chunked = list::decode(record, ids)?.chunked;
            spans.push(SetSpan { start, end: ids.len(), chunked });
        }
        Ok(())
    }

    /// Appends the members of some chunks of a set, whose head lists `lows`.
    pub fn some_chunks(
        &self,
        graphs: &[Id],
        set: Set,
        lows: &[Id],
        which: Range<usize>,
        out: &mut Vec<Id>,
    ) -> Result<()> {
        if let &[graph] = graphs {
            return self.chunks(set.key(graph), &lows[which], out);
        }
        let start_of = |chunk: usize| lows.get(chunk).copied().unwrap_or(Id::MAX);
        self.merged_range(graphs, set, start_of(which.start)..start_of(which.end), out)
    }

    /// Calls `each` with the index of a set and some of its members, in order, until all are
    /// read. In one graph it takes two reads, however many sets are chunked.
    pub fn scan(
        &self,
        graphs: &[Id],
        sets: &[Set],
        mut each: impl FnMut(usize, &[Id]),
    ) -> Result<()> {
        let (mut ids, mut spans) = (Vec::new(), Vec::new());
        self.heads(graphs, sets.iter().copied(), &mut ids, &mut spans)?;
        if graphs.len() > 1 {
            for (span, &set) in spans.iter_mut().zip(sets).filter(|(span, _)| span.chunked) {
                let start = ids.len();
                self.merged_range(graphs, set, 0..Id::MAX, &mut ids)?;
                *span = SetSpan { start, end: ids.len(), chunked: false };
            }
        }
        let keys =
            (spans.iter().zip(sets).filter(|(span, _)| span.chunked)).flat_map(|(span, set)| {
                ids[span.start..span.end].iter().map(|&low| set.key(graphs[0]).chunk(low))
            });
        let rows = self.get_many(keys)?;
        let (mut chunks, mut members) = (rows.iter(), Vec::new());
        for (set, span) in spans.iter().enumerate() {
            if !span.chunked {
                each(set, &ids[span.start..span.end]);
                continue;
            }
            for record in chunks.by_ref().take(span.end - span.start) {
                members.clear();
                list::decode_chunk(record, &mut members)?;
                each(set, &members);
            }
        }
        Ok(())
    }

    /// The members of a set in any of `graphs`, ascending.
    pub fn union(&self, graphs: &[Id], set: Set) -> Result<Vec<Id>> {
        let mut all = Vec::new();
        self.scan(graphs, &[set], |_, members| all.extend_from_slice(members))?;
        Ok(all)
    }

    /// Appends the members of some chunks of the set at `key`.
    pub fn chunks(&self, key: RecordKey, lows: &[Id], out: &mut Vec<Id>) -> Result<()> {
        let rows = self.get_many(lows.iter().map(|&low| key.chunk(low)))?;
        rows.iter().try_for_each(|record| list::decode_chunk(record, out))
    }

    /// Appends all members of the set whose first record is given.
    pub fn whole(&self, key: RecordKey, record: Option<&[u8]>, out: &mut Vec<Id>) -> Result<()> {
        let start = out.len();
        if list::decode(record, out)?.chunked {
            let lows = out.split_off(start);
            self.chunks(key, &lows, out)?;
        }
        Ok(())
    }

    pub fn members(&self, key: RecordKey) -> Result<Vec<Id>> {
        let mut members = Vec::new();
        self.whole(key, self.get_many([key])?.get(0), &mut members)?;
        Ok(members)
    }

    pub fn contains(&self, key: RecordKey, id: Id) -> Result<bool> {
        Ok(self.contain(&[(key, id)])?[0])
    }

    /// For each set and id, whether the id is a member. It takes two reads at most.
    pub fn contain(&self, probes: &[(RecordKey, Id)]) -> Result<Vec<bool>> {
        let (mut found, mut chunks, mut ids) = (Vec::new(), Vec::new(), Vec::new());
        let heads = self.get_many(probes.iter().map(|probe| probe.0))?;
        for (&(key, id), head) in probes.iter().zip(heads.iter()) {
            ids.clear();
            let chunked = list::decode(head, &mut ids)?.chunked;
            if chunked && let Some(low) = list::chunk_of(&ids, id) {
                chunks.push((found.len(), key.chunk(low)));
            }
            found.push(!chunked && ids.binary_search(&id).is_ok());
        }
        if !chunks.is_empty() {
            let records = self.get_many(chunks.iter().map(|chunk| chunk.1))?;
            for (&(probe, _), record) in chunks.iter().zip(records.iter()) {
                ids.clear();
                list::decode_chunk(record, &mut ids)?;
                found[probe] = ids.binary_search(&probes[probe].1).is_ok();
            }
        }
        Ok(found)
    }
}
