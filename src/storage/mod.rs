//! One log of pages. `docs/design.md` has the map of these folders; calls go one way, from
//! `recover` through `maintain`, `write` and `catalog` to what all share.

mod admin;
pub(crate) mod backend;
mod buffer;
mod bundle;
mod catalog;
mod compression;
mod engine;
mod format;
mod frames;
mod index;
mod maintain;
mod order;
mod pager;
pub(crate) mod platform;
mod portions;
mod read;
mod recover;
mod segment;
mod shared;
mod striped;
mod write;

pub use admin::CheckReport;
pub(crate) use admin::{backup, check, expect_store, expect_vacant, restore};
pub use buffer::Value;
pub(crate) use bundle::{Recurring, SealedBundle};
pub(crate) use compression::expect_support as expect_compression;
pub(crate) use engine::Life;
pub use engine::MAX_TABLES;
pub(crate) use engine::Terms;
pub(crate) use engine::{Engine, Pending, ReadRange, expect_good_name};
pub(crate) use format::page::Geometry;
pub(crate) use format::record::Key;
pub use format::record::{MAX_KEY_BYTES, MAX_VALUE_BYTES};
pub use format::tables::MAX_TABLE_NAME_BYTES;
pub(crate) use index::Snapshot;
pub(crate) use order::{Bounds, Cursor, End};
pub(crate) use pager::{Allowance, Loan};
pub(crate) use platform::{PerProcess, Process, lower_thread_priority};
pub(crate) use portions::Portions;
pub(crate) use read::{
    Address, Carried, Cover, Fetched, Footprint, Interest, MAX_SAMPLE, Miss, Misses, TableScan,
    Touch,
};
pub(crate) use shared::{Bulletin, Fate, Position, Receipt, ReceiptWord};
pub(crate) use shared::{Clock, RecordSettings};
pub(crate) use shared::{Memory, Settings, TableRef};
pub(crate) use striped::Striped;
pub(crate) use write::{Committed, Reads};

/// What the tests of crashes and of the format reach for.
#[cfg(test)]
pub(crate) mod insides {
    pub(crate) use super::format::listing::Kind;
    pub(crate) use super::format::manifest::{Manifest, Unreadable};
    pub(crate) use super::format::page::Fault;
    pub(crate) use super::pager::{Pager, Scanner};
    pub(crate) use super::recover::flat_checkpoint;
}
