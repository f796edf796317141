//! The steps of a script that load RDF and run SPARQL.

use std::path::PathBuf;

use serde::Deserialize;

/// Loads RDF files, all or nothing.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LoadRdf {
    /// The files, each in the syntax that its extension names.
    pub files: Vec<PathBuf>,
    /// The IRI of a named graph to put their triples in.
    pub graph: Option<String>,
    /// Skips bad statements instead of failing.
    pub lenient: bool,
}

/// Runs SPARQL queries, writing their results as TSV, and checks how many rows each returns.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Sparql {
    /// One query.
    pub query: Option<String>,
    /// The rows that `query` must return.
    pub rows: Option<u64>,
    /// In place of `query`, a file with `template<TAB>rows<TAB>query` on each line.
    pub file: Option<PathBuf>,
    /// How many times to run through the queries.
    pub passes: u64,
    /// Waits for tuning after this many queries, which makes the page counts repeat.
    pub settle_every: Option<u64>,
}

impl Default for Sparql {
    fn default() -> Self {
        Self { query: None, rows: None, file: None, passes: 1, settle_every: None }
    }
}

/// Runs a SPARQL update.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SparqlUpdate {
    /// Its text.
    pub update: String,
}
