//! The pool, which holds once each triple of the pooled graphs: which graphs it takes in, and what
//! their changes mean for it.
//!
//! Pooling a graph stores its triples twice. So graphs stand apart while there are few, and among
//! many the large ones still do.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::rc::Rc;

use foldhash::HashMap;

use super::edges::Edges;
use super::sets::Family;
use super::{DatasetWriter, Edit, SLICE};
use crate::rdf::Result;
use crate::rdf::layout::list::Header;
use crate::rdf::layout::{Id, NamedGraphs, POOL, RecordKey, Set, Side};
use crate::sort::{Merge, Scratch, Sorter};

/// Any edit may move a graph of this many quads into the pool, which takes some milliseconds. A
/// larger graph waits for an edit of its own size.
const ALWAYS_MOVED: u64 = 1 << 14;
/// The most triples that are sorted in memory at once. More are no faster.
const MAX_RUN_TRIPLES: usize = 1 << 21;
/// What such a triple takes: its own three ids, and its pair of ids while they are sorted.
const TRIPLE_BYTES: usize = 40;

/// The triples that pooled graphs gain or lose in one edit.
pub struct PoolChanges {
    scratch: Scratch,
    /// Each predicate with a subject and an object.
    triples: Sorter<[u64; 3]>,
    /// Each subject with its graph.
    subjects: Sorter<[u64; 2]>,
    last_subject: [u64; 2],
}

impl PoolChanges {
    pub fn new(scratch: &Scratch) -> PoolChanges {
        let (triples, subjects) = (Sorter::new(scratch), Sorter::new(scratch));
        PoolChanges { scratch: scratch.clone(), triples, subjects, last_subject: [0; 2] }
    }

    pub fn triple(&mut self, graph: Id, [subject, predicate, object]: [Id; 3]) -> Result<()> {
        if std::mem::replace(&mut self.last_subject, [subject, graph]) != [subject, graph] {
            self.subjects.push(&[subject, graph])?;
        }
        Ok(self.triples.push(&[predicate, subject, object])?)
    }
}

