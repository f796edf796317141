//! One of the processes of a stress run on a shared store.
//!
//! Besides the bank's transactions, each thread raises a counter of its own, which nobody else writes. So it
//! knows what the counter must be, and would see a commit that was lost or made twice. It prints each value
//! that it has committed. The parent passes those on to the other processes, which must then read them.

use std::io::{self, BufRead, Write};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use serde::{Deserialize, Serialize};

use super::bank::Bank;
use super::{Stress, StressReport};
use crate::workload::Result;
use crate::workload::threads::run_threads;
use crate::{Error, Store, Table};

pub(super) const COUNTERS: &str = "counters";
/// The bank's transactions between two raises of a counter.
const ACTS_A_RAISE: usize = 4;
/// One round in this many also settles, and one in the square of it compacts.
const ROUNDS_TO_UPKEEP: u32 = 24;

/// A value of a counter whose commit has returned.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Raised {
    pub counter: String,
    pub to: u64,
}

/// A line of a member's output: what one thread has done since its last.
#[derive(Serialize, Deserialize)]
pub(super) struct Note {
    pub raised: Option<Raised>,
    pub counts: StressReport,
}

fn number(value: Option<&[u8]>) -> u64 {
    value.and_then(<[u8]>::first_chunk).map_or(0, |&bytes| u64::from_le_bytes(bytes))
}

/// Each counter has a twin, which is written in the same commit.
fn keys_of(counter: &str) -> [String; 2] {
    [counter.into(), format!("{counter}'")]
}

/// Counts a fault unless the counter is from `raised.to` to `most`, and equal to its twin.
pub(super) fn check(
    counters: &Table,
    raised: &Raised,
    most: u64,
    counts: &mut StressReport,
) -> Result<()> {
    let rows = counters.get_many(keys_of(&raised.counter))?;
    let (found, twin) = (number(rows.get(0)), number(rows.get(1)));
    (counts.queries, counts.records_read) = (counts.queries + 1, counts.records_read + 2);
    counts.torn_batches += u64::from(found != twin);
    counts.wrong_values += u64::from(!(raised.to..=most).contains(&found));
    if found != twin || !(raised.to..=most).contains(&found) {
        let Raised { counter, to } = raised;
        let fault = format!(
            "counter {counter} is {found} and its twin {twin}, after a commit of {to} had returned"
        );
        counts.first_fault.get_or_insert(fault);
    }
    Ok(())
}

fn print(note: &Note) -> io::Result<()> {
    writeln!(io::stdout().lock(), "{}", serde_json::to_string(note)?)
}

impl Stress {
    /// Is one of the processes of [`run_in_processes`](Self::run_in_processes), until standard input ends.
    #[doc(hidden)]
    pub fn run_as_member(&self, folder: &Path) -> Result<()> {
        let store = self.options()?.shared(true).create(false).open(folder)?;
        let (bank, counters) = (Bank::open(&store)?, store.table(COUNTERS)?);
        run_threads(self.threads + 1, |number, stop| {
            if number == 0 {
                return check_others(&counters).inspect(|()| stop.store(true, Relaxed));
            }
            let mut raised = Raised { counter: format!("{}/{number}", self.seed), to: 0 };
            let mut rng = Rng::with_seed(self.seed.rotate_left(16) ^ number as u64);
            while !stop.load(Relaxed) {
                let mut counts = StressReport::default();
                (0..ACTS_A_RAISE).try_for_each(|_| bank.act(&mut rng, &mut counts))?;
                raise(&counters, &mut raised, &mut rng)?;
                check(&counters, &raised, raised.to, &mut counts)?;
                (counts.puts, counts.records_moved) = (2, store.stats().records_moved);
                print(&Note { raised: Some(raised.clone()), counts })?;
                keep_up(&store, &mut rng)?;
            }
            Ok(())
        })?;
        Ok(store.close()?)
    }
}

/// Adds one: by a transaction that goes by what it reads, or by a batch that does not look.
fn raise(counters: &Table, raised: &mut Raised, rng: &mut Rng) -> Result<(), Error> {
    let keys = keys_of(&raised.counter);
    raised.to += 1;
    if rng.bool() {
        return counters.transaction(|tx| {
            let next = number(tx.get(&keys[0])?.as_deref()) + 1;
            keys.iter().try_for_each(|key| tx.put(key, next.to_le_bytes()))
        });
    }
    let mut batch = counters.batch();
    keys.iter().try_for_each(|key| batch.put(key, raised.to.to_le_bytes()))?;
    batch.commit()
}

fn keep_up(store: &Store, rng: &mut Rng) -> Result<(), Error> {
    match rng.u32(..ROUNDS_TO_UPKEEP * ROUNDS_TO_UPKEEP) {
        0 => store.compact(),
        1..ROUNDS_TO_UPKEEP => store.settle(),
        _ => Ok(()),
    }
}

fn check_others(counters: &Table) -> Result<()> {
    for line in io::stdin().lock().lines() {
        let raised = serde_json::from_str(&line?).map_err(io::Error::from)?;
        let mut counts = StressReport::default();
        check(counters, &raised, u64::MAX, &mut counts)?;
        print(&Note { raised: None, counts })?;
    }
    Ok(())
}
