//! What every part of one running query shares.

use super::algebra::DatasetClause;
use super::budget::Budget;
use super::layout::{DEFAULT_GRAPH, Id, Meta, PredicateCatalog, RecordKey, RecordReader, term};
use super::{QueryOptions, Result};

#[derive(Clone, Copy)]
pub struct Session<'a> {
    pub reader: RecordReader<'a>,
    pub catalog: &'a PredicateCatalog,
    pub budget: &'a Budget,
}

/// The graphs that a query sees.
pub struct Dataset {
    /// The default graph is the merge of these.
    pub default: Vec<Id>,
    /// Ascending. `None` is every named graph.
    pub named: Option<Vec<Id>>,
}

impl<'a> Session<'a> {
    pub fn meta(&self) -> Result<&'a Meta> {
        self.catalog.meta(&self.reader)
    }

    /// Graphs whose merge is that of the default graph and all the named ones.
    fn all_graphs(&self) -> Result<Vec<Id>> {
        let meta = self.meta()?;
        let Some(named) = &meta.named else {
            return Ok([vec![DEFAULT_GRAPH], self.reader.members(RecordKey::graphs())?].concat());
        };
        let has_default = meta.quads > named.quads() || meta.quads == 0;
        Ok(has_default.then_some(DEFAULT_GRAPH).into_iter().chain(named.merged()).collect())
    }

    /// Without clauses, `options` say which graph is the default one.
    pub fn dataset(
        &self,
        clauses: Option<&DatasetClause>,
        options: &QueryOptions,
    ) -> Result<Dataset> {
        let Some(clauses) = clauses else {
            let default = match options.union_default_graph {
                true => self.all_graphs()?,
                false => Vec::from_iter(self.reader.graph(options.default_graph.as_ref())?),
            };
            return Ok(Dataset { default, named: None });
        };
        let existing = |names: &[oxrdf::NamedNode]| -> Result<Vec<Id>> {
            let texts: Vec<_> = names.iter().map(term::text).collect();
            let texts: Vec<_> = texts.iter().map(Vec::as_slice).collect();
            let mut graphs = Vec::new();
            for id in self.reader.ids(&texts)?.into_iter().flatten() {
                graphs.extend(self.reader.contains(RecordKey::graphs(), id)?.then_some(id));
            }
            graphs.sort_unstable();
            graphs.dedup();
            Ok(graphs)
        };
        let named = clauses.named.as_deref().map(existing).transpose()?;
        Ok(Dataset { default: existing(&clauses.default)?, named })
    }
}

impl Dataset {
    /// Whether `GRAPH` may name this graph, should it exist.
    pub fn allows(&self, graph: Id) -> bool {
        self.named.as_ref().is_none_or(|named| named.binary_search(&graph).is_ok())
    }
}
