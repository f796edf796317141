//! The experiments. Each writes its own tables.

mod disk;
mod huge;
pub mod live;
mod memory;
mod reads;
mod scans;
mod sweeps;
mod tables;
pub mod text;
mod traces;
mod writes;

use std::path::PathBuf;

use anyhow::Result;
use colocate::workload::numbered_key;
use colocate::{Options, Placement, Store};

use crate::Settings;
use crate::contenders::{Contender, Disk, Key, Memory};
use crate::measure::{VALUE_BYTES, value_of};

type Suite = (&'static str, fn(&Settings) -> Result<()>);

pub const ALL: [Suite; 18] = [
    ("memory", memory::run),
    ("threads", memory::threads),
    ("cold", disk::cold),
    ("budget", disk::budget),
    ("cached", disk::cached),
    ("writes", writes::run),
    ("mixed", writes::mixed),
    ("ordered", tables::ordered),
    ("scans", scans::run),
    ("small", reads::small),
    ("prefetch", reads::prefetch),
    ("transactions", tables::transactions),
    ("traces", traces::run),
    ("live", live::traces),
    ("generated", live::generated),
    ("huge", huge::run),
    ("text", text::run),
    ("sweeps", sweeps::run),
];

/// The records `0..count`, made ahead so that no load pays for making them.
pub struct Data {
    values: Vec<u8>,
    value_bytes: usize,
}

impl Data {
    pub fn new(count: u64, value_bytes: usize) -> Self {
        let mut values = Vec::with_capacity(count as usize * value_bytes);
        (0..count).for_each(|number| values.extend(value_of(&numbered_key(number), value_bytes)));
        Self { values, value_bytes }
    }

    pub fn record(&self, key: Key) -> (Key, &[u8]) {
        (
            key,
            &self.values[u64::from_be_bytes(key) as usize * self.value_bytes..][..self.value_bytes],
        )
    }

    pub fn iter(&self) -> impl Iterator<Item = (Key, &[u8])> {
        (0..).map(numbered_key).zip(self.values.chunks(self.value_bytes))
    }

    pub fn fill<T: Contender>(&self, mut contender: T) -> Result<T> {
        contender.write(&mut self.iter())?;
        Ok(contender)
    }

    pub fn store(&self, placement: Placement) -> Result<Store> {
        self.fill(Options::new().placement(placement).in_memory()?)
    }
}

pub const ROOMY: Memory = Memory { cache_bytes: 2 << 30, direct: false };

/// A folder in which `disk` holds the records `0..count` as loaded. One that only gets read is
/// kept for later suites.
fn loaded(settings: &Settings, disk: Disk, count: u64, changes: bool) -> Result<PathBuf> {
    let kind = if disk == Disk::RocksWithRowCache { Disk::Rocks } else { disk };
    let changes = changes || disk == Disk::ADAPTIVE;
    let folder = if changes {
        fresh(settings)?
    } else {
        settings.scratch.join(format!("{} {count}", kind.name()))
    };
    let done = folder.with_extension("loaded");
    if changes || !done.exists() {
        let _ = std::fs::remove_dir_all(&folder);
        let data = Data::new(count, VALUE_BYTES);
        let mut store = kind.open(&folder, ROOMY)?;
        store.load(&mut data.iter(), true)?;
        drop(store);
        std::fs::write(done, "")?;
    }
    Ok(folder)
}

/// An empty folder, which the next call empties again.
fn fresh(settings: &Settings) -> Result<PathBuf> {
    let folder = settings.scratch.join("fresh");
    if folder.exists() {
        std::fs::remove_dir_all(&folder)?;
    }
    // Nobody pays for what the last contender left to write.
    std::process::Command::new("sync").status()?;
    Ok(folder)
}
