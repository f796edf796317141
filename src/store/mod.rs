//! The public store.

mod batch;
mod budget;
mod clear;
mod counts;
mod expiry;
mod flush;
mod handle;
mod iter;
mod metrics;
mod optimize;
mod options;
mod place;
mod query;
mod range;
mod reader;
mod reading;
mod recorder;
mod records;
mod rows;
mod sharing;
mod stats;
mod table;
#[cfg(test)]
mod tests;
mod transaction;
mod typed;
mod writes;

pub use batch::Batch;
pub use handle::Store;
pub use iter::{Iter, Keys};
pub use optimize::Optimization;
pub use options::Options;
pub use query::Query;
pub use range::Range;
pub use rows::{QueryReport, Rows};
pub use sharing::Turn;
pub use stats::Stats;
pub use table::Table;
pub use transaction::Transaction;
pub use typed::Map;
