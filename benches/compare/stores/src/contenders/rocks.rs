//! RocksDB: batched MultiGet, no compression (the values are random), a hash index in each block.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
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
        let cache_bytes = if row_cache { memory.cache_bytes / 8 } else { memory.cache_bytes };
        let (mut options, mut blocks, cache) =
            (Options::default(), BlockBasedOptions::default(), Cache::new_lru_cache(cache_bytes)?);
        blocks.set_block_cache(&cache);
        blocks.set_bloom_filter(10.0, false);
        blocks.set_data_block_index_type(DataBlockIndexType::BinaryAndHash);
        options.set_block_based_table_factory(&blocks);
        options.create_if_missing(true);
        options.set_compression_type(DBCompressionType::None);
        options.set_optimize_filters_for_hits(true);
        options.set_use_direct_reads(memory.direct);
        if row_cache {
            options.set_row_cache(&Cache::new_lru_cache(memory.cache_bytes - cache_bytes)?);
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
