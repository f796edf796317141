//! Inserting and removing triples, with every set and count that follows from them.

use super::{Edit, SLICE, Staging, Writer, collision};
use crate::rdf::Result;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, Key, Set, Side, Stats, TermKey};

/// Stands for a term that the dictionary lacks, which no stored triple can have.
const ABSENT: Id = Id::MAX;

impl Writer<'_> {
    /// Applies staged quads and returns how many made a difference. `progress` hears of each
    /// group of quads as it is done.
    pub fn apply(
        &mut self,
        edit: Edit,
        staged: Staging,
        progress: &mut dyn FnMut(u64),
    ) -> Result<u64> {
        self.write_once = !self.changed;
        let ids = self.resolve(edit, &staged)?;
        let mut groups: Vec<_> = (staged.into_groups())
            .map(|([graph, predicate], pairs)| {
                (ids[graph as usize], ids[predicate as usize], pairs)
            })
            .filter(|&(graph, predicate, _)| graph != ABSENT && predicate != ABSENT)
            .collect();
        groups.sort_unstable_by_key(|&(graph, predicate, _)| (graph, predicate));

        let mut changed = 0;
        for groups in groups.chunk_by_mut(|a, b| a.0 == b.0) {
            let graph = groups[0].0;
            if edit == Edit::Insert {
                self.create_graph(graph)?;
            }
            let (mut roles, mut predicates) = (Vec::new(), Vec::new());
            for (_, predicate, staged) in groups {
                let count = staged.len() as u64;
                let mut pairs = Vec::with_capacity(staged.len());
                for [subject, object] in std::mem::take(staged) {
                    let pair = (ids[subject as usize], ids[object as usize]);
                    if pair.0 != ABSENT && pair.1 != ABSENT {
                        pairs.push(pair);
                    }
                }
                let (triples, toggled) =
                    self.edit_predicate(edit, graph, *predicate, pairs, &mut roles)?;
                changed += triples;
                predicates.extend(toggled.then_some(*predicate));
                progress(count);
            }
            roles.sort_unstable();
            let mut nodes = Vec::new();
            let key = |node| Set::Roles { node }.key(graph);
            self.edit_sets(edit, &roles, key, |node, done| {
                nodes.extend(done.toggled.then_some(node))
            })?;
            self.edit_set(edit, Set::Predicates.key(graph), &predicates)?;
            self.edit_occurrences(edit, graph, &nodes, Key::graphs_with_node)?;
            self.edit_occurrences(edit, graph, &predicates, Key::graphs_with_predicate)?;
            // The next graph shares the sets that list graphs with this one.
            self.write_once = false;
        }
        self.write_once = false;
        edit.apply(&mut self.meta.quads, changed);
        Ok(changed)
    }

    /// The id of each staged term, by its local number.
    fn resolve(&mut self, edit: Edit, staged: &Staging) -> Result<Vec<Id>> {
        let mut hashes: Vec<u128> = staged.texts().filter_map(TermKey::hash).collect();
        hashes.sort_unstable();
        if edit == Edit::Insert && hashes.windows(2).any(|pair| pair[0] == pair[1]) {
            collision()?;
        }
        let mut ids = vec![DEFAULT_GRAPH];
        let mut texts = staged.texts();
        loop {
            self.budget.check()?;
            let slice: Vec<&[u8]> = texts.by_ref().take(4 * SLICE).collect();
            match edit {
                _ if slice.is_empty() => return Ok(ids),
                Edit::Insert => ids.extend(self.intern(&slice)?),
                Edit::Remove => {
                    ids.extend(self.reader().ids(&slice)?.iter().map(|id| id.unwrap_or(ABSENT)));
                }
            }
        }
    }

    /// Edits one predicate's triples. Returns how many changed, and whether the predicate came
    /// or went. The roles that nodes gained or lost are appended to `roles`.
    fn edit_predicate(
        &mut self,
        edit: Edit,
        graph: Id,
        predicate: Id,
        mut pairs: Vec<(Id, Id)>,
        roles: &mut Vec<(Id, u64)>,
    ) -> Result<(u64, bool)> {
        let stats_key = Key::stats(graph, predicate);
        let before = Stats::decode(self.reader().get_many([stats_key])?.get(0))?;
        let mut stats = before;
        let mut changed = 0;
        for side in Side::BOTH {
            pairs.sort_unstable_by_key(|&(node, other)| u128::from(node) << 64 | u128::from(other));
            pairs.dedup();
            let mut nodes = Vec::new();
            changed = 0;
            let key = |node| Set::Edges { side, predicate, node }.key(graph);
            self.edit_sets(edit, &pairs, key, |node, done| {
                changed += done.changed;
                nodes.extend(done.toggled.then_some(node));
            })?;
            if changed == 0 {
                return Ok((0, false));
            }
            self.edit_set(edit, Set::Nodes { side, predicate }.key(graph), &nodes)?;
            edit.apply(&mut stats.nodes[side as usize], nodes.len() as u64);
            roles.extend(nodes.iter().map(|&node| (node, side.role(predicate))));
            pairs.iter_mut().for_each(|pair| *pair = (pair.1, pair.0));
        }
        let loops: Vec<Id> =
            pairs.iter().filter(|pair| pair.0 == pair.1).map(|pair| pair.0).collect();
        let looped = self.edit_set(edit, Set::Loops { predicate }.key(graph), &loops)?;
        edit.apply(&mut stats.loops, looped.changed);
        edit.apply(&mut stats.triples, changed);
        if stats.triples == 0 {
            self.delete(stats_key)?;
        } else {
            self.put(stats_key, &stats.encode())?;
        }
        Ok((changed, before.triples == 0 || stats.triples == 0))
    }

    /// Records that ascending `terms` now occur in a named graph, or no longer do.
    pub(super) fn edit_occurrences(
        &mut self,
        edit: Edit,
        graph: Id,
        terms: &[Id],
        key: fn(Id) -> Key,
    ) -> Result<()> {
        if graph == DEFAULT_GRAPH {
            return Ok(());
        }
        let pairs: Vec<_> = terms.iter().map(|&term| (term, graph)).collect();
        self.edit_sets(edit, &pairs, key, |_, _| {})
    }
}
