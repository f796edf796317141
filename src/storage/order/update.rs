//! Bringing an index up to date with the keys that a commit puts and deletes.
//!
//! Nodes split evenly, and go when they are empty. A leaf that deletes have left sparse merges with a
//! neighbour. The nodes above the leaves are few, and are never merged.

use foldhash::HashMap;

use super::content::{Content, Successors};
use super::edits::{Edit, Edits};
use super::{ROOT, Tree};
use crate::error::Result;
use crate::storage::buffer::Value;
use crate::storage::format::node::{KeyList, Node};
use crate::storage::format::record::Key;
use crate::storage::read::Footprint;
use crate::storage::write::Draft;

/// The key of the record that holds the last id given out.
const LAST_ID: &[u8] = b"";
/// A leaf is sparse below one part in this many of its greatest weight. A split leaves halves, so the two
/// do not undo each other.
const SPARSE_SHARE: usize = 4;
/// How many children of a node are read at once. Each may pin a page.
const CHILDREN_A_FETCH: usize = 64;

/// One commit's change to an index. It takes the edits in waves of rising keys.
pub(crate) struct IndexUpdate<'a> {
    pub tree: Tree<'a>,
    /// Read at the first split.
    last_id: Option<u64>,
    is_emptied: bool,
    /// The nodes that it has written, which a later wave reads back from the batch: a bit for each id.
    written: HashMap<u64, u64>,
    footprint: Footprint,
    encoded: Vec<u8>,
    /// The keys of the last leaf, kept for their memory.
    spare: KeyList,
}

/// Children of one node that are to be stored as one.
struct Stretch {
    places: std::ops::Range<usize>,
    content: Content,
    /// It is a leaf that has lost keys.
    may_merge: bool,
}

impl<'a> IndexUpdate<'a> {
    pub fn new(tree: Tree<'a>) -> Self {
        let (last_id, written, encoded, spare) = Default::default();
        Self {
            tree,
            last_id,
            is_emptied: false,
            written,
            footprint: Footprint::new(false),
            encoded,
            spare,
        }
    }

    /// No key of `edits` may be below one of the last call.
    pub fn apply(&mut self, edits: &Edits, draft: &mut Draft) -> Result<()> {
        let edits = edits.settled();
        let root = match self.is_written(ROOT) {
            true => self.read_back(ROOT, draft)?,
            false => self.tree.get(&ROOT.to_le_bytes(), &mut self.footprint)?,
        };
        match self.edit(self.tree.root(root.as_deref())?, &edits, draft)? {
            Some(content) => self.store_root(content, draft),
            None => Ok(()),
        }
    }

    pub fn finish(self, draft: &mut Draft) -> Result<()> {
        let key = Key { table: self.tree.number, bytes: LAST_ID };
        match self.last_id {
            _ if self.is_emptied => draft.push_derived(key, None),
            Some(id) => draft.push_derived(key, Some(&id.to_le_bytes())),
            None => Ok(()),
        }
    }

    fn is_written(&self, id: u64) -> bool {
        self.written.get(&(id / 64)).is_some_and(|bits| bits >> (id % 64) & 1 == 1)
    }

    /// Puts what is in `encoded` as node `id`, or deletes that.
    fn write(&mut self, id: u64, is_put: bool, draft: &mut Draft) -> Result<()> {
        *self.written.entry(id / 64).or_default() |= 1 << (id % 64);
        let key = Key { table: self.tree.number, bytes: &id.to_le_bytes() };
        draft.push_derived(key, is_put.then_some(&self.encoded))
    }

    fn read_back(&self, id: u64, draft: &mut Draft) -> Result<Option<Value>> {
        Ok(draft.own(Key { table: self.tree.number, bytes: &id.to_le_bytes() })?.flatten())
    }

    fn nodes(&mut self, ids: &[u64], draft: &mut Draft) -> Result<Vec<Option<Value>>> {
        let stored = self.tree.fetch(ids.iter().copied(), &mut self.footprint)?;
        let newest = |(at, &id)| {
            if self.is_written(id) { self.read_back(id, draft) } else { Ok(stored.value(at)) }
        };
        ids.iter().enumerate().map(newest).collect()
    }

