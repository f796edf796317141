//! The system calls on a [`Platter`]: counted, recorded, and made to fail.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::platter::{File, Platter};
use crate::storage::backend::{Backend, Disk, Folder, Name, Read};
use crate::storage::insides::{Kind, Manifest};

/// Every purpose for which the store syncs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fsync {
    OpenSegment(Kind),
    SealedSegment(Kind),
    /// A segment that the last writer left open.
    RecoveredSegment,
    Checkpoint,
    Draft,
    FolderBeforeRename,
    FolderAfterRename,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Create,
    CreateCheckpoint,
    Write,
    Truncate,
    Sync,
    Rename,
    Remove,
    List,
    Read,
}

type Hook = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub struct State {
    pub platter: Platter,
    pub calls: usize,
    /// The number of the one call that fails.
    pub failing_call: Option<usize>,
    /// No file can grow, though there is room for empty ones.
    pub is_full: bool,
    /// This sync reports success and does nothing.
    pub ignored: Option<Fsync>,
    pub syncs: Vec<Fsync>,
    /// The platter before each call that changes it, if anybody asks.
    pub moments: Option<Vec<Platter>>,
    /// Runs once before the next such call, as another thread might.
    pub hook: Option<(Call, Hook)>,
    /// The kind of each segment that a manifest has named.
    pub kinds: BTreeMap<u64, Kind>,
    pub longest_write: usize,
    created_since_mount: BTreeSet<Name>,
    last_two_calls: [Option<Call>; 2],
}

impl State {
    fn file(&mut self, name: Name) -> io::Result<&mut File> {
        Ok(self.platter.file(name).ok_or(ErrorKind::NotFound)?)
    }

    fn outcome(&self) -> io::Result<()> {
        match self.failing_call == Some(self.calls) {
            true => Err(io::Error::other("an injected fault")),
            false => Ok(()),
        }
    }

    fn follows(&self, call: Call) -> bool {
        self.last_two_calls[0] == Some(call)
    }

    fn purpose(&self, name: Name) -> Fsync {
        // Only a batch that is never committed has segments that no manifest names.
        let kind = |id| self.kinds.get(&id).copied().unwrap_or(Kind::Staged);
        match name {
            Name::Draft(_) | Name::Manifest(_) => Fsync::Draft,
            Name::Checkpoint(_) => Fsync::Checkpoint,
            _ if !self.created_since_mount.contains(&name) => Fsync::RecoveredSegment,
            Name::Segment(id) if self.follows(Call::Truncate) => Fsync::SealedSegment(kind(id)),
            Name::Segment(id) => Fsync::OpenSegment(kind(id)),
        }
    }

    fn obeys(&mut self, sync: Fsync) -> bool {
        self.syncs.push(sync);
        self.ignored != Some(sync)
    }
}

#[derive(Clone, Default)]
pub struct SimulatedDisk(Arc<Mutex<State>>);

impl SimulatedDisk {
    pub fn holding(platter: Platter) -> Self {
        Self(Arc::new(Mutex::new(State { platter, ..State::default() })))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    /// The back end of a new process.
    pub fn mount(&self) -> Arc<dyn Backend> {
        self.state().created_since_mount.clear();
        Arc::new(Folder::new(self.clone()))
    }

    fn begin(&self, call: Call) -> MutexGuard<'_, State> {
        let hook = self.state().hook.take_if(|hook| hook.0 == call);
        hook.into_iter().for_each(|(_, run)| run());
        let mut guard = self.state();
        let state = &mut *guard;
        state.calls += 1;
        state.last_two_calls = [state.last_two_calls[1], Some(call)];
        if let Some(moments) =
            state.moments.as_mut().filter(|_| !matches!(call, Call::List | Call::Read))
        {
            moments.push(state.platter.clone());
        }
        guard
    }

    fn attempt(&self, call: Call) -> io::Result<MutexGuard<'_, State>> {
        let state = self.begin(call);
        state.outcome().map(|()| state)
    }
}

impl Disk for SimulatedDisk {
    fn place(&self) -> String {
        "simulated".into()
    }

    fn create(&self, name: Name) -> io::Result<()> {
        let is_checkpoint = matches!(name, Name::Checkpoint(_));
        let mut state =
            self.attempt(if is_checkpoint { Call::CreateCheckpoint } else { Call::Create })?;
        if state.file(name).is_ok() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        state.platter.create(name, Vec::new());
        state.created_since_mount.insert(name);
        Ok(())
    }

    fn write(&self, name: Name, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.begin(Call::Write);
        if state.is_full {
            return Err(ErrorKind::StorageFull.into());
        }
        state.longest_write = state.longest_write.max(bytes.len());
        if let (Name::Draft(_), Ok(manifest)) = (name, Manifest::decode(bytes)) {
            state.kinds.extend(manifest.segments.values().map(|it| (it.id, it.kind)));
        }
        let (outcome, offset) = (state.outcome(), offset as usize);
        let file = state.file(name)?;
        assert!(
            matches!(name, Name::Draft(_)) || !file.holds_synced_data(offset, bytes.len()),
            "synced bytes of {name} are rewritten in place"
        );
        file.write(offset, if outcome.is_ok() { bytes } else { &bytes[..bytes.len() * 2 / 3] });
        outcome
    }

    fn truncate(&self, name: Name, len: u64) -> io::Result<()> {
        self.attempt(Call::Truncate)?.file(name).map(|file| file.truncate(len as usize))
    }

    fn sync(&self, name: Name) -> io::Result<()> {
        let mut state = self.begin(Call::Sync);
        let (outcome, purpose) = (state.outcome(), state.purpose(name));
        if outcome.is_err() {
            state.file(name)?.fail_sync();
        } else if state.obeys(purpose) {
            state.file(name)?.sync();
        }
        outcome
    }

    fn sync_folder(&self) -> io::Result<()> {
        let mut state = self.attempt(Call::Sync)?;
        let renamed = state.follows(Call::Rename);
        if state.obeys(if renamed { Fsync::FolderAfterRename } else { Fsync::FolderBeforeRename }) {
            state.platter.sync_entries();
        }
        Ok(())
    }

    fn rename(&self, from: Name, to: Name) -> io::Result<()> {
        let mut state = self.attempt(Call::Rename)?;
        state.file(from)?;
        if state.file(to).is_ok() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        state.platter.rename(from, to);
        Ok(())
    }

    fn remove(&self, name: Name) -> io::Result<()> {
        let mut state = self.attempt(Call::Remove)?;
        state.file(name)?;
        state.platter.remove(name);
        Ok(())
    }

    fn list(&self) -> io::Result<Vec<Name>> {
        Ok(self.attempt(Call::List)?.platter.names())
    }

    fn read(&self, reads: &mut [Read<'_>]) {
        let mut state = self.begin(Call::Read);
        for read in reads {
            read.filled = state.outcome().and_then(|()| {
                let rest =
                    state.file(read.name)?.cached.get(read.offset as usize..).unwrap_or_default();
                let len = rest.len().min(read.into.len());
                read.into[..len].copy_from_slice(&rest[..len]);
                Ok(len)
            });
        }
    }

    fn read_whole(&self, name: Name) -> io::Result<Vec<u8>> {
        Ok(self.attempt(Call::Read)?.file(name)?.cached.to_vec())
    }

    fn evict(&self, name: Name) {
        self.state().platter.file(name).map(File::evict);
    }
}
