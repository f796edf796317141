//! What the stress test has written, in memory that does not grow.
//!
//! Keys come in groups, and a write takes a whole group to its next version in one batch. Which
//! of a group's keys exist at a version, and their values, follow from the version alone. So a
//! snapshot is right if each group matches one version that was current while it was taken.

use std::ops::RangeInclusive;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::locks::Mutex;
use crate::workload::records::filled;
use crate::{Result, Store, Value};

pub const GROUPS: usize = 8192;

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    /// A key had a value that no current version gave it.
    WrongValue,
    /// Each value was written, but not by the same batch.
    TornBatch,
}

#[derive(Default)]
struct Group {
    writer: Mutex<()>,
    started: AtomicU64,
    committed: AtomicU64,
}

pub struct Ledger(Vec<Group>);

/// Every fourth group is a single key, which is written without a batch.
pub fn keys(group: usize) -> impl ExactSizeIterator<Item = [u8; 3]> {
    let [high, low] = (group as u16).to_be_bytes();
    (0..if group.is_multiple_of(4) { 1 } else { 4 }).map(move |member| [high, low, member])
}

/// The group of a key and its place in it, if it is a key of the test.
pub fn locate(key: &[u8]) -> Option<(usize, usize)> {
    let &[high, low, member] = key else { return None };
    let (group, member) = (usize::from(u16::from_be_bytes([high, low])), usize::from(member));
    (group < GROUPS && member < keys(group).len()).then_some((group, member))
}

/// Mostly small, with some absent, some empty and a few larger than a page.
fn value<'a>(key: &[u8], version: u64, buffer: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    let dice = xxh3_64_with_seed(key, !version);
    let whole_group_deleted = xxh3_64_with_seed(&key[..2], version).is_multiple_of(12);
    let len = match dice % 256 {
        _ if version == 0 || whole_group_deleted => return None,
        0..16 => return None,
        16..20 => 0,
        20 => 5000,
        _ => 8 + (dice >> 8) as usize % 120,
    };
    Some(filled(buffer, key, version, len))
}

impl Ledger {
    pub fn new() -> Self {
        Self((0..GROUPS).map(|_| Group::default()).collect())
    }

    /// Writes the group's next version, and returns how many keys it put and deleted.
    pub fn advance(&self, store: &Store, group: usize) -> Result<(u64, u64)> {
        let state = &self.0[group];
        let _only_writer = state.writer.lock();
        let version = state.started.fetch_add(1, SeqCst) + 1;
        let mut batch = (keys(group).len() > 1).then(|| store.batch());
        let (mut puts, mut buffer) = (0, Vec::new());
        for key in keys(group) {
            let value = value(&key, version, &mut buffer);
            puts += u64::from(value.is_some());
            match (&mut batch, value) {
                (Some(batch), Some(value)) => batch.put(key, value)?,
                (Some(batch), None) => batch.delete(key)?,
                (None, Some(value)) => store.put(key, value)?,
                (None, None) => store.delete(key).map(drop)?,
            }
        }
        batch.map(|batch| batch.commit()).transpose()?;
        state.committed.store(version, SeqCst);
        Ok((puts, keys(group).len() as u64 - puts))
    }

    /// The oldest version that a snapshot may show if it is taken after this call.
    pub fn oldest(&self, group: usize) -> u64 {
        self.0[group].committed.load(SeqCst)
    }

    /// The newest version that a snapshot may show if it was taken before this call.
    pub fn newest(&self, group: usize) -> u64 {
        self.0[group].started.load(SeqCst)
    }
}

/// Judges what one snapshot showed for the keys of a group.
pub fn judge(
    group: usize,
    versions: RangeInclusive<u64>,
    found: &[Option<Value>],
) -> Option<Fault> {
    let mut buffer = Vec::new();
    let mut matches = |key: [u8; 3], found: &Option<Value>, version| {
        value(&key, version, &mut buffer) == found.as_deref()
    };
    let pairs = || keys(group).zip(found);
    if versions.clone().any(|version| pairs().all(|(key, found)| matches(key, found, version))) {
        return None;
    }
    let written = pairs().all(|(key, found)| versions.clone().any(|v| matches(key, found, v)));
    Some(if written { Fault::TornBatch } else { Fault::WrongValue })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stale_torn_and_lost_values_are_faults() {
        let (store, ledger, group) = (Store::in_memory(), Ledger::new(), 1);
        let write_and_read = || {
            while ledger.advance(&store, group).unwrap() != (4, 0) {}
            let found: Vec<_> = keys(group).map(|key| store.get(key).unwrap()).collect();
            (ledger.oldest(group), found)
        };
        let ((first, old), (second, new)) = (write_and_read(), write_and_read());
        assert_eq!(judge(group, first..=second, &old), None);
        assert_eq!(judge(group, second..=second, &new), None);
        assert_eq!(judge(group, second..=second, &old), Some(Fault::WrongValue));
        let torn = [&old[..2], &new[2..]].concat();
        assert_eq!(judge(group, first..=second, &torn), Some(Fault::TornBatch));
        let lost = [&new[..3], &[None]].concat();
        assert_eq!(judge(group, second..=second, &lost), Some(Fault::WrongValue));
    }
}
