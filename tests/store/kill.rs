//! A real process is killed while it writes, moves, cleans and recovers.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use colocate::{Error, Store};
use fastrand::Rng;

use crate::support::*;

const KEYS: u32 = 600;
const TURN: &str = "turn";

/// The batch of each turn follows from its number, so the number says what the store must hold.
fn batch_of(turn: u32) -> Vec<(Vec<u8>, Option<Vec<u8>>)> {
    let mut rng = Rng::with_seed(turn.into());
    let mut change = |_| {
        let value = (rng.u32(..8) > 0).then(|| value(turn, rng.usize(..200)));
        (key(rng.u32(..KEYS)).to_vec(), value)
    };
    (0..24).map(&mut change).chain([(TURN.into(), Some(turn.to_le_bytes().into()))]).collect()
}

fn turn_of(store: &Store) -> u32 {
    store.get(TURN).unwrap().map_or(0, |turn| u32::from_le_bytes(turn[..].try_into().unwrap()))
}

fn work_until_killed(folder: &Path) -> ! {
    println!("\nopening");
    let store =
        learning().lockstep(false).page_bytes(1024).segment_bytes(32 << 10).open(folder).unwrap();
    let mut turn = turn_of(&store);
    // Each process reads other clusters, so there is always something to move.
    let (reader, stride) = (store.clone(), 11 + turn % 13);
    std::thread::spawn(move || {
        loop {
            for first in (0..3).cycle().take(12) {
                reader.get_many((first..KEYS).step_by(stride as usize).map(key)).unwrap();
            }
            reader.settle().unwrap();
        }
    });
    loop {
        turn += 1;
        let mut batch = store.batch();
        for (key, value) in batch_of(turn) {
            match value {
                Some(value) => batch.put(key, value).unwrap(),
                None => batch.delete(key).unwrap(),
            }
        }
        batch.commit().unwrap();
        if !turn.is_multiple_of(3) {
            store.sync().unwrap();
            let stats = store.stats();
            println!("synced {turn} {} {}", stats.records_moved, stats.bytes_cleaned);
        }
    }
}

/// A turn that is durable, and whether its process has moved and cleaned.
fn acknowledgement(line: String) -> Option<(u32, bool, bool)> {
    let mut words = line.strip_prefix("synced ")?.split(' ');
    Some((words.next()?.parse().ok()?, words.next()? != "0", words.next()? != "0"))
}

#[test]
fn two_hundred_kills_lose_no_acknowledged_write() {
    if let Some(folder) = child_folder() {
        work_until_killed(&folder);
    }
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(1));
    let (mut model, mut turn, mut moving, mut cleaning) = (Model::new(), 0, 0, 0);
    for round in 0..220 {
        let mut process = child(folder.path()).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
        lines.find(|line| line == "opening").unwrap();
        let (mut acknowledgements, mut last) = (lines.filter_map(acknowledgement), None);
        // Twenty more rounds strike while the store is being created or recovered.
        if round % 11 > 0 {
            last = acknowledgements
                .by_ref()
                .take(100)
                .inspect(|&it| last = Some(it))
                .find(|it| it.1)
                .or(last);
            last = acknowledgements.by_ref().take(rng.usize(..4)).last().or(last);
        }
        (0..rng.u32(..2000)).for_each(|_| std::hint::spin_loop());
        assert!(process.try_wait().unwrap().is_none(), "the process died by itself");
        process.kill().unwrap();
        process.wait().unwrap();
        let (synced, moved, cleaned) = acknowledgements.last().or(last).unwrap_or_default();
        (moving, cleaning) = (moving + u32::from(moved), cleaning + u32::from(cleaned));

        // Read-only, which leaves the recovery to the next victim.
        let store = match quiet().read_only(true).open(folder.path()) {
            Err(Error::NotFound(_)) if round == 0 && synced == 0 => continue,
            store => store.unwrap(),
        };
        let found = turn_of(&store);
        assert!(
            found >= synced.max(turn),
            "round {round}: turn {synced} was synced, {found} is there"
        );
        for (key, value) in (turn + 1..=found).flat_map(batch_of) {
            match value {
                Some(value) => model.insert(key, value),
                None => model.remove(&key),
            };
        }
        turn = found;
        assert!(contents(&store) == model, "round {round}");
    }
    println!("{turn} batches; {moving} processes had moved records and {cleaning} had cleaned");
    assert!(moving >= 150 && cleaning > 0, "{moving} moved and {cleaning} cleaned");
    assert_eq!(Store::check(folder.path()).unwrap().damage, [""; 0]);
}
