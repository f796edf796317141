//! An embedded store that learns which records are read together and moves them onto the same
//! pages while it runs.
//!
//! # Reading and writing
//!
//! A [`Store`] maps bytes to bytes, in memory or in a folder. It is `Clone + Send + Sync`, and its
//! calls block. [`Map`] puts serde types on top.
//!
//! ```
//! use colocate::Store;
//!
//! # let folder = tempfile::tempdir()?;
//! let store = Store::open(&folder)?; // or Store::in_memory()
//! store.put("ada", "1815")?;
//!
//! let mut batch = store.batch(); // all or nothing
//! batch.put("grace", "1906")?;
//! batch.delete("ada")?;
//! batch.commit()?;
//! store.sync()?; // now it survives any crash
//!
//! let rows = store.get_many(["ada", "grace"])?;
//! assert_eq!(rows.get(0), None);
//! assert_eq!(rows.get(1), Some(&b"1906"[..]));
//! store.close()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Letting it learn
//!
//! The store learns from *queries*: one [`get_many`](Store::get_many), or all the reads of one
//! [`Query`]. Records that queries keep reading together move together, in the background.
//!
//! ```
//! let store = colocate::Store::in_memory();
//! for number in 0..20_000u32 {
//!     store.put(number.to_be_bytes(), [0; 100])?;
//! }
//!
//! let keys: Vec<[u8; 4]> = (0..20_000u32).step_by(100).map(u32::to_be_bytes).collect();
//! assert_eq!(store.get_many(&keys)?.report().pages, 200);
//!
//! for _ in 0..50 {
//!     store.get_many(&keys)?;
//!     store.settle()?; // waits for the background work; only examples and tests need to
//! }
//! assert!(store.get_many(&keys)?.report().pages <= 8);
//! # Ok::<(), colocate::Error>(())
//! ```
//!
//! [`Store::stats`] says what tuning has saved and cost, and [`Options`] sets the memory budgets.
//! The store logs through `tracing`.
//!
//! # What it is bad at
//!
//! - There are no range scans, no transactions that detect conflicts, and one writing process.
//! - The page table holds every key's hash in memory: 20 to 39 bytes a key.
//! - Lone [`get`](Store::get)s teach it nothing, and in memory a hash map answers them faster.
//! - On disk, an overwrite or delete reads the old record's page.
//!
//! # Features
//!
//! | feature | adds | default |
//! |---|---|---|
//! | `cli` | the `colocate` command | yes |
//! | `workload` | the module `workload`: scripts, traces and their runner | with `cli` |
//! | `rdf` | the module `rdf`: an RDF database with SPARQL 1.1 | yes |
//! | `server` | the SPARQL Protocol over HTTP | yes |
//! | `s3` | stores at `s3://` URLs | no |
//!
//! The store itself, and [`lsh`], need none of them.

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
