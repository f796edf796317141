//! Choosing the values that a dictionary is trained on, and when.
//!
//! A table's writes are cut into rounds, each four times as long as the last. Values are sampled evenly
//! through a round, and at its end a new dictionary is tried on some that it was not trained on. When values
//! begin to compress worse, the rounds start short again.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Dictionary, compress, is_worthwhile};
use crate::storage::pager::{Loan, Pager};

/// A dictionary helps mostly with the start of a value, so no more of one is sampled.
const MAX_SAMPLE_BYTES: usize = 8 << 10;
/// Training on this much takes about a tenth of a second, and more would gain little.
const MOST_ROUND_SAMPLE_BYTES: usize = 2 << 20;
/// The samples of all tables take one part in this many of the cache's memory, within these bounds.
const MEMORY_SHARE: usize = 8;
const ALL_SAMPLE_BYTES: [usize; 2] = [256 << 10, 32 << 20];
/// A dictionary is one part in this many of its samples, within these bounds.
const SAMPLE_BYTES_A_BYTE: usize = 16;
const DICTIONARY_BYTES: [usize; 2] = [256, 64 << 10];
/// One sample in this many is kept from the training, to judge by.
const HELD_OUT_SHARE: usize = 8;
/// What zstd's trainer allocates whatever the samples, and for each byte of them, their copies included.
const TRAINER_BYTES: usize = 1 << 20;
const TRAINER_BYTES_A_BYTE: usize = 4;
const ROUND_GROWTH: usize = 4;
/// The longest round, in first rounds. Training then adds under a tenth to the time of compressing.
const LONGEST_ROUND: usize = 1024;
/// Drift is looked for in stretches of this many first rounds.
const STRETCH_ROUNDS: usize = 4;
/// The data has drifted if a stretch takes this many times the room that has been usual.
const DRIFT_RATIO: f32 = 1.3;
/// Each stretch has this weight in what is usual.
const STRETCH_WEIGHT: f32 = 0.25;

/// Values, end to end.
#[derive(Default)]
pub(crate) struct Samples {
    bytes: Vec<u8>,
    lens: Vec<usize>,
}

impl Samples {
    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    fn push(&mut self, value: &[u8]) {
        self.bytes.extend_from_slice(value);
        self.lens.push(value.len());
    }

    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.lens.iter().scan(&self.bytes[..], |rest, &len| rest.split_off(..len))
    }

    fn memory_bytes(&self) -> usize {
        self.bytes.capacity() + self.lens.capacity() * size_of::<usize>()
    }

    /// The room that they would take if they were stored with a dictionary.
    fn stored_bytes(&self, dictionary: Option<&Dictionary>) -> usize {
        let mut frame = vec![0; MAX_SAMPLE_BYTES];
        let stored = |value: &[u8]| {
            compress(value, dictionary, &mut frame[..value.len()]).unwrap_or(value.len())
        };
        self.iter().map(stored).sum()
    }

    /// A new dictionary, if it does clearly better than the `current` one.
    pub fn train(self, current: Option<&Dictionary>, pager: &Arc<Pager>) -> Option<Dictionary> {
        let _loan = pager.lend(TRAINER_BYTES + TRAINER_BYTES_A_BYTE * self.bytes.len());
        let (mut lessons, mut held_out) = (Self::default(), Self::default());
        for (at, value) in self.iter().enumerate() {
            if at % HELD_OUT_SHARE == 0 { &mut held_out } else { &mut lessons }.push(value);
        }
        let [least, most] = DICTIONARY_BYTES;
        let most_bytes = (self.bytes.len() / SAMPLE_BYTES_A_BYTE).clamp(least, most);
        drop(self);
        let trained = Dictionary::train(&lessons.bytes, &lessons.lens, most_bytes)?;
        is_worthwhile(held_out.stored_bytes(current), held_out.stored_bytes(Some(&trained)))
            .then_some(trained)
    }
}

/// Samples values evenly from a stream of known length.
pub(crate) struct Round {
    span_bytes: usize,
    seen_bytes: usize,
    sample_bytes: usize,
    pub samples: Samples,
}

impl Round {
    /// Takes about `sample_bytes` from the next `span_bytes`.
    pub fn new(span_bytes: usize, sample_bytes: usize) -> Self {
        let sample_bytes = sample_bytes.min(MOST_ROUND_SAMPLE_BYTES);
        Self { span_bytes, seen_bytes: 0, sample_bytes, samples: Samples::default() }
    }

    /// Moves on by a value that counts as `bytes`. Returns whether that one is to be sampled.
    pub fn wants(&mut self, bytes: usize) -> bool {
        self.seen_bytes += bytes;
        let share = (self.seen_bytes as f64 / self.span_bytes as f64).min(1.0);
        (self.samples.bytes.len() as f64) < share * self.sample_bytes as f64
    }

    pub fn sample(&mut self, value: &[u8]) {
        self.samples.push(&value[..value.len().min(MAX_SAMPLE_BYTES)]);
    }
}

