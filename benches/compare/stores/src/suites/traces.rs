//! Real traces on disk, with a cache of a tenth of the data.

use std::path::{Path, PathBuf};

use anyhow::Result;
use colocate::workload::{Trace, TraceFormat, numbered_key};

use super::disk::without_system_cache;
use super::loaded;
use crate::Places;
use crate::contenders::{Disk, Key, Memory};
use crate::measure::{VALUE_BYTES, warm_up};
use crate::table::Table;

/// Queries of the records `0..records`.
pub struct Queries {
    pub records: u64,
    pub queries: Vec<Vec<Key>>,
}

/// The name of each trace in the folder that `flag` named, and how to read it.
pub fn read_traces(
    folder: Option<&Path>,
    flag: &str,
) -> Result<Vec<(String, impl FnOnce() -> Result<Queries> + use<>)>> {
    let mut paths: Vec<PathBuf> = Vec::new();
    match folder {
        Some(folder) => {
            paths = std::fs::read_dir(folder)?.map(|it| Ok(it?.path())).collect::<Result<_>>()?
        }
        None => eprintln!("a suite is skipped, since {flag} names no folder"),
    }
    paths.sort();
    let name = |path: &Path| path.file_prefix().unwrap_or_default().display().to_string();
    Ok(paths.into_iter().map(|path| (name(&path), move || read(&path))).collect())
}

/// Keys are numbered at random, so that no store starts with the trace's own locality.
fn read(path: &Path) -> Result<Queries> {
    let trace = Trace::read(path, &TraceFormat::default(), &())?;
    let mut keys: Vec<Key> = (0..trace.keys().len() as u64).map(numbered_key).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut keys);
    let rename = |query: Vec<usize>| query.into_iter().map(|index| keys[index]).collect();
    let queries = trace.queries().map(|query| query.map(rename)).collect::<Result<_, _>>()?;
    Ok(Queries { records: keys.len() as u64, queries })
}

pub fn run(places: &Places) -> Result<()> {
    let traces = read_traces(places.traces.as_deref(), "--traces")?;
    if traces.is_empty() {
        return Ok(());
    }
    let mut table = Table::new("Traces on disk, µs a query", traces.iter().map(|it| &it.0));
    for (_, read) in traces {
        let Queries { records, queries } = read()?;
        let (learning, timed) = queries.split_at(queries.len() / 2);
        let memory =
            Memory { cache_bytes: records as usize * (8 + VALUE_BYTES) / 10, direct: true };
        for disk in Disk::BUDGETED {
            let folder = loaded(places, disk, records, false)?;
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
