//! Bringing an index up to date with the keys that a commit puts and deletes.
//!
//! Nodes split evenly, and go when they are empty. They are never merged: a nearly empty leaf costs
//! no more than a small record does.

use std::ops::Range;

use super::{ROOT, Tree};
use crate::error::Result;
use crate::storage::format::node::{KeyList, Node, shared_bytes};
use crate::storage::format::record::Key;
use crate::storage::read::Footprint;

/// The key of the record that holds the last id given out.
const LAST_ID: &[u8] = b"";
/// What a key weighs besides its bytes. It keeps the number of keys in a node small too.
const KEY_WEIGHT: usize = 10;
/// A node splits only into parts with this many keys or children, however long its keys are.
const MIN_PART: usize = 3;

/// The keys of one table that a commit writes.
#[derive(Default)]
pub(crate) struct Edits {
    keys: KeyList,
    is_put: Vec<bool>,
}

/// A key, and whether it is to be in the index.
type Edit<'a> = (&'a [u8], bool);

impl Edits {
    pub fn push(&mut self, key: &[u8], is_put: bool) {
        self.keys.push(&[], key);
        self.is_put.push(is_put);
    }

    pub fn memory_bytes(&self) -> usize {
        self.keys.bytes.len() + self.keys.len() * (size_of::<Edit<'_>>() + size_of::<usize>())
    }

    /// The last edit of each key, in the order of the keys.
    fn settled(&self) -> Vec<Edit<'_>> {
        let mut edits: Vec<Edit<'_>> =
            (0..self.keys.len()).rev().map(|at| (self.keys.get(at), self.is_put[at])).collect();
        edits.sort_by_key(|edit| edit.0);
        edits.dedup_by_key(|edit| edit.0);
        edits
    }
}

/// What a node holds, however much that is.
#[derive(Default)]
struct Content {
    level: u8,
    keys: KeyList,
    children: Vec<u64>,
}

impl Content {
    /// How many keys a leaf has, or how many children another node has.
    fn entries(&self) -> usize {
        if self.level == 0 { self.keys.len() } else { self.children.len() }
    }

    /// The first child has no key before it.
    fn push_child(&mut self, id: u64, copy_key: impl FnOnce(&mut KeyList)) {
        if !self.children.is_empty() {
            copy_key(&mut self.keys);
        }
        self.children.push(id);
    }

    /// Divides the entries into parts of about equal weight, none much over `max_weight`.
    fn parts(&self, max_weight: usize) -> Vec<Range<usize>> {
        let (keys, entries) = (&self.keys, self.entries());
        let shared = keys.shared_bytes(0..keys.len());
        let total = keys.bytes.len() + keys.len() * KEY_WEIGHT - keys.len() * shared;
        let target = total.div_ceil(total.div_ceil(max_weight).max(1));
        let (mut parts, mut start, mut weight) = (Vec::new(), 0, 0);
        if total > max_weight {
            for end in 1..=entries.saturating_sub(MIN_PART) {
                weight += keys.span(end - 1).len() + KEY_WEIGHT - shared;
                if weight >= target && end - start >= MIN_PART {
                    parts.push(start..end);
                    (start, weight) = (end, 0);
                }
            }
        }
        parts.extend((entries > 0).then_some(start..entries));
        parts
    }

    /// The shortest key that parts the entry at `start` from the one before it.
    fn separator(&self, start: usize) -> &[u8] {
        let before = self.keys.get(start - 1);
        if self.level > 0 {
            return before;
        }
        let first = self.keys.get(start);
        first.get(..=shared_bytes(before, first)).unwrap_or(first)
    }
}

/// What takes a rewritten node's place in its parent: no child, the node, or it and new ones.
type Successors = Content;

struct Update<'a, W> {
    tree: Tree<'a>,
    write: W,
    /// Read at the first split.
    last_id: Option<u64>,
    footprint: Footprint,
    encoded: Vec<u8>,
    /// The keys of the last leaf, kept for their memory.
    spare: KeyList,
}

impl Tree<'_> {
    /// Hands `write` each record of the index that has to be put or deleted for `edits`.
    pub fn update(
        self,
        edits: &Edits,
        write: impl FnMut(Key<'_>, Option<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        let (last_id, encoded, spare) = Default::default();
        let mut update =
            Update { tree: self, write, last_id, footprint: Footprint::new(false), encoded, spare };
        let root = self.get(&ROOT.to_le_bytes(), &mut update.footprint)?;
        if let Some(content) = update.edit(self.root(root.as_deref())?, &edits.settled())? {
            update.store_root(content)?;
        }
        update.last_id.map_or(Ok(()), |id| update.record(LAST_ID, Some(&id.to_le_bytes())))
    }
}

