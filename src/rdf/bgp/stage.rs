//! One step of a plan at work: it takes a batch of rows and gives batches back.

use foldhash::HashMap;

use super::IdTable;
use super::lookup::Lookup;
use super::plan::{Action, Index, Operand, SetAccess, Step};
use crate::rdf::Result;
use crate::rdf::budget::Reservation;
use crate::rdf::layout::Id;
use crate::rdf::layout::list::{self, CHUNK_IDS};
use crate::rdf::session::Session;

/// A row checked against a set this many times longer than the batch looks up its own set instead.
const PROBE_RATIO: u64 = 64;

pub struct Stage<'a> {
    session: Session<'a>,
    step: Step,
    lookup: Lookup,
    /// A check looks in each graph by itself. These are for the graphs after the first.
    more_lookups: Vec<Lookup>,
    input: IdTable,
    /// Where expanding has got to: a row, and a member of its set or of `members`.
    row: usize,
    offset: usize,
    /// For a row whose set is chunked: how many chunks have been read, and the latest ones.
    chunks_read: usize,
    members: Vec<Id>,
    /// The most rows that the next batch may have.
    quota: usize,
    held: Reservation<'a>,
}

impl<'a> Stage<'a> {
    pub fn new(session: Session<'a>, step: Step, quota: usize) -> Stage<'a> {
        Stage {
            session,
            step,
            lookup: Lookup::default(),
            more_lookups: Vec::new(),
            input: IdTable::default(),
            row: 0,
            offset: 0,
            chunks_read: 0,
            members: Vec::new(),
            quota,
            held: session.budget.hold(),
        }
    }

    pub fn feed(&mut self, graphs: &[Id], mut input: IdTable) -> Result<()> {
        (self.row, self.offset, self.chunks_read) = (0, 0, 0);
        self.members.clear();
        match self.step.action {
            Action::Expand => self.lookup.read(self.session, graphs, &self.step, &input)?,
            Action::Check(value) => self.check(graphs, value, &mut input)?,
        }
        self.input = input;
        let lookups = self.more_lookups.iter().chain([&self.lookup]);
        self.held.set(self.input.bytes() + lookups.map(Lookup::bytes).sum::<usize>())
    }

    /// The next batch that the input yields, never empty. Batches grow towards `most` rows, so
    /// that a reader who wants few rows causes little work.
    pub fn pull(&mut self, graphs: &[Id], most: usize) -> Result<Option<IdTable>> {
        let out = match self.step.action {
            Action::Expand => self.expand(graphs)?,
            Action::Check(_) => std::mem::take(&mut self.input),
        };
        if out.len() >= self.quota {
            self.quota = most.min(self.quota * 4);
        }
        Ok((!out.is_empty()).then_some(out))
    }

    fn expand(&mut self, graphs: &[Id]) -> Result<IdTable> {
        let access = self.step.access;
        let mut out = IdTable::with_capacity(
            self.input.width() + 1,
            self.quota.min(self.input.len() - self.row),
        );
        while self.row < self.input.len() && out.len() < self.quota {
            let row = self.input.row(self.row);
            let room = self.quota - out.len();
            let (listed, chunked) = self.lookup.set_of(self.row);
            if chunked && self.offset == self.members.len() {
                let end = listed.len().min(self.chunks_read + room.div_ceil(CHUNK_IDS / 2));
                let operands @ (.., own_graph) = access.operands(row);
                let graphs = if access.graph.is_some() { &[own_graph] } else { graphs };
                let (set, chunks) = (access.set(operands), self.chunks_read..end);
                self.members.clear();
                self.session.reader.some_chunks(graphs, set, listed, chunks, &mut self.members)?;
                self.chunks_read = end;
                self.offset = 0;
            }
            let rest = &(if chunked { &self.members } else { listed })[self.offset..];
            let taken = rest.iter().copied().take(room);
            match access.index {
                Index::Roles(side) => {
                    out.push_each(row, taken.filter_map(|role| side.predicate(role)))
                }
                _ => out.push_each(row, taken),
            }
            if rest.len() > room || chunked && self.chunks_read < listed.len() {
                self.offset += rest.len().min(room);
            } else {
                (self.row, self.offset, self.chunks_read) = (self.row + 1, 0, 0);
                self.members.clear();
            }
        }
        Ok(out)
    }

    fn check(&mut self, graphs: &[Id], value: Operand, rows: &mut IdTable) -> Result<()> {
        let (mut step, mut value) = (self.step, value);
        if let (Index::Edges(side), Some(len)) = (step.access.index, step.listed)
            && len > CHUNK_IDS as u64
            && len > rows.len() as u64 * PROBE_RATIO
        {
            step.access =
                SetAccess { index: Index::Edges(side.other()), node: value, ..step.access };
            value = self.step.access.node;
        }
        // What a lookup keeps is good for one index only.
        let is_flipped = step.access.index != self.step.access.index;
        self.more_lookups.resize_with(graphs.len().saturating_sub(1), Lookup::default);
        let mut keep = vec![false; rows.len()];
        for (&graph, kept) in
            graphs.iter().zip([&mut self.lookup].into_iter().chain(&mut self.more_lookups))
        {
            let lookup = if is_flipped { &mut Lookup::default() } else { kept };
            mark_members(self.session, graph, &step, lookup, value, rows, &mut keep)?;
        }
        rows.retain(|index, _| keep[index]);
        Ok(())
    }
}

/// Marks the rows whose `value` is in their set. Of a long set it reads only the chunks in question.
fn mark_members(
    session: Session<'_>,
    graph: Id,
    step: &Step,
    lookup: &mut Lookup,
    value: Operand,
    rows: &IdTable,
    keep: &mut [bool],
) -> Result<()> {
    lookup.read(session, &[graph], step, rows)?;
    let mut by_chunk: HashMap<_, Vec<usize>> = HashMap::default();
    for (index, row) in rows.rows().enumerate() {
        match lookup.set_of(index) {
            (members, false) => keep[index] |= members.binary_search(&value.of(row)).is_ok(),
            (lows, true) => {
                if let Some(low) = list::chunk_of(lows, value.of(row)) {
                    by_chunk.entry((step.access.operands(row), low)).or_default().push(index);
                }
            }
        }
    }
    if !by_chunk.is_empty() {
        let mut by_chunk: Vec<_> = by_chunk.into_iter().collect();
        by_chunk.sort_unstable_by_key(|chunk| chunk.0);
        let key = |&((operands, low), _): &_| step.access.key(operands, graph).chunk(low);
        let records = session.reader.get_many(by_chunk.iter().map(key))?;
        let mut members = Vec::new();
        for ((_, indexes), record) in by_chunk.iter().zip(records.iter()) {
            members.clear();
            list::decode_chunk(record, &mut members)?;
            for &index in indexes {
                keep[index] |= members.binary_search(&value.of(rows.row(index))).is_ok();
            }
        }
    }
    Ok(())
}
