//! Inserting and removing triples, with every set and count that follows from them.
//!
//! The edges come sorted, and what follows from them is sorted before it is written, so that one
//! edit writes no record twice. An insertion also reads none that it wrote.

use super::edges::{self, ABSENT, Edges};
use super::graphs::Occurrences;
use super::pool::PoolChanges;
use super::sets::Family;
use super::values::ValueChanges;
use super::{DatasetWriter, Edit, Staging};
use crate::rdf::Result;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, POOL, PredicateStats, RecordKey, Set, Side};
use crate::sort::{Merge, Scratch, Sorter};

/// How many of a predicate's nodes gather before their chunks are written. Chunks that are written
/// together share pages, and a scan reads them together.
const NODES_AT_ONCE: usize = 1 << 18;

/// One edit, with what follows from its changes to graphs and is written after them.
pub struct Pass {
    edit: Edit,
    scratch: Scratch,
    pub occurrences: Occurrences,
    pub pool: PoolChanges,
    pub values: ValueChanges,
}

impl Pass {
    pub fn new(writer: &DatasetWriter<'_>, edit: Edit, scratch: &Scratch) -> Pass {
        Pass {
            edit,
            scratch: scratch.clone(),
            occurrences: Occurrences::new(scratch),
            pool: PoolChanges::new(scratch),
            values: ValueChanges::new(writer, scratch),
        }
    }
}

/// The edit of one graph.
struct GraphEdit<'a> {
    graph: Id,
    /// Whether it has no records yet, which saves looking for them.
    is_new: bool,
    edges: &'a mut Merge<[u64; 4]>,
    /// The roles that nodes gain or lose.
    roles: Sorter<[u64; 2]>,
}

