//! The system calls on a [`Platter`]: counted, recorded, and made to fail.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

use super::platter::{File, Platter};
use crate::locks::{Mutex, MutexGuard};
use crate::storage::backend::{Backend, Disk, Folder, LocalFiles, Name, Read, ReadPath};
use crate::storage::insides::{Kind, Manifest};

/// Every purpose for which the store syncs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fsync {
    OpenSegment(Kind),
    SealedSegment(Kind),
    /// A segment that the last writer left open.
    RecoveredSegment,
    Checkpoint,
    /// Of a file that the store can do without.
    Tuning,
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

/// Why calls are refused for a while. A refused call changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    /// Calls that may open a file fail with `EMFILE`.
    NoDescriptors,
    /// Every call but a sync fails with `WouldBlock`. A sync's failure never passes.
    Passing,
}

impl Outage {
    fn refusal(self, call: Call) -> Option<io::Error> {
        const EMFILE: i32 = if cfg!(windows) { 4 } else { 24 };
        match (self, call) {
            (_, Call::Sync) => None,
            (Self::Passing, _) => Some(io::Error::new(ErrorKind::WouldBlock, "an injected fault")),
            (Self::NoDescriptors, Call::Write | Call::Truncate | Call::Rename | Call::Remove) => {
                None
            }
            (Self::NoDescriptors, _) => Some(io::Error::from_raw_os_error(EMFILE)),
        }
    }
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
    /// The bytes that all files together may take. A write that passes it is cut short, and fails.
    pub capacity: Option<usize>,
    /// At this call the capacity falls to what the files take, and this many bytes more.
    pub fills_at: Option<(usize, usize)>,
    /// An outage, and the numbers of the calls for which it lasts.
    pub outage: Option<(Outage, Range<usize>)>,
    /// How many calls have failed for an outage or for want of room.
    pub refusals: usize,
    /// This sync reports success and does nothing.
    pub ignored: Option<Fsync>,
    pub syncs: Vec<Fsync>,
    /// The platter before each call that changes it, if anybody asks.
    pub moments: Option<Vec<Platter>>,
    /// Runs once before the next such call, as another thread might.
    pub hook: Option<(Call, Hook)>,
    /// The kind of each segment that a manifest has named, by its place in `segments`. Ids differ between runs.
    pub kinds: BTreeMap<usize, Kind>,
    /// The ids of the segments that have been created, in order.
    segments: Vec<u64>,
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

    fn admit(&mut self, call: Call) -> io::Result<()> {
        let outage = self.outage.as_ref().filter(|(_, calls)| calls.contains(&self.calls));
        let refusal = outage.and_then(|(outage, _)| outage.refusal(call));
        self.refusals += usize::from(refusal.is_some());
        refusal.map_or(Ok(()), Err)
    }

    fn room(&self) -> Option<usize> {
        match self.is_full {
            true => Some(0),
            false => Some(self.capacity?.saturating_sub(self.platter.bytes())),
        }
    }

    fn follows(&self, call: Call) -> bool {
        self.last_two_calls[0] == Some(call)
    }

    fn place_of(&self, segment: u64) -> Option<usize> {
        self.segments.iter().rposition(|&id| id == segment)
    }

    fn purpose(&self, name: Name) -> Fsync {
        // Only a batch that is never committed has segments that no manifest names.
        let kind = |id| {
            self.place_of(id)
                .and_then(|place| self.kinds.get(&place).copied())
                .unwrap_or(Kind::Staged)
        };
        match name {
            Name::Draft(_) | Name::Manifest(_) => Fsync::Draft,
            Name::Checkpoint(_) => Fsync::Checkpoint,
            Name::Copies(_) | Name::CopyIndex(_) | Name::QueryLog(_) | Name::Counts(_) => {
                Fsync::Tuning
            }
            _ if !self.created_since_mount.contains(&name) => Fsync::RecoveredSegment,
            Name::Segment(id) if self.follows(Call::Truncate) => Fsync::SealedSegment(kind(id)),
            Name::Segment(id) => Fsync::OpenSegment(kind(id)),
        }
    }

