//! The store in a real folder, through its public API.
#![allow(clippy::unwrap_used)]

mod backup;
mod bounds;
mod damage;
mod fixture;
#[cfg(unix)]
mod folders;
#[cfg(target_os = "linux")]
mod kernel;
mod kill;
mod lifecycle;
mod limits;
mod memory;
mod page_table;
mod prefetch;
#[cfg(target_os = "linux")]
mod processes;
mod reading;
mod records;
mod restoring;
mod scans;
mod sharing;
mod space;
mod support;
mod tables;
mod transactions;
mod typed;
