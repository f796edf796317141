//! Changing one index of values by a sorted stream of entries. Only the nodes that change are
//! written, each once, and it holds a few nodes of each height however large the tree.
//!
//! A node goes when it is empty, and is never merged with another.

use std::collections::VecDeque;

use super::{DatasetWriter, Edit, SLICE};
use crate::rdf::Result;
use crate::rdf::layout::values::{Entry, NODE_ENTRIES, Node, ROOT, ValueKey};
use crate::rdf::layout::{Id, RecordKey};
use crate::sort::Merge;

/// A key's bytes, padded with zeros, and then its length.
const KEY_WORDS: usize = (ValueKey::MAX_BYTES + 1) / 8;

/// An entry in a form that sorts: its graph, its predicate, its key and its literal.
pub type Row = [u64; KEY_WORDS + 3];

pub fn row(graph: Id, predicate: Id, key: ValueKey, literal: Id) -> Row {
    let (mut words, key) = ([[0; 8]; KEY_WORDS], key.bytes());
    let padded = words.as_flattened_mut();
    padded[..key.len()].copy_from_slice(key);
    padded[ValueKey::MAX_BYTES] = key.len() as u8;
    let mut row = [literal; KEY_WORDS + 3];
    (row[0], row[1]) = (graph, predicate);
    row[2..][..KEY_WORDS].copy_from_slice(&words.map(u64::from_be_bytes));
    row
}

fn entry(row: &Row) -> Entry {
    let words: [[u8; 8]; KEY_WORDS] = std::array::from_fn(|word| row[2 + word].to_be_bytes());
    let padded = words.as_flattened();
    let key = ValueKey::new(&padded[..usize::from(padded[ValueKey::MAX_BYTES])]);
    Entry::of_leaf(key, row[KEY_WORDS + 2])
}

/// The node that is being rebuilt at one height.
#[derive(Default)]
struct Level {
    entries: Vec<Entry>,
    /// The number of the node that they replace, until a new node has taken it.
    number: Option<u64>,
}

struct TreeEdit<'e, 'w> {
    writer: &'e mut DatasetWriter<'w>,
    edit: Edit,
    graph: Id,
    predicate: Id,
    rows: &'e mut Merge<Row>,
    /// The next changes, taken from `rows`.
    changes: VecDeque<Entry>,
    /// The root as it was.
    root: &'e Node,
    last_number: u64,
    levels: Vec<Level>,
}

impl DatasetWriter<'_> {
    /// Applies the rows that are for the same tree as the first.
    pub(super) fn edit_value_tree(&mut self, edit: Edit, rows: &mut Merge<Row>) -> Result<()> {
        let Some(&[graph, predicate, ..]) = rows.peek() else { return Ok(()) };
        let root = &self.value_root(graph, predicate)?.unwrap_or_default();
        let (changes, last_number) = (VecDeque::new(), root.last_number);
        let levels = (0..=root.height).map(|_| Level::default()).collect();
        let mut tree = TreeEdit {
            writer: self,
            edit,
            graph,
            predicate,
            rows,
            changes,
            root,
            last_number,
            levels,
        };
        tree.visit(root, None)?;
        tree.write_root()
    }

    fn value_root(&self, graph: Id, predicate: Id) -> Result<Option<Node>> {
        let record = self.reader().get_many([RecordKey::values(graph, predicate, ROOT)])?;
        record.get(0).map(|root| Node::decode(Some(root))).transpose()
    }

    /// Deletes a predicate's index whole.
    pub(super) fn delete_value_tree(&mut self, graph: Id, predicate: Id) -> Result<()> {
        let Some(root) = self.value_root(graph, predicate)? else { return Ok(()) };
        let key = |&number: &u64| RecordKey::values(graph, predicate, number);
        self.delete(key(&ROOT))?;
        let mut numbers: Vec<u64> = root.entries.iter().map(|entry| entry.child).collect();
        for height in (1..=root.height).rev() {
            let mut below = Vec::new();
            for slice in numbers.chunks(SLICE).filter(|_| height > 1) {
                self.budget.check()?;
                for record in self.reader().get_many(slice.iter().map(key))?.iter() {
                    below.extend(
                        Node::decode_below(height, record)?.entries.iter().map(|e| e.child),
                    );
                }
            }
            let gone = std::mem::replace(&mut numbers, below);
            gone.iter().try_for_each(|number| self.delete(key(number)))?;
        }
        Ok(())
    }
}

impl TreeEdit<'_, '_> {
    fn key(&self, number: u64) -> RecordKey {
        RecordKey::values(self.graph, self.predicate, number)
    }

