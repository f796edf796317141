//! What a read costs in a shared store that nobody is writing, beside the same read in a lone writer.

use std::hint::black_box;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use colocate::{Options, Store};

use crate::{RECORDS, load, median, random_key};

const SPAN: Duration = Duration::from_millis(100);
const ROUNDS: usize = 11;

fn nanoseconds_a_read(store: &Store, keys: usize) -> Result<f64> {
    let (started, mut reads) = (Instant::now(), 0);
    while started.elapsed() < SPAN {
        for _ in 0..64 {
            match keys {
                1 => drop(black_box(store.get(random_key())?)),
                _ => drop(black_box(store.get_many((0..keys).map(|_| random_key()))?)),
            }
        }
        reads += 64;
    }
    Ok(started.elapsed().as_secs_f64() * 1e9 / f64::from(reads))
}

pub fn compare(scratch: &Path) -> Result<()> {
    let (lone, shared) = (scratch.join("lone"), scratch.join("shared"));
    load(&lone)?;
    load(&shared)?;
    println!("\n| nanoseconds a read | shared | lone writer | ratio |\n|---|--:|--:|--:|");
    for (place, cache_bytes) in [("the store's cache", 256 << 20), ("the system's cache", 2 << 20)]
    {
        let options = Options::new().cache_bytes(cache_bytes);
        let stores = [options.clone().shared(true).open(&shared)?, options.open(&lone)?];
        for store in &stores {
            (0..RECORDS).try_for_each(|number| store.get(number.to_be_bytes()).map(drop))?;
        }
        for (read, keys) in [("`get`", 1), ("`get_many` of 100", 100)] {
            let mut times = [Vec::new(), Vec::new()];
            for _ in 0..ROUNDS {
                for (store, times) in stores.iter().zip(&mut times) {
                    times.push(nanoseconds_a_read(store, keys)?);
                }
            }
            let [shared, lone] = times.map(median);
            println!("| {read} from {place} | {shared:.0} | {lone:.0} | {:.2} |", shared / lone);
        }
    }
    Ok(())
}
