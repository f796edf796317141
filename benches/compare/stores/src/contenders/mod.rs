//! The maps and stores under test, behind two small traits.

pub mod fjall;
pub mod lmdb;
pub mod maps;
pub mod ordered;
pub mod ours;
pub mod redb;
pub mod rocks;

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::Path;

use anyhow::{Context, Result};
use colocate::Placement;
use colocate::workload::sum_value;

pub type Key = [u8; 8];
pub type Records<'a, 'v> = &'a mut dyn Iterator<Item = (Key, &'v [u8])>;

pub trait Contender {
    /// The sum over all the values, by the contender's best batch call.
    fn read(&self, keys: &[Key]) -> Result<u64>;

    /// The same, with one independent call for each key.
    fn read_singly(&self, keys: &[Key]) -> Result<u64> {
        self.read(keys)
    }

    /// Overwrites these keys together, without a sync.
    fn write(&mut self, records: Records<'_, '_>) -> Result<()>;

    /// How long it has worked on its layout in the background.
    fn tune_seconds(&self) -> f64 {
        0.0
    }
}

pub trait OnDisk: Contender + Sync {
    /// Fills an empty store durably, by the fastest way that the keys' order allows.
    fn load(&mut self, records: Records<'_, '_>, sorted: bool) -> Result<()>;

    fn put_synced(&mut self, key: Key, value: &[u8]) -> Result<()>;

    /// Empties the store's own cache of data. False if only reopening does.
    fn empty_cache(&mut self) -> bool {
        false
    }

    /// Runs off the clock after a read, for a store that cannot keep to a budget by itself.
    fn keep_to_budget(&self, _read: &[Key]) -> Result<()> {
        Ok(())
    }

    /// Lets it work on its layout, or stops that while another store is timed.
    fn set_tuning(&self, _is_on: bool) {}

    /// Lets it finish learning from what has been read, as it would have had time to on a slow disk.
    fn catch_up(&self) -> Result<()> {
        Ok(())
    }

    /// Whether its own threads are in the middle of some work, even if they are waiting for the disk.
    fn is_working(&self) -> bool {
        false
    }
}

#[derive(Clone, Copy)]
pub struct Memory {
    pub cache_bytes: usize,
    /// Bypass the system's cache, if the store can.
    pub direct: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Disk {
    Ours(Placement),
    Lmdb,
    Redb,
    Fjall,
    Rocks,
    RocksWithRowCache,
}

impl Disk {
    pub const STATIC: Self = Self::Ours(Placement::Static);
    pub const ADAPTIVE: Self = Self::Ours(Placement::Adaptive);
    pub const ALL: [Self; 6] =
        [Self::ADAPTIVE, Self::STATIC, Self::Lmdb, Self::Redb, Self::Fjall, Self::Rocks];
    /// Those that keep to a budget by themselves. LMDB has no cache but the system's.
    pub const BUDGETED: [Self; 6] = [
        Self::ADAPTIVE,
        Self::STATIC,
        Self::Redb,
        Self::Fjall,
        Self::Rocks,
        Self::RocksWithRowCache,
    ];

    pub fn name(self) -> String {
        match self {
            Self::Ours(placement) => ours::name(placement),
            Self::Lmdb => "LMDB".into(),
            Self::Redb => "redb".into(),
            Self::Fjall => "fjall".into(),
            Self::Rocks => "RocksDB".into(),
            Self::RocksWithRowCache => "RocksDB, row cache".into(),
        }
    }

    pub fn has_direct_io(self) -> bool {
        matches!(self, Self::Ours(_) | Self::Rocks | Self::RocksWithRowCache)
    }

    pub fn open(self, folder: &Path, memory: Memory) -> Result<Box<dyn OnDisk>> {
        std::fs::create_dir_all(folder)?;
        Ok(match self {
            Self::Ours(placement) => Box::new(ours::open(folder, placement, memory)?),
            Self::Lmdb => Box::new(lmdb::Lmdb::open(folder)?),
            Self::Redb => Box::new(redb::Redb::open(folder, memory)?),
            Self::Fjall => Box::new(fjall::Fjall::open(folder, memory)?),
            Self::Rocks | Self::RocksWithRowCache => {
                Box::new(rocks::Rocks::open(folder, memory, self != Self::Rocks)?)
            }
        })
    }

    /// Opens with direct I/O where it can. The budget is all of colocate's memory, and a peer's cache.
    pub fn open_within(self, folder: &Path, budget: usize) -> Result<Box<dyn OnDisk>> {
        match self {
            Self::Ours(placement) => Ok(Box::new(ours::open_within(folder, placement, budget)?)),
            Self::Lmdb => Ok(Box::new(lmdb::Lmdb::open(folder)?.within(budget)?)),
            _ => self.open(folder, Memory { cache_bytes: budget, direct: true }),
        }
    }
}

/// Adds up the values that `value_sum` finds, and fails if one is missing.
#[inline]
pub fn total<T>(
    items: impl IntoIterator<Item = T>,
    mut value_sum: impl FnMut(T) -> Result<Option<u64>>,
) -> Result<u64> {
    items.into_iter().try_fold(0u64, |sum, item| {
        Ok(sum.wrapping_add(value_sum(item)?.context("a key is missing")?))
    })
}

#[inline]
pub fn sum_of(value: Option<impl AsRef<[u8]>>) -> Option<u64> {
    value.map(|value| sum_value(value.as_ref()))
}

/// A tree's best batch call is its keys in order.
pub fn in_order(keys: &[Key]) -> Vec<Key> {
    let mut keys = keys.to_vec();
    keys.sort_unstable_by_key(|key| u64::from_be_bytes(*key));
    keys
}

/// Drops a folder's files from the system's cache.
pub fn evict(folder: &Path) -> Result<()> {
    for entry in std::fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            evict(&path)?;
        } else if let Ok(file) = File::open(&path) {
            // SAFETY: the descriptor is open, and the call takes no pointer.
            unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) };
        }
    }
    Ok(())
}
