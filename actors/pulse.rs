//! How fast something has been happening lately.

use std::time::{Duration, Instant};

/// The rate is a mean over about this long. Pauses count, since they leave the processor free.
const REMEMBERED: Duration = Duration::from_millis(200);

pub(super) struct Pulse {
    noted_at: Instant,
    total: u64,
    /// Events a second.
    pub rate: f32,
}

impl Pulse {
    pub fn new() -> Self {
        Self { noted_at: Instant::now(), total: 0, rate: 0.0 }
    }

    /// `total` counts all events so far.
    pub fn note(&mut self, total: u64) {
        let seconds = std::mem::replace(&mut self.noted_at, Instant::now()).elapsed().as_secs_f32();
        let events = total.saturating_sub(std::mem::replace(&mut self.total, total)) as f32;
        let remembered = REMEMBERED.as_secs_f32();
        self.rate = (self.rate * remembered + events) / (remembered + seconds);
    }
}
