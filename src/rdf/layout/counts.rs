//! The records that count: one for the database, and one for each predicate of each graph.

use super::{Id, Side, varint};
use crate::rdf::{Error, Result};

const LAYOUT_VERSION: u64 = 1;

fn encode(numbers: &[u64]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for &number in numbers {
        varint::write(number, |byte| bytes.push(byte));
    }
    bytes
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Meta {
    /// Counts commits, so that a writer notices another one.
    pub commits: u64,
    pub next_id: Id,
    pub quads: u64,
}

impl Meta {
    pub fn decode(record: Option<&[u8]>) -> Result<Meta> {
        let Some(mut bytes) = record else { return Ok(Meta { commits: 0, next_id: 1, quads: 0 }) };
        let mut next = || varint::read(&mut bytes);
        let version = next()?;
        if version != LAYOUT_VERSION {
            return Err(Error::Layout(format!(
                "the store holds RDF in layout {version}, and this release reads layout \
                 {LAYOUT_VERSION}: use a newer release"
            )));
        }
        Ok(Meta { commits: next()?, next_id: next()?, quads: next()? })
    }

    pub fn encode(&self) -> Vec<u8> {
        encode(&[LAYOUT_VERSION, self.commits, self.next_id, self.quads])
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    pub triples: u64,
    /// Distinct subjects and distinct objects.
    pub nodes: [u64; 2],
    pub loops: u64,
}

impl Stats {
    pub fn decode(record: Option<&[u8]>) -> Result<Stats> {
        let Some(mut bytes) = record else { return Ok(Stats::default()) };
        let mut next = || varint::read(&mut bytes);
        Ok(Stats { triples: next()?, nodes: [next()?, next()?], loops: next()? })
    }

    pub fn encode(&self) -> Vec<u8> {
        encode(&[self.triples, self.nodes[0], self.nodes[1], self.loops])
    }

    pub fn on(&self, side: Side) -> u64 {
        self.nodes[side as usize]
    }

    pub fn add(&mut self, other: Stats) {
        self.triples += other.triples;
        self.nodes = [self.nodes[0] + other.nodes[0], self.nodes[1] + other.nodes[1]];
        self.loops += other.loops;
    }
}
