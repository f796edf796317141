//! The records that count: one for the database, and one for each predicate of each graph.

use super::{DEFAULT_GRAPH, Id, POOL, Side, varint};
use crate::rdf::{Error, Result};

/// The layout of a new store. The one before it lacks the pool and the index of values.
const NEWEST_LAYOUT: u64 = 2;

fn encode(numbers: impl IntoIterator<Item = u64>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for number in numbers {
        varint::write(number, |byte| bytes.push(byte));
    }
    bytes
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Meta {
    /// Counts commits, so that a writer notices another one.
    pub commits: u64,
    pub next_id: Id,
    pub quads: u64,
    /// `None` in layout 1.
    pub named: Option<NamedGraphs>,
}

/// Which named graphs are in the [`POOL`]: all but a few, which stand *apart*.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NamedGraphs {
    /// The quads of all pooled graphs.
    pub pooled_quads: u64,
    /// Each graph that stands apart, with its quads. None is empty.
    pub apart: Vec<(Id, u64)>,
}

impl NamedGraphs {
    /// More graphs than this are slower to read side by side than their pool is.
    pub const MAX_APART: usize = 8;

    /// Whether a graph has so much of `total` that few others can have as much.
    pub fn is_large(quads: u64, total: u64) -> bool {
        quads * NamedGraphs::MAX_APART as u64 >= total
    }

    pub fn is_pooled(&self, graph: Id) -> bool {
        graph != DEFAULT_GRAPH && graph != POOL && self.apart.iter().all(|apart| apart.0 != graph)
    }

    pub fn quads(&self) -> u64 {
        self.pooled_quads + self.apart.iter().map(|apart| apart.1).sum::<u64>()
    }

    /// Graphs whose merge is that of all the named graphs.
    pub fn merged(&self) -> impl Iterator<Item = Id> {
        self.apart.iter().map(|apart| apart.0).chain((self.pooled_quads > 0).then_some(POOL))
    }
}

impl Meta {
    pub fn decode(record: Option<&[u8]>) -> Result<Meta> {
        let Some(mut bytes) = record else {
            return Ok(Meta {
                commits: 0,
                next_id: 1,
                quads: 0,
                named: Some(NamedGraphs::default()),
            });
        };
        let mut next = || varint::read(&mut bytes);
        let layout = next()?;
        if !(1..=NEWEST_LAYOUT).contains(&layout) {
            return Err(Error::Layout(format!(
                "the store holds RDF in layout {layout}, and this release reads layouts up to \
                 {NEWEST_LAYOUT}: use a newer release"
            )));
        }
        let mut meta = Meta { commits: next()?, next_id: next()?, quads: next()?, named: None };
        if layout > 1 {
            let pooled_quads = next()?;
            let apart = (0..next()?).map(|_| Ok((next()?, next()?))).collect::<Result<_>>()?;
            meta.named = Some(NamedGraphs { pooled_quads, apart });
        }
        Ok(meta)
    }

    pub fn encode(&self) -> Vec<u8> {
        let layout = if self.named.is_some() { NEWEST_LAYOUT } else { 1 };
        let mut numbers = vec![layout, self.commits, self.next_id, self.quads];
        if let Some(NamedGraphs { pooled_quads, apart }) = &self.named {
            numbers.extend([*pooled_quads, apart.len() as u64]);
            numbers.extend(apart.iter().flat_map(|&(graph, quads)| [graph, quads]));
        }
        encode(numbers)
    }

    pub fn is_pooled(&self, graph: Id) -> bool {
        self.named.as_ref().is_some_and(|named| named.is_pooled(graph))
    }

    /// The graph whose index of values covers this one, if any does.
    pub fn indexed_in(&self, graph: Id) -> Option<Id> {
        self.named.as_ref().map(|named| if named.is_pooled(graph) { POOL } else { graph })
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct PredicateStats {
    pub triples: u64,
    /// Distinct subjects and distinct objects.
    pub nodes: [u64; 2],
    pub loops: u64,
}

impl PredicateStats {
    pub fn decode(record: Option<&[u8]>) -> Result<PredicateStats> {
        let Some(mut bytes) = record else { return Ok(PredicateStats::default()) };
        let mut next = || varint::read(&mut bytes);
        Ok(PredicateStats { triples: next()?, nodes: [next()?, next()?], loops: next()? })
    }

    pub fn encode(&self) -> Vec<u8> {
        encode([self.triples, self.nodes[0], self.nodes[1], self.loops])
    }

    pub fn on(&self, side: Side) -> u64 {
        self.nodes[side as usize]
    }

    pub fn add(&mut self, other: PredicateStats) {
        self.triples += other.triples;
        self.nodes = [self.nodes[0] + other.nodes[0], self.nodes[1] + other.nodes[1]];
        self.loops += other.loops;
    }
}
