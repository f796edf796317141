//! Quads waiting in memory to be written: each term once, and triples grouped by predicate.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use oxrdf::{QuadRef, TermRef};

use crate::rdf::layout::term;
use crate::rdf::{Error, Result};

/// A term's number within one [`Staging`].
pub type Local = u32;

/// What a term costs beside its text: its end, its slot in a table that doubles, and its id.
const TERM_BYTES: usize = 32;
/// What a quad costs at the peak of writing: its pair of ids and up to two roles, sorted.
const QUAD_BYTES: usize = 56;
const GROUP_BYTES: usize = 160;

pub struct Staging {
    text: Vec<u8>,
    /// Term `n` is `text[ends[n - 1]..ends[n]]`. Number 0 is the default graph.
    ends: Vec<usize>,
    table: HashTable<Local>,
    hasher: RandomState,
    /// By graph and predicate.
    groups: HashMap<[Local; 2], Vec<[Local; 2]>>,
    quads: usize,
    scratch: Vec<u8>,
}

fn text_of<'a>(text: &'a [u8], ends: &[usize], term: Local) -> &'a [u8] {
    &text[ends[term as usize - 1]..ends[term as usize]]
}

impl Default for Staging {
    fn default() -> Staging {
        Staging {
            text: Vec::new(),
            ends: vec![0],
            table: HashTable::new(),
            hasher: RandomState::default(),
            groups: HashMap::default(),
            quads: 0,
            scratch: Vec::new(),
        }
    }
}

impl Staging {
    pub const DEFAULT_GRAPH: Local = 0;
    /// Whoever fills a staging stops at this size, which keeps local numbers from overflowing.
    pub const MAX_BYTES: u64 = 64 << 30;

    pub fn find(&self, text: &[u8]) -> Option<Local> {
        let same = |&term: &Local| text_of(&self.text, &self.ends, term) == text;
        self.table.find(self.hasher.hash_one(text), same).copied()
    }

    pub fn intern(&mut self, text: &[u8]) -> Local {
        self.find(text).unwrap_or_else(|| {
            let term = self.ends.len() as Local;
            self.text.extend_from_slice(text);
            self.ends.push(self.text.len());
            let rehash =
                |&term: &Local| self.hasher.hash_one(text_of(&self.text, &self.ends, term));
            self.table.insert_unique(self.hasher.hash_one(text), term, rehash);
            term
        })
    }

    pub fn intern_term(&mut self, term: TermRef<'_>) -> Local {
        let mut text = std::mem::take(&mut self.scratch);
        text.clear();
        term::write(term, &mut text);
        let local = self.intern(&text);
        self.scratch = text;
        local
    }

    pub fn push(&mut self, [subject, predicate, object]: [Local; 3], graph: Local) {
        self.groups.entry([graph, predicate]).or_default().push([subject, object]);
        self.quads += 1;
    }

    pub fn push_quad(&mut self, quad: QuadRef<'_>) {
        let triple = [quad.subject.into(), quad.predicate.into(), quad.object];
        let triple = triple.map(|term| self.intern_term(term));
        let graph = term::graph_term(quad.graph_name).map(|name| self.intern_term(name));
        self.push(triple, graph.unwrap_or(Staging::DEFAULT_GRAPH));
    }

    pub fn push_texts(&mut self, triple: [&[u8]; 3], graph: Option<&[u8]>) -> Result<()> {
        let triple = triple.map(|text| self.intern(text));
        let graph = graph.map_or(Staging::DEFAULT_GRAPH, |name| self.intern(name));
        self.push(triple, graph);
        if self.bytes() as u64 > Staging::MAX_BYTES {
            return Err(Error::Limit("one operation cannot change this many quads".into()));
        }
        Ok(())
    }

    pub fn has_graph(&self, name: &[u8]) -> bool {
        self.find(name).is_some_and(|graph| self.groups.keys().any(|key| key[0] == graph))
    }

    /// The most memory that holding and then writing these quads takes.
    pub fn bytes(&self) -> usize {
        self.text.len()
            + self.ends.len() * TERM_BYTES
            + self.quads * QUAD_BYTES
            + self.groups.len() * GROUP_BYTES
    }

    /// The texts of terms 1, 2 and so on.
    pub(super) fn texts(&self) -> impl Iterator<Item = &[u8]> {
        self.ends.windows(2).map(|ends| &self.text[ends[0]..ends[1]])
    }

    pub(super) fn into_groups(self) -> impl Iterator<Item = ([Local; 2], Vec<[Local; 2]>)> {
        self.groups.into_iter()
    }
}
