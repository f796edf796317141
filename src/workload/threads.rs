//! Runs one job on several threads.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use super::Result;

/// Calls `work` with each number below `threads`, the first on this thread. Its flag is raised as
/// soon as any call fails or panics, so that the others can stop.
pub fn run_threads(
    threads: usize,
    work: impl Fn(usize, &AtomicBool) -> Result<()> + Sync,
) -> Result<()> {
    struct Alarm<'a>(Option<&'a AtomicBool>);

    impl Drop for Alarm<'_> {
        fn drop(&mut self) {
            self.0.inspect(|stop| stop.store(true, Ordering::Relaxed));
        }
    }

    let stop = AtomicBool::new(false);
    let guarded = |number| {
        let mut alarm = Alarm(Some(&stop));
        work(number, &stop).inspect(|()| alarm.0 = None)
    };
    thread::scope(|scope| {
        let spawn = |number| thread::Builder::new().spawn_scoped(scope, move || guarded(number));
        let others: Result<Vec<_>, _> = (1..threads).map(spawn).collect();
        let others = others.inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
        let first = guarded(0);
        let joined = others.into_iter().map(|other| other.join());
        joined
            .map(|end| end.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .fold(first, Result::and)
    })
}
