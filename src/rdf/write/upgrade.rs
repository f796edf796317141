//! From layout 1 to layout 2, which only adds records: the pool and the indexes of values.

use super::triples::Pass;
use super::{DatasetWriter, Edit, SLICE};
use crate::rdf::Result;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, NamedGraphs, PredicateStats, RecordKey, Set, Side};
use crate::sort::Scratch;

impl DatasetWriter<'_> {
    /// Returns whether the store was in layout 1. It must be the batch's only change.
    pub fn upgrade(&mut self, scratch: &Scratch) -> Result<bool> {
        if self.meta.named.is_some() {
            return Ok(false);
        }
        self.writing_once(|writer| {
            let (reader, mut sizes) = (writer.reader(), Vec::new());
            for graph in reader.members(RecordKey::graphs())? {
                sizes.extend(Some((graph, writer.quads_in(graph)?)).filter(|size| size.1 > 0));
            }
            let total: u64 = sizes.iter().map(|size| size.1).sum();
            let are_few = sizes.len() <= NamedGraphs::MAX_APART;
            let (apart, pooled): (Vec<_>, Vec<_>) =
                sizes.into_iter().partition(|size| are_few || NamedGraphs::is_large(size.1, total));
            let mut pass = Pass::new(writer, Edit::Insert, scratch);
            for graph in apart.iter().map(|size| size.0).chain([DEFAULT_GRAPH]) {
                for predicate in reader.members(Set::Predicates.key(graph))? {
                    writer.budget.check()?;
                    let objects = Set::Nodes { side: Side::Object, predicate }.key(graph);
                    for object in reader.members(objects)? {
                        pass.values.object(graph, predicate, object)?;
                    }
                }
            }
            pooled.iter().try_for_each(|size| writer.list_triples(size.0, &mut pass.pool))?;
            let pooled_quads = pooled.iter().map(|size| size.1).sum();
            writer.meta.named = Some(NamedGraphs { pooled_quads, apart });
            writer.changed = true;
            writer.finish_pass(pass).map(|()| true)
        })
    }

    fn quads_in(&self, graph: Id) -> Result<u64> {
        self.budget.check()?;
        let mut quads = 0;
        for predicates in self.reader().members(Set::Predicates.key(graph))?.chunks(SLICE) {
            let keys = predicates.iter().map(|&predicate| RecordKey::stats(graph, predicate));
            for record in self.reader().get_many(keys)?.iter() {
                quads += PredicateStats::decode(record)?.triples;
            }
        }
        Ok(quads)
    }
}
