//! What happens in a store's life. The order is fixed, and a seed picks the keys and values.

use fastrand::Rng;

use super::disk::Call;
use super::platter::Cut;
use super::tables::TABLES;

pub const KEYS: u8 = 48;
/// The scripts of seeds from this one on use named tables.
pub const WITH_TABLES: u64 = 1000;
/// From this one on they also use wide, compressed and expiring records.
pub const WITH_EXTENSIONS: u64 = 2000;
/// A value that starts so is put compressed, with a time that has passed, or compressed and with a distant time.
pub const TEXT: &[u8] = b"text: ";
pub const EXPIRED: &[u8] = b"expired: ";
pub const EXPIRING: &[u8] = b"expiring: ";
/// The changes of a batch that streams, and commits as a run.
const STREAMED: usize = 130;

/// Keys by number, each with a value or deleted.
pub type Changes = Vec<(u8, Option<Vec<u8>>)>;

#[derive(Clone, Debug)]
pub enum Step {
    Commit(Changes),
    Abort(Changes),
    Sync,
    Move(Vec<u8>),
    /// Creates a table, or orders it.
    OpenTable(u8, bool),
    DropTable(u8),
    /// Replaces the second copies.
    Copy(Vec<u8>),
    Publish,
    Upkeep,
    Compact,
    /// A commit lands in the middle of the step, just before its first such call.
    Interrupted(Box<Step>, Call, Changes),
    Backup,
    /// Kills the store, and puts the last backup in its place. `Open` follows.
    Restore,
    Close,
    Kill,
    PowerCut(Cut),
    LoseCheckpoint,
    Open,
}

pub fn key(number: u8) -> Vec<u8> {
    format!("key {number}").into_bytes()
}

/// Its choices, and how many key numbers it uses.
struct Author(Rng, u8);

impl Author {
    fn value(&mut self) -> Vec<u8> {
        let len = if self.0.u32(..25) == 0 { self.0.usize(250..700) } else { self.0.usize(..50) };
        (0..len).map(|_| self.0.u8(..)).collect()
    }

    /// Keys repeat within the larger batches.
    fn changes(&mut self, count: usize) -> Changes {
        (0..count)
            .map(|_| (self.0.u8(..self.1), (self.0.u32(..4) > 0).then(|| self.value())))
            .collect()
    }

    fn commit(&mut self, count: usize) -> Step {
        Step::Commit(self.changes(count))
    }

    fn writes(&mut self, commits: usize, sync_every: usize) -> Vec<Step> {
        let mut steps = Vec::new();
        for at in 1..=commits {
            let count = if self.0.bool() || sync_every == 1 { 1 } else { self.0.usize(2..10) };
            steps.push(self.commit(count));
            steps.extend(at.is_multiple_of(sync_every).then_some(Step::Sync));
        }
        steps
    }

    fn moves(&mut self, count: usize) -> Step {
        Step::Move(self.keys(count))
    }

    fn copies(&mut self) -> Step {
        Step::Copy(self.keys(24))
    }

    fn keys(&mut self, count: usize) -> Vec<u8> {
        let mut keys: Vec<u8> = (0..self.1).collect();
        self.0.shuffle(&mut keys);
        keys[..count].to_vec()
    }

    fn interrupted(&mut self, step: Step, call: Call, count: usize) -> Step {
        Step::Interrupted(Box::new(step), call, self.changes(count))
    }
}

