//! What every part of one running query shares.

use oxrdf::GraphName;

use super::Result;
use super::algebra::DatasetClause;
use super::budget::Budget;
use super::layout::{Catalog, Id, Key, Reader, term};

#[derive(Clone, Copy)]
pub struct Session<'a> {
    pub reader: Reader<'a>,
    pub catalog: &'a Catalog,
    pub budget: &'a Budget,
}

/// The graphs that a query sees.
pub struct Dataset {
    /// The default graph is the merge of these.
    pub default: Vec<Id>,
    /// Ascending. `None` is every named graph.
    pub named: Option<Vec<Id>>,
}

impl Session<'_> {
    /// Without clauses, `default` is the default graph.
    pub fn dataset(&self, clauses: Option<&DatasetClause>, default: &GraphName) -> Result<Dataset> {
        let Some(clauses) = clauses else {
            return Ok(Dataset {
                default: Vec::from_iter(self.reader.graph(default.as_ref())?),
                named: None,
            });
        };
        let existing = |names: &[oxrdf::NamedNode]| -> Result<Vec<Id>> {
            let texts: Vec<_> = names.iter().map(term::text).collect();
            let texts: Vec<_> = texts.iter().map(Vec::as_slice).collect();
            let mut graphs = Vec::new();
            for id in self.reader.ids(&texts)?.into_iter().flatten() {
                graphs.extend(self.reader.contains(Key::graphs(), id)?.then_some(id));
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
