//! Where the bundles are kept: their files, the index of them in memory, and the choice of which queries
//! get one.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use foldhash::{HashMap, HashSet};

use super::bytes::{Bundle, Label, SealedBundle};
use crate::error::Result;
use crate::locks::RwLock;
use crate::storage::backend::Name;
use crate::storage::buffer::Buffer;
use crate::storage::pager::{BlockId, IoCost, Loan, Pager};
use crate::storage::shared::Shared;

/// A bundle starts and ends at a multiple of this, as direct I/O needs.
const ALIGN: usize = 4096;
/// The bundles' room is split among this many files. The oldest file is deleted to make way.
const FILES: usize = 8;
/// Keeps a file's offsets well within 32 bits.
const MAX_FILE_BYTES: u64 = 1 << 30;
/// The memory for one bundle's place and two suspects, in hash tables that may be half empty.
const INDEX_BYTES_A_BUNDLE: usize = 2 * (size_of::<(u64, Place)>() + 2 * size_of::<u32>());
/// While bundles do not pay for their writing, one in this many is still written, to notice a change.
const PROBING_SHARE: u64 = 16;

/// Where a bundle is stored.
#[derive(Clone, Copy)]
struct Place {
    file: u64,
    offset: u32,
    label: Label,
}

#[derive(Clone, Copy)]
struct BundleFile {
    id: u64,
    bytes: u64,
    bundles: usize,
}

#[derive(Default)]
struct Shelf {
    /// By signature.
    places: HashMap<u64, Place>,
    /// The low halves of the signatures whose last query was costly.
    suspects: HashSet<u32>,
    /// Oldest first.
    files: VecDeque<BundleFile>,
}

impl Shelf {
    fn memory_bytes(&self) -> usize {
        self.places.capacity() * size_of::<(u64, Place)>()
            + self.suspects.capacity() * size_of::<u32>()
    }

    fn stored_bytes(&self) -> u64 {
        self.files.iter().map(|file| file.bytes).sum()
    }
}

/// Only the holder of the relocator's lock writes or deletes a file.
pub(crate) struct Bundles {
    shelf: RwLock<Shelf>,
    most_bundles: usize,
    /// The bytes that have been written and have not yet served a query. It bounds what is wasted where
    /// bundles go stale, or are pushed out, before their queries return.
    unrepaid: AtomicU64,
    loan: Loan,
}

/// What the shelf has for a signature.
pub(super) struct Acquaintance {
    pub bundle: Option<Bundle>,
    /// The last query with it was costly.
    pub is_suspect: bool,
}

impl Bundles {
    pub fn new(pager: &Arc<Pager>, index_bytes: usize) -> Self {
        Self {
            shelf: RwLock::new(Shelf::default()),
            most_bundles: index_bytes / INDEX_BYTES_A_BUNDLE,
            unrepaid: 0.into(),
            loan: pager.lend(0),
        }
    }

    /// The bytes that they take on disk and in memory.
    pub fn usage(&self) -> (u64, usize) {
        let shelf = self.shelf.read();
        (shelf.stored_bytes(), shelf.memory_bytes())
    }

    fn change<T>(&self, change: impl FnOnce(&mut Shelf) -> T) -> T {
        let mut shelf = self.shelf.write();
        let (outcome, memory_bytes) = (change(&mut shelf), shelf.memory_bytes());
        drop(shelf);
        self.loan.set(memory_bytes);
        outcome
    }

    /// Reads the signature's bundle, from the cache or at `cost` from its file. One that cannot be read
    /// is forgotten.
    pub(super) fn look_up(&self, pager: &Pager, signature: u64, cost: &mut IoCost) -> Acquaintance {
        let shelf = self.shelf.read();
        let place = shelf.places.get(&signature).copied();
        let is_suspect = shelf.suspects.contains(&(signature as u32));
        drop(shelf);
        let bundle = place.and_then(|place| read(pager, place, cost));
        if place.is_some() && bundle.is_none() {
            self.change(|shelf| shelf.places.remove(&signature));
        }
        Acquaintance { bundle, is_suspect }
    }

    pub(super) fn suspect(&self, signature: u64) {
        self.change(|shelf| {
            // Queries that take longer than this to return would lose their bundles as well.
            if shelf.suspects.len() >= 2 * self.most_bundles {
                shelf.suspects.clear();
            }
            shelf.suspects.insert(signature as u32);
        });
    }

    pub(super) fn acquit(&self, signature: u64) {
        self.change(|shelf| shelf.suspects.remove(&(signature as u32)));
    }

    /// Notes that a bundle of this size has spared a query its reads.
    pub(super) fn repay(&self, bytes: u64) {
        let less = |unrepaid: u64| (unrepaid > 0).then(|| unrepaid.saturating_sub(bytes));
        let _ = self.unrepaid.fetch_update(Ordering::Relaxed, Ordering::Relaxed, less);
    }

