//! How a dataset is laid out in records, and how they are read. `docs/rdf-layout.md` gives the bytes.

mod catalog;
mod counts;
mod key;
pub mod list;
mod merged;
mod reader;
pub mod term;
pub mod values;
pub mod varint;

pub use catalog::PredicateCatalog;
pub use counts::{Meta, NamedGraphs, PredicateStats};
pub use key::{Kind, RecordKey, Set, Side, TermKey};
pub use reader::{RecordReader, SetSpan};

/// A term's number. Ids start at 1 and are never reused.
pub type Id = u64;

/// The graph id of the default graph.
pub const DEFAULT_GRAPH: Id = 0;

/// The graph id of the *pool*: a graph that no query names, which holds once each triple of the
/// small named graphs. It lets a query match in any number of them at the price of one.
pub const POOL: Id = 1 << 62;
