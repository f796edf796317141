//! LMDB, without read-ahead, which only hurts random reads.

use std::path::Path;

use anyhow::Result;
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, PutFlags};

use super::{Contender, Key, OnDisk, Records, in_order, sum_of, total};

pub struct Lmdb(Env, Database<'static, Bytes, Bytes>);

impl Lmdb {
    pub fn open(folder: &Path) -> Result<Self> {
        // SAFETY: nothing else has the files open, and the flag only changes read-ahead.
        let env = unsafe {
            EnvOpenOptions::new().map_size(16 << 30).flags(EnvFlags::NO_READ_AHEAD).open(folder)?
        };
        let created = env.create_databases_and_commit(env.write_txn()?, |opener, transaction| {
            opener.create_database(transaction, None).map(CommitOrAbort::<_, ()>::Commit)
        });
        let database = created?.unwrap_commit();
        Ok(Self(env, database))
    }
}

impl Contender for Lmdb {
    fn read(&self, keys: &[Key]) -> Result<u64> {
        self.read_singly(&in_order(keys))
    }

    /// Under one transaction, which favours LMDB.
    fn read_singly(&self, keys: &[Key]) -> Result<u64> {
        let transaction = self.0.read_txn()?;
        total(keys, |key| Ok(sum_of(self.1.get(&transaction, key)?)))
    }

    fn write(&mut self, records: Records<'_, '_>) -> Result<()> {
        self.load(records, false)
    }
}

impl OnDisk for Lmdb {
    fn load(&mut self, records: Records<'_, '_>, sorted: bool) -> Result<()> {
        let (mut transaction, flags) =
            (self.0.write_txn()?, if sorted { PutFlags::APPEND } else { PutFlags::empty() });
        for (key, value) in records {
            self.1.put_with_flags(&mut transaction, flags, &key, value)?;
        }
        Ok(transaction.commit()?)
    }

    fn put_synced(&mut self, key: Key, value: &[u8]) -> Result<()> {
        self.load(&mut [(key, value)].into_iter(), false)
    }
}
