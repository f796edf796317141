//! Creating, emptying and dropping whole graphs, and the sets that say which graphs have a term.

use oxrdf::GraphNameRef;

use super::sets::Family;
use super::{Edit, Writer};
use crate::rdf::Result;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, Key, Set, Side, Stats, term};
use crate::sort::{Scratch, Sorter};

/// The terms that have come to occur in named graphs, or have ceased to.
pub struct Occurrences {
    nodes: Sorter<[u64; 2]>,
    predicates: Sorter<[u64; 2]>,
}

impl Occurrences {
    pub fn new(scratch: &Scratch) -> Occurrences {
        Occurrences { nodes: Sorter::new(scratch), predicates: Sorter::new(scratch) }
    }

    pub fn node(&mut self, node: Id, graph: Id) -> Result<()> {
        if graph == DEFAULT_GRAPH { Ok(()) } else { Ok(self.nodes.push(&[node, graph])?) }
    }

    pub fn predicate(&mut self, predicate: Id, graph: Id) -> Result<()> {
        if graph == DEFAULT_GRAPH {
            Ok(())
        } else {
            Ok(self.predicates.push(&[predicate, graph])?)
        }
    }
}

impl Writer<'_> {
    pub(super) fn edit_occurrences(&mut self, edit: Edit, terms: Occurrences) -> Result<()> {
        let keys = [Key::graphs_with_node, Key::graphs_with_predicate];
        for (sorter, key) in [terms.nodes, terms.predicates].into_iter().zip(keys) {
            let family = Family { records: &mut sorter.finish()?, prefix: &[], key, is_new: false };
            self.edit_sets(edit, family, |_, _, _| Ok(()))?;
        }
        Ok(())
    }

    /// Returns whether the graph is new.
    fn create_graph(&mut self, graph: Id) -> Result<bool> {
        Ok(graph != DEFAULT_GRAPH
            && self.edit_set(Edit::Insert, Key::graphs(), &[graph])?.changed > 0)
    }

    /// The graph's id, and whether it had to be created.
    pub fn ensure_graph(&mut self, name: GraphNameRef<'_>) -> Result<(Id, bool)> {
        let graph = match term::graph_text(name) {
            Some(text) => self.intern(&[&text])?[0],
            None => DEFAULT_GRAPH,
        };
        Ok((graph, self.create_graph(graph)?))
    }

    /// Removes every triple of a graph, and returns how many there were.
    pub fn clear_graph(&mut self, graph: Id) -> Result<u64> {
        let reader = self.reader();
        let predicates = reader.members(Set::Predicates.key(graph))?;
        let (mut removed, mut gone) = (0, Occurrences::new(&Scratch::unlimited()));
        for &predicate in &predicates {
            for side in Side::BOTH {
                let all = |predicate| Set::Nodes { side, predicate }.key(graph);
                let nodes = reader.members(all(predicate))?;
                self.delete_sets(&nodes, |node| Set::Edges { side, predicate, node }.key(graph))?;
                self.delete_sets(&nodes, |node| Set::Roles { node }.key(graph))?;
                nodes.iter().try_for_each(|&node| gone.node(node, graph))?;
                self.delete_sets(&[predicate], all)?;
            }
            let stats = Key::stats(graph, predicate);
            removed += Stats::decode(reader.get_many([stats])?.get(0))?.triples;
            self.delete(stats)?;
            gone.predicate(predicate, graph)?;
        }
        self.delete_sets(&predicates, |predicate| Set::Loops { predicate }.key(graph))?;
        self.edit_occurrences(Edit::Remove, gone)?;
        self.delete_sets(&[graph], |graph| Set::Predicates.key(graph))?;
        Edit::Remove.apply(&mut self.meta.quads, removed);
        Ok(removed)
    }

    /// As [`clear_graph`](Writer::clear_graph), and a named graph ceases to exist.
    pub fn drop_graph(&mut self, graph: Id) -> Result<u64> {
        self.edit_set(Edit::Remove, Key::graphs(), &[graph])?;
        self.clear_graph(graph)
    }
}
