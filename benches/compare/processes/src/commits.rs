//! Four processes commit to one store, beside the same on LMDB.

use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use colocate::{Options, Store};
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions};

use crate::{RECORDS, VALUE, load, median, random_key};

pub const WORKER: &str = "--worker";
const PROCESSES: usize = 4;
const SPAN: Duration = Duration::from_secs(1);
const ROUNDS: usize = 3;
const CONTENDERS: [&str; 2] = ["colocate", "LMDB"];
/// What one commit is. All but the last two are synced.
const WORKS: [&str; 5] = [
    "a synced put",
    "a synced transaction that reads a record and writes it",
    "a synced batch of 100 puts",
    "a put with no sync",
    "a put with no sync after 10 gets",
];

enum Contender {
    Colocate(Store),
    Lmdb(Env, Database<'static, Bytes, Bytes>),
}

impl Contender {
    fn open(name: &str, folder: &Path, is_synced: bool) -> Result<Self> {
        if name == CONTENDERS[0] {
            return Ok(Self::Colocate(
                Options::new().shared(true).sync_writes(is_synced).open(folder)?,
            ));
        }
        let flags =
            if is_synced { EnvFlags::empty() } else { EnvFlags::NO_SYNC | EnvFlags::WRITE_MAP };
        // SAFETY: only this program's processes open the folder, all with these flags.
        let env = unsafe { EnvOpenOptions::new().map_size(1 << 30).flags(flags).open(folder)? };
        let created = env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
            opener.create_database(txn, None).map(CommitOrAbort::<_, ()>::Commit)
        });
        let database = created?.unwrap_commit();
        Ok(Self::Lmdb(env, database))
    }

    fn get(&self) -> Result<()> {
        let is_there = match self {
            Self::Colocate(store) => store.get(random_key())?.is_some(),
            Self::Lmdb(env, database) => database.get(&*env.read_txn()?, &random_key())?.is_some(),
        };
        ensure!(is_there, "a record is missing");
        Ok(())
    }

    fn put(&self, mut keys: impl Iterator<Item = [u8; 8]>) -> Result<()> {
        match self {
            Self::Colocate(store) => {
                let mut batch = store.batch();
                keys.try_for_each(|key| batch.put(key, VALUE))?;
                Ok(batch.commit()?)
            }
            Self::Lmdb(env, database) => {
                let mut txn = env.write_txn()?;
                keys.try_for_each(|key| database.put(&mut txn, &key, &VALUE))?;
                Ok(txn.commit()?)
            }
        }
    }

    fn read_and_write(&self) -> Result<()> {
        let key = random_key();
        match self {
            Self::Colocate(store) => Ok(store.transaction(|tx| {
                let value = tx.get(key)?;
                tx.put(key, value.as_deref().unwrap_or_default())
            })?),
            Self::Lmdb(env, database) => {
                let mut txn = env.write_txn()?;
                let value = database.get(&txn, &key)?.unwrap_or_default().to_vec();
                database.put(&mut txn, &key, &value)?;
                Ok(txn.commit()?)
            }
        }
    }
}

/// Says that it is ready, commits for `SPAN` from the first line of its input, and prints its commits a second.
pub fn be_worker(contender: &str, work: &str, folder: &Path) -> Result<()> {
    let work: usize = work.parse()?;
    let store = Contender::open(contender, folder, work < 3)?;
    let keys = |count| std::iter::repeat_with(random_key).take(count);
    println!("ready");
    io::stdin().read_line(&mut String::new())?;
    let (started, mut commits) = (Instant::now(), 0);
    while started.elapsed() < SPAN {
        match work {
            1 => store.read_and_write()?,
            2 => store.put(keys(100))?,
            4 => (0..10).try_for_each(|_| store.get()).and_then(|()| store.put(keys(1)))?,
            _ => store.put(keys(1))?,
        }
        commits += 1;
    }
    println!("{}", f64::from(commits) / started.elapsed().as_secs_f64());
    // It stays until all have finished, so that no change of writer is measured.
    io::stdin().read_line(&mut String::new())?;
    Ok(())
}

fn commits_a_second(contender: &str, work: usize, folder: &Path) -> Result<f64> {
    let mut workers = Vec::new();
    for _ in 0..PROCESSES {
        let mut command = Command::new(std::env::current_exe()?);
        command.args([WORKER, contender, &work.to_string()]).arg(folder);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut lines = BufReader::new(child.stdout.take().context("no output")?).lines();
        lines.next().context("a worker could not start")??;
        workers.push((child, lines));
    }
    for (child, _) in &mut workers {
        writeln!(child.stdin.as_mut().context("no input")?)?;
    }
    let mut total = 0.0;
    for (_, lines) in &mut workers {
        total += lines.next().context("a worker failed")??.parse::<f64>()?;
    }
    for (mut child, _) in workers {
        ensure!(child.wait()?.success(), "a worker failed");
    }
    Ok(total)
}

pub fn compare(scratch: &Path) -> Result<()> {
    let [ours, theirs] = CONTENDERS.map(|name| scratch.join(name));
    load(&ours)?;
    std::fs::create_dir(&theirs)?;
    Contender::open(CONTENDERS[1], &theirs, true)?.put((0..RECORDS).map(u64::to_be_bytes))?;
    println!(
        "| commits a second from {PROCESSES} processes | colocate | LMDB | ratio |\n|---|--:|--:|--:|"
    );
    for (number, work) in WORKS.iter().enumerate() {
        let (mut our_rates, mut their_rates) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            our_rates.push(commits_a_second(CONTENDERS[0], number, &ours)?);
            their_rates.push(commits_a_second(CONTENDERS[1], number, &theirs)?);
        }
        let (ours, theirs) = (median(our_rates), median(their_rates));
        println!("| {work} | {ours:.0} | {theirs:.0} | {:.2} |", ours / theirs);
    }
    Ok(())
}
