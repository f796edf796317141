//! The file back end: which system calls, in which order, make a folder safe against power cuts.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;

use super::passing::{failed_sync, in_doubt};
use super::{Backend, Capabilities, LocalFiles, Mailbox, Medium, Meter, Name, Read};
use crate::locks::Mutex;

/// A file that has been synced this often is taken to be a log of small synced writes.
const SYNCS_BEFORE_ZEROING: u32 = 8;
const SMALL_APPEND: usize = 32 << 10;
static ZEROES: [u8; 256 << 10] = [0; 256 << 10];

/// The system calls on one folder. The crash tests put a simulated disk here.
pub(crate) trait Disk: LocalFiles + Send + Sync {
    fn place(&self) -> String;
    /// Fails if the file exists.
    fn create(&self, name: Name) -> io::Result<()>;
    fn write(&self, name: Name, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&self, name: Name, len: u64) -> io::Result<()>;
    fn sync(&self, name: Name) -> io::Result<()>;
    fn sync_folder(&self) -> io::Result<()>;
    /// Fails if `to` exists.
    fn rename(&self, from: Name, to: Name) -> io::Result<()>;
    fn remove(&self, name: Name) -> io::Result<()>;
    fn list(&self) -> io::Result<Vec<Name>>;
    fn read(&self, reads: &mut [Read<'_>]);
    fn read_whole(&self, name: Name) -> io::Result<Vec<u8>>;
    fn mailbox(&self) -> Option<&dyn Mailbox> {
        None
    }
    /// The file will not be written again.
    fn finish(&self, _name: Name) {}
    fn unlock(&self) {}
}

#[derive(Default)]
struct Growing {
    syncs: u32,
    zeroed_to: u64,
}

pub(crate) struct Folder<D> {
    disk: D,
    growing: Mutex<HashMap<Name, Growing>>,
    /// A file has been created since the folder was last synced.
    new_entries: AtomicBool,
    /// This handle has synced the folder. Until then the newest manifest, which another process
    /// wrote, may not have reached the disk.
    has_synced: AtomicBool,
    meter: Meter,
}

impl<D: Disk> Folder<D> {
    pub fn new(disk: D) -> Self {
        let (growing, new_entries, has_synced, meter) = Default::default();
        Self { disk, growing, new_entries, has_synced, meter }
    }

    fn sync_folder(&self) -> io::Result<()> {
        self.disk.sync_folder().inspect(|()| self.has_synced.store(true, Ordering::SeqCst))
    }

    fn remove(&self, name: Name) -> io::Result<()> {
        if !self.has_synced.load(Ordering::SeqCst) {
            self.sync_folder()?;
        }
        self.growing.lock().remove(&name);
        match self.disk.remove(name) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }
}

impl<D: Disk> Backend for Folder<D> {
    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            local_files: Some(&self.disk),
            mailbox: self.disk.mailbox(),
            meter: Some(&self.meter),
            ..Capabilities::plain(Medium::Files)
        }
    }

    fn locate(&self, name: Option<Name>) -> String {
        let place = self.disk.place();
        name.map_or_else(|| place.clone(), |name| format!("{place}/{name}"))
    }

    fn create(&self, name: Name) -> io::Result<()> {
        self.disk.create(name)?;
        self.new_entries.store(true, Ordering::SeqCst);
        Ok(())
    }

    fn append(&self, name: Name, offset: u64, bytes: Bytes) -> io::Result<()> {
        self.disk.write(name, offset, &bytes)?;
        // A sync that grows the file must also commit the file system's journal. Zeroes written
        // ahead spare the next syncs that.
        let end = offset + bytes.len() as u64;
        let zero_ahead = self.growing.lock().get_mut(&name).is_some_and(|file| {
            let due = file.syncs >= SYNCS_BEFORE_ZEROING
                && bytes.len() <= SMALL_APPEND
                && end >= file.zeroed_to;
            if due {
                file.zeroed_to = end + ZEROES.len() as u64;
            }
            due
        });
        match zero_ahead.then(|| self.disk.write(name, end, &ZEROES)) {
            // The append itself has found room.
            Some(Err(error)) if error.kind() == ErrorKind::StorageFull => Ok(()),
            outcome => outcome.unwrap_or(Ok(())),
        }
    }

    fn sync(&self, name: Name) -> io::Result<()> {
        self.growing.lock().entry(name).or_default().syncs += 1;
        self.disk.sync(name).map_err(failed_sync)
    }

    fn seal(&self, name: Name, len: u64) -> io::Result<()> {
        self.growing.lock().remove(&name);
        self.disk.truncate(name, len)?;
        self.disk.sync(name).map_err(failed_sync)?;
        self.disk.finish(name);
        Ok(())
    }

    fn read(&self, reads: &mut [Read<'_>]) {
        self.meter.count(reads.iter().map(|read| read.into.len() as u64));
        self.disk.read(reads);
    }

    fn read_whole(&self, name: Name) -> io::Result<Vec<u8>> {
        self.disk.read_whole(name)
    }

    fn publish(&self, name: Name, bytes: Bytes) -> io::Result<()> {
        let Name::Manifest(number) = name else { return Err(ErrorKind::InvalidInput.into()) };
        let draft = Name::Draft(number);
        match self.disk.create(draft) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                self.disk.truncate(draft, 0)?
            }
            outcome => outcome?,
        }
        self.disk.write(draft, 0, &bytes)?;
        self.disk.sync(draft)?;
        // Entries may reach the disk in any order, and the files named must get there first.
        if self.new_entries.swap(false, Ordering::SeqCst) {
            self.sync_folder()
                .map_err(failed_sync)
                .inspect_err(|_| self.new_entries.store(true, Ordering::SeqCst))?;
        }
        self.disk.rename(draft, name)?;
        self.sync_folder().map_err(in_doubt)
    }

    fn delete_all(&self, names: &[Name]) -> io::Result<()> {
        let outcomes: Vec<_> = names.iter().map(|&name| self.remove(name)).collect();
        outcomes.into_iter().collect()
    }

    fn list(&self) -> io::Result<Vec<Name>> {
        self.disk.list()
    }

    fn unlock(&self) {
        self.disk.unlock();
    }
}
