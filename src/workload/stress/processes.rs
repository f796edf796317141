//! A stress run on a shared store: starting its processes, killing them, and judging what they leave.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Sender, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::bank::Bank;
use super::member::{COUNTERS, Note, Raised, check};
use super::{Stress, StressReport};
use crate::Store;
use crate::workload::scratch::ScratchStore;
use crate::workload::{Error, Observer, Result};

const MAX_PROCESSES: usize = 64;
/// The most milliseconds from one process's end to the next one's.
const LONGEST_CALM: u64 = 600;
/// One end in this many is a close rather than a kill.
const ENDS_TO_A_CLOSE: u32 = 4;
/// A process that has this many of the others' commits yet to check is told of no more.
const MOST_UNCHECKED: usize = 4;

/// Dropping it kills the process.
struct Process {
    child: Child,
    /// Dropping it ends the process's input, which tells it to close the store and leave.
    to_check: Option<SyncSender<Raised>>,
}

impl Process {
    fn start(mut command: Command, notes: Sender<Note>) -> io::Result<Self> {
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (to_check, unchecked) = mpsc::sync_channel(MOST_UNCHECKED);
        let mut process = Self { child, to_check: Some(to_check) };
        let pipes = process.child.stdin.take().zip(process.child.stdout.take());
        let (mut input, output) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
        thread::Builder::new().spawn(move || {
            let line = |raised: Raised| serde_json::to_string(&raised).map(|line| line + "\n");
            unchecked.into_iter().try_for_each(|raised| input.write_all(line(raised)?.as_bytes()))
        })?;
        thread::Builder::new().spawn(move || {
            // A kill may cut the last line short.
            let lines = BufReader::new(output).lines().map_while(io::Result::ok);
            lines
                .filter_map(|line| serde_json::from_str(&line).ok())
                .try_for_each(|note| notes.send(note).ok())
        })?;
        Ok(process)
    }

    /// Has it close the store, or kills it. Returns a fault if it has failed by itself.
    fn end(mut self, kills: bool) -> io::Result<Option<String>> {
        self.to_check.take_if(|_| !kills);
        if kills {
            self.child.kill()?;
        }
        let status = self.child.wait()?;
        let is_expected = status.success() || kills && status.code().is_none();
        Ok((!is_expected).then(|| format!("a process failed ({status})")))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// What the processes have said so far.
struct Account {
    report: StressReport,
    /// The last value of each counter whose commit has returned.
    counters: BTreeMap<String, u64>,
}

impl Account {
    fn take_in(&mut self, Note { raised, counts }: Note) -> Option<Raised> {
        // Each process knows only of the moves since it joined.
        self.report.records_moved = self.report.records_moved.max(counts.records_moved);
        self.report.absorb(counts);
        raised.inspect(|it| _ = self.counters.insert(it.counter.clone(), it.to))
    }

    fn end(&mut self, process: Process, kills: bool) -> io::Result<()> {
        self.report.kills += u64::from(kills);
        self.report.first_fault = self.report.first_fault.take().or(process.end(kills)?);
        Ok(())
    }
}

impl Stress {
    /// Runs the bank's transactions in several processes that share one store, and kills those at random.
    ///
    /// `member` makes the command for one of them, from the store's folder and a seed. That command must call
    /// [`run_as_member`](Self::run_as_member).
    #[doc(hidden)]
    pub fn run_in_processes(
        &self,
        processes: usize,
        member: impl Fn(&Path, u64) -> Command,
        observer: &dyn Observer,
    ) -> Result<StressReport> {
        if !(1..=MAX_PROCESSES).contains(&processes) {
            return Err(Error::Invalid(format!("processes must be from 1 to {MAX_PROCESSES}")));
        }
        let options = self.options()?.shared(true);
        let scratch = ScratchStore::inside(&self.dir.clone().unwrap_or_else(std::env::temp_dir))?;
        let store = options.open(scratch.path())?;
        Bank::open(&store)?.load()?;
        // This process must not stay the writer, which nobody would kill.
        store.close()?;

        let Account { mut report, counters } =
            self.kill_at_random(processes, |seed| member(scratch.path(), seed), observer)?;

        observer.start("checking the store", None);
        let store = options.shared(false).open(scratch.path())?;
        let table = store.table(COUNTERS)?;
        for (counter, to) in counters {
            // Its process may have been killed between a commit and the line that tells of it.
            check(&table, &Raised { counter, to }, to + 1, &mut report)?;
        }
        Bank::open(&store)?.audit(&mut report)?;
        store.close()?;
        let damage = Store::check(scratch.path())?.damage.into_iter().next();
        Ok(StressReport { first_fault: report.first_fault.or(damage), ..report })
    }

    fn kill_at_random(
        &self,
        processes: usize,
        member: impl Fn(u64) -> Command,
        observer: &dyn Observer,
    ) -> Result<Account> {
        let Self { threads, seed, duration, .. } = *self;
        let report = StressReport { threads, seed, processes, ..StressReport::default() };
        let mut account = Account { report, counters: BTreeMap::new() };
        let (mut rng, (sender, notes)) = (Rng::with_seed(seed), mpsc::channel());
        let start = |rng: &mut Rng| Process::start(member(rng.u64(..)), sender.clone());
        let mut running =
            (0..processes).map(|_| start(&mut rng)).collect::<io::Result<Vec<_>>>()?;
        let started = Instant::now();
        observer.start("seconds", Some(duration.as_secs()));
        while started.elapsed() < duration && account.report.first_fault.is_none() {
            let calm_until = Instant::now() + Duration::from_millis(rng.u64(..LONGEST_CALM));
            while let Some(left) = calm_until.checked_duration_since(Instant::now())
                && let Ok(note) = notes.recv_timeout(left)
            {
                let checker = &running[fastrand::usize(..processes)].to_check;
                account
                    .take_in(note)
                    .zip(checker.as_ref())
                    .map(|(it, checker)| checker.try_send(it));
            }
            // The oldest is most often the one that writes for the others.
            let victim = running.remove(if rng.bool() { 0 } else { rng.usize(..processes) });
            account.end(victim, rng.u32(..ENDS_TO_A_CLOSE) > 0)?;
            running.push(start(&mut rng)?);
            observer.advance(started.elapsed().as_secs());
        }
        running.iter_mut().for_each(|process| process.to_check = None);
        running.into_iter().try_for_each(|process| account.end(process, false))?;
        drop(sender);
        notes.into_iter().for_each(|note| drop(account.take_in(note)));
        account.report.seconds = started.elapsed().as_secs_f64();
        Ok(account)
    }
}
