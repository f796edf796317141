//! From observed queries to page plans.
//!
//! A [`Sample`] passes through three stages, each owned by one actor: [`WarmSet`], [`Grouper`] and
//! [`Planner`]. All are seeded, and none reads a clock or iterates over a hash map, so the same
//! samples give the same plans. `docs/tuning.md` explains the algorithms.

mod adaptive;
mod bisection;
mod cohorts;
mod config;
mod diffusion;
mod echo;
mod gain;
mod graph;
mod grouper;
mod log;
mod pace;
mod paper;
mod plan;
mod planner;
mod policy;
mod polish;
mod recency;
mod records;
mod refinement;
mod survey;
mod swaps;
mod trust;
mod warm;

pub use config::Config;
pub use grouper::{GroupedQuery, Grouper};
pub use plan::{Layout, Plan, Work};
pub use planner::Planner;
pub use policy::Placement;
pub use warm::{Access, Sample, WarmQuery, WarmSet};
