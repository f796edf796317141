//! The public store.

mod batch;
mod budget;
mod flush;
mod handle;
mod options;
mod place;
mod query;
mod reader;
mod recorder;
mod rows;
mod stats;
#[cfg(test)]
mod tests;
mod typed;

pub use batch::Batch;
pub use handle::{Iter, Store};
pub use options::Options;
pub use query::Query;
pub use rows::{QueryReport, Rows};
pub use stats::Stats;
pub use typed::Map;
