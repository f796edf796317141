//! Freeing the terms that nothing uses.

use foldhash::HashMap;

use super::DatasetWriter;
use crate::Store;
use crate::rdf::Result;
use crate::rdf::layout::{Id, Kind, RecordKey, TermKey};

/// A bitmap that spends nothing on the ids freed by earlier compactions.
#[derive(Default)]
struct Marks(HashMap<u64, u64>);

impl Marks {
    fn insert(&mut self, id: Id) {
        *self.0.entry(id / 64).or_default() |= 1 << (id % 64);
    }

    fn contains(&self, id: Id) -> bool {
        self.0.get(&(id / 64)).is_some_and(|word| word >> (id % 64) & 1 == 1)
    }
}

impl DatasetWriter<'_> {
    /// Deletes unused terms and returns their number. It must be the batch's only change, since
    /// it scans what is committed: a scan is sequential and teaches the placement nothing.
    pub fn free_terms(&mut self, store: &Store) -> Result<u64> {
        let mut used = Marks::default();
        self.reader()
            .members(RecordKey::graphs())?
            .into_iter()
            .for_each(|graph| used.insert(graph));
        for record in store.iter() {
            if let Kind::Uses(id) = Kind::of(&record?.0)? {
                used.insert(id);
            }
        }
        let mut freed = 0;
        for record in store.iter() {
            let (key, text) = record?;
            if matches!(Kind::of(&key)?, Kind::Text(id) if !used.contains(id)) {
                self.delete(&*key)?;
                self.delete(TermKey::new(&text))?;
                freed += 1;
            }
        }
        Ok(freed)
    }
}
