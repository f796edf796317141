//! The index of values: the literal objects of one predicate in one graph, in the order of their
//! keys. `value::index` says what a literal's keys are.
//!
//! It is a B+ tree with a record for each node. A branch counts the entries under each child, so an
//! entry can be found by its *rank*, its place in the whole order, and a range is sized without
//! being read.

use std::cmp::Ordering;
use std::ops::Range;
use std::rc::Rc;

use foldhash::HashMap;

use super::{Id, RecordKey, RecordReader, varint};
use crate::rdf::{Error, Result};

/// The most entries in a node. With the longest keys it then still fits a page.
pub const NODE_ENTRIES: usize = 48;
/// The number of a tree's root.
pub const ROOT: u64 = 0;

/// The start of a literal's sort key.
#[derive(Clone, Copy)]
pub struct ValueKey {
    len: u8,
    bytes: [u8; ValueKey::MAX_BYTES],
}

impl ValueKey {
    /// Enough to get past the start that web addresses and file paths tend to share.
    pub const MAX_BYTES: usize = 63;

    /// Cuts `bytes` short if they are too many.
    pub fn new(bytes: &[u8]) -> ValueKey {
        let len = bytes.len().min(ValueKey::MAX_BYTES);
        let mut key = ValueKey { len: len as u8, bytes: [0; ValueKey::MAX_BYTES] };
        key.bytes[..len].copy_from_slice(&bytes[..len]);
        key
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }
}

/// In a leaf, a literal under one of its keys. In a branch, the first such entry under a child.
#[derive(Clone, Copy)]
pub struct Entry {
    pub key: ValueKey,
    pub literal: Id,
    /// In a branch, the child's number.
    pub child: u64,
    /// The entries of leaves that this one stands for.
    pub count: u64,
}

impl Entry {
    pub fn of_leaf(key: ValueKey, literal: Id) -> Entry {
        Entry { key, literal, child: 0, count: 1 }
    }

    #[inline]
    pub fn order(&self, other: &Entry) -> Ordering {
        (self.key.bytes(), self.literal).cmp(&(other.key.bytes(), other.literal))
    }
}

#[derive(Default)]
pub struct Node {
    /// 0 for a leaf.
    pub height: usize,
    /// In the root, the highest number that any node of the tree has had.
    pub last_number: u64,
    pub entries: Vec<Entry>,
}

fn malformed() -> Error {
    Error::damaged("a node of an index of values is missing or malformed")
}

impl Node {
    /// No tree of 64-bit counts is higher, since a node splits in halves at worst.
    const MAX_HEIGHT: u64 = 64;

    pub fn decode(record: Option<&[u8]>) -> Result<Node> {
        let bytes = &mut record.ok_or_else(malformed)?;
        let (height, last_number) = (varint::read(bytes)?, varint::read(bytes)?);
        let mut entries = Vec::with_capacity(NODE_ENTRIES);
        let mut entry = Entry::of_leaf(ValueKey::new(&[]), 0);
        while let [shared, added, rest @ ..] = *bytes {
            let (shared, len) = (usize::from(*shared), usize::from(*shared) + usize::from(*added));
            let room = entry.key.bytes.get_mut(shared..len).ok_or_else(malformed)?;
            let (suffix, rest) = rest.split_at_checked(room.len()).ok_or_else(malformed)?;
            room.copy_from_slice(suffix);
            (entry.key.len, *bytes) = (len as u8, rest);
            entry.literal = varint::read(bytes)?;
            if height > 0 {
                (entry.child, entry.count) = (varint::read(bytes)?, varint::read(bytes)?);
            }
            entries.push(entry);
        }
        if entries.is_empty() || height > Node::MAX_HEIGHT {
            return Err(malformed());
        }
        Ok(Node { height: height as usize, last_number, entries })
    }

    /// Reads a child of a branch of this height.
    pub fn decode_below(height: usize, record: Option<&[u8]>) -> Result<Node> {
        Some(Node::decode(record)?).filter(|node| node.height + 1 == height).ok_or_else(malformed)
    }

    /// Replaces `out` with a record.
    pub fn encode(height: usize, last_number: u64, entries: &[Entry], out: &mut Vec<u8>) {
        let number = |number, out: &mut Vec<u8>| varint::write(number, |byte| out.push(byte));
        out.clear();
        number(height as u64, out);
        number(last_number, out);
        let mut previous: &[u8] = &[];
        for entry in entries {
            let key = entry.key.bytes();
            let shared = key.iter().zip(previous).take_while(|(a, b)| a == b).count();
            out.extend([shared as u8, (key.len() - shared) as u8]);
            out.extend_from_slice(&key[shared..]);
            number(entry.literal, out);
            if height > 0 {
                number(entry.child, out);
                number(entry.count, out);
            }
            previous = key;
        }
    }
}

