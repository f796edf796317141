//! Batches of 2,000 scattered keys with nothing cached: through io_uring, and from threads.
//!
//! The store goes in a new folder under `target`, or under the folder given as an argument.

use std::time::{Duration, Instant};

use colocate::{Options, Placement, Store};

const RECORDS: u64 = 2_000_000;
const VALUE: [u8; 128] = [7; 128];
const PER_QUERY: usize = 2000;
const QUERIES: usize = 101;

fn cold_query(store: &Store, rng: &mut fastrand::Rng) -> colocate::Result<Duration> {
    let keys: Vec<_> = (0..PER_QUERY).map(|_| rng.u64(..RECORDS).to_be_bytes()).collect();
    store.clear_cache();
    let started = Instant::now();
    let rows = store.get_many(&keys)?;
    let time = started.elapsed();
    assert!(rows.iter().all(|row| row == Some(&VALUE[..])));
    Ok(time)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let parent = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let folder = tempfile::tempdir_in(parent.as_deref().unwrap_or(env!("CARGO_TARGET_TMPDIR")))?;
    let options = Options::new().placement(Placement::Static);
    let store = options.open(&folder)?;
    let mut batch = store.batch();
    (0..RECORDS).try_for_each(|key| batch.put(key.to_be_bytes(), VALUE))?;
    batch.commit().and_then(|()| store.close())?;

    println!("| reads | io_uring | threads | ratio |\n|---|--:|--:|--:|");
    let mut rng = fastrand::Rng::with_seed(1);
    for (name, direct_io) in [("through the system's cache", false), ("direct", true)] {
        let options = options.clone().read_only(true).direct_io(direct_io);
        let stores = [options.open(&folder)?, options.io_uring(false).open(&folder)?];
        let mut times = [Vec::new(), Vec::new()];
        // The two take turns, so that a slow spell of the disk falls on both.
        for _ in 0..QUERIES {
            for (store, times) in stores.iter().zip(&mut times) {
                times.push(cold_query(store, &mut rng)?);
            }
        }
        let [ring, threads] =
            times.map(|mut times| times.select_nth_unstable(QUERIES / 2).1.as_secs_f64() * 1e3);
        println!("| {name} | {ring:.1} ms | {threads:.1} ms | {:.2} |", threads / ring);
    }
    Ok(())
}
