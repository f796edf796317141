//! Listing an index's keys from one end of a range.

use std::ops::{Bound, Range, RangeBounds};

use super::{ROOT, Tree};
use crate::error::Result;
use crate::storage::buffer::Value;
use crate::storage::format::node::{KeyList, Node};
use crate::storage::read::Footprint;

/// How many keys a walk expects of a leaf, when it decides how many leaves to fetch at once.
const KEYS_A_LEAF: usize = 24;
/// How many keys a count has in memory at once.
const COUNT_WAVE: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Front,
    Back,
}

impl End {
    pub fn opposite(self) -> Self {
        if self == Self::Front { Self::Back } else { Self::Front }
    }

    /// The places in `range`, from this end.
    fn through(self, range: Range<usize>) -> impl Iterator<Item = usize> {
        (0..range.len()).map(move |step| {
            if self == Self::Front { range.start + step } else { range.end - 1 - step }
        })
    }
}

/// A range of keys. One that ends before it starts is empty.
#[derive(Clone)]
pub(crate) struct Bounds([Bound<Vec<u8>>; 2]);

impl Bounds {
    pub const ALL: Self = Self([Bound::Unbounded, Bound::Unbounded]);

    pub fn of<K: AsRef<[u8]>>(range: impl RangeBounds<K>) -> Self {
        Self(
            [range.start_bound(), range.end_bound()]
                .map(|bound| bound.map(|key| key.as_ref().to_vec())),
        )
    }

    /// The keys that start with `prefix`.
    pub fn prefix(prefix: &[u8]) -> Self {
        let past = prefix
            .iter()
            .rposition(|&byte| byte < u8::MAX)
            .map(|at| [&prefix[..at], &[prefix[at] + 1]].concat());
        Self([Bound::Included(prefix.to_vec()), past.map_or(Bound::Unbounded, Bound::Excluded)])
    }

    pub fn at(&self, end: End) -> Bound<&[u8]> {
        self.0[end as usize].as_ref().map(Vec::as_slice)
    }

    pub fn set(&mut self, end: End, bound: Bound<&[u8]>) {
        self.0[end as usize] = bound.map(<[u8]>::to_vec);
    }

    /// The places of a leaf's keys that are in the range, or of the children that may hold some.
    fn places(&self, node: &Node<'_>) -> Range<usize> {
        let start = match self.at(End::Front) {
            Bound::Unbounded => 0,
            Bound::Included(key) if node.level == 0 => node.count_below(key),
            Bound::Included(key) | Bound::Excluded(key) => node.count_through(key),
        };
        let end = match self.at(End::Back) {
            Bound::Unbounded => node.len(),
            Bound::Included(key) => node.count_through(key),
            Bound::Excluded(key) => node.count_below(key),
        };
        start..end + usize::from(node.level > 0)
    }
}

struct Walk<'a> {
    tree: Tree<'a>,
    bounds: &'a Bounds,
    end: End,
    wanted: usize,
    found: KeyList,
    /// The ids of the leaves that the keys were on, if they are wanted.
    leaves: Option<Vec<u64>>,
    footprint: &'a mut Footprint,
}

impl Tree<'_> {
    /// The `wanted` keys nearest to one end of `bounds`, from that end. Fewer are all there are.
    ///
    /// The leaves join the footprint's pages and sample, so that they move with the records.
    pub fn keys(
        self,
        bounds: &Bounds,
        end: End,
        wanted: usize,
        footprint: &mut Footprint,
    ) -> Result<KeyList> {
        let records = footprint.counts.records;
        let mut walk = Walk {
            tree: self,
            bounds,
            end,
            wanted,
            found: KeyList::default(),
            leaves: None,
            footprint,
        };
        let root = walk.branch(ROOT)?;
        walk.visit(self.root(root.as_deref())?)?;
        walk.footprint.counts.records = records;
        Ok(walk.found)
    }

    /// The first `wanted` keys in `bounds`, and the ids of the leaves that they are on.
    pub fn keys_and_leaves(self, bounds: &Bounds, wanted: usize) -> Result<(KeyList, Vec<u64>)> {
        let (footprint, leaves) = (&mut Footprint::new(false), Some(Vec::new()));
        let mut walk = Walk {
            tree: self,
            bounds,
            end: End::Front,
            wanted,
            found: KeyList::default(),
            leaves,
            footprint,
        };
        let root = walk.branch(ROOT)?;
        walk.visit(self.root(root.as_deref())?)?;
        Ok((walk.found, walk.leaves.unwrap_or_default()))
    }

    /// Hands `visit` the keys in `bounds`, in order, until it returns false.
    pub fn visit(
        self,
        mut bounds: Bounds,
        mut visit: impl FnMut(&KeyList) -> Result<bool>,
    ) -> Result<()> {
        loop {
            let keys = self.keys(&bounds, End::Front, COUNT_WAVE, &mut Footprint::new(false))?;
            if !visit(&keys)? || keys.len() < COUNT_WAVE {
                return Ok(());
            }
            bounds.set(End::Front, Bound::Excluded(keys.get(COUNT_WAVE - 1)));
        }
    }

    /// Whether exactly `expected` keys are in `bounds`.
    pub fn has_count(self, bounds: Bounds, expected: u64) -> Result<bool> {
        let mut count = 0;
        self.visit(bounds, |keys| {
            count += keys.len() as u64;
            Ok(count <= expected)
        })?;
        Ok(count == expected)
    }
}

impl Walk<'_> {
    /// A node that many ranges share belongs beside none of them, so only its cost is counted.
    fn branch(&mut self, id: u64) -> Result<Option<Value>> {
        let mut aside = Footprint::new(false);
        let node = self.tree.get(&id.to_le_bytes(), &mut aside)?;
        self.footprint.counts.io.add(aside.counts.io);
        Ok(node)
    }

    fn lacking(&self) -> usize {
        self.wanted - self.found.len()
    }

    fn visit(&mut self, node: Node<'_>) -> Result<()> {
        let mut places = self.end.through(self.bounds.places(&node)).peekable();
        while self.lacking() > 0
            && let Some(&place) = places.peek()
        {
            match node.level {
                0 => node.copy_keys(places.by_ref().take(self.lacking()), &mut self.found),
                1 => {
                    let next = places.by_ref().take(self.lacking().div_ceil(KEYS_A_LEAF));
                    let ids: Vec<u64> = next.map(|at| node.child(at)).collect();
                    let leaves = self.tree.fetch(ids.iter().copied(), self.footprint)?;
                    for (at, id) in ids.into_iter().enumerate() {
                        let before = self.found.len();
                        self.visit(self.tree.child(&node, leaves.get(at))?)?;
                        if let Some(met) =
                            self.leaves.as_mut().filter(|_| self.found.len() > before)
                        {
                            met.push(id);
                        }
                    }
                }
                _ => {
                    places.next();
                    let child = self.branch(node.child(place))?;
                    self.visit(self.tree.child(&node, child.as_deref())?)?;
                }
            }
        }
        Ok(())
    }
}
