//! A node of an ordered table's index. `docs/format.md` has the layout.

use std::cmp::Ordering;
use std::ops::Range;

const HEADER_BYTES: usize = 5;
const CHILD_BYTES: usize = 8;

/// Keys, one after another in one allocation.
#[derive(Default)]
pub(crate) struct KeyList {
    pub bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl KeyList {
    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub fn span(&self, at: usize) -> Range<usize> {
        at.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[at]
    }

    #[inline]
    pub fn get(&self, at: usize) -> &[u8] {
        &self.bytes[self.span(at)]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|at| self.get(at))
    }

    /// Adds the key that is `prefix` and then `rest`.
    #[inline]
    pub fn push(&mut self, prefix: &[u8], rest: &[u8]) {
        self.bytes.extend_from_slice(prefix);
        self.bytes.extend_from_slice(rest);
        self.ends.push(self.bytes.len());
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    /// How many first bytes the keys in `range`, which are in order, all share.
    pub fn shared_bytes(&self, range: Range<usize>) -> usize {
        if range.is_empty() {
            0
        } else {
            shared_bytes(self.get(range.start), self.get(range.end - 1))
        }
    }
}

pub(crate) fn shared_bytes(first: &[u8], second: &[u8]) -> usize {
    first.iter().zip(second).take_while(|(a, b)| a == b).count()
}

/// A leaf has level 0 and holds a table's keys. Any other node has one more child than it has keys,
/// and each key is the least that the child after it may hold.
#[derive(Clone, Copy, Default)]
pub(crate) struct Node<'a> {
    pub level: u8,
    prefix: &'a [u8],
    ends: &'a [[u8; 2]],
    children: &'a [[u8; CHILD_BYTES]],
    suffixes: &'a [u8],
}

impl<'a> Node<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[level, a, b, c, d], rest) = bytes.split_first_chunk::<HEADER_BYTES>()?;
        let keys = usize::from(u16::from_le_bytes([a, b]));
        let (prefix, rest) = rest.split_at_checked(usize::from(u16::from_le_bytes([c, d])))?;
        let (ends, rest) = rest.split_at_checked(2 * keys)?;
        let (children, suffixes) =
            rest.split_at_checked(if level == 0 { 0 } else { CHILD_BYTES * (keys + 1) })?;
        let node = Self {
            level,
            prefix,
            ends: ends.as_chunks().0,
            children: children.as_chunks().0,
            suffixes,
        };
        (node.start_of(keys) == suffixes.len()).then_some(node)
    }

    /// Writes the node with the keys in `range`, whose suffixes take less than 64 KiB.
    pub fn encode(
        level: u8,
        keys: &KeyList,
        range: Range<usize>,
        children: &[u64],
        out: &mut Vec<u8>,
    ) {
        debug_assert_eq!(children.len(), if level == 0 { 0 } else { range.len() + 1 });
        let shared = keys.shared_bytes(range.clone());
        out.clear();
        out.push(level);
        out.extend((range.len() as u16).to_le_bytes());
        out.extend((shared as u16).to_le_bytes());
        if shared > 0 {
            out.extend_from_slice(&keys.get(range.start)[..shared]);
        }
        let mut end = 0;
        for at in range.clone() {
            end += keys.span(at).len() - shared;
            out.extend((end as u16).to_le_bytes());
        }
        debug_assert!(end <= usize::from(u16::MAX));
        out.extend(children.iter().flat_map(|child| child.to_le_bytes()));
        range.for_each(|at| out.extend_from_slice(&keys.get(at)[shared..]));
    }

    /// How many keys it has.
    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    fn start_of(&self, at: usize) -> usize {
        at.checked_sub(1).map_or(0, |before| usize::from(u16::from_le_bytes(self.ends[before])))
    }

    #[inline]
    fn suffix(&self, at: usize) -> &'a [u8] {
        self.suffixes.get(self.start_of(at)..self.start_of(at + 1)).unwrap_or_default()
    }

    #[inline]
    pub fn copy_keys(&self, places: impl Iterator<Item = usize>, into: &mut KeyList) {
        places.for_each(|at| into.push(self.prefix, self.suffix(at)));
    }

    #[inline]
    pub fn child(&self, at: usize) -> u64 {
        u64::from_le_bytes(self.children[at])
    }

    /// The place of `key`, or else the place where it belongs.
    pub fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let Some(rest) = key.strip_prefix(self.prefix) else {
            return Err(if key < self.prefix { 0 } else { self.len() });
        };
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.suffix(middle).cmp(rest) {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return Ok(middle),
                Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }

    /// How many of its keys are less than `key`.
    pub fn count_below(&self, key: &[u8]) -> usize {
        self.search(key).unwrap_or_else(|at| at)
    }

    /// How many of its keys are at most `key`. That is also the place of the child for `key`.
    pub fn count_through(&self, key: &[u8]) -> usize {
        self.search(key).map_or_else(|at| at, |at| at + 1)
    }
}
