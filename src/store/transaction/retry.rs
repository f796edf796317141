//! Running a transaction again after a conflict, so that each gets through in the end.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::Transaction;
use crate::error::{Error, Result};
use crate::locks::ReentrantMutex;
use crate::store::handle::Inner;

/// After this many conflicts a transaction asks the others to hold back.
const STARVED_AFTER: u32 = 3;
/// The longest wait after the first conflict. It doubles with each, up to the second figure.
const FIRST_BACK_OFF: Duration = Duration::from_micros(20);
const LONGEST_BACK_OFF: Duration = Duration::from_millis(10);
/// The others hold back for this many times the starved one's longest run so far, and at least for the
/// second figure. Their wait ends, since the closure that has the turn may itself be waiting for one of them.
const COURTESY_IN_RUNS: u32 = 3;
const LEAST_COURTESY: Duration = Duration::from_millis(10);
/// A starved transaction waits at least this long for its turn.
const STARVED_PATIENCE: Duration = Duration::from_secs(1);

/// Whoever holds the lock runs while other transactions wait. It orders them and nothing more:
/// each is validated all the same.
#[derive(Default)]
pub(in crate::store) struct Contention {
    turn: ReentrantMutex<()>,
    /// For how many microseconds the one with the turn asks the others to hold back.
    courtesy: AtomicU64,
}

impl Contention {
    fn courtesy(&self) -> Duration {
        Duration::from_micros(self.courtesy.load(Ordering::Relaxed)).max(LEAST_COURTESY)
    }

    pub fn retry<T>(
        &self,
        Inner { engine, member, .. }: &Inner,
        begin: impl Fn() -> Transaction,
        mut work: impl FnMut(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        engine.expect_usable()?;
        let (mut turn, mut failure) = (None, Error::Conflict);
        let (mut precedence, mut longest_run) = (None, Duration::ZERO);
        for conflicts in 0..Transaction::MAX_ATTEMPTS {
            if conflicts < STARVED_AFTER {
                if self.turn.is_locked() {
                    drop(self.turn.try_lock_for(self.courtesy()));
                }
                member.iter().for_each(|member| member.hold_back());
            } else if turn.is_none() {
                let is_nested = self.turn.is_owned_by_current_thread();
                turn = self.turn.try_lock_for(self.courtesy().max(STARVED_PATIENCE));
                if turn.is_some() && !is_nested {
                    let courtesy = (longest_run * COURTESY_IN_RUNS).max(LEAST_COURTESY);
                    self.courtesy.store(courtesy.as_micros() as u64, Ordering::Relaxed);
                    precedence = member
                        .as_ref()
                        .and_then(|it| it.take_precedence(courtesy, STARVED_PATIENCE));
                }
            }
            // Most transactions never run twice, and so read no clock.
            let began = (conflicts > 0).then(Instant::now);
            let mut transaction = begin();
            failure = match work(&mut transaction) {
                Ok(outcome) => match transaction.commit()? {
                    true => return Ok(outcome),
                    false => Error::Conflict,
                },
                // A read-only store has to catch up with its writer first.
                Err(Error::Expired) => engine.refresh().map(|()| Error::Expired)?,
                Err(error) => return Err(error),
            };
            longest_run = longest_run.max(began.map_or(Duration::ZERO, |began| began.elapsed()));
            back_off(conflicts);
        }
        drop(precedence);
        Err(failure)
    }
}

/// The first conflict is usually with a commit that is over, so there is nothing to wait for.
fn back_off(earlier_conflicts: u32) {
    if let Some(doublings) = earlier_conflicts.checked_sub(1) {
        let longest = FIRST_BACK_OFF.saturating_mul(2u32.saturating_pow(doublings));
        std::thread::sleep(longest.min(LONGEST_BACK_OFF).mul_f64(fastrand::f64()));
    }
}
