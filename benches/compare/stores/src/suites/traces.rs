//! Real traces on disk, with a cache of a tenth of the data.

use std::path::{Path, PathBuf};

use anyhow::Result;
use colocate::workload::{Trace, TraceFormat, numbered_key};

use super::disk::without_system_cache;
use super::loaded;
use crate::Settings;
use crate::contenders::{Disk, Key, Memory};
use crate::measure::{VALUE_BYTES, warm_up};
use crate::table::Table;

/// Queries of the records `0..records`.
pub struct Queries {
    pub records: u64,
    pub queries: Vec<Vec<Key>>,
}

pub fn trace_name(path: &Path) -> String {
    path.file_prefix().unwrap_or_default().display().to_string()
}

/// Keys are numbered at random, so that no store starts with the trace's own locality.
pub fn read_trace(path: &Path) -> Result<Queries> {
    let trace = Trace::read(path, &TraceFormat::default(), &())?;
    let mut keys: Vec<Key> = (0..trace.keys().len() as u64).map(numbered_key).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut keys);
    let rename = |query: Vec<usize>| query.into_iter().map(|index| keys[index]).collect();
    let queries = trace.queries().map(|query| query.map(rename)).collect::<Result<_, _>>()?;
    Ok(Queries { records: keys.len() as u64, queries })
}

pub fn run(settings: &Settings) -> Result<()> {
    let Some(folder) = &settings.traces else {
        eprintln!("the suite traces is skipped, since --traces names no folder");
        return Ok(());
    };
    let mut paths: Vec<PathBuf> =
        std::fs::read_dir(folder)?.map(|it| Ok(it?.path())).collect::<Result<_>>()?;
    paths.sort();
    let mut table = Table::new("Traces on disk, µs a query", paths.iter().map(|it| trace_name(it)));
    for path in &paths {
        let Queries { records, queries } = read_trace(path)?;
        let (learning, timed) = queries.split_at(queries.len() / 2);
        let memory =
            Memory { cache_bytes: records as usize * (8 + VALUE_BYTES) / 10, direct: true };
        for disk in Disk::BUDGETED {
            let folder = loaded(settings, disk, records, false)?;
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
    table.save(settings, "traces")
}
