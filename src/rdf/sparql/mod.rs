//! SPARQL text: limits, parsing, and the choice between our own engine and the full algebra.

mod describe;
mod direct;
mod limits;
mod query;
mod selection;
mod simple;
mod template;
mod tidy;
mod update;

pub use direct::Direct;
pub use limits::{MAX_QUERY_BYTES, MAX_QUERY_DEPTH};
pub use query::{Query, QueryForm};
pub use update::{Update, UpdateReport};

#[cfg(test)]
mod tests;
