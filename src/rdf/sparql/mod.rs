//! Whole requests: the forms of query, and the operations of updates.

mod describe;
mod query;
mod template;
mod update;

pub use query::{Query, QueryForm};
pub use update::{Update, UpdateReport};
