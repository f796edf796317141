//! Options of queries and updates.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use oxrdf::{GraphName, NamedNode, Term, Variable};

use super::algebra::DatasetClause;

/// Stops a running query, update or load from another thread.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// A token that has not been cancelled.
    pub fn new() -> Cancel {
        Cancel::default()
    }

    /// Makes every operation that holds a clone fail with [`Error::Cancelled`](super::Error::Cancelled).
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`cancel`](Cancel::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// How a query runs. By default it has no timeout and may use 2 GiB.
#[derive(Clone, Debug)]
#[must_use]
pub struct QueryOptions {
    pub(super) dataset: Option<DatasetClause>,
    pub(super) default_graph: GraphName,
    pub(super) timeout: Option<Duration>,
    pub(super) cancel: Option<Cancel>,
    pub(super) memory_bytes: usize,
    pub(super) temp_dir: Option<Arc<Path>>,
    pub(super) temp_bytes: Option<u64>,
    pub(super) union_default_graph: bool,
}

/// Unless a limit is given, temporary files may take this many times the memory, up to the most.
/// That is ample for any sort that would end in minutes, and keeps a runaway from filling the disk.
const TEMP_PER_MEMORY: u64 = 256;
const MOST_TEMP_BYTES: u64 = 64 << 30;

impl Default for QueryOptions {
    fn default() -> QueryOptions {
        QueryOptions {
            dataset: None,
            default_graph: GraphName::DefaultGraph,
            timeout: None,
            cancel: None,
            memory_bytes: 2 << 30,
            temp_dir: None,
            temp_bytes: None,
            union_default_graph: false,
        }
    }
}

impl QueryOptions {
    /// The defaults.
    pub fn new() -> QueryOptions {
        QueryOptions::default()
    }

    /// Replaces the query's `FROM` and `FROM NAMED` clauses.
    pub fn dataset(mut self, default_graphs: Vec<NamedNode>, named_graphs: Vec<NamedNode>) -> Self {
        self.dataset = Some(DatasetClause { default: default_graphs, named: Some(named_graphs) });
        self
    }

    /// Lets a named graph stand in for the default graph, unless the query or
    /// [`dataset`](Self::dataset) chooses the graphs.
    pub fn default_graph(mut self, graph: impl Into<GraphName>) -> Self {
        self.default_graph = graph.into();
        self
    }

    /// Makes the default graph the union of all graphs: the stored default graph and the named ones.
    /// A triple that is in several counts once. A query with `FROM`, or a [`dataset`](Self::dataset),
    /// keeps the graphs that it names.
    pub fn union_default_graph(mut self, union: bool) -> Self {
        self.union_default_graph = union;
        self
    }

    /// Stops the query after this long.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Stops the query when `cancel` says so.
    pub fn cancel(mut self, cancel: Cancel) -> Self {
        self.cancel = Some(cancel);
        self
    }

    /// Keeps the query's rows, tables and terms within about this much memory. Sorts, groups,
    /// `DISTINCT` and hash joins that need more go on in temporary files, and anything else fails.
    pub fn memory_bytes(mut self, bytes: usize) -> Self {
        self.memory_bytes = bytes;
        self
    }

    /// Where temporary files go, in place of the system's folder for them. They have no names, and
    /// are gone when the query ends.
    pub fn temp_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.temp_dir = Some(folder.into().into());
        self
    }

    /// Stops the query when its temporary files take this much. With 0 it makes none. By default
    /// they may take 256 times its memory, and 64 GiB at most.
    pub fn temp_bytes(mut self, bytes: u64) -> Self {
        self.temp_bytes = Some(bytes);
        self
    }

    pub(super) fn temp_limit(&self) -> u64 {
        let usual = (self.memory_bytes as u64).saturating_mul(TEMP_PER_MEMORY);
        self.temp_bytes.unwrap_or(usual.min(MOST_TEMP_BYTES))
    }
}

/// How an update runs. By default it has no timeout, may use 2 GiB and reads no files.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct UpdateOptions {
    pub(super) query: QueryOptions,
    pub(super) base_iri: Option<String>,
    pub(super) bindings: Vec<(Variable, Term)>,
    pub(super) allow_file_load: bool,
    /// Whether `CREATE` of a graph that exists does nothing, even without `SILENT`.
    pub(super) creates_silently: bool,
}

impl UpdateOptions {
    /// The defaults.
    pub fn new() -> UpdateOptions {
        UpdateOptions::default()
    }

    /// The IRI that relative IRIs resolve against.
    pub fn base_iri(mut self, iri: impl Into<String>) -> Self {
        self.base_iri = Some(iri.into());
        self
    }

    /// The dataset of every `WHERE` clause. The update must then have no `USING` or `WITH`.
    pub fn using(mut self, default_graphs: Vec<NamedNode>, named_graphs: Vec<NamedNode>) -> Self {
        self.query = self.query.dataset(default_graphs, named_graphs);
        self
    }

    /// Lets a named graph stand in for the default graph, both where the update reads and where it writes.
    pub fn default_graph(mut self, graph: impl Into<GraphName>) -> Self {
        self.query = self.query.default_graph(graph);
        self
    }

    /// Gives variables their values in every `WHERE` clause, as [`Query::parse_bound`](super::Query::parse_bound) does.
    pub fn bindings(mut self, bindings: Vec<(Variable, Term)>) -> Self {
        self.bindings = bindings;
        self
    }

    /// Makes `WHERE` clauses read the union of all graphs, as [`QueryOptions::union_default_graph`]
    /// does. Triples outside `GRAPH` are still inserted into, and deleted from, the default graph.
    pub fn union_default_graph(mut self, union: bool) -> Self {
        self.query = self.query.union_default_graph(union);
        self
    }

    /// Abandons the update after this long.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.query = self.query.timeout(timeout);
        self
    }

    /// Abandons the update when `cancel` says so.
    pub fn cancel(mut self, cancel: Cancel) -> Self {
        self.query = self.query.cancel(cancel);
        self
    }

    /// Abandons the update when its matches take about this much memory.
    pub fn memory_bytes(mut self, bytes: usize) -> Self {
        self.query = self.query.memory_bytes(bytes);
        self
    }

    /// Where the temporary files of `WHERE` clauses go, as with [`QueryOptions::temp_dir`].
    pub fn temp_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.query = self.query.temp_dir(folder);
        self
    }

    /// Limits those files, as [`QueryOptions::temp_bytes`] does.
    pub fn temp_bytes(mut self, bytes: u64) -> Self {
        self.query = self.query.temp_bytes(bytes);
        self
    }

    /// Lets `LOAD` read `file:` URLs. Other URLs are always refused.
    pub fn allow_file_load(mut self, allow: bool) -> Self {
        self.allow_file_load = allow;
        self
    }
}
