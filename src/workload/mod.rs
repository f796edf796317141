//! Runs a workload on each placement and compares them.
//!
//! A [`Workload`] is a list of steps, usually read from a RON script. A [`Runner`] plays it on a
//! fresh store for each placement, checks every value that it reads, and returns a [`Report`].
//!
//! ```
//! use colocate::workload::{Runner, Workload};
//!
//! let workload: Workload = "Workload(
//!     placements: [Static, TunableLsh],
//!     steps: [
//!         Load(records: Count(20_000), value_bytes: 64),
//!         Generate(queries: 400, records_per_query: 200, clusters: 4, settle_every: 8),
//!     ],
//! )"
//! .parse()?;
//! let report = Runner::new().run(&workload)?;
//! let pages = |run: usize| report.runs[run].steps[1].steady.pages_per_query;
//! assert!(pages(1) < pages(0) / 4.0);
//! # Ok::<(), colocate::workload::Error>(())
//! ```
//!
//! To give another store the same work, take the queries from a [`Generator`] or a [`Trace`], the
//! records from [`numbered_key`] and [`fill_value`], and time the lookup with [`sum_value`].

mod error;
mod generator;
mod machine;
mod observer;
mod parse;
#[cfg(feature = "rdf")]
mod rdf_steps;
mod records;
mod report;
mod run;
mod scratch;
mod script;
mod stress;
mod table_steps;
mod threads;
mod trace;

pub use error::Error;
pub use generator::Generator;
pub use observer::Observer;
#[cfg(feature = "rdf")]
pub use rdf_steps::{LoadRdf, Sparql, SparqlUpdate};
pub use records::{fill_value, numbered_key, sum_value};
pub use report::{Report, Run, StepReport, Summary};
pub use run::Runner;
pub use script::{Access, Generate, Load, Order, Records, Replay, Step, StoreSettings, Workload};
pub use stress::{Stress, StressReport};
pub use table_steps::{Scan, Transact};
pub use trace::{Trace, TraceFormat};

type Result<T, E = Error> = std::result::Result<T, E>;

/// More threads than this only measure the scheduler, and may exhaust the process's limits.
const MAX_THREADS: usize = 1024;