fn with_tables(seed: u64) -> Vec<Step> {
    use Step::*;
    let mut author = Author(Rng::with_seed(seed), KEYS * TABLES);
    let mut steps = vec![Open, author.commit(4), OpenTable(1, true), OpenTable(2, false)];
    steps.extend(author.writes(8, 3));
    steps.extend([author.commit(STREAMED), author.moves(30), Publish, Backup]);
    steps.extend([author.commit(12), author.copies(), Sync, author.commit(3), Restore, Open]);
    steps.extend(author.writes(14, 100));
    steps.extend([Kill, Open, author.commit(7), OpenTable(2, true), author.commit(9)]);
    let moves = author.moves(40);
    steps.extend([author.interrupted(moves, Call::Read, 12), Upkeep, author.commit(8)]);
    steps.extend([DropTable(1), author.commit(6), PowerCut(Cut::Tear), Open, OpenTable(1, false)]);
    steps.extend([author.commit(35), Upkeep, author.commit(9), Sync, Kill, LoseCheckpoint, Open]);
    steps.push(Commit((2 * KEYS..3 * KEYS).map(|number| (number, None)).collect()));
    steps.extend([author.commit(10), DropTable(1), Compact, author.commit(3), Close]);
    steps
}

/// The script with tables, in which most values are of the kinds that format 3 adds.
fn with_extensions(seed: u64) -> Vec<Step> {
    let (mut steps, mut rng) = (with_tables(seed), Rng::with_seed(seed));
    for step in &mut steps {
        let (Step::Commit(changes) | Step::Interrupted(_, _, changes)) = step else { continue };
        for value in changes.iter_mut().filter_map(|change| change.1.as_mut()) {
            let text = format!(
                r#"{{"name": "user {}", "visits": {}, "theme": "dark"}}"#,
                rng.u8(..),
                rng.u8(..)
            );
            match rng.u32(..8) {
                0 | 1 => *value = [TEXT, text.as_bytes()].concat(),
                2 => *value = [EXPIRED, value].concat(),
                3 => *value = [EXPIRING, text.as_bytes()].concat(),
                4 => value.resize_with(rng.usize(260..500), || rng.u8(..)),
                _ => {}
            }
        }
    }
    steps
}

pub fn script(seed: u64) -> Vec<Step> {
    use Step::*;
    if seed >= WITH_EXTENSIONS {
        return with_extensions(seed);
    }
    if seed >= WITH_TABLES {
        return with_tables(seed);
    }
    let mut author = Author(Rng::with_seed(seed), KEYS);
    let mut steps = vec![Open];
    // Enough small syncs that the log is zeroed ahead.
    steps.extend(author.writes(11, 1));
    steps.extend([
        author.commit(STREAMED),
        Abort(author.changes(STREAMED)),
        Abort(author.changes(3)),
    ]);
    steps.extend(author.writes(8, 3));
    steps.extend([author.moves(20), Publish, author.commit(5), author.moves(12), Upkeep]);
    steps.extend(author.writes(30, 100));
    steps.extend([author.moves(20), Kill, Open, PowerCut(Cut::DropAll), Open]);

    steps.extend(author.writes(6, 2));
    let moves = author.moves(30);
    steps.extend([author.interrupted(moves, Call::Read, 12), Publish, author.commit(STREAMED)]);
    // Enough keys that a checkpoint is due.
    steps.push(Commit((4..KEYS).map(|number| (number, Some(vec![number]))).collect()));
    steps.push(author.interrupted(Upkeep, Call::CreateCheckpoint, 12));
    steps.extend([author.moves(48), author.moves(48), author.moves(48)]);
    steps.push(Commit((0..KEYS / 2).map(|number| (number * 2, None)).collect()));
    steps.extend([author.interrupted(Upkeep, Call::Read, 10), author.commit(4), Sync]);
    steps.extend([author.commit(3), author.copies(), author.commit(9), PowerCut(Cut::Tear), Open]);

    steps.extend(author.writes(8, 4));
    // It streams, but has too few records to be a run, which would wait for the compaction.
    let long = (0..20).map(|number| (number, Some(vec![number; 150]))).collect();
    steps.push(Interrupted(Box::new(Compact), Call::CreateCheckpoint, long));
    steps.extend([author.moves(16), author.commit(6), Publish, Kill, LoseCheckpoint, Open]);
    steps.extend(author.writes(5, 2));
    steps.extend([author.moves(16), author.copies(), Close, Open, author.commit(8)]);
    steps.extend([author.interrupted(Compact, Call::Read, 8), author.commit(3), Close]);
    steps
}
