//! How writers get along with direct I/O: overwrites from several threads, and puts beside a huge commit.

use std::error::Error;
use std::time::{Duration, Instant};

use colocate::{Options, Placement, Store};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const KEYS: u64 = 1_500_000;
const VALUE: [u8; 128] = [7; 128];
const SPAN: Duration = Duration::from_secs(1);
const ROUNDS: usize = 5;

/// Calls a second, from this many threads.
fn rate(threads: u64, call: impl Fn([u8; 8]) -> colocate::Result<()> + Sync) -> Outcome<f64> {
    let start = Instant::now();
    let work = || -> colocate::Result<u64> {
        let mut calls = 0_u64;
        while start.elapsed() < SPAN {
            call(fastrand::u64(..KEYS).to_be_bytes())?;
            calls += 1;
        }
        Ok(calls)
    };
    let calls = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        let joined =
            workers.into_iter().map(|it| Ok(it.join().map_err(|_| "a thread panicked")??));
        joined.sum::<Outcome<u64>>()
    })?;
    Ok(calls as f64 / start.elapsed().as_secs_f64())
}

fn scaling(name: &str, call: impl Fn([u8; 8]) -> colocate::Result<()> + Sync) -> Outcome {
    let mut pairs =
        (0..ROUNDS).map(|_| Ok((rate(1, &call)?, rate(8, &call)?))).collect::<Outcome<Vec<_>>>()?;
    pairs.sort_by(|a, b| (a.1 / a.0).total_cmp(&(b.1 / b.0)));
    let (one, eight) = pairs[ROUNDS / 2];
    println!(
        "{name} a second: {one:.0} from one thread, {eight:.0} from eight: {:.1} times",
        eight / one
    );
    Ok(())
}

fn all_keys(store: &Store) -> colocate::Result<colocate::Batch> {
    let mut batch = store.batch();
    (0..KEYS).try_for_each(|number| batch.put(number.to_be_bytes(), VALUE))?;
    Ok(batch)
}

fn beside_a_commit(store: &Store) -> Outcome {
    let (batch, mut longest) = (all_keys(store)?, Duration::ZERO);
    let committer = std::thread::spawn(|| {
        let start = Instant::now();
        batch.commit().map(|()| start.elapsed())
    });
    while !committer.is_finished() {
        let start = Instant::now();
        store.put(fastrand::u64(..KEYS).to_be_bytes(), VALUE)?;
        longest = longest.max(start.elapsed());
    }
    let commit = committer.join().map_err(|_| "a thread panicked")??;
    let share = 100.0 * longest.as_secs_f64() / commit.as_secs_f64();
    println!(
        "a commit of {KEYS} overwrites: {commit:.2?}; the longest put beside it: {longest:.2?}, {share:.0}%"
    );
    Ok(())
}

fn main() -> Outcome {
    let folder = tempfile::tempdir()?;
    let options = Options::new().placement(Placement::Static).direct_io(true).cache_bytes(8 << 20);
    let store = options.open(folder.path())?;
    all_keys(&store)?.commit()?;
    scaling("gets", |key| store.get(key).map(drop))?;
    scaling("overwrites", |key| store.put(key, VALUE))?;
    beside_a_commit(&store)
}