    fn obeys(&mut self, sync: Fsync) -> bool {
        self.syncs.extend(Some(sync).filter(|&sync| sync != Fsync::Tuning));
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
        if let Some((_, room)) = state.fills_at.filter(|fills| fills.0 == state.calls) {
            state.capacity = Some(state.platter.bytes() + room);
        }
        state.last_two_calls = [state.last_two_calls[1], Some(call)];
        if let Some(moments) =
            state.moments.as_mut().filter(|_| !matches!(call, Call::List | Call::Read))
        {
            moments.push(state.platter.clone());
        }
        guard
    }

    fn attempt(&self, call: Call) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.begin(call);
        state.admit(call)?;
        state.outcome().map(|()| state)
    }
}

impl LocalFiles for SimulatedDisk {
    fn read_path(&self) -> ReadPath {
        ReadPath::Memory
    }

    fn free_bytes(&self) -> Option<u64> {
        self.state().room().map(|room| room as u64)
    }

    fn hold(&self, _: Name) {}

    fn forget(&self, _: Name) {}

    fn evict(&self, name: Name) {
        self.state().platter.file(name).map(File::evict);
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
        if let Name::Segment(id) = name {
            state.segments.push(id);
        }
        Ok(())
    }

    fn write(&self, name: Name, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.begin(Call::Write);
        state.admit(Call::Write)?;
        if state.is_full {
            return Err(ErrorKind::StorageFull.into());
        }
        state.longest_write = state.longest_write.max(bytes.len());
        if let (Name::Draft(_), Ok(manifest)) = (name, Manifest::decode(bytes)) {
            let kinds: Vec<_> = manifest
                .segments
                .values()
                .filter_map(|it| Some((state.place_of(it.id)?, it.kind)))
                .collect();
            state.kinds.extend(kinds);
        }
        let (outcome, offset) = (state.outcome(), offset as usize);
        let room = state.room();
        let file = state.file(name)?;
        assert!(
            matches!(name, Name::Draft(_)) || !file.holds_synced_data(offset, bytes.len()),
            "synced bytes of {name} are rewritten in place"
        );
        let fitting = room.map(|room| (file.cached.len() + room).saturating_sub(offset));
        if let Some(fitting) = fitting.filter(|&fitting| fitting < bytes.len()) {
            if fitting > 0 {
                file.write(offset, &bytes[..fitting]);
            }
            state.refusals += 1;
            return Err(ErrorKind::StorageFull.into());
        }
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
            read.filled = state.admit(Call::Read).and(state.outcome()).and_then(|()| {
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
}

#[test]
fn a_folder_can_publish_again_after_any_call_of_a_publication_was_refused() {
    let (segment, manifest) = (Name::Segment(1), Name::Manifest(1));
    let outages = [Outage::NoDescriptors, Outage::Passing].into_iter();
    let mut refusals = 0;
    for (outage, call) in outages.flat_map(|outage| (2..8).map(move |call| (outage, call))) {
        let disk = SimulatedDisk::default();
        let folder = disk.mount();
        folder.create(segment).unwrap();
        disk.state().outage = Some((outage, call..call + 1));
        let publish = || folder.publish(manifest, "whole".into());
        publish().or_else(|_| publish()).unwrap();
        refusals += disk.state().refusals;
        let left =
            disk.state().platter.after(super::platter::Cut::DropAll, &mut Default::default());
        let folder = SimulatedDisk::holding(left).mount();
        assert_eq!(folder.list().unwrap(), [segment, manifest]);
        assert_eq!(folder.read_whole(manifest).unwrap(), b"whole");
    }
    assert_eq!(refusals, 4);
}

#[test]
fn a_log_takes_appends_to_the_last_free_byte() {
    let (disk, name) = (SimulatedDisk::default(), Name::Segment(1));
    disk.state().capacity = Some(2000);
    let folder = disk.mount();
    folder.create(name).unwrap();
    let append = |at| folder.append(name, at, vec![1; 100].into()).and_then(|()| folder.sync(name));
    (0..2000).step_by(100).try_for_each(append).unwrap();
    assert_eq!(append(2000).unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(disk.free_bytes(), Some(0));
    folder.delete_all(&[name]).unwrap();
    assert_eq!(disk.free_bytes(), Some(2000));
}
