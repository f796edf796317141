//! Which records of the sampled queries are warm.

mod repeat_sketch;
mod warm;

pub(super) use warm::WarmRecord;
pub use warm::{Sample, WarmQuery, WarmSet};
