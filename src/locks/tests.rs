use std::thread;
use std::time::Duration;

use super::{Condvar, Mutex, MutexGuard};

/// A lost wake-up hangs this, and a second holder loses a count.
#[test]
fn every_way_to_lock_and_unlock_excludes_the_others() {
    let count = Mutex::new(0);
    let add = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        for _ in 0..3000 {
            let patience = Duration::from_micros(rng.u64(..50));
            let timed = rng.bool().then(|| count.try_lock_for(patience)).flatten();
            let mut guard = timed.unwrap_or_else(|| count.lock());
            let seen = *guard;
            if rng.u8(..64) == 0 {
                thread::sleep(Duration::from_micros(20));
            }
            *guard = seen + 1;
            if rng.u8(..16) == 0 {
                MutexGuard::unlock_fair(guard);
            }
        }
    };
    thread::scope(|scope| (0..6).for_each(|seed| drop(scope.spawn(move || add(seed)))));
    assert!(!count.is_locked());
    assert_eq!(*count.lock(), 6 * 3000);
}

#[test]
fn a_timed_lock_gives_up() {
    let mutex = Mutex::new(());
    let _held = mutex.lock();
    assert!(mutex.is_locked());
    assert!(mutex.try_lock_for(Duration::from_millis(5)).is_none());
}

#[test]
fn two_threads_take_turns_through_a_condvar() {
    let (turn, changed) = (Mutex::new(0), Condvar::default());
    let play = |side| {
        for _ in 0..500 {
            let mut turn = turn.lock();
            while *turn % 2 != side {
                changed.wait(&mut turn);
            }
            *turn += 1;
            changed.notify_one();
        }
    };
    thread::scope(|scope| (0..2).for_each(|side| drop(scope.spawn(move || play(side)))));
    assert_eq!(*turn.lock(), 1000);
}
