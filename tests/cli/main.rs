//! The `colocate` command, run as a user runs it.

#![allow(clippy::unwrap_used)]

mod page;
mod process;
mod records;
mod scripts;
mod support;
mod traces;
mod upkeep;
