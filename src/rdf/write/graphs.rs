//! Creating, emptying and dropping whole graphs, and the sets that say which graphs have a term.

use oxrdf::GraphNameRef;

use super::sets::Family;
use super::triples::Pass;
use super::{DatasetWriter, Edit};
use crate::rdf::Result;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, POOL, PredicateStats, RecordKey, Set, Side, term};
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
        if matches!(graph, DEFAULT_GRAPH | POOL) {
            Ok(())
        } else {
            Ok(self.nodes.push(&[node, graph])?)
        }
    }

    pub fn predicate(&mut self, predicate: Id, graph: Id) -> Result<()> {
        if graph == DEFAULT_GRAPH {
            Ok(())
        } else {
            Ok(self.predicates.push(&[predicate, graph])?)
        }
    }
}

impl DatasetWriter<'_> {
    pub(super) fn edit_occurrences(&mut self, edit: Edit, terms: Occurrences) -> Result<()> {
        let keys = [RecordKey::graphs_with_node, RecordKey::graphs_with_predicate];
        for (sorter, key) in [terms.nodes, terms.predicates].into_iter().zip(keys) {
            self.edit_sets(edit, Family::of(&mut sorter.finish()?, key), |_, _, _| Ok(()))?;
        }
        Ok(())
    }

    /// Returns whether the graph is new.
    fn create_graph(&mut self, graph: Id) -> Result<bool> {
        Ok(graph != DEFAULT_GRAPH
            && self.edit_set(Edit::Insert, RecordKey::graphs(), &[graph])?.changed > 0)
    }

    /// The graph's id, and whether it had to be created.
    pub fn ensure_graph(&mut self, name: GraphNameRef<'_>) -> Result<(Id, bool)> {
        let graph = match term::graph_text(name) {
            Some(text) => self.intern(&[&text], &mut |_, _| Ok(()))?[0],
            None => DEFAULT_GRAPH,
        };
        Ok((graph, self.create_graph(graph)?))
    }

    /// Removes every triple of some graphs, and returns how many there were.
    pub fn clear_graphs(&mut self, graphs: &[Id]) -> Result<u64> {
        let (mut pass, mut all_removed) = (Pass::new(self, Edit::Remove, &Scratch::unlimited()), 0);
        for &graph in graphs {
            if self.meta.is_pooled(graph) {
                self.list_triples(graph, &mut pass.pool)?;
            }
            let removed = self.delete_records(graph, &mut pass.occurrences)?;
            self.count_quads(Edit::Remove, graph, removed);
            all_removed += removed;
        }
        self.finish_pass(pass).map(|()| all_removed)
    }

    /// As [`clear_graphs`](DatasetWriter::clear_graphs), and the named ones cease to exist. They ascend.
    pub fn drop_graphs(&mut self, graphs: &[Id]) -> Result<u64> {
        self.edit_set(Edit::Remove, RecordKey::graphs(), graphs)?;
        self.clear_graphs(graphs)
    }

    /// Deletes a graph's own records, and returns how many triples it had.
    fn delete_records(&mut self, graph: Id, gone: &mut Occurrences) -> Result<u64> {
        let (reader, mut removed) = (self.reader(), 0);
        let predicates = reader.members(Set::Predicates.key(graph))?;
        for &predicate in &predicates {
            for side in Side::BOTH {
                let all = |predicate| Set::Nodes { side, predicate }.key(graph);
                let nodes = reader.members(all(predicate))?;
                self.delete_sets(&nodes, |node| Set::Edges { side, predicate, node }.key(graph))?;
                self.delete_sets(&nodes, |node| Set::Roles { node }.key(graph))?;
                nodes.iter().try_for_each(|&node| gone.node(node, graph))?;
                self.delete_sets(&[predicate], all)?;
            }
            if self.meta.indexed_in(graph) == Some(graph) {
                self.delete_value_tree(graph, predicate)?;
            }
            let stats = RecordKey::stats(graph, predicate);
            removed += PredicateStats::decode(reader.get_many([stats])?.get(0))?.triples;
            self.delete(stats)?;
            gone.predicate(predicate, graph)?;
        }
        self.delete_sets(&predicates, |predicate| Set::Loops { predicate }.key(graph))?;
        self.delete_sets(&[graph], |graph| Set::Predicates.key(graph))?;
        Ok(removed)
    }
}
