//! Quads waiting in memory to be written: each term once, and triples grouped by predicate.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use oxrdf::{QuadRef, TermRef};

use super::edges::Group;
use crate::rdf::layout::term;
use crate::rdf::{Error, Result};

/// A term's number within one [`Staging`].
pub type Local = u32;

/// What a term costs beside its text: its end, its slot in a table that doubles, and its id.
const TERM_BYTES: usize = 32;
/// What a quad costs at the peak: its local numbers in a list that doubles, its pair of ids while
/// they are sorted, and its two edges.
const QUAD_BYTES: usize = 40;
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
        self.find_hashed(self.hasher.hash_one(text), text)
    }

    fn find_hashed(&self, hash: u64, text: &[u8]) -> Option<Local> {
        let same = |&term: &Local| text_of(&self.text, &self.ends, term) == text;
        self.table.find(hash, same).copied()
    }

    pub fn intern(&mut self, text: &[u8]) -> Local {
        let hash = self.hasher.hash_one(text);
        self.find_hashed(hash, text).unwrap_or_else(|| {
            let term = self.ends.len() as Local;
            self.text.extend_from_slice(text);
            self.ends.push(self.text.len());
            let rehash =
                |&term: &Local| self.hasher.hash_one(text_of(&self.text, &self.ends, term));
            self.table.insert_unique(hash, term, rehash);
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

    /// Adds all the quads of another staging.
    pub fn absorb(&mut self, other: Staging) {
        let mut locals = vec![Staging::DEFAULT_GRAPH];
        locals.extend(other.texts().map(|text| self.intern(text)));
        let here = |pair: [Local; 2]| pair.map(|local| locals[local as usize]);
        self.quads += other.quads;
        for (names, pairs) in other.groups {
            self.groups.entry(here(names)).or_default().extend(pairs.into_iter().map(here));
        }
    }

    pub fn quads(&self) -> usize {
        self.quads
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
    pub(super) fn texts(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.ends.windows(2).map(|ends| &self.text[ends[0]..ends[1]])
    }

    pub(super) fn into_groups(self) -> Vec<Group> {
        self.groups.into_iter().collect()
    }
}
