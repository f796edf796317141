//! The named tables as this process knows them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};

use crate::error::{Error, Result};
use crate::locks::RwLock;
use crate::storage::format::tables::Tables;

/// An ordered table's index.
#[derive(Clone, Copy)]
pub(crate) struct Index {
    /// The table number of its nodes.
    pub number: u32,
    /// Snapshots before this commit may see only a part of it.
    pub whole_from: u64,
}

/// A table's index, if it has one. A damaged index is replaced by another.
#[derive(Default)]
pub(crate) struct IndexCell {
    /// It is set after `whole_from` and read before it, so that `whole_from` is never too early.
    number: AtomicU32,
    whole_from: AtomicU64,
    /// The number of an index that is known to have every key of the table.
    pub complete: AtomicU32,
}

impl IndexCell {
    #[inline]
    pub fn get(&self) -> Option<Index> {
        let number = self.number.load(Ordering::Acquire);
        (number != 0).then(|| Index { number, whole_from: self.whole_from.load(Ordering::Acquire) })
    }

    /// The keys that it lacked have all been written again by commit `seq`.
    pub fn whole_since(&self, seq: u64) {
        self.whole_from.fetch_max(seq, Ordering::AcqRel);
    }

    fn set(&self, index: Index) {
        if self.number.load(Ordering::Acquire) != index.number {
            self.whole_from.store(index.whole_from, Ordering::Release);
            self.number.store(index.number, Ordering::Release);
        }
    }
}

pub(crate) struct NamedTable {
    pub name: String,
    pub number: u32,
    pub index: IndexCell,
    /// A commit holds it exclusively if it changes the index, and shared if it otherwise depends on
    /// the table. Ordering or dropping the table holds it exclusively. These locks come before all
    /// others, by rising number.
    pub turn: RwLock<()>,
    /// No commit after this one has changed the index.
    pub index_changed_at: AtomicU64,
    is_dropped: AtomicBool,
}

/// A named table, or else the unnamed one.
#[derive(Clone, Default)]
pub(crate) struct TableRef(pub Option<Arc<NamedTable>>);

impl TableRef {
    pub const UNNAMED: &Self = &Self(None);

    #[inline]
    pub fn number(&self) -> u32 {
        self.0.as_ref().map_or(0, |named| named.number)
    }

    pub fn name(&self) -> Option<&str> {
        self.0.as_ref().map(|named| &*named.name)
    }

    #[inline]
    pub fn index(&self) -> Option<Index> {
        self.0.as_ref()?.index.get()
    }

    /// Fails if the table has been dropped. A read calls it after reading: the records of a dropped table are
    /// deleted only once this fails, so a success means that the read saw them all.
    #[inline]
    pub fn exists(&self) -> Result<()> {
        self.0.as_ref().map_or(Ok(()), |named| named.exists())
    }
}

impl NamedTable {
    #[inline]
    pub fn exists(&self) -> Result<()> {
        match self.is_dropped.load(Ordering::SeqCst) {
            true => Err(Error::NoTable(self.name.clone())),
            false => Ok(()),
        }
    }
}

#[derive(Default)]
pub(crate) struct Registry(RwLock<BTreeMap<String, Arc<NamedTable>>>);

impl Registry {
    pub fn get(&self, name: &str) -> Option<Arc<NamedTable>> {
        self.0.read().get(name).cloned()
    }

    /// The table whose index has this number now.
    pub fn with_index(&self, number: u32) -> Option<Arc<NamedTable>> {
        self.0
            .read()
            .values()
            .find(|table| table.index.get().is_some_and(|it| it.number == number))
            .cloned()
    }

    /// In the order of their names.
    pub fn all(&self) -> Vec<Arc<NamedTable>> {
        self.0.read().values().cloned().collect()
    }

    /// Forgets the tables that a manifest lacks. It comes before any of its commits is visible.
    pub fn forget_dropped(&self, tables: &Tables) {
        self.0.write().retain(|name, known| {
            let is_listed = tables.named.get(name).is_some_and(|it| it.records == known.number);
            known.is_dropped.store(!is_listed, Ordering::SeqCst);
            is_listed
        });
    }

    /// For a read-only store whose commits now have other numbers.
    pub fn forget_when_indexes_became_whole(&self) {
        for table in self.0.read().values() {
            table.index.whole_from.store(0, Ordering::Release);
            table.index.complete.store(0, Ordering::Release);
        }
    }

    /// Learns a manifest's new tables and indexes, once its commits are visible. The new indexes
    /// are whole from commit `whole_from` on.
    pub fn learn(&self, tables: &Tables, whole_from: u64) {
        let mut known = self.0.write();
        for (name, numbers) in &tables.named {
            if !known.contains_key(name) {
                let (index, turn, index_changed_at, is_dropped) = Default::default();
                let (name, number) = (name.clone(), numbers.records);
                let table = NamedTable { name, number, index, turn, index_changed_at, is_dropped };
                known.insert(table.name.clone(), Arc::new(table));
            }
            known[name].index.set(Index { number: numbers.index, whole_from });
        }
    }
}

impl std::fmt::Display for TableRef {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.name() {
            Some(name) => write!(f, "table {name:?}"),
            None => f.write_str("the unnamed table"),
        }
    }
}
