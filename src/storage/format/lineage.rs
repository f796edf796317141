//! Which history a manifest belongs to, and which writers came before its own.
//!
//! It follows the checksum of each of the manifest's copies, where release 0.2.0 does not look.

use bytes::{Buf, BufMut};

const MARK: &[u8; 4] = b"line";
/// A follower that has missed more writers than this between two polls starts afresh.
const MOST_ANCESTORS: usize = 32;

/// An earlier writer, and how far it had come when the next one took over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ancestor {
    /// As in [`Lineage`]. It is 0 for a writer of an earlier release.
    pub first_id: u64,
    pub last_manifest: u64,
    pub last_commit: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lineage {
    /// Drawn at random when a store is created, backed up or restored.
    pub history: u64,
    /// The first id that the manifest's writer gave out. Its low half is random, so it names the writer, and
    /// no two histories have a file of one name.
    pub first_id: u64,
    /// The next id, when the manifest was published.
    pub next_id: u64,
    /// A restore has been at work, so the files that the manifest does not name are of no value.
    pub disowns_others: bool,
    /// Oldest first.
    pub ancestors: Vec<Ancestor>,
}

impl Lineage {
    pub fn add_ancestor(&mut self, ancestor: Ancestor) {
        self.ancestors.drain(..self.ancestors.len().saturating_sub(MOST_ANCESTORS - 1));
        self.ancestors.push(ancestor);
    }

    /// Adds it to a copy of the manifest, with a checksum of both.
    pub fn encode(&self, copy: &mut Vec<u8>) {
        copy.put_slice(MARK);
        [self.history, self.first_id, self.next_id]
            .into_iter()
            .for_each(|word| copy.put_u64_le(word));
        copy.put_u8(self.disowns_others.into());
        copy.put_u8(self.ancestors.len() as u8);
        for &Ancestor { first_id, last_manifest, last_commit } in &self.ancestors {
            [first_id, last_manifest, last_commit]
                .into_iter()
                .for_each(|word| copy.put_u64_le(word));
        }
        copy.put_u32_le(checksum(copy));
    }

    /// `copy` is one half of a manifest's file, and the lineage starts at `start`.
    pub fn decode(copy: &[u8], start: usize) -> Option<Self> {
        let (covered, stored) = copy.split_last_chunk()?;
        let body = &mut covered.get(start..)?.strip_prefix(MARK)?;
        let word = |body: &mut &[u8]| body.try_get_u64_le().ok();
        let (history, first_id, next_id) = (word(body)?, word(body)?, word(body)?);
        let disowns_others = body.try_get_u8().ok()? == 1;
        let ancestors = (0..body.try_get_u8().ok()?)
            .map(|_| {
                Some(Ancestor {
                    first_id: word(body)?,
                    last_manifest: word(body)?,
                    last_commit: word(body)?,
                })
            })
            .collect::<Option<_>>()?;
        (checksum(covered) == u32::from_le_bytes(*stored)).then_some(Self {
            history,
            first_id,
            next_id,
            disowns_others,
            ancestors,
        })
    }
}

/// Not a CRC, which would not depend on a part that ends in a CRC of its own.
fn checksum(bytes: &[u8]) -> u32 {
    xxhash_rust::xxh3::xxh3_64(bytes) as u32
}
