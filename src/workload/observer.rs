//! Progress and warnings, for whoever shows them.

/// Hears how a long job is going. `()` ignores it all.
pub trait Observer: Sync {
    /// A stage begins, with `total` units of work if that is known.
    fn start(&self, _label: &str, _total: Option<u64>) {}

    /// The stage has done this many units. Never called while a query is being timed on this thread.
    fn advance(&self, _done: u64) {}

    /// How an input was understood.
    fn note(&self, _message: &str) {}

    /// The job goes on, but under an assumption that the user should know.
    fn warn(&self, _message: &str) {}
}

impl Observer for () {}
