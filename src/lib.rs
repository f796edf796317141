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
//! [`Query`]. On disk it also learns from the order of a thread's lone [`get`](Store::get)s. Records that
//! keep being read together move together, in the background.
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
//! # Tables
//!
//! A [`Table`] has the store's reads and writes, on keys of its own. One query, batch or transaction
//! may span tables, and what a query reads moves together whichever tables it is in.
//!
//! ```
//! let store = colocate::Store::in_memory();
//! let (users, settings) = (store.table("users")?, store.table("settings")?);
//! users.put("ada", "Ada Lovelace")?;
//! settings.put("ada", "dark")?;
//!
//! let mut query = users.query();
//! assert!(query.get("ada")?.is_some() && query.get_in(&settings, "ada")?.is_some());
//!
//! assert!(users.contains_key("ada")? && !store.contains_key("ada")?);
//! users.clear()?;
//! assert_eq!(users.keys().count(), 0);
//! store.drop_table("settings")?;
//! assert_eq!(store.tables()?, ["users"]);
//! # Ok::<(), colocate::Error>(())
//! ```
//!
//! # Order
//!
//! An ordered table scans a [`range`](Table::range) or a [`prefix`](Table::prefix), from either end.
//! A scan is a query too, so one that recurs comes to read few pages.
//!
//! ```
//! let store = colocate::Store::in_memory();
//! let events = store.ordered_table("events")?;
//! for (day, event) in [("2026-03-02", "thaw"), ("2025-12-31", "snow"), ("2026-01-15", "frost")] {
//!     events.put(day, event)?;
//! }
//!
//! assert_eq!(events.range("2025-06".."2026-02").count(), 2);
//! let (day, event) = events.prefix("2026-").next_back().expect("there are two")?;
//! assert!(day == "2026-03-02" && event == "thaw");
//! # Ok::<(), colocate::Error>(())
//! ```
//!
//! On an ordered table, a [`Map`]'s keys sort as their values do.
//!
//! ```
//! use colocate::{Map, Store};
//!
//! let table = Store::in_memory().ordered_table("scores")?;
//! let scores: Map<(String, i32), u8> = Map::in_table(table);
//! scores.extend([(("ada".into(), 300), 1), (("bob".into(), 0), 2), (("ada".into(), -5), 3)])?;
//!
//! let of_ada = scores.prefix("ada").map(|entry| Ok(entry?.0.1));
//! assert_eq!(of_ada.collect::<colocate::Result<Vec<i32>>>()?, [-5, 300]);
//! # Ok::<(), colocate::Error>(())
//! ```
//!
//! # Transactions
//!
//! A [`Transaction`] is serialisable. If another commit changes what it has read, it runs again.
//! For one key there is [`compare_and_swap`](Store::compare_and_swap).
//!
//! ```
//! let store = colocate::Store::in_memory();
//! let add_one = || {
//!     store.transaction(|tx| {
//!         let count = tx.get("count")?.map_or(0, |count| count[0]);
//!         tx.put("count", [count + 1])
//!     })
//! };
//! std::thread::scope(|scope| {
//!     for _ in 0..4 {
//!         scope.spawn(|| (0..50).for_each(|_| add_one().expect("it gets its turn")));
//!     }
//! });
//!
//! assert!(store.compare_and_swap("count", Some(&[200]), None)?);
//! # Ok::<(), colocate::Error>(())
//! ```
//!
//! # What it is bad at
//!
//! - Only one machine writes. On Linux, its processes can [share](Options::shared) a store.
//! - Order is only in the index, so until [`compact`](Store::compact) has run, a scan reads a page for
//!   each record that was written out of order. A B-tree is many times faster at that.
//! - The page table takes 7 bytes of memory a key on disk, and 20 to 39 in memory. Where the budget has
//!   no room for that, a read from the disk costs two requests.
//! - In memory, a hash map answers lone [`get`](Store::get)s faster.
//! - On disk, an overwrite or delete reads the old record's page.
//!
//! # Features
//!
//! | feature | adds | default |
//! |---|---|---|
//! | `cli` | the `colocate` command | yes |
//! | `compression` | [`Options::compress`], and reading stores that have used it | yes |
//! | `workload` | the module `workload`: scripts, traces and their runner | with `cli` |
//! | `rdf` | the module `rdf`: an RDF database with SPARQL 1.1 | yes |
//! | `server` | the SPARQL Protocol over HTTP | yes |
//! | `s3` | stores at `s3://` URLs | no |
//!
//! The store itself, and [`lsh`], need none of them.

#[path = "../actors/mod.rs"]
mod actors;
mod error;
mod hashing;
#[cfg(feature = "input")]
#[doc(hidden)]
pub mod input;
mod locks;
pub mod lsh;
mod placement;
#[cfg(feature = "rdf")]
pub mod rdf;
mod sort;
mod storage;
mod store;
#[cfg(feature = "workload")]
pub mod workload;

/// Has the manual's examples run as tests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../docs/durability.md")]
    mod durability {}
    #[cfg(feature = "compression")]
    #[doc = include_str!("../docs/records.md")]
    mod records {}
    #[doc = include_str!("../docs/s3.md")]
    mod s3 {}
    #[doc = include_str!("../docs/tables.md")]
    mod tables {}
}

pub use actors::{ActorState, ActorStats};
pub use error::{Error, Result};
pub use placement::Placement;
pub use storage::{
    CheckReport, MAX_KEY_BYTES, MAX_TABLE_NAME_BYTES, MAX_TABLES, MAX_VALUE_BYTES, Value,
};
#[doc(hidden)]
pub use store::Turn;
pub use store::{
    Batch, Iter, Keys, Map, Optimization, Options, Query, QueryReport, Range, Rows, Stats, Store,
    Table, Transaction,
};
