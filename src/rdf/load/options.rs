//! What a load is told, and what it tells.

use std::sync::Arc;

use oxrdf::GraphName;
use oxrdfio::RdfFormat;

use crate::rdf::Cancel;

/// How RDF is loaded.
#[derive(Clone)]
#[must_use]
pub struct LoadOptions {
    pub(super) format: Option<RdfFormat>,
    pub(super) graph: GraphName,
    pub(super) replace: bool,
    pub(super) triples_only: bool,
    pub(super) base_iri: Option<String>,
    pub(super) lenient: bool,
    pub(super) memory_bytes: usize,
    pub(in crate::rdf) cancel: Option<Cancel>,
    pub(super) progress: Option<Arc<dyn Fn(LoadProgress) + Send + Sync>>,
}

impl Default for LoadOptions {
    fn default() -> LoadOptions {
        LoadOptions {
            format: None,
            graph: GraphName::DefaultGraph,
            replace: false,
            triples_only: false,
            base_iri: None,
            lenient: false,
            memory_bytes: 1 << 30,
            cancel: None,
            progress: None,
        }
    }
}

impl LoadOptions {
    /// The defaults: strict, into the default graph, in 1 GiB.
    pub fn new() -> LoadOptions {
        LoadOptions::default()
    }

    /// The syntax of every file, whatever its extension.
    pub fn format(mut self, format: RdfFormat) -> Self {
        self.format = Some(format);
        self
    }

    /// The graph for triples that name none. It is created even if nothing goes into it.
    pub fn graph(mut self, graph: impl Into<GraphName>) -> Self {
        self.graph = graph.into();
        self
    }

    /// Empties that graph first, in the same commit.
    pub fn replace(mut self, replace: bool) -> Self {
        self.replace = replace;
        self
    }

    /// Makes a named graph in the input a syntax error.
    pub fn triples_only(mut self, triples_only: bool) -> Self {
        self.triples_only = triples_only;
        self
    }

    /// The IRI that relative IRIs resolve against, in place of a file's own URL.
    pub fn base_iri(mut self, iri: impl Into<String>) -> Self {
        self.base_iri = Some(iri.into());
        self
    }

    /// Skips and counts bad statements. XML or JSON that is not well formed still fails.
    pub fn lenient(mut self, lenient: bool) -> Self {
        self.lenient = lenient;
        self
    }

    /// The memory for parsed statements. A larger input is written in several rounds.
    pub fn memory_bytes(mut self, bytes: usize) -> Self {
        self.memory_bytes = bytes;
        self
    }

    /// Abandons the load when `cancel` says so.
    pub fn cancel(mut self, cancel: Cancel) -> Self {
        self.cancel = Some(cancel);
        self
    }

    /// Calls `progress` now and then, on the loading thread.
    pub fn progress(mut self, progress: impl Fn(LoadProgress) + Send + Sync + 'static) -> Self {
        self.progress = Some(Arc::new(progress));
        self
    }
}

/// How far a load has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadProgress {
    /// Statements read.
    pub parsed: u64,
    /// Of those, the statements handed to the store.
    pub written: u64,
}

/// What a load did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadReport {
    /// Good statements read, repeats included.
    pub parsed: u64,
    /// Quads that the database did not hold before.
    pub added: u64,
    /// Bad statements that a lenient load passed over.
    pub skipped: u64,
    /// The place and the cause of the first ten of those.
    pub errors: Vec<String>,
    /// Whether the target graph had to be created.
    pub created_graph: bool,
}
