//! An ordered table's index: a B+ tree of keys alone, whose nodes are records.
//!
//! A node is written in the commit that changes it, so the index and the records never disagree,
//! and a snapshot covers both. It holds no locations, so moves never touch it. A node keeps its id
//! when it changes, so an insert rewrites one leaf and, unless that splits, nothing above it.

mod content;
mod cursor;
mod edits;
mod pace;
mod update;
mod walk;

pub(crate) use cursor::Cursor;
pub(crate) use edits::EditSorter;
pub(crate) use update::IndexUpdate;
pub(crate) use walk::{Bounds, End};

use super::buffer::Value;
use super::format::node::Node;
use super::format::record::Key;
use super::read::{Fetched, Footprint, Resolver};
use super::shared::Shared;
use crate::error::{Error, Result};

/// The id of the root. An empty index has no records.
const ROOT: u64 = 0;
/// The key of a record that marks an index which was built while some of its table's records could not be
/// read. It lacks their keys until they are written again.
pub(crate) const GAP_MARK: &[u8] = b"gap";
/// Reads the newest records, durable or not. It is for a caller that holds the table's turn.
pub(crate) const NEWEST: u64 = u64::MAX;

/// An index as of one commit.
#[derive(Clone, Copy)]
pub(crate) struct Tree<'a> {
    pub shared: &'a Shared,
    /// The table number of its nodes.
    pub number: u32,
    /// A commit for which the caller holds a snapshot, or [`NEWEST`].
    pub seq: u64,
}

impl Tree<'_> {
    fn get(self, bytes: &[u8], footprint: &mut Footprint) -> Result<Option<Value>> {
        Resolver(self.shared).get(Key { table: self.number, bytes }, self.seq, footprint)
    }

    pub fn has_gap_mark(self) -> Result<bool> {
        Ok(self.get(GAP_MARK, &mut Footprint::new(false))?.is_some())
    }

    fn fetch(self, ids: impl Iterator<Item = u64>, footprint: &mut Footprint) -> Result<Fetched> {
        let ids: Vec<[u8; 8]> = ids.map(u64::to_le_bytes).collect();
        let keys: Vec<&[u8]> = ids.iter().map(|id| &id[..]).collect();
        Resolver(self.shared).get_many(self.number, &keys, self.seq, footprint)
    }

    fn root<'n>(self, bytes: Option<&'n [u8]>) -> Result<Node<'n>> {
        bytes
            .map_or(Some(Node::default()), Node::parse)
            .ok_or_else(|| self.broken("its root is malformed"))
    }

    /// Levels fall on the way down, so no walk can go round in a circle.
    fn child<'n>(self, parent: &Node<'_>, bytes: Option<&'n [u8]>) -> Result<Node<'n>> {
        let child = bytes.and_then(Node::parse).filter(|child| child.level == parent.level - 1);
        child.ok_or_else(|| self.broken("a node is missing or malformed"))
    }

    pub fn broken(self, cause: &str) -> Error {
        let owner = self.shared.registry.with_index(self.number);
        let (name, place) =
            (owner.as_ref().map_or("", |it| &it.name), self.shared.pager.backend.place());
        Error::damaged(format!("the index of table {name:?} in {place}"), cause)
    }

    /// The weight above which a node splits. Each insert rewrites a leaf, so leaves are small. The
    /// nodes above them seldom change, and each takes about a page.
    fn max_weight(self, level: u8) -> usize {
        let page = self.shared.geometry.page_bytes.min(4096);
        if level == 0 { page / 4 } else { page - page / 16 }
    }
}
