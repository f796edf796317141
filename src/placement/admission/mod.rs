//! The first stage: what a query has to teach, and which of its records are warm.

mod lesson;
mod limit;
mod repeat_sketch;
mod warm;

pub(super) use lesson::{Focus, Lesson};
pub use limit::WarmLimit;
pub(super) use warm::Touch;
pub use warm::{Access, Sample, WarmQuery, WarmSet};
