//! An RDF database with SPARQL 1.1, whose layout follows its queries.
//!
//! It is a client of the public [`Store`](crate::Store): one SPARQL query is one store query, so
//! it sees a snapshot, reads in batches, and draws the records that it needs onto shared pages.
//!
//! ```
//! use colocate::rdf::{Database, LoadOptions, QueryResults, RdfFormat, Source};
//!
//! let database = Database::in_memory();
//! let turtle = "@prefix : <http://example.org/> . :ada :knows :bob . :bob :name 'Bob' .";
//! let source = Source::reader("people", RdfFormat::Turtle, turtle.as_bytes());
//! database.load([source], &LoadOptions::new())?;
//!
//! let query = "PREFIX : <http://example.org/> SELECT ?name { :ada :knows/:name ?name }";
//! if let QueryResults::Solutions { rows, .. } = database.query(query)? {
//!     assert_eq!(rows[0]["name"].to_string(), "\"Bob\"");
//! }
//! # Ok::<(), colocate::rdf::Error>(())
//! ```

mod algebra;
#[cfg(feature = "workload")]
#[doc(hidden)]
pub mod bench;
mod bgp;
mod budget;
mod contents;
mod database;
mod error;
mod exec;
mod iri;
mod layout;
mod load;
mod options;
mod output;
mod parse;
mod plan;
mod prefixes;
mod results;
#[cfg(feature = "server")]
pub mod server;
mod session;
mod sparql;
mod stack;
mod temp;
mod value;
mod write;
mod xml;

pub use database::Database;
pub use error::{Error, Result};
pub use load::{LoadOptions, LoadProgress, LoadReport, Source};
pub use options::{Cancel, QueryOptions, UpdateOptions};
pub use oxrdf;
pub use oxrdfio::RdfFormat;
pub use parse::{MAX_QUERY_BYTES, MAX_QUERY_DEPTH};
pub use prefixes::Prefixes;
pub use results::{QueryResults, Report, ResultFormat};
pub use sparesults::{QueryResultsFormat, QuerySolution};
pub use sparql::{Query, QueryForm, UpdateReport};

/// Has the manual's example run with the doc tests.
#[cfg(doctest)]
#[doc = include_str!("../../docs/rdf.md")]
struct Manual;
