//! Running a transaction again after a conflict, so that each gets through in the end.

use std::time::Duration;

use super::Transaction;
use crate::error::{Error, Result};
use crate::locks::ReentrantMutex;
use crate::storage::Engine;

/// After this many conflicts a transaction asks the others to hold back.
const STARVED_AFTER: u32 = 3;
/// The longest wait after the first conflict. It doubles with each, up to the second figure.
const FIRST_BACK_OFF: Duration = Duration::from_micros(20);
const LONGEST_BACK_OFF: Duration = Duration::from_millis(10);
/// How long a starved transaction waits for its turn, and how long one that is not holds back. Both
/// end, since the closure that has the turn may itself be waiting for the other's thread.
const STARVED_PATIENCE: Duration = Duration::from_secs(1);
const COURTESY: Duration = Duration::from_millis(10);

/// Whoever holds the lock runs while other transactions wait. It orders them and nothing more:
/// each is validated all the same.
#[derive(Default)]
pub(in crate::store) struct Contention(ReentrantMutex<()>);

impl Contention {
    pub fn retry<T>(
        &self,
        engine: &Engine,
        begin: impl Fn() -> Transaction,
        mut work: impl FnMut(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        engine.expect_usable()?;
        let (mut turn, mut failure) = (None, Error::Conflict);
        for conflicts in 0..Transaction::MAX_ATTEMPTS {
            if conflicts >= STARVED_AFTER {
                turn = turn.or_else(|| self.0.try_lock_for(STARVED_PATIENCE));
            } else if self.0.is_locked() {
                drop(self.0.try_lock_for(COURTESY));
            }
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
            back_off(conflicts);
        }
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
