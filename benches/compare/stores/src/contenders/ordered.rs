//! The stores that keep keys in order, as the suite for ordered tables uses them.

use std::path::Path;

use anyhow::Result;
use colocate::workload::sum_value;
use colocate::{Options, Placement, Table};
use heed::EnvFlags;
use heed::types::Bytes;
use heed::{CommitOrAbort, EnvOpenOptions};
use redb::{Durability, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Key, Records};

/// How many records a scan has read, and the sum over their values.
pub type Scanned = (u64, u64);

pub trait Ordered {
    /// Inserts the records in one commit, without a sync.
    fn insert(&mut self, records: Records<'_, '_>) -> Result<()>;

    fn sync(&mut self) -> Result<()>;

    /// Reads the records from `from` up to `to`, in order.
    fn scan(&self, from: Key, to: Key) -> Result<Scanned>;

    /// Waits for its background work.
    fn settle(&self) -> Result<()> {
        Ok(())
    }

    /// What it has asked the system for since it was opened, if it counts that.
    fn bytes_read(&self) -> u64 {
        0
    }

    /// Empties the store's own cache of data. False if only reopening does.
    fn empty_cache(&mut self) -> bool {
        false
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Tree {
    Ours(Placement),
    Lmdb,
    /// With the system reading ahead, which helps a long scan and hurts a short one.
    LmdbReadingAhead,
    Redb,
}

impl Tree {
    pub const ALL: [Self; 4] =
        [Self::Ours(Placement::Adaptive), Self::Ours(Placement::Static), Self::Lmdb, Self::Redb];

    pub fn name(self) -> String {
        match self {
            Self::Ours(placement) => super::ours::name(placement),
            Self::Lmdb => "LMDB".into(),
            Self::LmdbReadingAhead => "LMDB with read-ahead".into(),
            Self::Redb => "redb".into(),
        }
    }

    /// `memory` is all of ours, and redb's cache. All of them use the system's cache.
    pub fn open(self, folder: &Path, memory: usize) -> Result<Box<dyn Ordered>> {
        std::fs::create_dir_all(folder)?;
        Ok(match self {
            Self::Ours(placement) => {
                let store =
                    Options::new().placement(placement).memory_budget(memory).open(folder)?;
                Box::new(store.ordered_table("records")?)
            }
            Self::Lmdb => Box::new(Lmdb::open(folder, EnvFlags::NO_READ_AHEAD)?),
            Self::LmdbReadingAhead => Box::new(Lmdb::open(folder, EnvFlags::empty())?),
            Self::Redb => Box::new(
                redb::Database::builder().set_cache_size(memory).create(folder.join("data"))?,
            ),
        })
    }
}

fn add(so_far: Scanned, value: &[u8]) -> Scanned {
    (so_far.0 + 1, so_far.1.wrapping_add(sum_value(value)))
}

impl Ordered for Table {
    fn insert(&mut self, records: Records<'_, '_>) -> Result<()> {
        let mut batch = self.batch();
        for (key, value) in records {
            batch.put(key, value)?;
        }
        Ok(batch.commit()?)
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.store().sync()?)
    }

    fn scan(&self, from: Key, to: Key) -> Result<Scanned> {
        self.range(from..to).try_fold((0, 0), |so_far, record| Ok(add(so_far, &record?.1)))
    }

    fn settle(&self) -> Result<()> {
        Ok(self.store().settle()?)
    }

    fn bytes_read(&self) -> u64 {
        self.store().stats().bytes_read
    }

    fn empty_cache(&mut self) -> bool {
        self.store().clear_cache();
        true
    }
}

const TABLE: TableDefinition<u64, &[u8]> = TableDefinition::new("records");

impl Ordered for redb::Database {
    fn insert(&mut self, records: Records<'_, '_>) -> Result<()> {
        let mut transaction = self.begin_write()?;
        transaction.set_durability(Durability::None)?;
        let mut table = transaction.open_table(TABLE)?;
        for (key, value) in records {
            table.insert(u64::from_be_bytes(key), value)?;
        }
        drop(table);
        Ok(transaction.commit()?)
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.begin_write()?.commit()?)
    }

    fn scan(&self, from: Key, to: Key) -> Result<Scanned> {
        let table = self.begin_read()?.open_table(TABLE)?;
        let mut range = table.range(u64::from_be_bytes(from)..u64::from_be_bytes(to))?;
        range.try_fold((0, 0), |so_far, record| Ok(add(so_far, record?.1.value())))
    }
}

struct Lmdb(heed::Env, heed::Database<'static, Bytes, Bytes>);

impl Lmdb {
    fn open(folder: &Path, flags: EnvFlags) -> Result<Self> {
        let flags = flags | EnvFlags::NO_SYNC;
        // SAFETY: nothing else has the files open, and a crash would only spoil a measurement.
        let env = unsafe { EnvOpenOptions::new().map_size(16 << 30).flags(flags).open(folder)? };
        let created = env.create_databases_and_commit(env.write_txn()?, |opener, transaction| {
            opener.create_database(transaction, None).map(CommitOrAbort::<_, ()>::Commit)
        });
        let database = created?.unwrap_commit();
        Ok(Self(env, database))
    }
}

impl Ordered for Lmdb {
    fn insert(&mut self, records: Records<'_, '_>) -> Result<()> {
        let mut transaction = self.0.write_txn()?;
        for (key, value) in records {
            self.1.put(&mut transaction, &key, value)?;
        }
        Ok(transaction.commit()?)
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.0.force_sync()?)
    }

    fn scan(&self, from: Key, to: Key) -> Result<Scanned> {
        use std::ops::Bound::{Excluded, Included};
        let transaction = self.0.read_txn()?;
        let mut range = self.1.range(&transaction, &(Included(&from[..]), Excluded(&to[..])))?;
        range.try_fold((0, 0), |so_far, record| Ok(add(so_far, record?.1)))
    }
}
