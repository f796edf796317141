//! The keys of every kind of record.
//!
//! A key is a tag and some ids. No tag can start a UTF-8 string, so text keys may share the store.

use xxhash_rust::xxh3::xxh3_128;

use super::{Id, POOL, varint};
use crate::rdf::Result;

const META: u8 = 0x80;
const TEXT: u8 = 0x81;
const ID_BY_TEXT: u8 = 0x82;
const ID_BY_HASH: u8 = 0x83;
const STATS: u8 = 0x84;
const GRAPHS: u8 = 0x85;
const GRAPHS_WITH_NODE: u8 = 0x86;
const GRAPHS_WITH_PREDICATE: u8 = 0x87;
/// This tag and the next add a [`Side`].
const EDGES: u8 = 0x88;
const NODES: u8 = 0x8a;
const LOOPS: u8 = 0x8c;
const ROLES: u8 = 0x8d;
const PREDICATES: u8 = 0x8e;
const GRAPHS_WITH_SUBJECT: u8 = 0x8f;
const VALUES: u8 = 0x90;
const POOL_VALUES: u8 = 0x91;
/// Added to the tags from `STATS` to `PREDICATES` in the pool's keys, which name no graph.
const IN_POOL: u8 = 0x10;
/// Added to a set's tag in the keys of its chunks.
const CHUNK: u8 = 0x20;

/// The longest term that is its own key.
const MAX_PLAIN_TERM: usize = 96;

/// One end of a triple.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Subject = 0,
    Object = 1,
}

impl Side {
    pub const BOTH: [Side; 2] = [Side::Subject, Side::Object];

    pub fn other(self) -> Side {
        Side::BOTH[1 - self as usize]
    }

    /// The member of [`Set::Roles`] that puts a node on this side of `predicate`.
    pub fn role(self, predicate: Id) -> u64 {
        predicate << 1 | self as u64
    }

    /// The predicate of a role, if it is on this side.
    pub fn predicate(self, role: u64) -> Option<Id> {
        (role & 1 == self as u64).then_some(role >> 1)
    }
}

/// A sorted set of ids. Each graph keeps its own, except that the sets of graphs belong to none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Set {
    /// The other ends of the triples that have `node` on `side`.
    Edges { side: Side, predicate: Id, node: Id },
    /// Every node on one side of a predicate.
    Nodes { side: Side, predicate: Id },
    /// The nodes that a predicate links to themselves.
    Loops { predicate: Id },
    /// The predicates of a node, each with the side that the node is on.
    Roles { node: Id },
    /// Every predicate.
    Predicates,
    /// The named graphs, empty ones included.
    Graphs,
    /// The named graphs that have a node as a subject or an object.
    GraphsWithNode { node: Id },
    /// The pooled graphs that have a node as a subject.
    GraphsWithSubject { node: Id },
    /// The named graphs that have a predicate.
    GraphsWithPredicate { predicate: Id },
}

impl Set {
    #[inline]
    pub fn key(self, graph: Id) -> RecordKey {
        match self {
            Set::Edges { side, predicate, node } => {
                RecordKey::of_graph(EDGES + side as u8, graph).with(predicate).with(node)
            }
            Set::Nodes { side, predicate } => {
                RecordKey::of_graph(NODES + side as u8, graph).with(predicate)
            }
            Set::Loops { predicate } => RecordKey::of_graph(LOOPS, graph).with(predicate),
            Set::Roles { node } => RecordKey::of_graph(ROLES, graph).with(node),
            Set::Predicates => RecordKey::of_graph(PREDICATES, graph),
            Set::Graphs => RecordKey::graphs(),
            Set::GraphsWithNode { node } => RecordKey::graphs_with_node(node),
            Set::GraphsWithSubject { node } => RecordKey::graphs_with_subject(node),
            Set::GraphsWithPredicate { predicate } => RecordKey::graphs_with_predicate(predicate),
        }
    }
}

/// A tag and at most four ids.
#[derive(Clone, Copy)]
pub struct RecordKey {
    bytes: [u8; 47],
    len: u8,
}

