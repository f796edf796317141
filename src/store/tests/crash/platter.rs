//! A folder as the system's cache shows it, as the device holds it, and what lies between.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;

use crate::storage::backend::Name;

/// Smaller than any page, so that pages tear.
const SECTOR: usize = 64;

/// What becomes of everything unsynced when the power goes.
#[derive(Clone, Copy, Debug)]
pub enum Cut {
    DropAll,
    /// Files are created, renamed and removed, and none of their bytes arrive.
    EntriesOnly,
    /// Any of the writes and entries arrive, each one whole.
    Reorder,
    /// As `Reorder`, and any sector of a write may be missing or noise.
    Tear,
}

#[derive(Clone)]
enum Edit {
    Write(usize, Arc<[u8]>),
    Truncate(usize),
}

impl Edit {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Write(offset, bytes) => {
                range_of(file, *offset, bytes.len()).copy_from_slice(bytes)
            }
            Self::Truncate(len) => file.truncate(*len),
        }
    }

    fn tear(&self, file: &mut Vec<u8>, rng: &mut Rng) {
        let Self::Write(offset, bytes) = self else { return self.apply(file) };
        let len = if rng.bool() { bytes.len() } else { rng.usize(..=bytes.len()) };
        for (sector, new) in
            range_of(file, *offset, len).chunks_mut(SECTOR).zip(bytes.chunks(SECTOR))
        {
            match rng.u32(..12) {
                0 => {}
                1 => rng.fill(sector),
                _ => sector.copy_from_slice(&new[..sector.len()]),
            }
        }
    }
}

fn range_of(file: &mut Vec<u8>, offset: usize, len: usize) -> &mut [u8] {
    file.resize(file.len().max(offset + len), 0);
    &mut file[offset..offset + len]
}

#[derive(Clone, Default)]
pub struct File {
    pub cached: Arc<Vec<u8>>,
    durable: Arc<Vec<u8>>,
    unsynced: Vec<Edit>,
}

impl File {
    fn holding(bytes: Arc<Vec<u8>>) -> Self {
        Self { cached: bytes.clone(), durable: bytes, unsynced: Vec::new() }
    }

    fn edit(&mut self, edit: Edit) {
        edit.apply(Arc::make_mut(&mut self.cached));
        self.unsynced.push(edit);
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        self.edit(Edit::Write(offset, bytes.into()));
    }

    pub fn truncate(&mut self, len: usize) {
        self.edit(Edit::Truncate(len));
    }

    pub fn holds_synced_data(&self, offset: usize, len: usize) -> bool {
        self.durable.iter().skip(offset).take(len).any(|&byte| byte != 0)
    }

    pub fn sync(&mut self) {
        self.unsynced.drain(..).for_each(|edit| edit.apply(Arc::make_mut(&mut self.durable)));
    }

    /// As on Linux: the writes stay in the cache, marked clean, and no later sync writes them.
    pub fn fail_sync(&mut self) {
        self.unsynced.clear();
    }

    pub fn evict(&mut self) {
        self.cached = self.durable.clone();
        self.unsynced.iter().for_each(|edit| edit.apply(Arc::make_mut(&mut self.cached)));
    }

    fn after(&self, cut: Cut, rng: &mut Rng) -> Self {
        let mut bytes = self.durable.clone();
        let mut edits: Vec<&Edit> = self.unsynced.iter().filter(|_| rng.u32(..4) > 0).collect();
        rng.shuffle(&mut edits);
        for edit in edits {
            match cut {
                Cut::DropAll | Cut::EntriesOnly => {}
                Cut::Reorder => edit.apply(Arc::make_mut(&mut bytes)),
                Cut::Tear => edit.tear(Arc::make_mut(&mut bytes), rng),
            }
        }
        Self::holding(bytes)
    }
}

/// One atomic change to the folder. A rename has both halves.
#[derive(Clone, Copy)]
struct Link {
    remove: Option<Name>,
    add: Option<(Name, usize)>,
}

impl Link {
    fn apply(self, entries: &mut BTreeMap<Name, usize>) {
        self.remove.map(|name| entries.remove(&name));
        entries.extend(self.add);
    }
}

#[derive(Clone, Default)]
pub struct Platter {
    files: BTreeMap<usize, File>,
    cached: BTreeMap<Name, usize>,
    durable: BTreeMap<Name, usize>,
    unsynced: Vec<Link>,
}

impl Platter {
    pub fn names(&self) -> Vec<Name> {
        self.cached.keys().copied().collect()
    }

    /// The size of all files together.
    pub fn bytes(&self) -> usize {
        self.cached.values().map(|inode| self.files[inode].cached.len()).sum()
    }

    pub fn file(&mut self, name: Name) -> Option<&mut File> {
        self.files.get_mut(self.cached.get(&name)?)
    }

    fn link(&mut self, remove: Option<Name>, add: Option<(Name, usize)>) {
        let link = Link { remove, add };
        link.apply(&mut self.cached);
        self.unsynced.push(link);
    }

    /// Adds a file whose bytes are durable, and whose entry is not yet.
    pub fn create(&mut self, name: Name, bytes: Vec<u8>) {
        let inode = self.files.last_key_value().map_or(0, |last| last.0 + 1);
        self.files.insert(inode, File::holding(Arc::new(bytes)));
        self.link(None, Some((name, inode)));
    }

    pub fn rename(&mut self, from: Name, to: Name) {
        self.link(Some(from), Some((to, self.cached[&from])));
    }

    pub fn remove(&mut self, name: Name) {
        self.link(Some(name), None);
    }

    pub fn sync_entries(&mut self) {
        self.durable = self.cached.clone();
        self.unsynced.clear();
        self.files.retain(|inode, _| self.cached.values().any(|linked| linked == inode));
    }

    /// What the next boot finds.
    pub fn after(&self, cut: Cut, rng: &mut Rng) -> Self {
        let mut entries = self.durable.clone();
        let arrives = |_: &&Link| match cut {
            Cut::DropAll => false,
            Cut::EntriesOnly => true,
            Cut::Reorder | Cut::Tear => rng.bool(),
        };
        self.unsynced.iter().filter(arrives).for_each(|link| link.apply(&mut entries));
        let files =
            entries.values().map(|inode| (*inode, self.files[inode].after(cut, rng))).collect();
        Self { files, cached: entries.clone(), durable: entries, unsynced: Vec::new() }
    }
}
