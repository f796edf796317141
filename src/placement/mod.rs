//! From observed queries to page plans.
//!
//! A [`Sample`] passes through three stages, each owned by one actor: [`WarmSet`], [`Grouper`] and
//! [`Planner`]. All are seeded, and none reads a clock or iterates over a hash map, so the same
//! samples give the same plans. `docs/tuning.md` explains the algorithms.

mod adaptive;
mod admission;
mod config;
mod fast;
mod log;
mod optimizer;
mod params;
mod plan;
mod planner;
mod policy;
mod quality;
mod refine;
mod sampling;
mod slow;

pub use admission::{Access, Sample, WarmLimit, WarmQuery, WarmSet};
pub use config::Config;
pub use fast::{GroupedQuery, Grouper};
pub use log::LogFiles;
pub use optimizer::Optimizer;
pub use params::{PRICES_IN_A_BUCKET, PRICES_ON_DISK};
use plan::Plan;
pub use plan::{Change, Copies, Layout, Place, Work};
pub use planner::Planner;
pub use policy::Placement;
pub use quality::Prices;
