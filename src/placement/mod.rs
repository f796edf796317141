//! From observed queries to moves.
//!
//! Misses go to the [`FirstTier`]. A query that finds its records in memory is a [`Sample`], and passes
//! through three stages, each owned by one actor: [`WarmSet`], [`Grouper`] and [`Planner`]. Both leave
//! lessons for the slow tier, which the planner runs. All are seeded, and none reads a clock or depends
//! on the order of a hash map, so the same queries give the same moves. `docs/tuning.md` explains the
//! algorithms.

mod adaptive;
mod admission;
mod config;
mod fast;
mod first;
mod lesson;
mod log;
mod optimizer;
mod params;
mod plan;
mod planner;
mod policy;
mod promise;
mod quality;
mod refine;
mod sampling;
mod slow;

pub use admission::{Sample, Screen, WarmQuery, WarmSet};
pub use config::Config;
pub use fast::{GroupedQuery, Grouper};
pub use first::{Conditions, FirstTier};
pub use log::LogFiles;
pub use optimizer::Optimizer;
pub use params::{PRICES_IN_A_BUCKET, PRICES_ON_DISK, Wear, window_fetches};
use plan::Plan;
pub use plan::{Change, CopyRoom, Layout, Work};
pub use planner::Planner;
pub use policy::Placement;
pub use quality::Prices;
