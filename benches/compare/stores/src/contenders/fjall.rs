//! fjall, tuned for point reads that find their key.

use std::path::Path;

use anyhow::Result;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};

use super::{Contender, Key, Memory, OnDisk, Records, in_order, sum_of, total};

pub struct Fjall(Keyspace, Database);

impl Fjall {
    pub fn open(folder: &Path, memory: Memory) -> Result<Self> {
        let database = Database::builder(folder).cache_size(memory.cache_bytes as u64).open()?;
        let keyspace = database.keyspace("records", || {
            KeyspaceCreateOptions::default().expect_point_read_hits(true)
        })?;
        Ok(Self(keyspace, database))
    }
}

impl Contender for Fjall {
    fn read(&self, keys: &[Key]) -> Result<u64> {
        self.read_singly(&in_order(keys))
    }

    fn read_singly(&self, keys: &[Key]) -> Result<u64> {
        total(keys, |key| Ok(sum_of(self.0.get(key)?)))
    }

    fn write(&mut self, records: Records<'_, '_>) -> Result<()> {
        let mut batch = self.1.batch();
        records.for_each(|(key, value)| batch.insert(&self.0, key, value));
        Ok(batch.commit()?)
    }
}

impl OnDisk for Fjall {
    fn load(&mut self, records: Records<'_, '_>, sorted: bool) -> Result<()> {
        if sorted {
            let mut ingestion = self.0.start_ingestion()?;
            for (key, value) in records {
                ingestion.write(key, value)?;
            }
            return Ok(ingestion.finish()?);
        }
        let mut records = records.peekable();
        while records.peek().is_some() {
            self.write(&mut records.by_ref().take(10_000).collect::<Vec<_>>().into_iter())?;
        }
        Ok(self.1.persist(PersistMode::SyncData)?)
    }

    fn put_synced(&mut self, key: Key, value: &[u8]) -> Result<()> {
        self.0.insert(key, value)?;
        Ok(self.1.persist(PersistMode::SyncData)?)
    }
}