impl RecordKey {
    #[inline]
    fn new(tag: u8) -> RecordKey {
        let mut bytes = [0; 47];
        bytes[0] = tag;
        RecordKey { bytes, len: 1 }
    }

    #[inline]
    fn with(mut self, id: Id) -> RecordKey {
        varint::write(id, |byte| {
            self.bytes[usize::from(self.len)] = byte;
            self.len += 1;
        });
        self
    }

    #[inline]
    fn of_graph(tag: u8, graph: Id) -> RecordKey {
        if graph == POOL { RecordKey::new(tag + IN_POOL) } else { RecordKey::new(tag).with(graph) }
    }

    pub fn meta() -> RecordKey {
        RecordKey::new(META)
    }

    /// The prefixes that loads have declared. Every layout may have this record.
    pub fn prefixes() -> RecordKey {
        RecordKey::new(META).with(1)
    }

    #[inline]
    pub fn text(term: Id) -> RecordKey {
        RecordKey::new(TEXT).with(term)
    }

    pub fn stats(graph: Id, predicate: Id) -> RecordKey {
        RecordKey::of_graph(STATS, graph).with(predicate)
    }

    /// A node of the index of a predicate's values.
    pub fn values(graph: Id, predicate: Id, node: u64) -> RecordKey {
        let start = if graph == POOL {
            RecordKey::new(POOL_VALUES)
        } else {
            RecordKey::new(VALUES).with(graph)
        };
        start.with(predicate).with(node)
    }

    pub fn graphs() -> RecordKey {
        RecordKey::new(GRAPHS)
    }

    pub fn graphs_with_node(node: Id) -> RecordKey {
        RecordKey::new(GRAPHS_WITH_NODE).with(node)
    }

    pub fn graphs_with_subject(node: Id) -> RecordKey {
        RecordKey::new(GRAPHS_WITH_SUBJECT).with(node)
    }

    pub fn graphs_with_predicate(predicate: Id) -> RecordKey {
        RecordKey::new(GRAPHS_WITH_PREDICATE).with(predicate)
    }

    /// The chunk of this set whose range starts at `low`.
    pub fn chunk(mut self, low: Id) -> RecordKey {
        self.bytes[0] |= CHUNK;
        self.with(low)
    }
}

impl AsRef<[u8]> for RecordKey {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }
}

/// The key under which a term's id is found.
pub struct TermKey {
    bytes: [u8; MAX_PLAIN_TERM + 1],
    len: u8,
}

impl TermKey {
    pub fn new(text: &[u8]) -> TermKey {
        let hash = TermKey::hash(text).map(u128::to_le_bytes);
        let (tag, body) = hash.as_ref().map_or((ID_BY_TEXT, text), |hash| (ID_BY_HASH, hash));
        let mut bytes = [tag; MAX_PLAIN_TERM + 1];
        bytes[1..=body.len()].copy_from_slice(body);
        TermKey { bytes, len: body.len() as u8 + 1 }
    }

    pub fn hash(text: &[u8]) -> Option<u128> {
        TermKey::is_hashed(text).then(|| xxh3_128(text))
    }

    pub fn is_hashed(text: &[u8]) -> bool {
        text.len() > MAX_PLAIN_TERM
    }
}

impl AsRef<[u8]> for TermKey {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }
}

/// What a key met in a scan of the store says about terms.
pub enum Kind {
    /// The record holds this term's text.
    Text(Id),
    /// The record exists only while some triple uses this term.
    Uses(Id),
    Other,
}

impl Kind {
    pub fn of(key: &[u8]) -> Result<Kind> {
        Ok(match key.split_first() {
            Some((&TEXT, mut ids)) => Kind::Text(varint::read(&mut ids)?),
            Some((&(ROLES | STATS), mut ids)) => {
                varint::read(&mut ids)?;
                Kind::Uses(varint::read(&mut ids)?)
            }
            _ => Kind::Other,
        })
    }
}
