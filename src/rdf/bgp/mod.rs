//! The engine for basic graph patterns. It works in ids, a batch of rows at a time.

mod explain;
mod lookup;
mod pattern;
mod plan;
mod planner;
mod run;
mod stage;
mod table;

pub use pattern::{Bgp, Node, Place};
pub use plan::Plan;
pub use run::Run;
pub use table::{Table, UNBOUND};
