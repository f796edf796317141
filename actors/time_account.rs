//! Keeps the time that learning from misses takes below the time that it saves.
//!
//! On a slow disk that time is nothing. On a fast one, with a caller on every core, moving a record takes
//! as long as a read does. So learning lives on a small allowance and on half of what it has saved, and
//! rests whenever that is spent.

use std::time::Duration;

/// About how long callers are held up for each miss that is heard, and for each record that is moved, with
/// its cleaning and its checkpoint. Both are for a machine with no core to spare.
const SECONDS_A_MISS: f32 = 1e-6;
const SECONDS_A_MOVE: f32 = 7e-6;
/// The share of all time that learning may take though it saves nothing. It is about what a disk
/// that makes 3,000 reads a second calls for.
const ALLOWANCE: f32 = 0.02;
/// The share of its savings that learning may spend on saving more.
const REINVESTED: f32 = 0.5;
/// Nothing is saved before something has moved. So once there is a pattern, the account is given a *stake*:
/// the time to move as large a share of the records as a move promises to save of a read. It is at least this
/// many seconds.
const LEAST_STAKE: f32 = 0.1;
/// A rest lasts until this many seconds have been earned, which is enough to hear some thousands of misses.
const SPELL: f32 = 0.01;
/// A longer gap between misses is taken for idle time. That earns nothing, or a burst of queries would have
/// to pay for it.
const LONGEST_PERIOD: Duration = Duration::from_millis(20);

/// What learning has done in a period.
#[derive(Clone, Copy, Default)]
pub(super) struct Period {
    pub length: Duration,
    pub misses: usize,
    pub moves: usize,
    /// The share of their reads that callers are being spared.
    pub saved_share: f32,
    /// The share of the cores that have a caller. Learning has the others for nothing.
    pub busy_share: f32,
    /// Whether the misses have been showing a pattern.
    pub is_promising: bool,
    /// The reads that a move promises to save each time that its record is missed.
    pub gain: f32,
    /// In the whole store.
    pub records: u64,
}

pub(super) struct TimeAccount {
    seconds: f32,
    /// Seconds earned each second.
    income: f32,
    /// The largest stake that it has been given.
    staked: f32,
}

impl TimeAccount {
    pub fn new() -> Self {
        Self { seconds: SPELL, income: ALLOWANCE, staked: 0.0 }
    }

    pub fn book(&mut self, period: Period) {
        let stake = (period.gain * period.records as f32 * SECONDS_A_MOVE).max(LEAST_STAKE);
        if period.is_promising && stake > self.staked {
            self.seconds += stake - std::mem::replace(&mut self.staked, stake);
        }
        // With nothing to learn, even a core that is free should not be kept at work.
        let (share, most) = if period.is_promising {
            (period.busy_share, self.staked)
        } else {
            (1.0, self.seconds)
        };
        let spent = period.misses as f32 * SECONDS_A_MISS + period.moves as f32 * SECONDS_A_MOVE;
        self.income = ALLOWANCE + REINVESTED * period.saved_share;
        let earned = self.income * period.length.min(LONGEST_PERIOD).as_secs_f32();
        self.seconds = (self.seconds + earned).min(most.max(SPELL)) - share * spent;
    }

    /// How long learning has to rest now, if at all.
    pub fn rest(&self) -> Option<Duration> {
        let seconds = (self.seconds < 0.0).then(|| (SPELL - self.seconds) / self.income)?;
        Duration::try_from_secs_f32(seconds).ok()
    }

    pub fn end_rest(&mut self) {
        self.seconds = self.seconds.max(SPELL);
    }

    /// A caller is waiting for tuning to catch up, and so has time for it.
    pub fn renew_stake(&mut self) {
        self.staked = 0.0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of a minute's misses that are heard, if half of them are moved where there is a pattern.
    fn share_heard(misses_a_second: usize, saved_share: f32, is_promising: bool) -> f32 {
        let (mut account, mut heard, mut now) = (TimeAccount::new(), 0, Duration::ZERO);
        let (length, misses) = (Duration::from_millis(2), misses_a_second / 500);
        let quiet = Period { saved_share, is_promising, busy_share: 1.0, ..Period::default() };
        while now < Duration::from_secs(60) {
            let moves = if is_promising { misses / 2 } else { 0 };
            account.book(Period { length, misses, moves, ..quiet });
            let rest = account.rest().unwrap_or_default();
            if !rest.is_zero() {
                account.end_rest();
            }
            (heard, now) = (heard + misses, now + length + rest);
        }
        heard as f32 / (misses_a_second as f32 * now.as_secs_f32())
    }

    #[test]
    fn a_slow_disk_is_always_heard() {
        assert!(share_heard(3000, 0.0, true) > 0.999);
        assert!(share_heard(3000, 0.0, false) > 0.999);
    }

    #[test]
    fn idle_time_earns_nothing() {
        let (mut account, length) = (TimeAccount::new(), Duration::from_secs(3600));
        let period = Period { is_promising: true, busy_share: 1.0, ..Period::default() };
        account.book(Period { moves: 14_000, ..period });
        assert!(account.rest().is_none());
        account.book(Period { length, moves: 1000, ..period });
        assert!(account.rest().is_some());
    }

    #[test]
    fn a_fast_disk_is_heard_as_far_as_learning_pays() {
        // Hearing all 100,000 takes 10% of the time, and moving half of them 35% more.
        let is_near = |share: f32, expected: f32| (share / expected - 1.0).abs() < 0.1;
        assert!(is_near(share_heard(100_000, 0.0, false), 2.0 / 10.0));
        assert!(is_near(share_heard(100_000, 0.1, true), 7.0 / 45.0));
        assert!(share_heard(100_000, 0.9, true) > 0.999);
    }
}
