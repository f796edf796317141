//! How fast old queries lose their worth, measured on the log itself.

use std::io;

use super::task::pause;
use crate::placement::log::{Frames, Kind};

/// The records that are sampled.
const SAMPLE_RECORDS: usize = 1 << 15;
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
pub async fn decay_rate(log: &Frames) -> io::Result<f32> {
    let older = log.queries - log.queries / 8;
    let shift = log.records.div_ceil(SAMPLE_RECORDS).next_power_of_two().ilog2();
    // By sampled record: the ages of its reads.
    let mut history = vec![Mean::default(); (log.records >> shift) + 1];
    let (mut overall, mut of_newest) = (Mean::default(), Mean::default());
    for frame in log.of_kind(Kind::Queries) {
        log.read_queries(frame, |number, query| {
            let age = 1.0 - (number as f64 + 0.5) / older as f64;
            for &record in query.records.iter().filter(|it| it.trailing_zeros() >= shift) {
                let ages = &mut history[(record >> shift) as usize];
                if number < older {
                    ages.push(age);
                    overall.push(age);
                } else if let Some(age) = ages.get() {
                    of_newest.push(age);
                }
            }
        })?;
        pause().await;
    }
    let (Some(overall), Some(of_newest)) = (overall.get(), of_newest.get()) else {
        return Ok(LEAST);
    };
    // The mean of an exponential cut off at 1 is a Langevin function of λ. This is Cohen's
    // approximate inverse.
    let standard_error = (3.0 * (log.queries - older) as f32).sqrt().recip();
    let lean = (1.0 - (of_newest / overall) as f32 - standard_error).clamp(0.0, 0.99);
    let rate = 2.0 * lean * (3.0 - lean * lean) / (1.0 - lean * lean);
    Ok((COMBINATIONS * rate).clamp(LEAST, MOST))
}

#[derive(Clone, Copy, Default)]
struct Mean {
    sum: f64,
    count: f64,
}

impl Mean {
    fn push(&mut self, value: f64) {
        self.sum += value;
        self.count += 1.0;
    }

    fn get(&self) -> Option<f64> {
        (self.count > 0.0).then(|| self.sum / self.count)
    }
}