    /// Stores the nodes under `node`. Returns what it is to hold itself, if that changes.
    fn edit(
        &mut self,
        node: Node<'_>,
        edits: &[Edit<'_>],
        draft: &mut Draft,
    ) -> Result<Option<Content>> {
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
        let mut changed = Vec::new();
        for groups in groups.chunks(CHILDREN_A_FETCH) {
            let children = self.nodes(
                &groups.iter().map(|group| node.child(group.0)).collect::<Vec<_>>(),
                draft,
            )?;
            for (&(place, edits), child) in groups.iter().zip(children) {
                let child = self.tree.child(&node, child.as_deref())?;
                if let Some(content) = self.edit(child, edits, draft)? {
                    let may_merge = content.level == 0 && content.keys.len() < child.len();
                    changed.push(Stretch { places: place..place + 1, content, may_merge });
                }
            }
        }
        let mut replaced = Vec::new();
        for Stretch { places, content, .. } in self.merge_sparse(&node, changed, draft)? {
            let successors = self.store(node.child(places.start), content, draft)?;
            replaced.extend((successors.entries() != 1).then_some((places.start, successors)));
            for place in places.skip(1) {
                replaced.push((place, self.store(node.child(place), Content::default(), draft)?));
            }
        }
        Ok((!replaced.is_empty()).then(|| Content::with_successors(node, replaced)))
    }

    /// Joins each sparse leaf among the `changed` children of `node` to the next, or the last to the one before.
    fn merge_sparse(
        &mut self,
        node: &Node<'_>,
        changed: Vec<Stretch>,
        draft: &mut Draft,
    ) -> Result<Vec<Stretch>> {
        let least_weight = self.tree.max_weight(0) / SPARSE_SHARE;
        let is_sparse =
            |it: &Stretch| it.may_merge && (1..least_weight).contains(&it.content.weight());
        let (mut changed, mut merged) = (changed.into_iter().peekable(), Vec::<Stretch>::new());
        while let Some(mut stretch) = changed.next() {
            while is_sparse(&stretch) && stretch.places.end <= node.len() {
                let next = changed.next_if(|next| next.places.start == stretch.places.end);
                let next =
                    next.map_or_else(|| self.unchanged_leaf(node, stretch.places.end, draft), Ok)?;
                stretch.append(next);
            }
            if is_sparse(&stretch) && stretch.places.start > 0 {
                let before = merged.pop_if(|before| before.places.end == stretch.places.start);
                let mut before = before.map_or_else(
                    || self.unchanged_leaf(node, stretch.places.start - 1, draft),
                    Ok,
                )?;
                before.append(stretch);
                stretch = before;
            }
            merged.push(stretch);
        }
        Ok(merged)
    }

    fn unchanged_leaf(
        &mut self,
        node: &Node<'_>,
        place: usize,
        draft: &mut Draft,
    ) -> Result<Stretch> {
        let (bytes, mut content) =
            (self.nodes(&[node.child(place)], draft)?.pop().flatten(), Content::default());
        let leaf = self.tree.child(node, bytes.as_deref())?;
        leaf.copy_keys(0..leaf.len(), &mut content.keys);
        Ok(Stretch { places: place..place + 1, content, may_merge: false })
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
    fn store(&mut self, id: u64, content: Content, draft: &mut Draft) -> Result<Successors> {
        let mut successors = Content { level: content.level + 1, ..Content::default() };
        if content.entries() == 0 {
            self.write(id, false, draft)?;
        }
        for part in content.parts(self.tree.max_weight(content.level)) {
            let id = if part.start == 0 { id } else { self.new_id()? };
            successors.push_child(id, |keys| keys.push(&[], content.separator(part.start)));
            let (keys, children) = match content.level {
                0 => (part, &[][..]),
                _ => (part.start..part.end - 1, &content.children[part]),
            };
            Node::encode(content.level, &content.keys, keys, children, &mut self.encoded);
            self.write(id, true, draft)?;
        }
        self.spare = content.keys;
        Ok(successors)
    }

    /// The root keeps its id, so the tree grows by moving the root's content down.
    fn store_root(&mut self, mut content: Content, draft: &mut Draft) -> Result<()> {
        while content.parts(self.tree.max_weight(content.level)).len() > 1 {
            let id = self.new_id()?;
            content = self.store(id, content, draft)?;
        }
        self.is_emptied = content.entries() == 0;
        self.store(ROOT, content, draft).map(drop)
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
}

impl Stretch {
    fn append(&mut self, next: Self) {
        next.content.keys.iter().for_each(|key| self.content.keys.push(&[], key));
        self.places.end = next.places.end;
    }
}
