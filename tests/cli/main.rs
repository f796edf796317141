//! The `colocate` command, run as a user runs it.

#![allow(clippy::unwrap_used)]

mod imports;
mod logs;
#[cfg(all(unix, feature = "server"))]
mod manual;
mod page;
mod process;
mod records;
mod scripts;
mod support;
mod tables;
mod traces;
mod upkeep;
mod verdict;
