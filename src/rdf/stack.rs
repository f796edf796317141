//! Parsing and evaluation recurse, so deep queries get a stack that fits the limits.

use super::Result;

/// Address space only: pages are touched as the recursion reaches them.
const DEEP_STACK_BYTES: usize = 256 << 20;

/// Unoptimised builds have far larger frames, so less fits on the caller's 2 MiB.
pub(super) const fn shallow(levels: usize) -> usize {
    if cfg!(debug_assertions) { levels / 4 } else { levels }
}

/// Runs `work` here, or on a thread with a large stack if it is `deep`.
pub(super) fn run<T: Send>(deep: bool, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    if !deep {
        return work();
    }
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name("colocate-sparql".into());
        let thread = thread.stack_size(DEEP_STACK_BYTES).spawn_scoped(scope, work)?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
