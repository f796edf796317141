//! The `colocate` command, run as a user runs it.

#![allow(clippy::unwrap_used)]

mod expiry;
mod imports;
mod logs;
#[cfg(all(unix, feature = "server"))]
mod manual;
mod page;
mod process;
#[cfg(target_os = "linux")]
mod processes;
mod records;
#[path = "../release_0_2/mod.rs"]
mod release_0_2;
mod scripts;
mod support;
mod tables;
mod traces;
mod tutorial;
mod upkeep;
mod verdict;