/// What is known of one table's values.
struct Trainer {
    /// The id of the dictionary for its new values.
    current: Option<u32>,
    round: Round,
    /// The length of the latest values, and the room that they took.
    stretch: (usize, usize),
    /// The second for each byte of the first, in earlier stretches.
    usual_ratio: Option<f32>,
}

impl Trainer {
    /// Returns whether the value ends a stretch that has compressed much worse than usual.
    fn notices_drift(&mut self, len: usize, stored_len: usize, stretch_bytes: usize) -> bool {
        self.stretch = (self.stretch.0 + len, self.stretch.1 + stored_len);
        if self.stretch.0 < stretch_bytes {
            return false;
        }
        let (len, stored_len) = std::mem::take(&mut self.stretch);
        let ratio = stored_len as f32 / len as f32;
        let usual = self.usual_ratio.get_or_insert(ratio);
        let has_drifted = ratio > DRIFT_RATIO * *usual;
        *usual += (ratio - *usual) * if has_drifted { 1.0 } else { STRETCH_WEIGHT };
        has_drifted
    }
}

/// The trainers of the tables that a writer has compressed values for.
pub(crate) struct Trainers {
    by_table: HashMap<u32, Trainer>,
    first_round_bytes: usize,
    /// What all their samples take, and may take.
    bytes: usize,
    pub most_bytes: usize,
    loan: Loan,
}

impl Trainers {
    pub fn new(pager: &Arc<Pager>, cache_bytes: usize, first_round_bytes: usize) -> Self {
        let most_bytes =
            (cache_bytes / MEMORY_SHARE).clamp(ALL_SAMPLE_BYTES[0], ALL_SAMPLE_BYTES[1]);
        let (by_table, loan) = (HashMap::default(), pager.lend(0));
        Self { by_table, first_round_bytes, bytes: 0, most_bytes, loan }
    }

    /// The id of a table's dictionary, if it has one. The outer `None` is for a table that it has yet to meet.
    pub fn current(&self, table: u32) -> Option<Option<u32>> {
        self.by_table.get(&table).map(|trainer| trainer.current)
    }

    /// Has a table's new values use this dictionary.
    pub fn set_current(&mut self, table: u32, dictionary: Option<&Dictionary>) {
        // An earlier writer's dictionary is challenged only by a round that is longer than its own was.
        let trained_on = dictionary.map_or(0, |it| it.bytes.len() * SAMPLE_BYTES_A_BYTE);
        let round = self.round((trained_on * ROUND_GROWTH).max(self.first_round_bytes));
        let new = Trainer { current: None, round, stretch: (0, 0), usual_ratio: None };
        self.by_table.entry(table).or_insert(new).current = dictionary.map(|it| it.id);
    }

    fn round(&self, span_bytes: usize) -> Round {
        // A list may have room for twice what it holds.
        Round::new(span_bytes.min(LONGEST_ROUND * self.first_round_bytes), self.most_bytes / 2)
    }

    /// Notes a value that took `stored_len` bytes. Returns the samples of a round that it ends.
    pub fn note(&mut self, table: u32, value: &[u8], stored_len: usize) -> Option<Samples> {
        let stretch_bytes = STRETCH_ROUNDS * self.first_round_bytes;
        let trainer = self.by_table.get_mut(&table)?;
        let has_drifted = trainer.notices_drift(value.len(), stored_len, stretch_bytes);
        let round = &mut trainer.round;
        let before = round.samples.memory_bytes();
        if round.wants(value.len().min(MAX_SAMPLE_BYTES)) {
            round.sample(value);
        }
        self.bytes += round.samples.memory_bytes() - before;
        let span_bytes = round.span_bytes;
        let mut samples = None;
        if round.seen_bytes >= span_bytes {
            samples = self.restart(table, span_bytes * ROUND_GROWTH);
        } else if has_drifted && span_bytes > stretch_bytes {
            self.restart(table, stretch_bytes);
        }
        self.keep_within_memory();
        samples
    }

    fn restart(&mut self, table: u32, span_bytes: usize) -> Option<Samples> {
        let next = self.round(span_bytes);
        let samples = std::mem::replace(&mut self.by_table.get_mut(&table)?.round, next).samples;
        self.bytes -= samples.memory_bytes();
        Some(samples)
    }

    /// The tables that have come least far start again, so that some do get their dictionaries.
    fn keep_within_memory(&mut self) {
        while self.bytes > self.most_bytes {
            let rounds = self.by_table.iter().map(|(&table, trainer)| (table, &trainer.round));
            let begun: Vec<_> = rounds.filter(|it| it.1.samples.memory_bytes() > 0).collect();
            let progress = |it: &&(u32, &Round)| (it.1.seen_bytes << 10) / it.1.span_bytes;
            match begun.iter().min_by_key(progress) {
                Some(&(table, round)) if begun.len() > 1 => self.restart(table, round.span_bytes),
                _ => break,
            };
        }
        self.loan.set(self.bytes);
    }
}
