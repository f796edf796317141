//! Whether each actor is alive, and how busy it has been.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::TunerState;
use crate::locks::Mutex;
use crate::storage::Loan;

/// The first tier's trial and windows take up to one part in this many of tuning's budget, and the query
/// log's buffer one in the second figure. Together that is 1% of a `memory_budget`.
const TRIAL_SHARE: usize = 64;
const LOG_BUFFER_SHARE: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Admission,
    Reconfigurer,
    Counters,
    Mover,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Admission, Self::Reconfigurer, Self::Counters, Self::Mover];

    pub fn name(self) -> &'static str {
        ["admission", "reconfigurer", "counters", "mover"][self as usize]
    }

    /// What the actor takes of tuning's budget to watch a workload that it does not act on. It is not borrowed,
    /// but is one of the small things that a memory budget leaves room for. Where nothing moves, the cache is thus
    /// the same as under `Static`, and makes the same choices.
    fn watching_bytes(self, budget_bytes: usize) -> usize {
        match self {
            Self::Admission => budget_bytes / TRIAL_SHARE,
            Self::Counters => budget_bytes / LOG_BUFFER_SHARE,
            Self::Reconfigurer | Self::Mover => 0,
        }
    }
}

/// What an actor is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ActorState {
    /// Waiting for a message.
    Idle,
    /// Handling a message. It has stalled if [`ActorStats::current_seconds`] keeps growing.
    Busy,
    /// Panicked, or never started. Answers stay right; reopen the store to tune again.
    Dead,
    /// Stopped when the store was closed.
    Stopped,
}

/// The health of one actor.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ActorStats {
    /// `admission`, `reconfigurer`, `counters` or `mover`.
    pub name: &'static str,
    /// What it is doing.
    pub state: ActorState,
    /// Time spent on finished messages.
    pub busy_seconds: f64,
    /// Time spent on the message in hand.
    pub current_seconds: f64,
}

#[derive(Default)]
pub(super) struct Vitals {
    alive: AtomicBool,
    stopped: AtomicBool,
    /// The time spent so far, and when the message in hand began.
    time: Mutex<(Duration, Option<Instant>)>,
    pub memory_bytes: AtomicUsize,
    #[cfg(test)]
    pub sabotage: Mutex<Option<Box<dyn FnOnce() + Send>>>,
}

impl Vitals {
    pub fn stats(&self, role: Role) -> ActorStats {
        let (busy, since) = *self.time.lock();
        let state = match (self.alive.load(Ordering::SeqCst), since) {
            (false, _) if self.stopped.load(Ordering::SeqCst) => ActorState::Stopped,
            (false, _) => ActorState::Dead,
            (true, Some(_)) => ActorState::Busy,
            (true, None) => ActorState::Idle,
        };
        let current_seconds = since.map_or(0.0, |since| since.elapsed().as_secs_f64());
        ActorStats { name: role.name(), state, busy_seconds: busy.as_secs_f64(), current_seconds }
    }
}

/// Held by an actor. Actix drops a panicked actor without a word, and this drop is what shows it.
pub(super) struct HealthHandle {
    pub state: Arc<TunerState>,
    role: Role,
    loan: Loan,
    /// See [`Role::watching_bytes`].
    watching_bytes: usize,
}

/// Counts the time until it is dropped.
pub(super) struct BusyGuard(Arc<TunerState>, Role);

impl HealthHandle {
    pub fn new(state: Arc<TunerState>, role: Role, loan: Loan, budget_bytes: usize) -> Self {
        state.vitals[role as usize].alive.store(true, Ordering::SeqCst);
        Self { state, role, loan, watching_bytes: role.watching_bytes(budget_bytes) }
    }

    fn vitals(&self) -> &Vitals {
        &self.state.vitals[self.role as usize]
    }

    pub fn busy(&self) -> BusyGuard {
        self.vitals().time.lock().1 = Some(Instant::now());
        let busy = BusyGuard(self.state.clone(), self.role);
        #[cfg(test)]
        if let Some(sabotage) = { self.vitals().sabotage.lock().take() } {
            sabotage();
        }
        busy
    }

    /// The actor holds this much now.
    pub fn report_memory(&self, bytes: usize) {
        self.report_memory_with_lists(bytes, 0);
    }

    /// Of the `bytes`, `list_bytes` are in lists that grow by doubling. While one grows it holds its old room
    /// beside the new, so the loan covers three times their size.
    pub fn report_memory_with_lists(&self, bytes: usize, list_bytes: usize) {
        self.loan.set((bytes + 2 * list_bytes).saturating_sub(self.watching_bytes));
        self.vitals().memory_bytes.store(bytes, Ordering::Relaxed);
    }
}

impl Drop for BusyGuard {
    fn drop(&mut self) {
        let vitals = &self.0.vitals[self.1 as usize];
        // Before the message is dropped, so that whoever waited on it already sees the death.
        vitals.alive.fetch_and(!std::thread::panicking(), Ordering::SeqCst);
        let mut time = vitals.time.lock();
        *time = (time.0 + time.1.map_or(Duration::ZERO, |since| since.elapsed()), None);
    }
}

impl Drop for HealthHandle {
    fn drop(&mut self) {
        let stopped = self.state.is_stopping() && self.vitals().alive.load(Ordering::SeqCst);
        self.vitals().stopped.store(stopped, Ordering::SeqCst);
        self.vitals().alive.store(false, Ordering::SeqCst);
        self.report_memory(0);
        if !stopped {
            tracing::error!(
                actor = self.role.name(),
                "an actor has died; reads and writes go on without it"
            );
        }
    }
}
