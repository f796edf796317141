//! Creating, emptying and dropping whole graphs.

use oxrdf::GraphNameRef;

use super::{Edit, Writer};
use crate::rdf::Result;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, Key, Set, Side, Stats, term};

impl Writer<'_> {
    /// Returns whether the graph is new.
    pub(super) fn create_graph(&mut self, graph: Id) -> Result<bool> {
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
        let mut removed = 0;
        for &predicate in &predicates {
            for side in Side::BOTH {
                let all = |predicate| Set::Nodes { side, predicate }.key(graph);
                let nodes = reader.members(all(predicate))?;
                self.delete_sets(&nodes, |node| Set::Edges { side, predicate, node }.key(graph))?;
                self.delete_sets(&nodes, |node| Set::Roles { node }.key(graph))?;
                self.edit_occurrences(Edit::Remove, graph, &nodes, Key::graphs_with_node)?;
                self.delete_sets(&[predicate], all)?;
            }
            let stats = Key::stats(graph, predicate);
            removed += Stats::decode(reader.get_many([stats])?.get(0))?.triples;
            self.delete(stats)?;
        }
        self.delete_sets(&predicates, |predicate| Set::Loops { predicate }.key(graph))?;
        self.edit_occurrences(Edit::Remove, graph, &predicates, Key::graphs_with_predicate)?;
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
