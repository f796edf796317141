//! The bytes of everything that is stored. No I/O and no locks; `docs/format.md` has the layouts.

pub(crate) mod copy_index;
pub(crate) mod extensions;
pub(crate) mod lineage;
pub(crate) mod listing;
pub(crate) mod location;
pub(crate) mod loose;
pub(crate) mod manifest;
pub(crate) mod node;
pub(crate) mod packer;
pub(crate) mod page;
pub(crate) mod pieces;
pub(crate) mod record;
pub(crate) mod run;
pub(crate) mod tables;
