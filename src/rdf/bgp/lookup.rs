//! Reading the sets that a batch of rows needs: each once, and in the cheapest way.

use foldhash::HashMap;

use super::IdTable;
use super::plan::{Index, Operand, Operands, SetAccess, Step};
use crate::rdf::Result;
use crate::rdf::layout::{Id, Set, SetSpan, Side};
use crate::rdf::session::Session;

/// Fewer sets than this are always looked up one by one.
const MANY: u64 = 128;
/// How many members can be decoded and probed in the time of one lookup.
const MEMBERS_PER_LOOKUP: u64 = 16;

/// The sets that one step has read, kept for its later batches.
#[derive(Default)]
pub struct Lookup {
    /// From a set's operands to its place in `spans`.
    known: HashMap<Operands, u32>,
    spans: Vec<SetSpan>,
    ids: Vec<Id>,
    /// For each row of the current batch, its place in `spans`.
    places: Vec<u32>,
}

impl Lookup {
    pub fn bytes(&self) -> usize {
        self.known.len() * 40
            + self.spans.len() * size_of::<SetSpan>()
            + self.ids.len() * size_of::<Id>()
    }

    /// What a row's set lists, and whether that is chunks rather than members.
    #[inline]
    pub fn set_of(&self, row: usize) -> (&[Id], bool) {
        let span = self.spans[self.places[row] as usize];
        (&self.ids[span.start..span.end], span.chunked)
    }

    pub fn read(
        &mut self,
        session: Session<'_>,
        graphs: &[Id],
        step: &Step,
        rows: &IdTable,
    ) -> Result<()> {
        if self.bytes() > session.budget.cache_bytes() / 4 {
            *self = Lookup::default();
        }
        let first = self.spans.len();
        let new = self.place_rows(&step.access, rows);
        if new.is_empty() {
            return Ok(());
        }
        if step.access.graph.is_some() {
            let keys = new.iter().map(|&operands| step.access.key(operands, graphs[0]));
            return session.reader.heads_at(keys, &mut self.ids, &mut self.spans);
        }
        let count = new.len() as u64;
        if let (Index::Edges(side), Operand::Term(predicate), Some(stats), MANY..) =
            (step.access.index, step.access.predicate, step.stats, count)
        {
            if 2 * stats.on(side.other()) + stats.triples / MEMBERS_PER_LOOKUP < count {
                return self.hash_join(session, graphs, (side, predicate), first, new.len());
            }
            let absent = count as f64 * (1.0 - step.presence);
            if absent > 2.0 * (stats.on(side) / MEMBERS_PER_LOOKUP) as f64 {
                return self.intersect(session, graphs, (side, predicate), first, new.len());
            }
        }
        let sets = new.iter().map(|&operands| step.access.set(operands));
        session.reader.heads(graphs, sets, &mut self.ids, &mut self.spans)
    }

    /// Gives each row a place, and returns the operands of the places that are new.
    fn place_rows(&mut self, access: &SetAccess, rows: &IdTable) -> Vec<Operands> {
        self.places.clear();
        if rows.len() == 1 {
            self.places.push(self.spans.len() as u32);
            return vec![access.operands(rows.row(0))];
        }
        let mut new = Vec::new();
        let mut previous = None;
        self.known.reserve(rows.len().min(2048));
        self.places.extend(rows.rows().map(|row| {
            let operands = access.operands(row);
            match previous {
                Some((same, place)) if same == operands => place,
                _ => {
                    let place = *self.known.entry(operands).or_insert_with(|| {
                        new.push(operands);
                        (self.spans.len() + new.len() - 1) as u32
                    });
                    previous = Some((operands, place));
                    place
                }
            }
        }));
        new
    }

    fn new_place(&self, first: usize, (predicate, node): (Id, Id)) -> Option<usize> {
        self.known
            .get(&(predicate, node, 0))
            .map(|&place| place as usize)
            .filter(|&place| place >= first)
    }

    /// Looks up only the nodes that have the predicate at all.
    fn intersect(
        &mut self,
        session: Session<'_>,
        graphs: &[Id],
        (side, predicate): (Side, Id),
        first: usize,
        count: usize,
    ) -> Result<()> {
        let nodes = session.reader.union(graphs, Set::Nodes { side, predicate })?;
        let present = nodes
            .iter()
            .filter_map(|&node| Some((self.new_place(first, (predicate, node))?, node)));
        let present: Vec<_> = present.collect();
        let mut spans = Vec::new();
        let sets = present.iter().map(|&(_, node)| Set::Edges { side, predicate, node });
        session.reader.heads(graphs, sets, &mut self.ids, &mut spans)?;
        self.spans.resize(first + count, SetSpan::default());
        for ((place, _), span) in present.into_iter().zip(spans) {
            self.spans[place] = span;
        }
        Ok(())
    }

    /// Scans the predicate from its other side, where it has few nodes, and probes the batch.
    fn hash_join(
        &mut self,
        session: Session<'_>,
        graphs: &[Id],
        (side, predicate): (Side, Id),
        first: usize,
        count: usize,
    ) -> Result<()> {
        let side = side.other();
        let others = session.reader.union(graphs, Set::Nodes { side, predicate })?;
        let sets: Vec<_> =
            others.iter().map(|&node| Set::Edges { side, predicate, node }).collect();
        let mut matches = Vec::new();
        session.reader.scan(graphs, &sets, |set, nodes| {
            let places = nodes.iter().filter_map(|&node| self.new_place(first, (predicate, node)));
            matches.extend(places.map(|place| (place, others[set])));
        })?;
        // A counting sort by place, which keeps each place's members ascending.
        self.spans.resize(first + count, SetSpan::default());
        matches.iter().for_each(|&(place, _)| self.spans[place].end += 1);
        let mut start = self.ids.len();
        for span in &mut self.spans[first..] {
            (span.start, span.end, start) = (start, start, start + span.end);
        }
        self.ids.resize(start, 0);
        for (place, other) in matches {
            self.ids[self.spans[place].end] = other;
            self.spans[place].end += 1;
        }
        Ok(())
    }
}
