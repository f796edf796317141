//! The dictionaries that are in memory, and the keys under which they are stored.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;

use super::Dictionary;
use crate::locks::RwLock;
use crate::storage::pager::{Loan, Pager};

/// A dictionary is stored this many times, since one damaged page must not cost all of its values.
pub(crate) const COPIES: u8 = 2;
/// Dictionaries take at most one part in this many of the memory that the cache may have.
const MEMORY_SHARE: usize = 4;
/// However little that is, they may take enough for a writer's dictionary and a few older ones.
const LEAST_BYTES: usize = 1 << 20;

pub(crate) fn dictionary_key(id: u32, copy: u8) -> [u8; 6] {
    let [a, b, c, d] = id.to_le_bytes();
    [b'd', a, b, c, d, copy]
}

/// The key of the record that holds the id of the dictionary for a table's new values.
pub(crate) fn table_key(table: u32) -> [u8; 5] {
    let [a, b, c, d] = table.to_le_bytes();
    [b't', a, b, c, d]
}

struct Loaded {
    dictionary: Arc<Dictionary>,
    /// How many dictionaries had been loaded when it was last used.
    used_at: AtomicU64,
}

pub(crate) struct Dictionaries {
    by_id: RwLock<HashMap<u32, Loaded>>,
    loads: AtomicU64,
    most_bytes: usize,
    loan: Loan,
}

impl Dictionaries {
    pub fn new(pager: &Arc<Pager>, cache_bytes: usize) -> Self {
        let most_bytes = (cache_bytes / MEMORY_SHARE).max(LEAST_BYTES);
        Self { by_id: RwLock::default(), loads: 0.into(), most_bytes, loan: pager.lend(0) }
    }

    #[inline]
    pub fn get(&self, id: u32) -> Option<Arc<Dictionary>> {
        let (by_id, now) = (self.by_id.read(), self.loads.load(Ordering::Relaxed));
        let loaded = by_id.get(&id)?;
        if loaded.used_at.load(Ordering::Relaxed) != now {
            loaded.used_at.store(now, Ordering::Relaxed);
        }
        Some(loaded.dictionary.clone())
    }

    /// Keeps a dictionary, or counts its memory anew. Those that have gone longest unused make way.
    pub fn keep(&self, dictionary: &Arc<Dictionary>) {
        let used_at = (self.loads.fetch_add(1, Ordering::Relaxed) + 1).into();
        let mut by_id = self.by_id.write();
        by_id.remove(&dictionary.id);
        let others = by_id.values().map(|it| it.dictionary.memory_bytes());
        let mut bytes = dictionary.memory_bytes() + others.sum::<usize>();
        while bytes > self.most_bytes
            && let Some((&id, _)) =
                by_id.iter().min_by_key(|it| it.1.used_at.load(Ordering::Relaxed))
        {
            let freed = by_id.remove(&id).map_or(0, |it| it.dictionary.memory_bytes());
            bytes = bytes.saturating_sub(freed);
        }
        by_id.insert(dictionary.id, Loaded { dictionary: dictionary.clone(), used_at });
        drop(by_id);
        self.loan.set(bytes);
    }
}
