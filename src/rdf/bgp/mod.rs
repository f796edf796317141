//! The engine for basic graph patterns. It works in ids, a batch of rows at a time.

mod explain;
mod lookup;
mod pattern;
mod plan;
mod planner;
mod run;
mod stage;
mod table;

pub use pattern::{Node, Start};
pub use plan::{Action, Index, Operand, Plan, SetAccess, Step};
pub use planner::CHEAP;
pub use run::PlanRun;
pub use stage::Stage;
pub use table::{IdTable, UNBOUND};
