//! Loads, reopens and reads stores of many keys, and shows the time and resident memory of each step.
//!
//! `cargo bench --bench scale -- 1 10 20 100` takes sizes in millions of keys. Each step runs in a
//! process of its own, so that its peak is its own. It needs Linux, and 6 GB of disk for 100 million.

use std::error::Error;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use colocate::{Options, Store};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const MIB: usize = 1 << 20;
const BUDGET: usize = 1024 * MIB;
const VALUE_BYTES: usize = 16;
const GETS: u64 = 400_000;
const STEPS: [&str; 4] = ["load", "open", "read", "read-in-budget"];

fn value(number: u64) -> [u8; VALUE_BYTES] {
    (u128::from(number) * 3).to_le_bytes()
}

fn get(store: &Store, number: u64) -> Outcome {
    match store.get(number.to_be_bytes())? {
        Some(found) if *found == value(number) => Ok(()),
        _ => Err(format!("key {number} reads wrong").into()),
    }
}

fn peak_bytes() -> Outcome<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no VmHWM")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0)
}

fn load(folder: &Path, keys: u64) -> Outcome<String> {
    let (store, start) = (Options::new().memory_budget(BUDGET).open(folder)?, Instant::now());
    let mut batch = store.batch();
    (0..keys).try_for_each(|number| batch.put(number.to_be_bytes(), value(number)))?;
    batch.commit()?;
    store.close()?;
    Ok(format!("{:.0} ns a key", start.elapsed().as_nanos() as f64 / keys as f64))
}

fn open(folder: &Path, keys: u64) -> Outcome<String> {
    let mut times = Vec::new();
    for round in 0..15 {
        let start = Instant::now();
        let store = Options::new().cache_bytes(MIB).open(folder)?;
        get(&store, keys / 16 * round)?;
        times.push(start.elapsed());
    }
    times.sort_unstable();
    Ok(format!("{:.2?} with one get", times[times.len() / 2]))
}

fn read(options: &Options, folder: &Path, keys: u64) -> Outcome<String> {
    let (store, mut rng, start) =
        (options.open(folder)?, fastrand::Rng::with_seed(1), Instant::now());
    (0..GETS).try_for_each(|_| get(&store, rng.u64(..keys)))?;
    let (stats, micros) = (store.stats(), start.elapsed().as_micros() as f64);
    let pages = stats.bytes_read as f64 / stats.page_bytes as f64;
    Ok(format!("{:.1} µs and {:.2} pages a get", micros / GETS as f64, pages / GETS as f64))
}

fn step(name: &str, folder: &Path, keys: u64) -> Outcome {
    let figure = match name {
        "load" => load(folder, keys)?,
        "open" => open(folder, keys)?,
        "read" => read(&Options::new().cache_bytes(MIB), folder, keys)?,
        _ => read(&Options::new().memory_budget(BUDGET), folder, keys)?,
    };
    let (mib, a_key) = (peak_bytes()? / MIB as f64, peak_bytes()? / keys as f64);
    println!("{keys:>10} keys  {name:<15} {figure:<34} peak {mib:6.1} MiB, {a_key:.1} bytes a key");
    Ok(())
}

fn main() -> Outcome {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|it| it != "--bench").collect();
    if let [name, folder, keys] = &arguments[..]
        && STEPS.contains(&name.as_str())
    {
        return step(name, Path::new(folder), keys.parse()?);
    }
    let sizes: Vec<u64> = arguments.iter().map(|it| it.parse()).collect::<Result<_, _>>()?;
    for millions in if sizes.is_empty() { vec![1, 10] } else { sizes } {
        let (folder, keys) = (tempfile::tempdir()?, (millions * 1_000_000).to_string());
        for name in STEPS {
            let mut child = Command::new(std::env::current_exe()?);
            if !child.arg(name).arg(folder.path()).arg(&keys).status()?.success() {
                return Err(format!("the step \"{name}\" failed").into());
            }
        }
    }
    Ok(())
}
