//! colocate, with its default options but for the memory that a case allows.

use std::path::Path;

use anyhow::Result;
use colocate::{ActorState, Options, Placement, Store};

use super::{Contender, Key, Memory, OnDisk, Records, sum_of, total};

pub fn name(placement: Placement) -> String {
    format!("colocate, {placement:?}")
}

pub fn open(folder: &Path, placement: Placement, memory: Memory) -> Result<Store> {
    Ok(Options::new()
        .placement(placement)
        .cache_bytes(memory.cache_bytes)
        .direct_io(memory.direct)
        .open(folder)?)
}

pub fn open_within(folder: &Path, placement: Placement, budget: usize) -> Result<Store> {
    Ok(Options::new().placement(placement).memory_budget(budget).direct_io(true).open(folder)?)
}

impl Contender for Store {
    fn read(&self, keys: &[Key]) -> Result<u64> {
        total(self.get_many(keys)?.iter(), |value| Ok(sum_of(value)))
    }

    fn read_singly(&self, keys: &[Key]) -> Result<u64> {
        total(keys, |key| Ok(sum_of(self.get(key)?)))
    }

    fn write(&mut self, records: Records<'_, '_>) -> Result<()> {
        let mut batch = self.batch();
        for (key, value) in records {
            batch.put(key, value)?;
        }
        Ok(batch.commit()?)
    }

    fn tune_seconds(&self) -> f64 {
        self.stats().tune_seconds
    }
}

impl OnDisk for Store {
    fn load(&mut self, records: Records<'_, '_>, _: bool) -> Result<()> {
        self.write(records)?;
        Ok(self.sync()?)
    }

    fn put_synced(&mut self, key: Key, value: &[u8]) -> Result<()> {
        self.put(key, value)?;
        Ok(self.sync()?)
    }

    fn empty_cache(&mut self) -> bool {
        self.clear_cache();
        true
    }

    fn set_tuning(&self, is_on: bool) {
        if is_on { self.resume_tuning() } else { self.pause_tuning() }
    }

    fn catch_up(&self) -> Result<()> {
        Ok(self.settle()?)
    }

    fn is_working(&self) -> bool {
        self.stats().actors.iter().any(|actor| actor.state == ActorState::Busy)
    }
}
