//! A node of an index while it is being changed, and how it splits.

use std::ops::Range;

use crate::storage::format::node::{KeyList, Node, shared_bytes};

/// What a key weighs besides its bytes. It keeps the number of keys in a node small too.
const KEY_WEIGHT: usize = 10;
/// A node splits only into parts with this many keys or children, however long its keys are.
const MIN_PART: usize = 3;

/// What a node holds, however much that is.
#[derive(Default)]
pub(super) struct Content {
    pub level: u8,
    pub keys: KeyList,
    pub children: Vec<u64>,
}

/// What takes a rewritten node's place in its parent: no child, the node, or it and new ones.
pub(super) type Successors = Content;

impl Content {
    /// That of `node` with some of its children replaced, given by rising place.
    pub fn with_successors(node: Node<'_>, replaced: Vec<(usize, Successors)>) -> Self {
        let mut content = Self { level: node.level, ..Self::default() };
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

    /// How many keys a leaf has, or how many children another node has.
    pub fn entries(&self) -> usize {
        if self.level == 0 { self.keys.len() } else { self.children.len() }
    }

    /// The first child has no key before it.
    pub fn push_child(&mut self, id: u64, copy_key: impl FnOnce(&mut KeyList)) {
        if !self.children.is_empty() {
            copy_key(&mut self.keys);
        }
        self.children.push(id);
    }

    /// About its size as a record, in bytes.
    pub fn weight(&self) -> usize {
        let keys = &self.keys;
        keys.bytes.len() + keys.len() * KEY_WEIGHT - keys.len() * keys.shared_bytes(0..keys.len())
    }

    /// Divides the entries into parts of about equal weight, none much over `max_weight`.
    pub fn parts(&self, max_weight: usize) -> Vec<Range<usize>> {
        let (keys, entries, total) = (&self.keys, self.entries(), self.weight());
        let shared = keys.shared_bytes(0..keys.len());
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
    pub fn separator(&self, start: usize) -> &[u8] {
        let before = self.keys.get(start - 1);
        if self.level > 0 {
            return before;
        }
        let first = self.keys.get(start);
        first.get(..=shared_bytes(before, first)).unwrap_or(first)
    }
}
