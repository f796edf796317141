//! The engine as planning sees it, and the files of the query log.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::placement::{
    Copies, Layout, LogFiles, PRICES_IN_A_BUCKET, PRICES_ON_DISK, Place, Prices,
};
use crate::storage::Engine;
use crate::storage::backend::{Medium, Name, Read};

pub(crate) struct StoreLayout {
    pub engine: Arc<Engine>,
    /// The log is for one call, and is not the store's own.
    pub is_temporary: bool,
}

impl Layout for StoreLayout {
    fn place_of(&self, record: u64) -> Option<Place> {
        self.engine.touch_of(record).map(|touch| Place { page: touch.page, bytes: touch.bytes })
    }

    fn prices(&self) -> Prices {
        let prices = match self.engine.pager.medium {
            Medium::Objects => PRICES_IN_A_BUCKET,
            Medium::Files | Medium::Memory => PRICES_ON_DISK,
        };
        Prices { reach: self.engine.pager.reach(), ..prices }
    }

    fn copies(&self) -> Copies {
        let usage = self.engine.current_copy_usage();
        Copies {
            most_bytes: self.engine.most_copy_bytes(),
            index_bytes: usage.index_bytes,
            are_intact: 2 * usage.current_records > usage.records,
        }
    }

    fn log_files(&self) -> Option<Arc<dyn LogFiles>> {
        let first = if self.is_temporary { Name::TEMPORARY_LOG } else { 0 };
        match self.engine.pager.medium {
            Medium::Files => Some(Arc::new(FolderFiles { engine: self.engine.clone(), first })),
            #[cfg(feature = "s3")]
            Medium::Objects => super::temporary::TemporaryFiles::new().map(|it| Arc::new(it) as _),
            _ => None,
        }
    }
}

/// Beside the segments.
struct FolderFiles {
    engine: Arc<Engine>,
    /// The name of file 0.
    first: u64,
}

impl FolderFiles {
    fn name(&self, file: u64) -> Name {
        Name::QueryLog(self.first | file & !Name::TEMPORARY_LOG)
    }
}

impl LogFiles for FolderFiles {
    fn append(&self, file: u64, offset: u64, bytes: Vec<u8>) -> io::Result<()> {
        let (engine, name) = (&self.engine, self.name(file));
        (engine.health.writable().and_then(|()| engine.admit_optional(bytes.len() as u64)))
            .map_err(io::Error::other)?;
        if offset == 0 {
            engine.pager.backend.create(name)?;
        }
        engine.pager.append(name, offset, bytes.into()).map_err(io::Error::other)
    }

    fn read(&self, file: u64, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        let mut reads = [Read::new(self.name(file), offset, into)];
        self.engine.pager.backend.read(&mut reads);
        let [Read { filled, .. }] = reads;
        let counter = &self.engine.pager.bytes_read;
        counter.fetch_add(*filled.as_ref().unwrap_or(&0) as u64, Ordering::Relaxed);
        filled
    }

    fn remove(&self, file: u64) -> io::Result<()> {
        self.engine.pager.backend.delete(self.name(file))
    }

    fn list(&self) -> io::Result<Vec<u64>> {
        let names = self.engine.pager.backend.list()?.into_iter();
        let own = names.filter_map(|name| match name {
            Name::QueryLog(id) if id & Name::TEMPORARY_LOG == self.first => Some(id - self.first),
            _ => None,
        });
        Ok(own.collect())
    }
}
