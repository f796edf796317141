//! Reads on disk: with nothing cached, within a budget, and with everything cached.

use std::fs::File;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use anyhow::Result;
use colocate::workload::numbered_key;

use super::{ROOMY, loaded};
use crate::contenders::{Disk, Key, Memory, OnDisk, evict};
use crate::measure::{
    PER_QUERY, RECORDS, Shape, Timing, VALUE_BYTES, learn, median, seconds, single_gets, warm_up,
};
use crate::table::Table;
use crate::{Settings, plot};

const MIB: usize = 1 << 20;

pub fn cold(settings: &Settings) -> Result<()> {
    let mut table =
        Table::new("On disk with nothing cached, ms a query", ["10 clusters", "no pattern"]);
    let memory = Memory { cache_bytes: 256 * MIB, direct: true };
    let (mut limit, mut limits) =
        (Contiguous::new(&settings.scratch.join("contiguous"))?, Vec::new());
    for disk in Disk::ALL {
        let folder = loaded(settings, disk, RECORDS, false)?;
        let mut store = disk.open(&folder, memory)?;
        for clusters in [10, 0] {
            let mut queries = Shape::with_clusters(clusters).queries()?;
            if disk == Disk::ADAPTIVE {
                learn(&*store, &mut queries)?;
            }
            let mut times = Vec::new();
            for keys in queries.take(if matches!(disk, Disk::Ours(_)) { 201 } else { 7 }) {
                if !store.empty_cache() {
                    // Mapped or privately cached pages go only when the store is closed.
                    drop(store);
                    evict(&folder)?;
                    store = disk.open(&folder, memory)?;
                }
                evict(&folder)?;
                let mut timing = Timing::default();
                timing.query(&*store, &keys, VALUE_BYTES)?;
                times.push(timing.millis_a_query());
                // The disk's speed drifts, so the limit takes turns with what is held against it.
                if disk == Disk::ADAPTIVE && clusters > 0 {
                    limits.push(limit.millis()?);
                }
            }
            table.add(&disk.name(), median(times));
        }
    }
    let limit = median(limits);
    (0..2).for_each(|_| table.add("one contiguous read", limit));
    table.save(settings, "cold")?;
    plot::bars(&table, settings, "cold")
}

/// The limit: one direct read of a query's value bytes, and a pass over them.
struct Contiguous {
    file: File,
    space: Vec<u8>,
}

impl Contiguous {
    const BYTES: usize = (PER_QUERY * VALUE_BYTES).next_multiple_of(4096);

    fn new(path: &Path) -> Result<Self> {
        std::fs::write(path, (0..10 * Self::BYTES).map(|_| fastrand::u8(..)).collect::<Vec<u8>>())?;
        File::open(path)?.sync_all()?;
        let file = File::options().read(true).custom_flags(libc::O_DIRECT).open(path)?;
        Ok(Self { file, space: vec![1; Self::BYTES + 4096] })
    }

    fn millis(&mut self) -> Result<f64> {
        let skip = self.space.as_ptr().align_offset(4096);
        let buffer = &mut self.space[skip..skip + Self::BYTES];
        let read = || {
            self.file.read_exact_at(buffer, (fastrand::usize(..10) * Self::BYTES) as u64)?;
            Ok(std::hint::black_box(colocate::workload::sum_value(buffer)))
        };
        Ok(seconds(read)? * 1e3)
    }
}

/// Times a store that has only its own cache: the system's is bypassed, or emptied before each query.
pub fn without_system_cache(
    disk: Disk,
    store: &dyn OnDisk,
    folder: &Path,
    queries: &mut dyn Iterator<Item = Vec<Key>>,
    seconds: f64,
) -> Result<Timing> {
    Timing::during(seconds, store, queries, VALUE_BYTES, || {
        if disk.has_direct_io() { Ok(()) } else { evict(folder) }
    })
}

pub fn budget(settings: &Settings) -> Result<()> {
    const BUDGET: usize = 256 * MIB;
    let mut table = Table::new("On disk in 256 MiB, ms a query", ["100 clusters"]);
    for disk in Disk::BUDGETED {
        let folder = loaded(settings, disk, RECORDS, false)?;
        let store = disk.open_within(&folder, BUDGET)?;
        let mut queries = Shape::with_clusters(100).queries()?;
        // Enough to have seen every cluster several times, where the cache can hold them.
        let (count, limit) = match disk {
            Disk::ADAPTIVE => (usize::MAX, 15.0),
            Disk::RocksWithRowCache => (800, 40.0),
            _ => (100, 4.0),
        };
        warm_up(limit, &*store, &mut queries.by_ref().take(count))?;
        table.add(
            &disk.name(),
            without_system_cache(disk, &*store, &folder, &mut queries, 1.5)?.millis_a_query(),
        );
    }
    table.save(settings, "budget")
}

pub fn cached(settings: &Settings) -> Result<()> {
    let mut table =
        Table::new("On disk with everything cached, ns a record", ["single get", "100 clusters"]);
    for disk in Disk::ALL {
        let folder = loaded(settings, disk, RECORDS, false)?;
        if disk == Disk::Lmdb {
            std::io::copy(&mut File::open(folder.join("data.mdb"))?, &mut std::io::sink())?;
        }
        let store = disk.open(&folder, ROOMY)?;
        // Every eighth key reaches every page.
        let keys: Vec<Key> = (0..RECORDS).step_by(8).map(numbered_key).collect();
        keys.chunks(4096).try_for_each(|keys| store.read(keys).map(drop))?;
        table.add(
            &disk.name(),
            median((0..5).map(|_| single_gets(&*store, RECORDS, 100_000)).collect::<Result<_>>()?),
        );
        let mut queries = Shape::with_clusters(100).queries()?;
        learn(&*store, &mut queries)?;
        table.add(
            &disk.name(),
            Timing::during(0.4, &*store, &mut queries, VALUE_BYTES, || Ok(()))?.nanos_a_record(),
        );
    }
    table.save(settings, "cached")
}
