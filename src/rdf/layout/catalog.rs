//! The ids and statistics of the predicates that queries have named, and the database's own
//! counts, as of one commit.
//!
//! Nearly every query wants these few records, and a record can share a page with only one
//! group of others. Keeping them here leaves each query just the pages of its own data.

use std::sync::OnceLock;

use foldhash::HashMap;

use super::{Id, Meta, PredicateStats, RecordKey, RecordReader};
use crate::locks::RwLock;
use crate::rdf::Result;

/// Bounds each map, since predicates come from queries.
const MAX_ENTRIES: usize = 8192;
const MAX_TEXT_BYTES: usize = 512;

/// Valid for one committed state of the database.
#[derive(Default)]
pub struct PredicateCatalog {
    meta: OnceLock<Meta>,
    ids: RwLock<HashMap<Box<[u8]>, Id>>,
    stats: RwLock<HashMap<(Id, Id), PredicateStats>>,
}

impl PredicateCatalog {
    /// For a state that has not been committed, and so has not stored its counts yet.
    pub fn with_meta(meta: Meta) -> PredicateCatalog {
        PredicateCatalog { meta: meta.into(), ..PredicateCatalog::default() }
    }

    pub fn meta(&self, reader: &RecordReader) -> Result<&Meta> {
        match self.meta.get() {
            Some(meta) => Ok(meta),
            None => reader.meta().map(|meta| self.meta.get_or_init(|| meta)),
        }
    }

    /// The ids of terms, each given with whether it is a predicate.
    pub fn ids(&self, reader: &RecordReader, terms: &[(&[u8], bool)]) -> Result<Vec<Option<Id>>> {
        let known = self.ids.read();
        let cached = |&(text, predicate): &(&[u8], bool)| {
            if predicate { known.get(text).copied() } else { None }
        };
        let mut ids: Vec<_> = terms.iter().map(cached).collect();
        drop(known);
        let missing: Vec<usize> = (0..ids.len()).filter(|&i| ids[i].is_none()).collect();
        let texts: Vec<&[u8]> = missing.iter().map(|&i| terms[i].0).collect();
        for (i, id) in missing.into_iter().zip(reader.ids(&texts)?) {
            ids[i] = id;
            if let (Some(id), (text, true)) = (id, terms[i]) {
                let mut known = self.ids.write();
                if known.len() < MAX_ENTRIES && text.len() <= MAX_TEXT_BYTES {
                    known.insert(text.into(), id);
                }
            }
        }
        Ok(ids)
    }

    /// The statistics of each predicate, summed over `graphs`.
    pub fn stats(
        &self,
        reader: &RecordReader,
        graphs: &[Id],
        predicates: &[Id],
    ) -> Result<Vec<PredicateStats>> {
        let mut sums = vec![PredicateStats::default(); predicates.len()];
        let mut missing = Vec::new();
        let known = self.stats.read();
        for (i, &predicate) in predicates.iter().enumerate() {
            for &graph in graphs {
                match known.get(&(graph, predicate)) {
                    Some(&stats) => sums[i].add(stats),
                    None => missing.push((i, graph)),
                }
            }
        }
        drop(known);
        if !missing.is_empty() {
            let keys = missing.iter().map(|&(i, graph)| RecordKey::stats(graph, predicates[i]));
            let rows = reader.get_many(keys)?;
            let mut known = self.stats.write();
            for (&(i, graph), record) in missing.iter().zip(rows.iter()) {
                let stats = PredicateStats::decode(record)?;
                sums[i].add(stats);
                if known.len() < MAX_ENTRIES {
                    known.insert((graph, predicates[i]), stats);
                }
            }
        }
        Ok(sums)
    }
}
