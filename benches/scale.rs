//! Loads, reopens and reads stores of many keys, and shows the time and resident memory of each step.
//!
//! `cargo bench --bench scale -- 20:32 300:256` takes millions of keys, each with a memory budget in MiB, which
//! is otherwise 1,024. Each step runs in a
//! process of its own, so that its peak is its own. It needs Linux, and 6 GB of disk for 100 million.

use std::error::Error;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use colocate::{Options, Store};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const MIB: usize = 1 << 20;
const USUAL_BUDGET_MIB: &str = "1024";
const VALUE_BYTES: usize = 16;
const GETS: u64 = 400_000;
const STEPS: [&str; 4] = ["load", "open", "write", "read"];

fn value(number: u64) -> [u8; VALUE_BYTES] {
    (u128::from(number) * 3).to_le_bytes()
}

fn get(store: &Store, number: u64) -> Outcome {
    match store.get(number.to_be_bytes())? {
        Some(found) if *found == value(number) => Ok(()),
        _ => Err(format!("key {number} reads wrong").into()),
    }
}

fn resident_bytes(label: &str) -> Outcome<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix(label)).ok_or("no such figure")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0)
}

fn load(options: &Options, folder: &Path, keys: u64) -> Outcome<String> {
    let (store, start) = (options.open(folder)?, Instant::now());
    let mut batch = store.batch();
    (0..keys).try_for_each(|number| batch.put(number.to_be_bytes(), value(number)))?;
    batch.commit()?;
    store.close()?;
    Ok(format!("{:.0} ns a key", start.elapsed().as_nanos() as f64 / keys as f64))
}

fn open(options: &Options, folder: &Path, keys: u64) -> Outcome<String> {
    let mut times = Vec::new();
    for round in 0..15 {
        let start = Instant::now();
        let store = options.open(folder)?;
        get(&store, keys / 16 * round)?;
        times.push(start.elapsed());
    }
    times.sort_unstable();
    Ok(format!("{:.2?} with one get", times[times.len() / 2]))
}

fn write(options: &Options, folder: &Path, keys: u64) -> Outcome<String> {
    let (store, mut rng, start) =
        (options.open(folder)?, fastrand::Rng::with_seed(2), Instant::now());
    (0..GETS)
        .map(|_| rng.u64(..keys))
        .try_for_each(|number| store.put(number.to_be_bytes(), value(number)))?;
    store.close()?;
    Ok(format!("{:.1} µs an overwrite", start.elapsed().as_micros() as f64 / GETS as f64))
}

/// The first gets bring the page table in, and are not counted.
fn read(options: &Options, folder: &Path, keys: u64) -> Outcome<String> {
    let (store, mut rng) = (options.open(folder)?, fastrand::Rng::with_seed(1));
    (0..GETS).try_for_each(|_| get(&store, rng.u64(..keys)))?;
    let (before, start) = (store.stats(), Instant::now());
    (0..GETS).try_for_each(|_| get(&store, rng.u64(..keys)))?;
    let micros = start.elapsed().as_micros() as f64;
    let pages = (store.stats().cache_misses - before.cache_misses) as f64;
    Ok(format!("{:.1} µs and {:.2} pages a get", micros / GETS as f64, pages / GETS as f64))
}

fn step(name: &str, folder: &Path, keys: u64, budget_mib: usize) -> Outcome {
    let (options, before) =
        (Options::new().memory_budget(budget_mib * MIB), resident_bytes("RssAnon:")?);
    let figure = match name {
        "load" => load(&options, folder, keys)?,
        "open" => open(&options, folder, keys)?,
        "write" => write(&options, folder, keys)?,
        _ => read(&options, folder, keys)?,
    };
    // The pages of the program's own code are no part of the budget.
    let mib = (resident_bytes("VmHWM:")? - resident_bytes("RssFile:")? - before) / MIB as f64;
    println!("{keys:>10} keys  {name:<6} {figure:<34} peak {mib:6.1} of {budget_mib} MiB");
    Ok(())
}

fn main() -> Outcome {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|it| it != "--bench").collect();
    if let [name, folder, keys, budget_mib] = &arguments[..]
        && STEPS.contains(&name.as_str())
    {
        return step(name, Path::new(folder), keys.parse()?, budget_mib.parse()?);
    }
    for size in if arguments.is_empty() { vec!["1".into(), "10".into()] } else { arguments } {
        let (millions, budget_mib) = size.split_once(':').unwrap_or((&size, USUAL_BUDGET_MIB));
        let (folder, keys) =
            (tempfile::tempdir()?, (millions.parse::<u64>()? * 1_000_000).to_string());
        for name in STEPS {
            let mut child = Command::new(std::env::current_exe()?);
            if !child.arg(name).arg(folder.path()).args([&keys, budget_mib]).status()?.success() {
                return Err(format!("the step \"{name}\" failed").into());
            }
        }
    }
    Ok(())
}
