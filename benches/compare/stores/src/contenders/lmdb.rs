//! LMDB, without read-ahead, which only hurts random reads. It reads through a memory map, so each
//! caller waits for one page at a time.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, PutFlags};
use lru::LruCache;

use super::{Contender, Key, OnDisk, Records, in_order, sum_of, total};

const PAGE: usize = 4096;

/// The addresses of the leaves that may stay in the system's cache.
type Leaves = Mutex<LruCache<usize, ()>>;

pub struct Lmdb(Env, Database<'static, Bytes, Bytes>, Option<Leaves>);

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
        Ok(Self(env, database, None))
    }

    /// This favours LMDB: eviction is off the clock, and its inner pages are free.
    pub fn within(self, budget: usize) -> Result<Self> {
        let pages = NonZeroUsize::new(budget / PAGE).context("the budget is under a page")?;
        Ok(Self(self.0, self.1, Some(Mutex::new(LruCache::new(pages)))))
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

    fn keep_to_budget(&self, read: &[Key]) -> Result<()> {
        let Some(leaves) = &self.2 else { return Ok(()) };
        let transaction = self.0.read_txn()?;
        let page_of = |key: &Key| {
            let value = self.1.get(&transaction, key)?.context("a key is missing")?;
            Ok(value.as_ptr().addr() / PAGE * PAGE)
        };
        let pages = read.iter().map(page_of).collect::<Result<Vec<_>>>()?;
        let mut leaves = leaves.lock().unwrap_or_else(PoisonError::into_inner);
        for page in pages {
            if let Some((oldest, ())) = leaves.push(page, ()).filter(|it| it.0 != page) {
                // SAFETY: the page is of the read-only map, and comes back when it is next read.
                let status = unsafe { libc::madvise(oldest as _, PAGE, libc::MADV_PAGEOUT) };
                ensure!(status == 0, "madvise: {}", std::io::Error::last_os_error());
            }
        }
        Ok(())
    }

    fn put_synced(&mut self, key: Key, value: &[u8]) -> Result<()> {
        self.load(&mut [(key, value)].into_iter(), false)
    }
}