impl DatasetWriter<'_> {
    /// Applies staged quads and returns how many made a difference. `progress` hears of those as
    /// they are written.
    pub fn apply(
        &mut self,
        edit: Edit,
        staged: Staging,
        progress: &mut dyn FnMut(u64),
    ) -> Result<u64> {
        self.apply_within(edit, staged, &Scratch::unlimited(), progress)
    }

    pub(super) fn apply_within(
        &mut self,
        edit: Edit,
        staged: Staging,
        scratch: &Scratch,
        progress: &mut dyn FnMut(u64),
    ) -> Result<u64> {
        self.writing_once(|writer| {
            let mut pass = Pass::new(writer, edit, scratch);
            let ids = match edit {
                Edit::Insert => writer.intern_staged(&staged, &mut pass.values)?,
                Edit::Remove => writer.find_staged(&staged, ABSENT)?,
            };
            let mut edges = Edges::new(scratch);
            edges.add(staged.into_groups(), &ids, writer.budget)?;
            drop(ids);
            writer.edit_edges(pass, edges, progress)
        })
    }

    pub(super) fn edit_edges(
        &mut self,
        mut pass: Pass,
        edges: Edges,
        progress: &mut dyn FnMut(u64),
    ) -> Result<u64> {
        let edit = pass.edit;
        if edit == Edit::Insert {
            self.place_graphs(edges.named_graphs(), &mut pass.pool)?;
        }
        let (mut edges, mut named, mut all_changed) = (edges.sorted()?, Vec::new(), 0);
        while let Some(&[graph, ..]) = edges.peek() {
            // What the pool loses depends on what this graph is left with.
            self.write_once &= !(edit == Edit::Remove && self.meta.is_pooled(graph));
            let changed = self.edit_graph(&mut pass, graph, &mut edges, progress)?;
            self.count_quads(edit, graph, changed);
            all_changed += changed;
            named.extend((edit == Edit::Insert && graph != DEFAULT_GRAPH).then_some(graph));
        }
        drop(edges);
        self.edit_set(edit, RecordKey::graphs(), &named)?;
        self.finish_pass(pass).map(|()| all_changed)
    }

    /// Writes what follows from the changes to graphs.
    pub(super) fn finish_pass(&mut self, mut pass: Pass) -> Result<()> {
        let (edit, scratch) = (pass.edit, &pass.scratch);
        let occurrences = std::mem::replace(&mut pass.occurrences, Occurrences::new(scratch));
        self.edit_occurrences(edit, occurrences)?;
        let changes = std::mem::replace(&mut pass.pool, PoolChanges::new(scratch));
        let mut edges = self.pool_edges(edit, changes)?.sorted()?;
        if edges.peek().is_some() {
            self.edit_graph(&mut pass, POOL, &mut edges, &mut |_| {})?;
        }
        drop(edges);
        self.edit_values(edit, pass.values)
    }

    /// Applies the edges of one graph, and returns how many triples made a difference.
    fn edit_graph(
        &mut self,
        pass: &mut Pass,
        graph: Id,
        edges: &mut Merge<[u64; 4]>,
        progress: &mut dyn FnMut(u64),
    ) -> Result<u64> {
        let predicates_key = Set::Predicates.key(graph);
        let is_new = self.reader().get_many([predicates_key])?.get(0).is_none();
        let mut state = GraphEdit { graph, is_new, edges, roles: Sorter::new(&pass.scratch) };
        let (mut predicates, mut all_changed) = (Vec::new(), 0);
        while let Some(&[_, section, ..]) = state.edges.peek().filter(|edge| edge[0] == graph) {
            let predicate = edges::predicate_of(section);
            let (before, after) = self.edit_predicate(pass, &mut state, predicate)?;
            if (before == 0) != (after == 0) {
                predicates.push(predicate);
                pass.occurrences.predicate(predicate, graph)?;
            }
            if before != after {
                all_changed += before.abs_diff(after);
                progress(before.abs_diff(after));
            }
        }
        let (roles, key) = (&mut state.roles.finish()?, |node| Set::Roles { node }.key(graph));
        self.edit_sets(pass.edit, Family { is_new, ..Family::of(roles, key) }, |_, node, done| {
            if done.toggled { pass.occurrences.node(node, graph) } else { Ok(()) }
        })?;
        self.edit_set(pass.edit, predicates_key, &predicates).map(|_| all_changed)
    }

    /// Edits one predicate's triples, and returns how many it had before and has now.
    fn edit_predicate(
        &mut self,
        Pass { edit, pool, values, .. }: &mut Pass,
        GraphEdit { graph, is_new, edges, roles }: &mut GraphEdit<'_>,
        predicate: Id,
    ) -> Result<(u64, u64)> {
        let (edit, graph, stats_key) = (*edit, *graph, RecordKey::stats(*graph, predicate));
        let before = match is_new {
            true => PredicateStats::default(),
            false => PredicateStats::decode(self.reader().get_many([stats_key])?.get(0))?,
        };
        let (mut stats, is_new) = (before, before.triples == 0);
        let is_indexed = self.meta.indexed_in(graph) == Some(graph);
        for side in Side::BOTH {
            let all = Set::Nodes { side, predicate }.key(graph);
            let (mut all_nodes, mut nodes) = (self.start_set(edit, all, is_new)?, Vec::new());
            let key = |node| Set::Edges { side, predicate, node }.key(graph);
            let prefix = &[graph, edges::side_section(predicate, side)];
            let mut to_pool = |subject, object| pool.triple(graph, [subject, predicate, object]);
            let mut family = Family { prefix, is_new, ..Family::of(edges, key) };
            if side == Side::Subject && self.meta.is_pooled(graph) {
                family.watcher = Some(&mut to_pool);
            }
            self.edit_sets(edit, family, |writer, node, done| {
                if side == Side::Subject {
                    edit.apply(&mut stats.triples, done.changed);
                }
                if done.toggled {
                    roles.push(&[node, side.role(predicate)])?;
                    nodes.push(node);
                    if side == Side::Object && is_indexed {
                        values.object(graph, predicate, node)?;
                    }
                }
                if nodes.len() == NODES_AT_ONCE {
                    all_nodes.push(writer, &std::mem::take(&mut nodes))?;
                }
                Ok(())
            })?;
            all_nodes.push(self, &nodes)?;
            edit.apply(&mut stats.nodes[side as usize], all_nodes.finish(self)?.changed);
        }
        let key = |_| Set::Loops { predicate }.key(graph);
        let prefix = &[graph, edges::loop_section(predicate)];
        self.edit_sets(edit, Family { prefix, is_new, ..Family::of(edges, key) }, |_, _, done| {
            edit.apply(&mut stats.loops, done.changed);
            Ok(())
        })?;
        match stats.triples {
            same if same == before.triples => {}
            0 => self.delete(stats_key)?,
            _ => self.put(stats_key, &stats.encode())?,
        }
        Ok((before.triples, stats.triples))
    }
}