impl DatasetWriter<'_> {
    /// Decides which named graphs stand apart, before each of `incoming` gains up to so many quads.
    pub(super) fn place_graphs(
        &mut self,
        incoming: &BTreeMap<Id, u64>,
        pool: &mut PoolChanges,
    ) -> Result<()> {
        let Some(mut named) = self.meta.named.clone() else { return Ok(()) };
        let mut others: Vec<Id> =
            incoming.keys().copied().filter(|&g| named.is_pooled(g)).collect();
        if others.is_empty() {
            return Ok(());
        }
        if named.pooled_quads > 0 || named.apart.len() + others.len() > NamedGraphs::MAX_APART {
            let added: u64 = incoming.values().sum();
            let total = named.quads() + added;
            let is_large = |graph: Id, stored: u64| {
                NamedGraphs::is_large(stored + incoming.get(&graph).unwrap_or(&0), total)
            };
            let moves = |&mut (graph, quads): &mut (Id, u64)| {
                !is_large(graph, quads) && quads <= added.max(ALWAYS_MOVED)
            };
            for (graph, quads) in named.apart.extract_if(.., moves) {
                for predicate in self.reader().members(Set::Predicates.key(graph))? {
                    self.delete_value_tree(graph, predicate)?;
                }
                self.list_triples(graph, pool)?;
                named.pooled_quads += quads;
            }
            // A graph that has triples in the pool stays there.
            others.retain(|&graph| is_large(graph, 0));
            let stored = self.reader().get_many(others.iter().map(|&g| Set::Predicates.key(g)))?;
            let mut stored = stored.iter();
            others.retain(|_| stored.next().flatten().is_none());
            others.truncate(NamedGraphs::MAX_APART.saturating_sub(named.apart.len()));
        }
        named.apart.extend(others.into_iter().map(|graph| (graph, 0)));
        self.meta.named = Some(named);
        Ok(())
    }

    /// Adds all the triples of a graph to `pool`.
    pub(super) fn list_triples(&self, graph: Id, pool: &mut PoolChanges) -> Result<()> {
        let (reader, side, mut objects) = (self.reader(), Side::Subject, Vec::new());
        for predicate in reader.members(Set::Predicates.key(graph))? {
            let key = |&node: &Id| Set::Edges { side, predicate, node }.key(graph);
            for subjects in reader.members(Set::Nodes { side, predicate }.key(graph))?.chunks(SLICE)
            {
                self.budget.check()?;
                let heads = reader.get_many(subjects.iter().map(key))?;
                for (subject, head) in subjects.iter().zip(heads.iter()) {
                    reader.whole(key(subject), head, &mut objects)?;
                    objects
                        .drain(..)
                        .try_for_each(|o| pool.triple(graph, [*subject, predicate, o]))?;
                }
            }
        }
        Ok(())
    }

    /// Brings the graphs of each subject up to date, and returns the edges that the pool gains or
    /// loses. For a removal it must be able to read what the graphs have become.
    pub(super) fn pool_edges(&mut self, edit: Edit, changes: PoolChanges) -> Result<Edges> {
        let PoolChanges { scratch, triples, subjects, .. } = changes;
        let mut subjects = subjects.finish()?;
        if edit == Edit::Remove {
            subjects = self.former_subjects(subjects, &scratch)?;
        }
        let family = Family::of(&mut subjects, RecordKey::graphs_with_subject);
        self.edit_sets(edit, family, |_, _, _| Ok(()))?;
        let (mut triples, mut edges) = (triples.finish()?, Edges::new(&scratch));
        let most = (scratch.memory_bytes / TRIPLE_BYTES).clamp(SLICE, MAX_RUN_TRIPLES);
        while triples.peek().is_some() {
            let mut run = take(&mut triples, most)?;
            if edit == Edit::Remove {
                let orphans = run.chunks(SLICE).map(|slice| self.orphans(slice));
                run = orphans.collect::<Result<Vec<_>>>()?.concat();
            }
            edges.add_sorted(POOL, &run, self.budget)?;
        }
        Ok(edges)
    }

    /// The nodes that are no longer the subject of anything in their graph.
    fn former_subjects(
        &self,
        mut subjects: Merge<[u64; 2]>,
        scratch: &Scratch,
    ) -> Result<Merge<[u64; 2]>> {
        let (reader, mut former, mut roles) = (self.reader(), Sorter::new(scratch), Vec::new());
        let key = |&[node, graph]: &[u64; 2]| Set::Roles { node }.key(graph);
        while subjects.peek().is_some() {
            self.budget.check()?;
            let slice = take(&mut subjects, SLICE)?;
            for (subject, head) in slice.iter().zip(reader.get_many(slice.iter().map(key))?.iter())
            {
                reader.whole(key(subject), head, &mut roles)?;
                if roles.drain(..).all(|role| Side::Subject.predicate(role).is_none()) {
                    former.push(subject)?;
                }
            }
        }
        Ok(former.finish()?)
    }

    /// The triples that no pooled graph has any more.
    fn orphans(&self, triples: &[[u64; 3]]) -> Result<Vec<[u64; 3]>> {
        let mut open: Vec<_> = triples.iter().zip(self.possible_graphs(triples)?).collect();
        // One graph that has a triple settles it, so each round asks a few more.
        let (mut orphans, mut asked) = (Vec::new(), 0);
        while !open.is_empty() {
            self.budget.check()?;
            let round = asked..asked + (4 * SLICE / open.len()).min(asked + 1);
            let (mut probes, mut askers) = (Vec::new(), Vec::new());
            for (asker, (triple, graphs)) in open.iter().enumerate() {
                let [predicate, node, object] = **triple;
                let set = Set::Edges { side: Side::Subject, predicate, node };
                let graphs = graphs.iter().take(round.end).skip(round.start);
                probes.extend(graphs.map(|&graph| (set.key(graph), object)));
                askers.resize(probes.len(), asker);
            }
            let mut is_kept = vec![false; open.len()];
            for (asker, found) in askers.into_iter().zip(self.reader().contain(&probes)?) {
                is_kept[asker] |= found;
            }
            asked = round.end;
            let mut is_kept = is_kept.into_iter();
            open.retain(|_| is_kept.next() == Some(false));
            orphans.extend(open.extract_if(.., |(_, graphs)| graphs.len() <= asked).map(|o| *o.0));
        }
        orphans.sort_unstable();
        Ok(orphans)
    }

    /// For each triple, the pooled graphs that have its subject, or those that have its object if
    /// they are fewer.
    fn possible_graphs(&self, triples: &[[u64; 3]]) -> Result<Vec<Rc<[Id]>>> {
        let keys = |&[_, subject, object]: &[u64; 3]| {
            [RecordKey::graphs_with_subject(subject), RecordKey::graphs_with_node(object)]
        };
        let (reader, mut lists, mut known) = (self.reader(), Vec::new(), HashMap::default());
        let heads = reader.get_many(triples.iter().flat_map(keys))?;
        let len = |head: usize| Header::len_of(heads.get(head));
        for (number, triple) in triples.iter().enumerate() {
            let end = usize::from(len(2 * number + 1)? < len(2 * number)?);
            let node = (end, triple[1 + end]);
            if let Entry::Vacant(unknown) = known.entry(node) {
                let mut graphs = Vec::new();
                reader.whole(keys(triple)[end], heads.get(2 * number + end), &mut graphs)?;
                graphs.retain(|&graph| self.meta.is_pooled(graph));
                unknown.insert(Rc::<[Id]>::from(graphs));
            }
            lists.push(Rc::clone(&known[&node]));
        }
        Ok(lists)
    }
}

/// Up to `most` distinct rows.
fn take<const N: usize>(rows: &mut Merge<[u64; N]>, most: usize) -> Result<Vec<[u64; N]>> {
    let rows = std::iter::from_fn(|| rows.next_distinct().transpose());
    Ok(rows.take(most).collect::<std::io::Result<_>>()?)
}
