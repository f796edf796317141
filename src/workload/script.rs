//! What a workload script says. `docs/workloads.md` is the reference.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use super::parse::{optional_size, size};
use super::{Scan, TraceFormat, Transact};
use crate::lsh::Shape;
use crate::{Options, Placement};

/// Steps to run on a fresh store for each placement.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Workload {
    /// The report's title. A script's default is its file name.
    #[serde(default)]
    pub name: String,
    /// Seeds the store and, with each step's index added, that step's random choices.
    #[serde(default)]
    pub seed: u64,
    /// How each store is set up.
    #[serde(default)]
    pub store: StoreSettings,
    /// The placements to compare.
    #[serde(default = "all_placements")]
    pub placements: Vec<Placement>,
    /// What to do, in order.
    pub steps: Vec<Step>,
    #[serde(skip)]
    pub(super) places: Places,
}

/// Where a script's parts start, as `file:line:column`, for messages.
#[derive(Clone, Debug, Default)]
pub(super) struct Places {
    pub store: Option<String>,
    pub steps: Vec<String>,
}

fn all_placements() -> Vec<Placement> {
    vec![Placement::Static, Placement::TunableLsh, Placement::Adaptive]
}

impl Workload {
    /// A workload of these steps on every placement.
    pub fn new(name: impl Into<String>, steps: Vec<Step>) -> Self {
        Self {
            name: name.into(),
            seed: 0,
            store: StoreSettings::default(),
            placements: all_placements(),
            steps,
            places: Places::default(),
        }
    }

    /// Whether a step reopens the store, which therefore cannot be in memory.
    pub fn needs_disk(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Reopen))
    }
}

/// The [`Options`] that a script may set. `None` keeps the store's default.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct StoreSettings {
    /// See [`Options::page_bytes`].
    #[serde(deserialize_with = "optional_size")]
    pub page_bytes: Option<usize>,
    /// See [`Options::page_records`].
    pub page_records: Option<usize>,
    /// See [`Options::memory_budget`].
    #[serde(deserialize_with = "optional_size")]
    pub memory_budget: Option<usize>,
    /// See [`Options::cache_bytes`].
    #[serde(deserialize_with = "optional_size")]
    pub cache_bytes: Option<usize>,
    /// See [`Options::tuning_bytes`].
    #[serde(deserialize_with = "optional_size")]
    pub tuning_bytes: Option<usize>,
    /// See [`Options::copy_share`].
    pub copy_share: Option<f64>,
    /// See [`Options::segment_bytes`].
    #[serde(deserialize_with = "optional_size")]
    pub segment_bytes: Option<usize>,
    /// The queries that Tunable-LSH remembers. See [`Options::lsh`].
    pub k: Option<usize>,
    /// The groups that Tunable-LSH sorts them into. See [`Options::lsh`].
    pub b: Option<usize>,
    /// See [`Options::direct_io`].
    pub direct_io: bool,
    /// See [`Options::compress`]. Made-up values are noise, so it pays only with records of your own, such as RDF.
    pub compress: bool,
    /// See [`Options::sync_writes`].
    pub sync_writes: bool,
    /// See [`Options::flush_every`].
    pub flush_every_ms: Option<u64>,
}

impl StoreSettings {
    /// The options that these settings stand for.
    pub fn options(&self) -> Options {
        let mut options = Options::new().direct_io(self.direct_io).sync_writes(self.sync_writes);
        options = options.compress(self.compress);
        let mut set = |value: Option<usize>, setter: fn(Options, usize) -> Options| {
            if let Some(value) = value {
                options = setter(options.clone(), value);
            }
        };
        set(self.page_bytes, Options::page_bytes);
        set(self.page_records, Options::page_records);
        set(self.memory_budget, Options::memory_budget);
        set(self.cache_bytes, Options::cache_bytes);
        set(self.tuning_bytes, Options::tuning_bytes);
        set(self.segment_bytes, Options::segment_bytes);
        options = self.copy_share.into_iter().fold(options, Options::copy_share);
        options = self
            .flush_every_ms
            .map(Duration::from_millis)
            .into_iter()
            .fold(options, Options::flush_every);
        let usual = Shape::default();
        options.lsh(self.k.unwrap_or(usual.k()), self.b.unwrap_or(usual.b()))
    }
}

/// One step of a workload.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Step {
    /// Writes records with made-up values.
    Load(Load),
    /// Runs the queries of a trace.
    Replay(Replay),
    /// Runs made-up queries over the records written so far.
    Generate(Generate),
    /// Writes records as one batch.
    Put {
        /// Values by key.
        #[serde(default)]
        records: BTreeMap<String, String>,
    },
    /// Deletes records as one batch.
    Delete {
        /// The keys to delete.
        #[serde(default)]
        keys: Vec<String>,
    },
    /// Runs one query.
    Query {
        /// The keys to read.
        #[serde(default)]
        keys: Vec<String>,
        /// All that the query must find. Without it, the query must find what was written.
        #[serde(default)]
        expect: Option<BTreeMap<String, String>>,
    },
    /// Makes a table current for the steps that follow, and creates or orders it if need be.
    Table {
        /// Without a name, it is the unnamed table.
        #[serde(default)]
        name: String,
        /// Whether it keeps its keys in order.
        #[serde(default)]
        ordered: bool,
    },
    /// Drops a table. If it was current, the unnamed one is from then on.
    DropTable {
        /// Its name.
        name: String,
    },
    /// Deletes every record of the current table.
    Clear,
    /// Scans a range of keys.
    Scan(Scan),
    /// Runs a transaction.
    Transact(Transact),
    /// Waits until the store has done all its pending tuning.
    Settle,
    /// Closes the store and opens it again.
    Reopen,
    /// Loads RDF files.
    #[cfg(feature = "rdf")]
    LoadRdf(super::LoadRdf),
    /// Runs SPARQL queries.
    #[cfg(feature = "rdf")]
    Sparql(super::Sparql),
    /// Runs a SPARQL update.
    #[cfg(feature = "rdf")]
    SparqlUpdate(super::SparqlUpdate),
}

