//! An embedded store that learns which records are read together and moves them onto the same pages.

#[path = "../actors/mod.rs"]
mod actors;
mod error;
#[cfg(feature = "input")]
#[doc(hidden)]
pub mod input;
pub mod lsh;
mod placement;
#[cfg(feature = "rdf")]
pub mod rdf;
mod storage;
mod store;
#[cfg(feature = "workload")]
pub mod workload;

pub use actors::{ActorState, ActorStats};
pub use error::{Error, Result};
pub use placement::Placement;
pub use storage::{CheckReport, MAX_KEY_BYTES, MAX_VALUE_BYTES, Value};
pub use store::{Batch, Iter, Map, Options, Query, QueryReport, Rows, Stats, Store};