impl<W: FnMut(Key<'_>, Option<&[u8]>) -> Result<()>> Update<'_, W> {
    /// Stores the nodes under `node`. Returns what it is to hold itself, if that changes.
    fn edit(&mut self, node: Node<'_>, edits: &[Edit<'_>]) -> Result<Option<Content>> {
        if node.level == 0 {
            return Ok(self.edit_leaf(node, edits));
        }
        let (mut groups, mut rest) = (Vec::new(), edits);
        while let Some(first) = rest.first() {
            let place = node.count_through(first.0);
            let others =
                rest[1..].iter().take_while(|edit| node.count_through(edit.0) == place).count();
            groups.push((place, &rest[..=others]));
            rest = &rest[others + 1..];
        }
        let children =
            self.tree.fetch(groups.iter().map(|group| node.child(group.0)), &mut self.footprint)?;
        let mut replaced = Vec::new();
        for (at, (place, edits)) in groups.into_iter().enumerate() {
            if let Some(content) = self.edit(self.tree.child(&node, children.get(at))?, edits)? {
                let successors = self.store(node.child(place), content)?;
                replaced.extend((successors.entries() != 1).then_some((place, successors)));
            }
        }
        Ok((!replaced.is_empty()).then(|| with_successors(node, replaced)))
    }

    fn edit_leaf(&mut self, leaf: Node<'_>, edits: &[Edit<'_>]) -> Option<Content> {
        let (mut copied, mut is_changed) = (0, false);
        self.spare.clear();
        for &(key, is_put) in edits {
            match (leaf.search(key), is_put) {
                (Err(at), true) => {
                    leaf.copy_keys(copied..at, &mut self.spare);
                    self.spare.push(&[], key);
                    copied = at;
                }
                (Ok(at), false) => {
                    leaf.copy_keys(copied..at, &mut self.spare);
                    copied = at + 1;
                }
                _ => continue,
            }
            is_changed = true;
        }
        is_changed.then(|| {
            leaf.copy_keys(copied..leaf.len(), &mut self.spare);
            Content { keys: std::mem::take(&mut self.spare), ..Content::default() }
        })
    }

    /// Writes `content` as node `id` and as many new ones as it needs.
    fn store(&mut self, id: u64, content: Content) -> Result<Successors> {
        let mut successors = Content { level: content.level + 1, ..Content::default() };
        if content.entries() == 0 {
            self.record(&id.to_le_bytes(), None)?;
        }
        for part in content.parts(self.tree.max_weight(content.level)) {
            let id = if part.start == 0 { id } else { self.new_id()? };
            successors.push_child(id, |keys| keys.push(&[], content.separator(part.start)));
            let (keys, children) = match content.level {
                0 => (part, &[][..]),
                _ => (part.start..part.end - 1, &content.children[part]),
            };
            Node::encode(content.level, &content.keys, keys, children, &mut self.encoded);
            (self.write)(
                Key { table: self.tree.number, bytes: &id.to_le_bytes() },
                Some(&self.encoded),
            )?;
        }
        self.spare = content.keys;
        Ok(successors)
    }

    /// The root keeps its id, so the tree grows by moving the root's content down.
    fn store_root(&mut self, mut content: Content) -> Result<()> {
        while content.parts(self.tree.max_weight(content.level)).len() > 1 {
            let id = self.new_id()?;
            content = self.store(id, content)?;
        }
        if content.entries() == 0 {
            self.record(LAST_ID, None)?;
        }
        self.store(ROOT, content).map(drop)
    }

    fn new_id(&mut self) -> Result<u64> {
        let last = match self.last_id {
            Some(last) => last,
            None => match self.tree.get(LAST_ID, &mut self.footprint)? {
                Some(bytes) => u64::from_le_bytes(
                    (*bytes)
                        .try_into()
                        .map_err(|_| self.tree.broken("its last id is malformed"))?,
                ),
                None => ROOT,
            },
        };
        Ok(*self.last_id.insert(last.wrapping_add(1)))
    }

    fn record(&mut self, bytes: &[u8], value: Option<&[u8]>) -> Result<()> {
        (self.write)(Key { table: self.tree.number, bytes }, value)
    }
}

/// The content of `node` with some of its children replaced, given by rising place.
fn with_successors(node: Node<'_>, replaced: Vec<(usize, Successors)>) -> Content {
    let mut content = Content { level: node.level, ..Content::default() };
    let mut replaced = replaced.into_iter().peekable();
    for place in 0..=node.len() {
        let own_key = |keys: &mut KeyList| node.copy_keys(place - 1..place, keys);
        let Some((_, successors)) = replaced.next_if(|next| next.0 == place) else {
            content.push_child(node.child(place), own_key);
            continue;
        };
        for (at, &id) in successors.children.iter().enumerate() {
            match at {
                0 => content.push_child(id, own_key),
                _ => content.push_child(id, |keys| keys.push(&[], successors.keys.get(at - 1))),
            }
        }
    }
    content
}