impl Step {
    pub(super) fn kind(&self) -> &'static str {
        match self {
            Self::Load(_) => "load",
            Self::Replay(_) => "replay",
            Self::Generate(_) => "generate",
            Self::Put { .. } => "put",
            Self::Delete { .. } => "delete",
            Self::Query { .. } => "query",
            Self::Table { .. } => "table",
            Self::DropTable { .. } => "drop-table",
            Self::Clear => "clear",
            Self::Scan(_) => "scan",
            Self::Transact(_) => "transact",
            Self::Settle => "settle",
            Self::Reopen => "reopen",
            #[cfg(feature = "rdf")]
            Self::LoadRdf(_) => "load-rdf",
            #[cfg(feature = "rdf")]
            Self::Sparql(_) => "sparql",
            #[cfg(feature = "rdf")]
            Self::SparqlUpdate(_) => "sparql-update",
        }
    }

    pub(super) fn reads_singly(&self) -> bool {
        matches!(
            self,
            Self::Replay(Replay { singly: true, .. })
                | Self::Generate(Generate { singly: true, .. })
        )
    }

    pub(super) fn settle_every(&self) -> Option<u64> {
        match self {
            Self::Replay(replay) => replay.settle_every,
            Self::Generate(generate) => generate.settle_every,
            Self::Scan(scan) => scan.settle_every,
            #[cfg(feature = "rdf")]
            Self::Sparql(sparql) => sparql.settle_every,
            _ => None,
        }
    }
}

/// Writes records with made-up values.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Load {
    /// Which records.
    pub records: Records,
    /// Each value's size, unless the trace gives one.
    #[serde(deserialize_with = "size")]
    pub value_bytes: usize,
    /// The order of writing, which is the layout that `Static` keeps.
    pub order: Order,
    /// How to read the trace, if the records come from one.
    pub format: TraceFormat,
}

impl Default for Load {
    fn default() -> Self {
        let (records, order) = (Records::Count(100_000), Order::FirstSeen);
        Self { records, value_bytes: 64, order, format: TraceFormat::default() }
    }
}

/// The records of a [`Load`].
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub enum Records {
    /// This many new records, numbered on from those of earlier loads.
    Count(u64),
    /// Each key that this trace names.
    Trace(PathBuf),
}

/// The order in which a [`Load`] writes.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// As the trace first names each key, or by number.
    FirstSeen,
    /// By the bytes of the keys, as a B-tree would lay them out.
    Sorted,
    /// At random, as a hash table would.
    Shuffled,
}

/// Runs the queries of a trace.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Replay {
    /// The trace's file. `None` is the trace of the latest [`Load`].
    pub trace: Option<PathBuf>,
    /// How to read it. `None` reads it as the step that first named the file did.
    pub format: Option<TraceFormat>,
    /// How many times to run through it.
    pub passes: u64,
    /// Waits for tuning after this many queries, which makes the page counts repeat.
    pub settle_every: Option<u64>,
    /// Reads each key of a query with a `get` of its own, as most programs do.
    pub singly: bool,
}

impl Default for Replay {
    fn default() -> Self {
        Self { trace: None, format: None, passes: 1, settle_every: None, singly: false }
    }
}

/// Made-up queries, each of which reads one cluster of records.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Generate {
    /// How many queries, over all threads.
    pub queries: u64,
    /// The size of a cluster.
    pub records_per_query: usize,
    /// How many clusters there are. With 0 every query is new.
    pub clusters: usize,
    /// The share of its cluster that a query reads.
    pub keep: f64,
    /// Unrelated records added to a query, as a share of `records_per_query`.
    pub noise: f64,
    /// Replaces the oldest cluster after this many queries.
    pub replace_cluster_every: Option<u64>,
    /// Whether a cluster's records are scattered or consecutive.
    pub access: Access,
    /// The share of a query's records that are overwritten after it, as one untimed batch.
    pub write_share: f64,
    /// How many threads run the queries.
    pub threads: usize,
    /// Waits for tuning after this many queries, which makes the page counts repeat.
    pub settle_every: Option<u64>,
    /// Reads each key of a query with a `get` of its own, as most programs do.
    pub singly: bool,
}

impl Default for Generate {
    fn default() -> Self {
        Self {
            queries: 1000,
            records_per_query: 100,
            clusters: 10,
            keep: 1.0,
            noise: 0.0,
            replace_cluster_every: None,
            access: Access::Random,
            write_share: 0.0,
            threads: 1,
            settle_every: None,
            singly: false,
        }
    }
}

/// Which records make up a cluster.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Any records, asked for in random order.
    Random,
    /// A run of consecutive records, asked for in ascending order.
    Sequential,
}
