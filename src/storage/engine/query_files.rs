//! The files of tuning's query log, beside the segments. No manifest names them.

use std::io;
use std::sync::atomic::Ordering;

use super::Engine;
use crate::error::Error;
use crate::storage::backend::{Name, Read};

impl Engine {
    /// `offset` is the file's length so far. At zero, the file is created.
    pub fn append_to_query_log(&self, file: u64, offset: u64, bytes: Vec<u8>) -> io::Result<()> {
        let (shared, name) = (&self.shared, Name::QueryLog(file));
        (shared.health.writable().and_then(|()| shared.admit_optional(bytes.len() as u64)))
            .map_err(as_io)?;
        if offset == 0 {
            shared.pager.backend.create(name)?;
        }
        shared.pager.append(name, offset, bytes.into()).map_err(as_io)
    }

    /// Returns how much arrived.
    pub fn read_query_log(&self, file: u64, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        let pager = &self.shared.pager;
        let mut reads = [Read::new(Name::QueryLog(file), offset, into)];
        pager.backend.read(&mut reads);
        let [Read { filled, .. }] = reads;
        pager.bytes_read.fetch_add(*filled.as_ref().unwrap_or(&0) as u64, Ordering::Relaxed);
        filled
    }

    pub fn remove_query_log(&self, file: u64) -> io::Result<()> {
        self.shared.pager.backend.delete(Name::QueryLog(file))
    }

    /// Deletes the log if a file of it is larger than the live data, since it then tells mostly of records
    /// that are gone. Tuning starts a new one when it finds that.
    pub(super) fn remove_outgrown_query_log(&self) -> io::Result<()> {
        let files = self.query_logs()?;
        let is_outgrown = |&file: &u64| {
            self.read_query_log(file, self.live().bytes, &mut [0]).is_ok_and(|bytes| bytes > 0)
        };
        if files.iter().any(is_outgrown) {
            files.into_iter().try_for_each(|file| self.remove_query_log(file))?;
        }
        Ok(())
    }

    pub fn query_logs(&self) -> io::Result<Vec<u64>> {
        let number = |name| if let Name::QueryLog(file) = name { Some(file) } else { None };
        Ok(self.shared.pager.backend.list()?.into_iter().filter_map(number).collect())
    }
}

/// It keeps the kind, so that a caller can tell a full disk.
fn as_io(error: Error) -> io::Error {
    match &error {
        Error::Io { cause, .. } => io::Error::new(cause.kind(), error),
        _ => io::Error::other(error),
    }
}
