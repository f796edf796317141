//! Options of queries and updates.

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
}

impl Default for QueryOptions {
    fn default() -> QueryOptions {
        QueryOptions {
            dataset: None,
            default_graph: GraphName::DefaultGraph,
            timeout: None,
            cancel: None,
            memory_bytes: 2 << 30,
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

    /// Stops the query when its rows, tables and terms take about this much memory.
    pub fn memory_bytes(mut self, bytes: usize) -> Self {
        self.memory_bytes = bytes;
        self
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

    /// Lets `LOAD` read `file:` URLs. Other URLs are always refused.
    pub fn allow_file_load(mut self, allow: bool) -> Self {
        self.allow_file_load = allow;
        self
    }
}