    /// Whether a bundle of this size is worth writing. Up to `room` bytes are written on trust.
    pub(super) fn can_afford(&self, bytes: u64, room: u64) -> bool {
        let is_affordable = self.unrepaid.load(Ordering::Relaxed) + bytes <= room;
        if !is_affordable {
            self.repay(bytes / PROBING_SHARE);
        }
        is_affordable
    }

    /// Stores a bundle in place of any that its signature has, if there is room for one of its size.
    pub fn keep(&self, shared: &Shared, bundle: SealedBundle) -> Result<()> {
        let SealedBundle { signature, label, mut bytes } = bundle;
        bytes.resize(bytes.len().next_multiple_of(ALIGN), 0);
        let len = bytes.len() as u64;
        // The first call deletes files like ours, which an earlier writer may have left.
        drop(shared.copy_files());
        let others = shared.copy_usage().stored_bytes.saturating_sub(self.usage().0);
        let room = shared.most_copy_bytes().saturating_sub(others);
        if len > room || self.most_bundles == 0 {
            return Ok(());
        }
        shared.health.writable()?;
        shared.admit_optional(len)?;
        let is_full = |shelf: &Shelf| {
            shelf.stored_bytes() + len > room
                || shelf.places.len() >= self.most_bundles
                || shelf.files.len() > 2 * FILES
        };
        while is_full(&self.shelf.read()) {
            self.delete_oldest(&shared.pager)?;
        }

        let file = self.file_with_room(shared, len, room)?;
        // The space counts as taken even if the write fails part of the way.
        self.change(|shelf| {
            shelf.files.pop_back_if(|last| last.id == file.id);
            let (bytes, bundles) = (file.bytes + len, file.bundles + 1);
            shelf.files.push_back(BundleFile { bytes, bundles, ..file });
        });
        self.unrepaid.fetch_add(len, Ordering::Relaxed);
        shared.pager.append(Name::Copies(file.id), file.bytes, bytes.into())?;
        self.change(|shelf| {
            shelf.suspects.remove(&(signature as u32));
            shelf
                .places
                .insert(signature, Place { file: file.id, offset: file.bytes as u32, label });
        });
        Ok(())
    }

    /// The newest file if it can take `len` more bytes, or else a new one.
    fn file_with_room(&self, shared: &Shared, len: u64, room: u64) -> Result<BundleFile> {
        let newest = self.shelf.read().files.back().copied();
        let has_room = |file: &BundleFile| {
            file.bytes + len <= (room / FILES as u64).min(MAX_FILE_BYTES)
                && file.bundles <= self.most_bundles / FILES
        };
        if let Some(file) = newest.filter(has_room) {
            return Ok(file);
        }
        let id = shared.new_id();
        shared.pager.call(Name::Copies(id), |backend, name| backend.create(name))?;
        Ok(BundleFile { id, bytes: 0, bundles: 0 })
    }

    /// A query that is about to read from the file falls back on the records themselves.
    fn delete_oldest(&self, pager: &Pager) -> Result<()> {
        let oldest = self.change(|shelf| {
            let oldest = shelf.files.pop_front()?;
            shelf.places.retain(|_, place| place.file != oldest.id);
            Some(Name::Copies(oldest.id))
        });
        oldest.map_or(Ok(()), |name| pager.call(name, |backend, name| backend.delete(name)))
    }

    pub fn delete_all(&self, pager: &Pager) -> Result<()> {
        while !self.shelf.read().files.is_empty() {
            self.delete_oldest(pager)?;
        }
        self.unrepaid.store(0, Ordering::Relaxed);
        Ok(())
    }
}

/// The cache keeps a bundle as it does any block, for as long as it earns its room.
fn read(pager: &Pager, Place { file, offset, label }: Place, cost: &mut IoCost) -> Option<Bundle> {
    let (id, len) = (BlockId(file, offset), label.len as usize);
    if let Some(buffer) = pager.cache.block(id, 0, Some(pager.cache.moment())) {
        return Some(Bundle { label, buffer });
    }
    let (started, stored, mut scratch) = (Instant::now(), len.next_multiple_of(ALIGN), Vec::new());
    let arrived =
        pager.read_range(Name::Copies(file), offset as usize, stored, &mut scratch).ok()?;
    let buffer = Buffer::frozen(arrived.get(..len).filter(|bytes| label.matches(bytes))?);
    cost.add(IoCost {
        missed_pages: stored.div_ceil(pager.geometry.page_bytes) as u64,
        requests: 1,
        bytes: stored as u64,
        time: started.elapsed(),
        ..IoCost::NONE
    });
    pager.cache.admit(1, vec![(id, buffer.clone(), true)]);
    pager.make_room();
    Some(Bundle { label, buffer })
}
