//! The engine as planning sees it, and the files of the query log.

use std::io;
use std::sync::Arc;

use crate::placement::{
    CopyRoom, Layout, LogFiles, PRICES_IN_A_BUCKET, PRICES_ON_DISK, Prices, window_fetches,
};
use crate::storage::backend::{Medium, Name};
use crate::storage::{Engine, Touch};

pub(crate) struct StoreLayout {
    pub engine: Arc<Engine>,
    /// The log is for one call, and is not the store's own.
    pub is_temporary: bool,
}

impl Layout for StoreLayout {
    fn places_of(&self, records: &[u64]) -> Vec<Option<Touch>> {
        let addresses =
            self.engine.addresses(records).unwrap_or_else(|_| vec![None; records.len()]);
        addresses.into_iter().map(|address| Some(self.engine.touch_at(address?))).collect()
    }

    fn live(&self) -> (u64, u64) {
        let live = self.engine.live();
        (live.bytes, live.records)
    }

    fn request_bytes(&self) -> usize {
        self.engine.request_bytes()
    }

    fn prices(&self) -> Prices {
        let prices = match self.engine.medium() {
            Medium::Objects => PRICES_IN_A_BUCKET,
            Medium::Files | Medium::Memory => PRICES_ON_DISK,
        };
        let pages_at_hand =
            window_fetches(self.engine.cache().budget() / self.engine.geometry().page_bytes);
        Prices {
            pages_at_hand,
            reach: self.engine.reach(),
            byte_held: self.engine.cache().worth_of_a_byte().into(),
            ..prices
        }
    }

    fn copies(&self) -> CopyRoom {
        let usage = self.engine.current_copy_usage();
        CopyRoom {
            most_bytes: self.engine.most_copy_bytes(),
            index_bytes: usage.index_bytes,
            are_intact: 2 * usage.current_records > usage.records,
        }
    }

    fn log_files(&self) -> Option<Arc<dyn LogFiles>> {
        let first = if self.is_temporary { Name::TEMPORARY_LOG } else { 0 };
        match self.engine.medium() {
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
    fn number(&self, file: u64) -> u64 {
        self.first | file & !Name::TEMPORARY_LOG
    }
}

impl LogFiles for FolderFiles {
    fn append(&self, file: u64, offset: u64, bytes: Vec<u8>) -> io::Result<()> {
        self.engine.append_to_query_log(self.number(file), offset, bytes)
    }

    fn read(&self, file: u64, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        self.engine.read_query_log(self.number(file), offset, into)
    }

    fn remove(&self, file: u64) -> io::Result<()> {
        self.engine.remove_query_log(self.number(file))
    }

    fn list(&self) -> io::Result<Vec<u64>> {
        let all = self.engine.query_logs()?.into_iter();
        let own = all.filter(|number| number & Name::TEMPORARY_LOG == self.first);
        Ok(own.map(|number| number - self.first).collect())
    }
}
