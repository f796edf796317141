//! Real traces on disk, with a cache of a tenth of the data.

use std::path::PathBuf;

use anyhow::Result;
use colocate::workload::{Trace, TraceFormat, numbered_key};

use super::disk::without_system_cache;
use super::loaded;
use crate::Places;
use crate::contenders::{Disk, Key, Memory};
use crate::measure::{VALUE_BYTES, warm_up};
use crate::table::Table;

pub fn run(places: &Places) -> Result<()> {
    let Some(folder) = &places.traces else {
        eprintln!("traces: skipped, since --traces names no folder");
        return Ok(());
    };
    let mut paths: Vec<PathBuf> =
        std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
    paths.sort();
    let names = paths.iter().map(|path| path.file_prefix().unwrap_or_default().display());
    let mut table = Table::new("Traces on disk, µs a query", names);
    for path in &paths {
        let trace = Trace::read(path, &TraceFormat::default(), &())?;
        // Keys are numbered at random, so that no store starts with the trace's own locality.
        let mut keys: Vec<Key> = (0..trace.keys().len() as u64).map(numbered_key).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut keys);
        let rename =
            |query: Vec<usize>| query.into_iter().map(|index| keys[index]).collect::<Vec<Key>>();
        let queries =
            trace.queries().map(|query| query.map(rename)).collect::<Result<Vec<_>, _>>()?;
        let (learning, timed) = queries.split_at(queries.len() / 2);
        let memory = Memory { cache_bytes: keys.len() * (8 + VALUE_BYTES) / 10, direct: true };
        for disk in Disk::BUDGETED {
            let folder = loaded(places, disk, keys.len() as u64, false)?;
            let store = disk.open(&folder, memory)?;
            // The first half teaches and the second is timed. A cache needs only the end of the first.
            let first =
                if disk == Disk::ADAPTIVE { 0 } else { learning.len().saturating_sub(1000) };
            warm_up(f64::INFINITY, &*store, &mut learning[first..].iter().cloned())?;
            let timing = without_system_cache(
                disk,
                &*store,
                &folder,
                &mut timed.iter().take(1500).cloned(),
                f64::INFINITY,
            )?;
            table.add(&disk.name(), timing.millis_a_query() * 1e3);
        }
    }
    table.save(places, "traces")
}
