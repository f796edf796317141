//! Which records of the sampled queries are warm.

mod repeat_sketch;
mod screen;
mod warm;

pub use screen::Screen;
pub(super) use warm::WarmRecord;
pub use warm::{Sample, WarmQuery, WarmSet};