/// One tree, open for reading.
pub struct ValueIndex<'a> {
    reader: RecordReader<'a>,
    pub graph: Id,
    pub predicate: Id,
    root: Rc<Node>,
    /// The nodes that have been read, by number.
    nodes: HashMap<u64, Rc<Node>>,
}

impl<'a> ValueIndex<'a> {
    /// The trees of some graphs' predicates. A predicate without literals has none.
    pub fn open(reader: RecordReader<'a>, owners: &[(Id, Id)]) -> Result<Vec<ValueIndex<'a>>> {
        let keys =
            owners.iter().map(|&(graph, predicate)| RecordKey::values(graph, predicate, ROOT));
        let roots = reader.get_many(keys)?;
        let open = |(&(graph, predicate), root)| {
            let root = Rc::new(Node::decode(root)?);
            Ok(ValueIndex { reader, graph, predicate, root, nodes: HashMap::default() })
        };
        owners.iter().zip(roots.iter()).filter(|(_, root)| root.is_some()).map(open).collect()
    }

    /// The memory of the nodes that it keeps.
    pub fn bytes(&self) -> usize {
        (self.nodes.len() + 1) * NODE_ENTRIES * size_of::<Entry>()
    }

    pub fn forget_nodes(&mut self) {
        self.nodes = HashMap::default();
    }

    /// Some children of a branch, in one read at most.
    fn children(&mut self, height: usize, of: &[Entry]) -> Result<Vec<Rc<Node>>> {
        let mut missing: Vec<u64> = of.iter().map(|entry| entry.child).collect();
        missing.retain(|child| !self.nodes.contains_key(child));
        if !missing.is_empty() {
            let keys =
                missing.iter().map(|&child| RecordKey::values(self.graph, self.predicate, child));
            for (&child, record) in missing.iter().zip(self.reader.get_many(keys)?.iter()) {
                self.nodes.insert(child, Rc::new(Node::decode_below(height, record)?));
            }
        }
        Ok(of.iter().map(|entry| Rc::clone(&self.nodes[&entry.child])).collect())
    }

    /// How many entries have a lower key.
    pub fn rank(&mut self, key: &[u8]) -> Result<u64> {
        let (mut node, mut rank) = (Rc::clone(&self.root), 0);
        loop {
            let lower = node.entries.partition_point(|entry| entry.key.bytes() < key);
            if node.height == 0 || lower == 0 {
                return Ok(rank + lower as u64);
            }
            rank += node.entries[..lower - 1].iter().map(|entry| entry.count).sum::<u64>();
            node = self.children(node.height, &node.entries[lower - 1..lower])?.swap_remove(0);
        }
    }

    /// The ranks of the entries whose keys are in a range.
    pub fn ranks(&mut self, keys: &Range<Vec<u8>>) -> Result<Range<u64>> {
        Ok(self.rank(&keys.start)?..self.rank(&keys.end)?)
    }

    /// Calls `each` with the entries of some ranks, in order.
    pub fn read(&mut self, ranks: Range<u64>, each: &mut impl FnMut(&Entry)) -> Result<()> {
        if ranks.is_empty() { Ok(()) } else { self.read_under(&Rc::clone(&self.root), ranks, each) }
    }

    /// `ranks` count from the node's first entry, and may run past its last.
    fn read_under(
        &mut self,
        node: &Node,
        ranks: Range<u64>,
        each: &mut impl FnMut(&Entry),
    ) -> Result<()> {
        if node.height == 0 {
            node.entries.iter().take(ranks.end as usize).skip(ranks.start as usize).for_each(each);
            return Ok(());
        }
        // Each wanted child comes with the rank of its first entry.
        let (mut first, mut starts, mut start) = (0, Vec::new(), 0);
        for entry in &node.entries {
            if start + entry.count <= ranks.start {
                first += 1;
            } else if start < ranks.end {
                starts.push(start);
            }
            start += entry.count;
        }
        let children = self.children(node.height, &node.entries[first..first + starts.len()])?;
        children.iter().zip(starts).try_for_each(|(child, start)| {
            self.read_under(child, ranks.start.saturating_sub(start)..ranks.end - start, each)
        })
    }
}
