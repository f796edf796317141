//! Second copies of records that several groups of queries want.
//!
//! They lie in files of their own, which no manifest names and no recovery reads. Losing one loses
//! some speed and nothing else.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};

use arc_swap::{ArcSwap, Guard};

use super::Shared;
use crate::error::Result;
use crate::locks::Mutex;
use crate::storage::backend::Name;
use crate::storage::format::copy_index::CopyIndex;
use crate::storage::format::location::Location;
use crate::storage::format::page::Block;
use crate::storage::format::page::Geometry;
use crate::storage::format::record::Record;
use crate::storage::pager::Loan;
use crate::storage::segment::Segment;

pub(crate) struct CopyFile {
    pub pages: Arc<Segment>,
    pub index: CopyIndex,
    is_damaged: AtomicBool,
    _index_loan: Loan,
}

impl CopyFile {
    pub fn new(shared: &Shared, pages: Arc<Segment>, index: CopyIndex) -> Self {
        let _index_loan = shared.pager.lend(index.memory_bytes());
        Self { pages, index, is_damaged: false.into(), _index_loan }
    }

    /// Whether a read of it has failed. It is then passed over.
    #[inline]
    pub fn is_damaged(&self) -> bool {
        self.is_damaged.load(Ordering::Relaxed)
    }

    pub fn note_damage(&self) {
        self.is_damaged.store(true, Ordering::Relaxed);
    }

    /// The copy, in the block that `place_of` gave, of the record at `location` of `segment`.
    #[inline]
    pub fn copy_in(
        &self,
        geometry: &Geometry,
        page: &[u8],
        segment: &Segment,
        location: Location,
    ) -> Option<Record> {
        if self.index.stride.is_some() {
            return Record::parse(page, 0);
        }
        let offset_mask = geometry.page_bytes as u32 - 1;
        let fingerprint = geometry.entry(Self::tag(segment.id, location.offset()), 0);
        let mut entries = Block(page).entries().iter().map(|entry| u32::from_le_bytes(*entry));
        let entry = entries.find(|entry| entry & !offset_mask == fingerprint)?;
        Record::parse(page, (entry & offset_mask) as usize)
    }
    /// What stands for a key's hash in the directory of a page of copies. It names the source, so a
    /// reader gets the copy of the very record that the page table gave it, and never a stale one.
    #[inline]
    pub fn tag(segment: u64, offset: usize) -> u64 {
        crate::hashing::mix(offset as u64, segment)
    }

    pub fn index_key(geometry: &Geometry, id: u64) -> u64 {
        geometry.hash_key ^ id
    }

