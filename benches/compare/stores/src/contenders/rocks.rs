//! RocksDB: batched MultiGet through io_uring, no compression (the values are random), and a hash
//! index in each block. A sorted load makes one table file, within which it reads in parallel.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};
use colocate::workload::numbered_key;
use rocksdb::{
    BlockBasedOptions, Cache, DB, DBCompressionType, DataBlockIndexType, Options, SstFileWriter,
    WriteBatch, WriteOptions,
};

use super::{Contender, Key, Memory, OnDisk, Records, sum_of, total};

pub struct Rocks {
    database: DB,
    options: Options,
    folder: PathBuf,
    /// The block cache. Index and filter blocks stay in memory outside it, which favours RocksDB.
    cache: Cache,
    cache_bytes: usize,
}

impl Rocks {
    pub fn open(folder: &Path, memory: Memory, row_cache: bool) -> Result<Self> {
        Self::open_with(folder, memory, row_cache, true, |_| {})
    }

    /// For a store whose index takes much of `budget`, so that it has to be counted. Every key that is read
    /// is there, so it does best without a filter.
    pub fn open_within(folder: &Path, budget: usize) -> Result<Self> {
        let open = |cache_bytes| {
            Self::open_with(folder, Memory { cache_bytes, direct: true }, true, false, |_| {})
        };
        let index = open(0)?.database.property_int_value("rocksdb.estimate-table-readers-mem")?;
        open(budget.saturating_sub(index.unwrap_or(0) as usize))
    }

    /// With zstd and a dictionary, of the size that colocate's have, trained on each table file.
    pub fn open_compressing(folder: &Path, memory: Memory, row_cache: bool) -> Result<Self> {
        const DICTIONARY_BYTES: i32 = 64 << 10;
        const LEVEL: i32 = 3;
        const USUAL_WINDOW_BITS: i32 = -14;
        Self::open_with(folder, memory, row_cache, false, |options| {
            options.set_compression_type(DBCompressionType::Zstd);
            options.set_compression_options(USUAL_WINDOW_BITS, LEVEL, 0, DICTIONARY_BYTES);
            options.set_zstd_max_train_bytes(100 * DICTIONARY_BYTES);
        })
    }

    fn open_with(
        folder: &Path,
        memory: Memory,
        row_cache: bool,
        has_filter: bool,
        configure: impl Fn(&mut Options),
    ) -> Result<Self> {
        static HAS_CHECKED: AtomicBool = AtomicBool::new(false);
        if !HAS_CHECKED.swap(true, Ordering::Relaxed) {
            check_ring(folder.parent().context("a store's folder has no parent")?)?;
        }
        let cache_bytes = if row_cache { memory.cache_bytes / 8 } else { memory.cache_bytes };
        let (mut options, mut blocks, cache) =
            (Options::default(), BlockBasedOptions::default(), Cache::new_lru_cache(cache_bytes));
        blocks.set_block_cache(&cache);
        if has_filter {
            blocks.set_bloom_filter(10.0, false);
        }
        blocks.set_data_block_index_type(DataBlockIndexType::BinaryAndHash);
        options.set_block_based_table_factory(&blocks);
        options.create_if_missing(true);
        options.set_compression_type(DBCompressionType::None);
        options.set_optimize_filters_for_hits(true);
        options.set_use_direct_reads(memory.direct);
        configure(&mut options);
        if row_cache {
            options.set_row_cache(&Cache::new_lru_cache(memory.cache_bytes - cache_bytes));
        }
        let database = DB::open_cf_with_opts(&options, folder, [("default", options.clone())])?;
        Ok(Self { database, options, folder: folder.into(), cache, cache_bytes })
    }

    fn commit(
        &self,
        records: Records<'_, '_>,
        configure: impl Fn(&mut WriteOptions),
    ) -> Result<()> {
        let (mut batch, mut options) = (WriteBatch::default(), WriteOptions::default());
        records.for_each(|(key, value)| batch.put(key, value));
        configure(&mut options);
        Ok(self.database.write_opt(batch, &options)?)
    }
}

impl Contender for Rocks {
    fn read(&self, keys: &[Key]) -> Result<u64> {
        let family = self.database.cf_handle("default").context("no column family")?;
        total(self.database.batched_multi_get_cf(family, keys, false), |value| Ok(sum_of(value?)))
    }

    fn read_singly(&self, keys: &[Key]) -> Result<u64> {
        total(keys, |key| Ok(sum_of(self.database.get_pinned(key)?)))
    }

    fn write(&mut self, records: Records<'_, '_>) -> Result<()> {
        self.commit(records, |_| {})
    }
}

impl OnDisk for Rocks {
    fn load(&mut self, records: Records<'_, '_>, sorted: bool) -> Result<()> {
        if sorted {
            let (path, mut writer) =
                (self.folder.join("load.tmp"), SstFileWriter::create(&self.options));
            writer.open(&path)?;
            for (key, value) in records {
                writer.put(key, value)?;
            }
            writer.finish()?;
            let mut options = rocksdb::IngestExternalFileOptions::default();
            options.set_move_files(true);
            return Ok(self.database.ingest_external_file_opts(&options, vec![path])?);
        }
        let mut records = records.peekable();
        while records.peek().is_some() {
            self.commit(
                &mut records.by_ref().take(10_000).collect::<Vec<_>>().into_iter(),
                |options| options.disable_wal(true),
            )?;
        }
        Ok(self.database.flush()?)
    }

    fn put_synced(&mut self, key: Key, value: &[u8]) -> Result<()> {
        self.commit(&mut [(key, value)].into_iter(), |options| options.set_sync(true))
    }

    fn empty_cache(&mut self) -> bool {
        self.cache.set_capacity(0);
        self.cache.set_capacity(self.cache_bytes);
        true
    }
}

/// RocksDB falls back to one read at a time without a word, and a comparison with that would flatter
/// colocate. So have it read scattered keys, and ask the kernel whether they went through a ring.
fn check_ring(scratch: &Path) -> Result<()> {
    const READS: u64 = 32;
    /// Far enough apart that no two keys are in neighbouring blocks.
    const GAP: u64 = 200;
    let (folder, value) = (tempfile::tempdir_in(scratch)?, [7; 128]);
    let mut store = Rocks::open(folder.path(), Memory { cache_bytes: 0, direct: true }, false)?;
    store.load(&mut (0..READS * GAP).map(|number| (numbered_key(number), &value[..])), true)?;
    let before = ring_completions()?;
    store.read(&(0..READS).map(|at| numbered_key(at * GAP)).collect::<Vec<_>>())?;
    let through = ring_completions()?.saturating_sub(before);
    ensure!(through >= READS, "RocksDB sent only {through} of {READS} reads through io_uring");
    Ok(())
}

/// How many requests this process's open rings have completed.
fn ring_completions() -> Result<u64> {
    let mut completions = 0;
    for entry in fs::read_dir("/proc/self/fdinfo")? {
        let info = fs::read_to_string(entry?.path()).unwrap_or_default();
        if let Some(count) = info.lines().find_map(|line| line.strip_prefix("CqTail:")) {
            completions += count.trim().parse::<u64>()?;
        }
    }
    Ok(completions)
}
