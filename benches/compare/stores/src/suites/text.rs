//! Real text, with and without compression: the disk that it takes, and reading it from a capped disk and
//! from the cache.

use std::collections::HashMap;
use std::fs;
use std::hint::black_box;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use colocate::workload::{numbered_key, sum_value};
use colocate::{Options, Placement};
use rayon::ThreadPoolBuilder;
use rayon::prelude::*;

use crate::Settings;
use crate::contenders::rocks::Rocks;
use crate::contenders::{Key, Memory, OnDisk, evict, ours};
use crate::device::Device;
use crate::measure::seconds;
use crate::table::Table;

/// The default of a cloud's disk.
const CLOUD_READS_A_SECOND: u32 = 3000;
const CALLERS: usize = 16;
/// Each store has one part in this many of the raw records as its memory.
const MEMORY_SHARE: usize = 10;
/// These follow the first half of the queries, which warms a store up.
const TIMED_QUERIES: usize = 2000;
const COLUMNS: [&str; 5] = [
    "disk, MB",
    "load, µs a record",
    "reads a query",
    "queries a second, capped",
    "all cached, ns a record",
];

#[derive(clap::Args)]
pub struct Choices {
    /// Records with blank lines between them, as from `apt-cache dumpavail`. Each is named by the last word
    /// of its first line
    #[arg(long, requires = "queries")]
    records: Option<PathBuf>,
    /// A query on each line: the names of its records
    #[arg(long)]
    queries: Option<PathBuf>,
}

#[derive(Clone, Copy)]
enum Kind {
    Ours(Placement),
    Rocks { row_cache: bool },
}

const KINDS: [Kind; 4] = [
    Kind::Ours(Placement::Adaptive),
    Kind::Ours(Placement::Static),
    Kind::Rocks { row_cache: true },
    Kind::Rocks { row_cache: false },
];

impl Kind {
    fn name(self, compress: bool) -> String {
        let name = match self {
            Self::Ours(placement) => ours::name(placement),
            Self::Rocks { row_cache } => {
                format!("RocksDB, {} cache", if row_cache { "row" } else { "block" })
            }
        };
        if compress { name + ", compressed" } else { name }
    }

    fn open(self, folder: &Path, compress: bool, budget: usize) -> Result<Box<dyn OnDisk>> {
        let memory = Memory { cache_bytes: budget, direct: true };
        Ok(match self {
            Self::Ours(placement) => {
                let options = Options::new().placement(placement).compress(compress);
                Box::new(options.memory_budget(budget).direct_io(true).open(folder)?)
            }
            Self::Rocks { row_cache } if compress => {
                Box::new(Rocks::open_compressing(folder, memory, row_cache)?)
            }
            Self::Rocks { row_cache } => Box::new(Rocks::open(folder, memory, row_cache)?),
        })
    }
}

/// Records in a random order, so that no store starts with the file's own locality, and queries of them.
struct Text<'a> {
    values: Vec<&'a [u8]>,
    queries: Vec<Vec<Key>>,
}

impl<'a> Text<'a> {
    /// A query leaves out the names that no record has.
    fn new(records: &'a str, queries: &str) -> Self {
        let mut records: Vec<&str> =
            records.split("\n\n").filter(|it| !it.trim().is_empty()).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut records);
        let name = |record: &'a str| record.lines().next()?.split_whitespace().next_back();
        let named =
            records.iter().zip(0..).filter_map(|(it, at)| Some((name(it)?, numbered_key(at))));
        let keys: HashMap<&str, Key> = named.collect();
        let query =
            |line: &str| line.split_whitespace().filter_map(|it| keys.get(it).copied()).collect();
        Self {
            queries: queries.lines().map(query).collect(),
            values: records.into_iter().map(str::as_bytes).collect(),
        }
    }

    /// The seconds that some callers take over these queries.
    fn read(&self, store: &dyn OnDisk, queries: &[Vec<Key>], callers: usize) -> Result<f64> {
        let value = |key: &Key| sum_value(self.values[u64::from_be_bytes(*key) as usize]);
        let expected = queries[0].iter().map(value).fold(0, u64::wrapping_add);
        ensure!(store.read(&queries[0])? == expected, "a store returned wrong values");
        let read = |keys: &Vec<Key>| store.read(keys).map(black_box).map(drop);
        let pool = ThreadPoolBuilder::new().num_threads(callers).build()?;
        seconds(|| pool.install(|| queries.iter().par_bridge().try_for_each(read)))
    }

    /// A figure for each of `COLUMNS`.
    fn measure(
        &self,
        settings: &Settings,
        kind: Kind,
        compress: bool,
    ) -> Result<[f64; COLUMNS.len()]> {
        let (scratch, device) =
            (tempfile::tempdir_in(&settings.scratch)?, Device::under(&settings.scratch)?);
        let (folder, raw_bytes) =
            (scratch.path(), self.values.iter().map(|it| it.len()).sum::<usize>());
        let (warming, rest) = self.queries.split_at(self.queries.len() / 2);
        let timed = &rest[..TIMED_QUERIES.min(rest.len())];

        let mut store = kind.open(folder, compress, 4 * raw_bytes)?;
        let load = seconds(|| {
            store.load(&mut (0..).map(numbered_key).zip(self.values.iter().copied()), true)
        })?;
        drop(store);
        let disk_bytes =
            fs::read_dir(folder)?.map(|it| Ok(it?.metadata()?.len())).sum::<Result<u64>>()?;

        evict(folder)?;
        let store = kind.open(folder, compress, raw_bytes / MEMORY_SHARE)?;
        self.read(&*store, warming, CALLERS)?;
        let (before, cap) = (device.usage()?, device.cap(CLOUD_READS_A_SECOND)?);
        let capped = self.read(&*store, timed, CALLERS)?;
        let reads = (device.usage()? - before).reads as f64;
        // The kernel lets a burst through after a rest, which a steady load would not get.
        let capped = capped.max(reads / f64::from(CLOUD_READS_A_SECOND));
        drop((cap, store));

        let store = kind.open(folder, compress, 4 * raw_bytes)?;
        self.read(&*store, timed, CALLERS)?;
        let cached = self.read(&*store, timed, 1)?.min(self.read(&*store, timed, 1)?);
        let (queries, keys) =
            (timed.len() as f64, timed.iter().map(Vec::len).sum::<usize>() as f64);
        let a_load = load * 1e6 / self.values.len() as f64;
        Ok([
            disk_bytes as f64 / 1e6,
            a_load,
            reads / queries,
            queries / capped,
            cached * 1e9 / keys,
        ])
    }
}

pub fn run(settings: &Settings) -> Result<()> {
    let Choices { records: Some(records), queries: Some(queries) } = &settings.text else {
        eprintln!("the suite text is skipped, since there are no --records");
        return Ok(());
    };
    let records = fs::read_to_string(records)?;
    let text = Text::new(&records, &fs::read_to_string(queries)?);
    ensure!(text.queries.len() >= 2, "there are too few queries to time");
    let mut table = Table::new("Text, with memory for a tenth of it", COLUMNS);
    for kind in KINDS {
        // RocksDB is there for its best, which is with compression.
        for compress in [true, false].into_iter().filter(|&it| it || matches!(kind, Kind::Ours(_)))
        {
            for figure in text.measure(settings, kind, compress)? {
                table.add(&kind.name(compress), figure);
            }
        }
    }
    table.save(settings, "text")
}
