//! An embedded store that learns which records are read together and moves them onto the same pages.

#[cfg(feature = "input")]
#[doc(hidden)]
pub mod input;
