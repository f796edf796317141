//! How a dataset is laid out in records, and how they are read. `docs/rdf.md` gives the bytes.

mod catalog;
mod counts;
mod key;
pub mod list;
mod reader;
pub mod term;
pub mod varint;

pub use catalog::Catalog;
pub use counts::{Meta, Stats};
pub use key::{Key, Kind, Set, Side, TermKey};
pub use reader::{Reader, Span};

/// A term's number. Ids start at 1 and are never reused.
pub type Id = u64;

/// The graph id of the default graph.
pub const DEFAULT_GRAPH: Id = 0;