    /// The start of the block that has a copy of the record at `location` of `segment`.
    #[inline]
    pub fn place_of(
        &self,
        geometry: &Geometry,
        segment: &Segment,
        location: Location,
    ) -> Option<Location> {
        let page = self.index.page_of(segment.id, location.offset() as u32)?;
        let (slot, page) = (self.pages.occupancy.slot as u64, u64::from(page));
        Some(match self.index.stride {
            Some(stride) => {
                let shape = location.shape() | Location::LARGE | Location::CLUSTERED;
                Location::from_parts(slot, page * u64::from(stride), shape)
            }
            None => Location::new(slot as usize, (page << geometry.shift()) as usize, 1, 0),
        })
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct CopyUsage {
    pub stored_bytes: u64,
    pub index_bytes: usize,
    pub records: u64,
    /// An estimate of those whose sources are still current.
    pub current_records: u64,
}

/// Once the list is loaded, only the holder of the relocator's lock changes it, or in a read-only
/// store the follower.
pub(crate) struct Copies {
    files: ArcSwap<Vec<Arc<CopyFile>>>,
    loaded: Once,
    /// The listing from which they were loaded.
    listed: Mutex<Vec<Name>>,
    /// The most that has been live since their share was last looked at, in bytes.
    most_live: AtomicU64,
}

impl Default for Copies {
    fn default() -> Self {
        Self {
            files: ArcSwap::default(),
            loaded: Once::new(),
            listed: Mutex::default(),
            most_live: 0.into(),
        }
    }
}

impl Shared {
    /// What second copies may take. There are none in memory, where a page is no unit of reading.
    pub fn most_copy_bytes(&self) -> u64 {
        let share = if self.is_resident() { 0.0 } else { self.settings.copy_share };
        (share * self.totals.live().bytes as f64) as u64
    }

    /// The first call loads the indexes that other processes have left.
    #[inline]
    pub fn copy_files(&self) -> Guard<Arc<Vec<Arc<CopyFile>>>> {
        self.copies.loaded.call_once(|| self.reload_copies());
        self.copies.files.load()
    }

    /// Has a read-only store that uses copies take up the writer's present ones.
    pub fn follow_copies(&self) {
        if self.copies.loaded.is_completed() {
            self.reload_copies();
        }
    }

    /// For a read-only store whose files now belong to another history.
    pub fn forget_copies(&self) {
        let mut listed = self.copies.listed.lock();
        self.copies
            .files
            .swap(Arc::default())
            .iter()
            .for_each(|file| self.pager.backend.forget(file.pages.name()));
        listed.clear();
    }

    /// Whether the store has shrunk since `keep_copies_to_their_share`. It is cheap, and loads no index.
    #[inline]
    pub fn may_have_too_many_copies(&self) -> bool {
        /// The copies may pass their share by about one part in this many before that is noticed.
        const SHRINKAGE: u64 = 32;
        let (live, most) =
            (self.totals.live().bytes, self.copies.most_live.load(Ordering::Relaxed));
        if live > most {
            self.copies.most_live.store(live, Ordering::Relaxed);
        }
        live < most - most / SHRINKAGE && !self.is_resident()
    }

    /// Drops the copies if they have come to take more than their share of what is live.
    pub fn keep_copies_to_their_share(&self) -> Result<()> {
        self.copies.most_live.store(self.totals.live().bytes, Ordering::Relaxed);
        drop(self.copy_files());
        let slack = self.geometry.page_bytes as u64;
        if self.copy_usage().stored_bytes > self.most_copy_bytes() + slack {
            self.drop_copies()
        } else {
            Ok(())
        }
    }

    /// If the files cannot be listed, it keeps what it has.
    #[cold]
    fn reload_copies(&self) {
        let (backend, mut listed) = (&self.pager.backend, self.copies.listed.lock());
        let Ok(names) = backend.list_copies() else { return };
        let has_failed = |file: &Arc<CopyFile>| file.is_damaged();
        if names != *listed || self.copies.files.load().iter().any(has_failed) {
            let old = self.copies.files.swap(Arc::default());
            old.iter().for_each(|file| backend.forget(file.pages.name()));
            drop(old);
            self.copies.files.store(Arc::new(self.load_copies(names.clone())));
            *listed = names;
        }
    }

    /// A writer deletes what it cannot use, or has no room for.
    fn load_copies(&self, mut names: Vec<Name>) -> Vec<Arc<CopyFile>> {
        let mut room = CopyUsage {
            stored_bytes: self.most_copy_bytes(),
            index_bytes: self.settings.copy_index_bytes,
            ..CopyUsage::default()
        };
        let mut files = Vec::new();
        for &name in &names {
            if let Name::CopyIndex(id) = name
                && let Ok(bytes) = self.pager.backend.read_whole(name)
                && let Some(index) =
                    CopyIndex::decode(&bytes, CopyFile::index_key(&self.geometry, id))
                && (u64::from(index.pages.saturating_sub(1)) << self.geometry.shift())
                    < room.stored_bytes
                && let Some(left) = room.index_bytes.checked_sub(index.memory_bytes())
            {
                let pages = Segment::of_copies(id, files.len());
                pages.set_stored((index.pages as usize) << self.geometry.shift());
                self.pager.backend.hold(pages.name());
                room.stored_bytes = room.stored_bytes.saturating_sub(pages.stored() as u64);
                room.index_bytes = left;
                files.push(Arc::new(CopyFile::new(self, Arc::new(pages), index)));
            }
        }
        names.retain(|name| match *name {
            Name::Copies(id) | Name::CopyIndex(id) => files.iter().all(|file| file.pages.id != id),
            _ => false,
        });
        if !names.is_empty() && self.health.writable().is_ok() {
            // The next writer tries again.
            let _ = self.pager.backend.delete_all(&names);
        }
        files
    }

    pub fn add_copies(&self, file: CopyFile) {
        let mut files = self.copy_files().to_vec();
        files.push(Arc::new(file));
        self.copies.files.store(Arc::new(files));
    }

    /// A read that is under way falls back on the records themselves.
    pub fn drop_copies(&self) -> Result<()> {
        self.bundles.delete_all(&self.pager)?;
        drop(self.copy_files());
        let files = self.copies.files.swap(Arc::default());
        let mut names = files.iter().flat_map(|it| [Name::CopyIndex(it.pages.id), it.pages.name()]);
        names.try_for_each(|name| self.pager.call(name, |backend, name| backend.delete(name)))
    }

    /// Of the copies that have been loaded. Bundles count in its bytes.
    pub fn copy_usage(&self) -> CopyUsage {
        let (stored_bytes, index_bytes) = self.bundles.usage();
        let mut usage = CopyUsage { stored_bytes, index_bytes, ..CopyUsage::default() };
        for file in self.copies.files.load().iter() {
            usage.stored_bytes += file.pages.stored() as u64;
            usage.index_bytes += file.index.memory_bytes();
            usage.records += file.index.sources.iter().map(|it| it.len() as u64).sum::<u64>();
        }
        usage
    }

    /// Like `copy_usage`, with the estimate of the current ones, which takes a pass over the segments.
    pub fn current_copy_usage(&self) -> CopyUsage {
        let (files, view) = (self.copy_files(), self.table.view());
        let mut usage = self.copy_usage();
        for file in files.iter().filter(|file| !file.is_damaged()) {
            for segment in view.directory.iter() {
                let sources = &file.index.sources;
                if let Ok(at) = sources.binary_search_by_key(&segment.id, |source| source.segment) {
                    let (then, now) =
                        (sources[at].live_records.max(1), segment.occupancy.live().records);
                    usage.current_records += sources[at].len() as u64 * now.min(then) / then;
                }
            }
        }
        usage
    }
}
