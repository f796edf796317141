//! An embedded store that learns which records are read together and moves them onto the same pages.

#[cfg(feature = "input")]
#[doc(hidden)]
pub mod input;
pub mod lsh;
#[allow(dead_code, unused_imports)]
mod placement;

pub use placement::Placement;
