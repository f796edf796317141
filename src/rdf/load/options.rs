//! What a load is told, and what it tells.

use std::path::{Path, PathBuf};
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
    /// Drops every graph first, in the same commit.
    pub(in crate::rdf) replaces_dataset: bool,
    pub(super) triples_only: bool,
    pub(super) base_iri: Option<String>,
    pub(super) lenient: bool,
    pub(super) memory_bytes: usize,
    pub(super) temp_dir: Option<Arc<Path>>,
    pub(super) contexts: Vec<(String, PathBuf)>,
    pub(in crate::rdf) cancel: Option<Cancel>,
    pub(super) progress: Option<Arc<dyn Fn(LoadProgress) + Send + Sync>>,
}

impl Default for LoadOptions {
    fn default() -> LoadOptions {
        LoadOptions {
            format: None,
            graph: GraphName::DefaultGraph,
            replace: false,
            replaces_dataset: false,
            triples_only: false,
            base_iri: None,
            lenient: false,
            memory_bytes: 1 << 30,
            temp_dir: None,
            contexts: Vec::new(),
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

    /// The memory for parsing and sorting. A larger input is sorted in temporary files.
    pub fn memory_bytes(mut self, bytes: usize) -> Self {
        self.memory_bytes = bytes;
        self
    }

    /// The folder for those files, in place of the system's. They have no names, and need about
    /// half as much space as the load adds to the store.
    pub fn temp_dir(mut self, folder: impl AsRef<Path>) -> Self {
        self.temp_dir = Some(folder.as_ref().into());
        self
    }

    /// Reads the JSON-LD context at `url` from a local file. No context is ever fetched.
    pub fn context(mut self, url: impl Into<String>, file: impl Into<PathBuf>) -> Self {
        self.contexts.push((url.into(), file.into()));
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

    pub(super) fn tell(&self, now: LoadProgress) {
        if let Some(progress) = &self.progress {
            progress(now);
        }
    }
}

/// How far a load has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadProgress {
    /// Statements read.
    pub parsed: u64,
    /// Of those, the statements handed on to be sorted and stored.
    pub written: u64,
    /// The new quads whose records are written. This starts to grow once all have been read.
    pub added: u64,
}

/// What a load did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadReport {
    /// Good statements read, repeats included.
    pub parsed: u64,
    /// Quads that the database did not hold before.
    pub added: u64,
    /// Statements that a lenient load passed over. Where the grammar of Turtle or TriG is broken,
    /// this is an estimate that leans high.
    pub skipped: u64,
    /// The place and the cause of the first ten faults.
    pub errors: Vec<String>,
    /// Keys of JSON-LD that were left out, with all inside them, since no context maps them to an IRI.
    pub unmapped_keys: u64,
    /// Statements of JSON-LD that were left out, since they have a relative or ill-formed IRI, or an
    /// ill-formed language tag. JSON-LD's rules make neither this nor an unmapped key an error.
    pub ill_formed: u64,
    /// The place and the cause of the first ten of those two kinds, with each cause once in a file.
    pub warnings: Vec<String>,
    /// Whether the target graph had to be created.
    pub created_graph: bool,
}
