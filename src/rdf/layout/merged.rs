//! Reading a set over several graphs, as the union of theirs.
//!
//! If any of the graphs' sets is chunked, so is the union. A chunk of the union starts wherever one
//! of theirs does, so that a long set is still read a piece at a time.

use std::ops::Range;

use super::reader::SetSpan;
use super::{Id, RecordReader, Set, list};
use crate::rdf::Result;

fn append_distinct(ids: &mut Vec<Id>, out: &mut Vec<Id>) {
    // They are a few ascending stretches, which this sort merges.
    ids.sort();
    ids.dedup();
    out.append(ids);
}

impl RecordReader<'_> {
    /// As [`heads`](RecordReader::heads), for any number of graphs.
    pub(super) fn merged_heads(
        &self,
        graphs: &[Id],
        sets: Vec<Set>,
        ids: &mut Vec<Id>,
        spans: &mut Vec<SetSpan>,
    ) -> Result<()> {
        let keys = sets.iter().flat_map(|set| graphs.iter().map(|&graph| set.key(graph)));
        let rows = self.get_many(keys)?;
        let mut records = rows.iter();
        let (mut members, mut lows) = (Vec::new(), Vec::new());
        for _ in &sets {
            for record in records.by_ref().take(graphs.len()) {
                let start = members.len();
                if list::decode(record, &mut members)?.chunked {
                    lows.extend(members.drain(start..));
                }
            }
            let (start, chunked) = (ids.len(), !lows.is_empty());
            if chunked {
                members.clear();
                lows.push(0);
            }
            append_distinct(if chunked { &mut lows } else { &mut members }, ids);
            spans.push(SetSpan { start, end: ids.len(), chunked });
        }
        Ok(())
    }

    /// Appends the members of a set that are within `range`.
    pub(super) fn merged_range(
        &self,
        graphs: &[Id],
        set: Set,
        range: Range<Id>,
        out: &mut Vec<Id>,
    ) -> Result<()> {
        let heads = self.get_many(graphs.iter().map(|&graph| set.key(graph)))?;
        let (mut members, mut chunks) = (Vec::new(), Vec::new());
        for (&graph, head) in graphs.iter().zip(heads.iter()) {
            let start = members.len();
            if list::decode(head, &mut members)?.chunked {
                let lows = members.split_off(start);
                let first = lows.partition_point(|&low| low <= range.start).saturating_sub(1);
                let wanted = lows[first..].iter().take_while(|&&low| low < range.end);
                chunks.extend(wanted.map(|&low| set.key(graph).chunk(low)));
            }
        }
        for record in self.get_many(chunks)?.iter() {
            list::decode_chunk(record, &mut members)?;
        }
        members.retain(|member| range.contains(member));
        append_distinct(&mut members, out);
        Ok(())
    }
}