    /// The next change, if it comes before `end`.
    fn change_before(&mut self, end: Option<&Entry>) -> Result<Option<Entry>> {
        if self.changes.is_empty() {
            let tree = [self.graph, self.predicate];
            while self.changes.len() < SLICE
                && let Some(row) = self.rows.next_distinct_if(|row| row[..2] == tree)?
            {
                self.changes.push_back(entry(&row));
            }
            self.fetch_ahead()?;
        }
        let next = self.changes.front();
        Ok(next.filter(|next| end.is_none_or(|end| next.order(end).is_lt())).copied())
    }

    /// Brings the nodes that the next changes fall in to the store's cache, in one read for each
    /// height. [`visit`](Self::visit) would wait for them one by one.
    fn fetch_ahead(&mut self) -> Result<()> {
        if self.changes.len() < 2 {
            return Ok(());
        }
        self.writer.budget.check()?;
        let mut branches = self.root.entries.clone();
        for _ in 0..self.root.height {
            let child = |change: &Entry| {
                let above = branches.partition_point(|entry| entry.order(change).is_le());
                Some(branches.get(above.saturating_sub(1))?.child)
            };
            let mut children: Vec<u64> = self.changes.iter().filter_map(child).collect();
            children.dedup();
            let records = self.writer.reader().get_many(children.iter().map(|&n| self.key(n)))?;
            branches.clear();
            // A node that this edit has emptied is gone already.
            for record in records.iter().filter(Option::is_some) {
                branches.extend(
                    Some(Node::decode(record)?)
                        .filter(|n| n.height > 0)
                        .into_iter()
                        .flat_map(|n| n.entries),
                );
            }
        }
        Ok(())
    }

    /// Adds a node's entries to its level, with the changes before `end` applied.
    fn visit(&mut self, node: &Node, end: Option<&Entry>) -> Result<()> {
        if node.height == 0 {
            return self.visit_leaf(&node.entries, end);
        }
        for (place, entry) in node.entries.iter().enumerate() {
            let end = node.entries.get(place + 1).or(end);
            if self.change_before(end)?.is_none() {
                self.add(node.height, *entry)?;
                continue;
            }
            let record = self.writer.reader().get_many([self.key(entry.child)])?;
            let child = Node::decode_below(node.height, record.get(0))?;
            self.levels[child.height].number = Some(entry.child);
            self.visit(&child, end)?;
            self.close(child.height)?;
        }
        Ok(())
    }

    fn visit_leaf(&mut self, entries: &[Entry], end: Option<&Entry>) -> Result<()> {
        let mut old = entries.iter().peekable();
        while let Some(change) = self.change_before(end)? {
            self.changes.pop_front();
            while let Some(kept) = old.next_if(|entry| entry.order(&change).is_lt()) {
                self.add(0, *kept)?;
            }
            old.next_if(|entry| entry.order(&change).is_eq());
            if self.edit == Edit::Insert {
                self.add(0, change)?;
            }
        }
        old.try_for_each(|kept| self.add(0, *kept))
    }

    fn add(&mut self, height: usize, entry: Entry) -> Result<()> {
        if height == self.levels.len() {
            self.levels.push(Level::default());
        }
        self.levels[height].entries.push(entry);
        // Holding a second node's worth back keeps the last node from being nearly empty.
        if self.levels[height].entries.len() == 2 * NODE_ENTRIES {
            self.write_node(height, NODE_ENTRIES)?;
        }
        Ok(())
    }

    /// Makes a node of a level's first entries, and adds it to the level above.
    fn write_node(&mut self, height: usize, len: usize) -> Result<()> {
        let child = self.levels[height].number.take().unwrap_or_else(|| {
            self.last_number += 1;
            self.last_number
        });
        let (key, entries) = (self.key(child), &mut self.levels[height].entries);
        self.writer.put_with(key, |out| Node::encode(height, 0, &entries[..len], out))?;
        let first = entries[0];
        let count = entries.drain(..len).map(|entry| entry.count).sum();
        self.add(height + 1, Entry { child, count, ..first })
    }

    /// Writes all that a level holds, as equal nodes.
    fn close(&mut self, height: usize) -> Result<()> {
        while let len @ 1.. = self.levels[height].entries.len() {
            self.write_node(height, len.div_ceil(len.div_ceil(NODE_ENTRIES)))?;
        }
        let emptied = self.levels[height].number.take();
        emptied.map_or(Ok(()), |number| self.writer.delete(self.key(number)))
    }

    fn write_root(mut self) -> Result<()> {
        let mut height = self.root.height;
        while height + 1 < self.levels.len() || self.levels[height].entries.len() > NODE_ENTRIES {
            self.close(height)?;
            height += 1;
        }
        let (key, entries) = (self.key(ROOT), &self.levels[height].entries);
        if entries.is_empty() {
            return self.writer.delete(key);
        }
        self.writer.put_with(key, |out| Node::encode(height, self.last_number, entries, out))
    }
}
