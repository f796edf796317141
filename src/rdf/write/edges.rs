//! Triples as sorted edges: the order in which their sets are written.
//!
//! An edge is a graph, a section, a node and a member of that node's set. A predicate has three
//! sections: its triples by subject, the same by object, and those that link a node to itself.

use super::Local;
use crate::rdf::Result;
use crate::rdf::budget::Budget;
use crate::rdf::layout::{Id, Side};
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
}

impl Edges {
    pub fn new(scratch: &Scratch) -> Edges {
        Edges { runs: Runs::new(scratch) }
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
            // One wide number compares faster than two, and turns round by a rotation.
            let mut pairs = Vec::with_capacity(triples.len());
            let known = triples.into_iter().map(|t| t.map(id)).filter(|t| !t.contains(&ABSENT));
            pairs.extend(known.map(|[node, other]| u128::from(node) << 64 | u128::from(other)));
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
        }
        self.runs.end_run();
        Ok(())
    }

    pub fn sorted(self) -> Result<Merge<[u64; 4]>> {
        Ok(self.runs.merge()?)
    }
}
