//! How fast old queries lose their worth, measured on the log itself.

use super::log::{Entry, Log};
use super::records::Records;

/// The pins that are sampled from each of the log's two parts.
const SAMPLE_PINS: usize = 1 << 18;
/// Only single records are measured, and combinations of them go out of fashion several times
/// faster.
const COMBINATIONS: f32 = 4.0;
const LEAST: f32 = 0.25;
const MOST: f32 = 12.0;

/// The rate λ at which to discount a query by e^(−λ · age), where age runs from 0 to 1 over the
/// log.
///
/// It looks up when the records of the newest queries were read before. In a steady workload those
/// reads are spread evenly over the log. In a changing one they lean towards its end, and λ is
/// fitted to that lean.
pub(super) fn decay_rate(log: &Log, records: &Records) -> f32 {
    let older = log.entries.len() - log.entries.len() / 8;
    let slots_of = |entry: &Entry| -> Vec<usize> {
        entry
            .slots
            .iter()
            .filter(|&&slot| records[slot].born <= entry.time)
            .map(|&slot| slot as usize)
            .collect()
    };
    // By slot: the number of its reads, and the sum of their ages.
    let mut history = vec![(0.0f32, 0.0f32); records.rows.len()];
    let mut overall = Mean::default();
    for (at, entry) in log.entries.range(..older).enumerate().step_by(log.pins / SAMPLE_PINS + 1) {
        let age = 1.0 - (at as f32 + 0.5) / older as f32;
        for slot in slots_of(entry) {
            history[slot] = (history[slot].0 + 1.0, history[slot].1 + age);
            overall.push(age);
        }
    }
    let mut of_newest = Mean::default();
    for entry in log.entries.range(older..).step_by(log.pins / 8 / SAMPLE_PINS + 1) {
        for (reads, ages) in
            slots_of(entry).into_iter().map(|slot| history[slot]).filter(|seen| seen.0 > 0.0)
        {
            of_newest.push(ages / reads);
        }
    }
    let (Some(overall), Some(of_newest)) = (overall.get(), of_newest.get()) else { return LEAST };
    // The mean of an exponential cut off at 1 is a Langevin function of λ. This is Cohen's
    // approximate inverse.
    let standard_error = (3.0 * (log.entries.len() - older) as f32).sqrt().recip();
    let lean = (1.0 - of_newest / overall - standard_error).clamp(0.0, 0.99);
    let rate = 2.0 * lean * (3.0 - lean * lean) / (1.0 - lean * lean);
    (COMBINATIONS * rate).clamp(LEAST, MOST)
}

#[derive(Default)]
struct Mean {
    sum: f64,
    count: f64,
}

impl Mean {
    fn push(&mut self, value: f32) {
        self.sum += f64::from(value);
        self.count += 1.0;
    }

    fn get(&self) -> Option<f32> {
        (self.count > 0.0).then(|| (self.sum / self.count) as f32)
    }
}
