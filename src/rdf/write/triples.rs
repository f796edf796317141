//! Inserting and removing triples, with every set and count that follows from them.
//!
//! The edges come sorted, and what follows from them is sorted before it is written, so that one
//! edit writes no record twice and reads none that it wrote.

use super::edges::{self, ABSENT, Edges};
use super::graphs::Occurrences;
use super::sets::Family;
use super::{Edit, Staging, Writer};
use crate::rdf::Result;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, Key, Set, Side, Stats};
use crate::sort::{Merge, Scratch, Sorter};

/// How many of a predicate's nodes gather before their chunks are written. Chunks that are written
/// together share pages, and a scan reads them together.
const NODES_AT_ONCE: usize = 1 << 18;

/// The state of one edit.
struct Pass<'a> {
    edit: Edit,
    edges: Merge<[u64; 4]>,
    scratch: &'a Scratch,
    occurrences: Occurrences,
    progress: &'a mut dyn FnMut(u64),
    changed: u64,
}

impl Writer<'_> {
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
            let ids = match edit {
                Edit::Insert => writer.intern_staged(&staged)?,
                Edit::Remove => writer.find_staged(&staged, ABSENT)?,
            };
            let mut edges = Edges::new(scratch);
            edges.add(staged.into_groups(), &ids, writer.budget)?;
            drop(ids);
            writer.edit_edges(edit, edges, scratch, progress)
        })
    }

    pub(super) fn edit_edges(
        &mut self,
        edit: Edit,
        edges: Edges,
        scratch: &Scratch,
        progress: &mut dyn FnMut(u64),
    ) -> Result<u64> {
        let (edges, occurrences) = (edges.sorted()?, Occurrences::new(scratch));
        let mut pass = Pass { edit, edges, scratch, occurrences, progress, changed: 0 };
        let mut named = Vec::new();
        while let Some(&[graph, ..]) = pass.edges.peek() {
            self.edit_graph(&mut pass, graph)?;
            named.extend((edit == Edit::Insert && graph != DEFAULT_GRAPH).then_some(graph));
        }
        self.edit_set(edit, Key::graphs(), &named)?;
        self.edit_occurrences(edit, pass.occurrences)?;
        edit.apply(&mut self.meta.quads, pass.changed);
        Ok(pass.changed)
    }

    fn edit_graph(&mut self, pass: &mut Pass<'_>, graph: Id) -> Result<()> {
        let predicates_key = Set::Predicates.key(graph);
        let is_new = self.reader().get_many([predicates_key])?.get(0).is_none();
        let (mut roles, mut predicates) = (Sorter::new(pass.scratch), Vec::new());
        while let Some(&[_, section, ..]) = pass.edges.peek().filter(|edge| edge[0] == graph) {
            let predicate = edges::predicate_of(section);
            if self.edit_predicate(pass, graph, predicate, &mut roles)? {
                predicates.push(predicate);
                pass.occurrences.predicate(predicate, graph)?;
            }
        }
        let key = |node| Set::Roles { node }.key(graph);
        let family = Family { records: &mut roles.finish()?, prefix: &[], key, is_new };
        self.edit_sets(pass.edit, family, |_, node, done| {
            if done.toggled { pass.occurrences.node(node, graph) } else { Ok(()) }
        })?;
        self.edit_set(pass.edit, predicates_key, &predicates).map(drop)
    }

    /// Edits one predicate's triples, and returns whether the predicate came or went. The roles
    /// that nodes gained or lost go to `roles`.
    fn edit_predicate(
        &mut self,
        pass: &mut Pass<'_>,
        graph: Id,
        predicate: Id,
        roles: &mut Sorter<[u64; 2]>,
    ) -> Result<bool> {
        let (edit, stats_key) = (pass.edit, Key::stats(graph, predicate));
        let before = Stats::decode(self.reader().get_many([stats_key])?.get(0))?;
        let (mut stats, is_new) = (before, before.triples == 0);
        for side in Side::BOTH {
            let mut all_nodes = self.start_set(edit, Set::Nodes { side, predicate }.key(graph))?;
            let mut nodes = Vec::new();
            let key = |node| Set::Edges { side, predicate, node }.key(graph);
            let prefix = &[graph, edges::side_section(predicate, side)];
            let family = Family { records: &mut pass.edges, prefix, key, is_new };
            self.edit_sets(edit, family, |writer, node, done| {
                if side == Side::Subject {
                    edit.apply(&mut stats.triples, done.changed);
                }
                if done.toggled {
                    roles.push(&[node, side.role(predicate)])?;
                    nodes.push(node);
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
        let family = Family { records: &mut pass.edges, prefix, key, is_new };
        self.edit_sets(edit, family, |_, _, done| {
            edit.apply(&mut stats.loops, done.changed);
            Ok(())
        })?;

        let changed = stats.triples.abs_diff(before.triples);
        if changed == 0 {
            return Ok(false);
        }
        pass.changed += changed;
        (pass.progress)(changed);
        if stats.triples == 0 {
            self.delete(stats_key)?;
        } else {
            self.put(stats_key, &stats.encode())?;
        }
        Ok(is_new || stats.triples == 0)
    }
}
