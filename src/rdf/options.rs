//! Options of queries and updates.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use oxrdf::NamedNode;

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
    pub(super) timeout: Option<Duration>,
    pub(super) cancel: Option<Cancel>,
    pub(super) memory_bytes: usize,
}

impl Default for QueryOptions {
    fn default() -> QueryOptions {
        QueryOptions { dataset: None, timeout: None, cancel: None, memory_bytes: 2 << 30 }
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
    pub(super) allow_file_load: bool,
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
