//! One log of pages: the formats, the page table, the cache and the back ends.

mod appender;
pub(crate) mod backend;
mod buffer;
mod cache;
mod checkpoint;
mod engine;
mod location;
mod manifest;
mod page;
mod page_table;
mod pager;
pub(crate) mod platform;
mod record;
mod scanner;
mod segment;
mod striped;
mod sync;
mod versions;

pub use buffer::Value;
pub use engine::CheckReport;
pub(crate) use engine::{
    Engine, Fetched, Footprint, Pending, Scan, Settings, Touch, check, expect_store, expect_vacant,
};
pub(crate) use page::Geometry;
pub(crate) use pager::IoCost;
pub(crate) use platform::{Process, lower_thread_priority};
pub use record::{MAX_KEY_BYTES, MAX_VALUE_BYTES};
pub(crate) use striped::Striped;
pub(crate) use versions::Snapshot;

/// What the tests of crashes and of the format reach for.
#[cfg(test)]
pub(crate) mod insides {
    pub(crate) use super::checkpoint::read as read_checkpoint;
    pub(crate) use super::manifest::{Checkpoint, Manifest, Unreadable};
    pub(crate) use super::page::Fault;
    pub(crate) use super::pager::Pager;
    pub(crate) use super::scanner::Scanner;
    pub(crate) use super::segment::Kind;
}
