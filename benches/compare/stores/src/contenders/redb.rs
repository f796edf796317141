//! redb, with integer keys.

use std::path::Path;

use anyhow::Result;
use colocate::workload::sum_value;
use redb::{Database, Durability, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Contender, Key, Memory, OnDisk, Records, in_order, total};

const TABLE: TableDefinition<u64, &[u8]> = TableDefinition::new("records");

pub struct Redb(Database);

impl Redb {
    pub fn open(folder: &Path, memory: Memory) -> Result<Self> {
        Ok(Self(
            Database::builder().set_cache_size(memory.cache_bytes).create(folder.join("data"))?,
        ))
    }

    fn commit(&self, records: Records<'_, '_>, durability: Durability) -> Result<()> {
        let mut transaction = self.0.begin_write()?;
        transaction.set_durability(durability)?;
        let mut table = transaction.open_table(TABLE)?;
        for (key, value) in records {
            table.insert(u64::from_be_bytes(key), value)?;
        }
        drop(table);
        Ok(transaction.commit()?)
    }
}

impl Contender for Redb {
    fn read(&self, keys: &[Key]) -> Result<u64> {
        self.read_singly(&in_order(keys))
    }

    fn read_singly(&self, keys: &[Key]) -> Result<u64> {
        let table = self.0.begin_read()?.open_table(TABLE)?;
        total(keys, |key| {
            Ok(table.get(u64::from_be_bytes(*key))?.map(|value| sum_value(value.value())))
        })
    }

    fn write(&mut self, records: Records<'_, '_>) -> Result<()> {
        self.commit(records, Durability::None)
    }
}

impl OnDisk for Redb {
    fn load(&mut self, records: Records<'_, '_>, _: bool) -> Result<()> {
        self.commit(records, Durability::Immediate)
    }

    fn put_synced(&mut self, key: Key, value: &[u8]) -> Result<()> {
        self.load(&mut [(key, value)].into_iter(), false)
    }
}
