//! Triples as sorted edges: the order in which their sets are written.
//!
//! An edge is a graph, a section, a node and a member of that node's set. A predicate has three
//! sections: its triples by subject, the same by object, and those that link a node to itself.

use std::collections::BTreeMap;

use super::Local;
use crate::rdf::Result;
use crate::rdf::budget::Budget;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, Side};
use crate::sort::{Merge, Runs, Scratch};

/// Stands for a term that the dictionary lacks, which no stored triple can have.
pub const ABSENT: Id = Id::MAX;

/// A graph and a predicate, with the subject and the object of each of their triples.
pub type Group = ([Local; 2], Vec<[Local; 2]>);

pub fn side_section(predicate: Id, side: Side) -> u64 {
    predicate << 2 | side as u64
}

/// Its edges all have node 0.
pub fn loop_section(predicate: Id) -> u64 {
    predicate << 2 | 2
}

pub fn predicate_of(section: u64) -> Id {
    section >> 2
}

pub struct Edges {
    runs: Runs<[u64; 4]>,
    named_graphs: BTreeMap<Id, u64>,
}

/// One wide number compares faster than two, and turns round by a rotation.
fn pair([subject, object]: [Id; 2]) -> u128 {
    u128::from(subject) << 64 | u128::from(object)
}

impl Edges {
    pub fn new(scratch: &Scratch) -> Edges {
        Edges { runs: Runs::new(scratch), named_graphs: BTreeMap::new() }
    }

    /// Sorts some triples into one run. `ids` has the id of each local number.
    pub fn add(&mut self, mut groups: Vec<Group>, ids: &[Id], budget: &Budget) -> Result<()> {
        let id = |local: Local| ids[local as usize];
        groups.sort_unstable_by_key(|(names, _)| names.map(id));
        for (names, triples) in groups {
            let [graph, predicate] = names.map(id);
            if graph == ABSENT || predicate == ABSENT {
                continue;
            }
            if graph != DEFAULT_GRAPH {
                *self.named_graphs.entry(graph).or_default() += triples.len() as u64;
            }
            let mut pairs = Vec::with_capacity(triples.len());
            let known = triples.into_iter().map(|t| t.map(id)).filter(|t| !t.contains(&ABSENT));
            pairs.extend(known.map(pair));
            self.add_pairs(graph, predicate, pairs, budget)?;
        }
        self.runs.end_run();
        Ok(())
    }

    /// Makes one run of a graph's triples, each a predicate, a subject and an object, which ascend.
    pub fn add_sorted(&mut self, graph: Id, triples: &[[Id; 3]], budget: &Budget) -> Result<()> {
        for alike in triples.chunk_by(|a, b| a[0] == b[0]) {
            let pairs = alike.iter().map(|&[_, subject, object]| pair([subject, object])).collect();
            self.add_pairs(graph, alike[0][0], pairs, budget)?;
        }
        self.runs.end_run();
        Ok(())
    }

    fn add_pairs(
        &mut self,
        graph: Id,
        predicate: Id,
        mut pairs: Vec<u128>,
        budget: &Budget,
    ) -> Result<()> {
        let halves = |pair: &u128| ((pair >> 64) as Id, *pair as Id);
        for side in Side::BOTH {
            budget.check()?;
            pairs.sort_unstable();
            for pair in &mut pairs {
                let (node, other) = halves(pair);
                self.runs.push(&[graph, side_section(predicate, side), node, other])?;
                *pair = pair.rotate_left(64);
            }
        }
        for (node, _) in pairs.iter().map(halves).filter(|(node, other)| node == other) {
            self.runs.push(&[graph, loop_section(predicate), 0, node])?;
        }
        Ok(())
    }

    /// Each named graph that [`add`](Self::add) has met, with its triples, repeats included.
    pub fn named_graphs(&self) -> &BTreeMap<Id, u64> {
        &self.named_graphs
    }

    pub fn sorted(self) -> Result<Merge<[u64; 4]>> {
        Ok(self.runs.merge()?)
    }
}
