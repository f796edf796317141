//! The page table, in memory and as it is stored, and the old versions that open queries may read.

mod apply;
mod filter;
mod lookup;
mod packing;
mod page_table;
mod past;
mod recent;
mod residency;
mod run_file;
mod run_writer;
mod runs;
mod shard;
mod shards;
mod sync;
mod versions;

pub(crate) use apply::{Commit, Replaced};

pub(crate) use past::PastTable;
pub(crate) use recent::Recent;
pub(crate) use residency::Residency;
pub(crate) use run_file::RunFile;
pub(crate) use run_writer::RunWriter;
pub(crate) use runs::{Placed, Run, Runs, keep_newest};
pub(crate) use shard::Update;
pub(crate) use shards::Shards;
pub(crate) use versions::{Snapshot, Versions};

pub(crate) use super::segment::{Directory, Live, Occupancy};
use super::segment::{Segment, directory};

pub(crate) type PageTable = page_table::PageTable<Segment, Shards>;
pub(crate) type View = page_table::View<Segment, Shards>;
