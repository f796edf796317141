//! The four actors that tune a store off its query path, each on a thread of its own.
//!
//! A sample goes Admission → Reconfigurer → Counters, and plans go on to the Mover. The algorithms
//! are in `placement`; the actors only own them and pass messages.

mod admission;
mod counters;
mod exchange;
mod executor;
mod health;
mod intake;
mod layout;
mod messages;
mod mover;
mod reconfigurer;
#[cfg(feature = "s3")]
mod temporary;
mod threads;

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

pub(crate) use health::Role;
pub use health::{ActorState, ActorStats};
pub(crate) use intake::Intake;
pub(crate) use layout::StoreLayout;
pub(crate) use mover::carry_out;

use self::admission::Admission;
use self::counters::Counters;
use self::exchange::{SampleExchange, SampleWorker};
use self::health::{HealthHandle, Vitals};
use self::messages::{Settle, Wake};
use self::mover::Mover;
use self::reconfigurer::Reconfigurer;
use self::threads::{ActorThread, Link};
use crate::error::{Error, Result};
use crate::locks::{Mutex, MutexGuard};
use crate::placement::{Config, WarmLimit};
use crate::storage::{Engine, Process};

pub(crate) struct Setup {
    pub config: Config,
    pub mailbox_bytes: usize,
    pub lockstep: bool,
    /// How often a read-only store catches up with its writer.
    pub follow_every: Duration,
    /// Whether readers' samples go to the writer, where the back end can carry them.
    pub share_samples: bool,
}

/// Samples are shared once in this many of a reader's polls.
const POLLS_TO_A_SHARE: u32 = 5;

/// Switches that the store sets, and gauges that the actors set.
#[derive(Default)]
pub(crate) struct TunerState {
    pub lockstep: AtomicBool,
    pub paused: AtomicBool,
    /// Held while a caller lays the store out, which the actors would only disturb.
    turn: Mutex<()>,
    stopping: AtomicBool,
    admission_awake: AtomicBool,
    mover_woken: AtomicBool,
    /// The planner wants one sample in this many.
    one_in: AtomicUsize,
    in_flight_bytes: AtomicUsize,
    pub samples_taken: AtomicU64,
    pub samples_dropped: AtomicU64,
    pub saved_pages: AtomicU64,
    vitals: [Vitals; 4],
}

impl TunerState {
    fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    #[inline]
    fn is_paused(&self) -> bool {
        self.paused.load(Ordering::Relaxed) || self.turn.is_locked()
    }

    fn is_lockstep(&self) -> bool {
        self.lockstep.load(Ordering::Relaxed)
    }

    pub fn in_flight_bytes(&self) -> usize {
        self.in_flight_bytes.load(Ordering::Relaxed)
    }

    pub fn actors(&self) -> Vec<ActorStats> {
        Role::ALL.iter().map(|&role| self.vitals[role as usize].stats(role)).collect()
    }

    pub fn tuning_bytes(&self) -> usize {
        self.vitals.iter().map(|vitals| vitals.memory_bytes.load(Ordering::Relaxed)).sum()
    }

    /// Has an actor run `sabotage` at the start of its next message.
    #[cfg(test)]
    pub fn sabotage(&self, role: Role, sabotage: impl FnOnce() + Send + 'static) {
        *self.vitals[role as usize].sabotage.lock() = Some(Box::new(sabotage));
    }
}

/// The actors. One whose thread could not start is simply dead.
pub(crate) struct Tuner {
    pub state: Arc<TunerState>,
    pub intake: Arc<Intake>,
    pub config: Config,
    /// `None` if the store never learns, so that a settle has only the Mover to wait for.
    admission: Option<Link<Admission>>,
    mover: Link<Mover>,
    threads: [Arc<ActorThread>; 4],
    owner: Process,
    exchange: SampleExchange,
}

impl Tuner {
    pub fn start(engine: &Arc<Engine>, setup: Setup) -> Self {
        let Setup { config, mailbox_bytes, lockstep, follow_every, share_samples } = setup;
        let state = Arc::new(TunerState {
            lockstep: lockstep.into(),
            one_in: 1.into(),
            ..TunerState::default()
        });
        let health = |role| HealthHandle::new(state.clone(), role);
        let tunes = config.placement != crate::Placement::Static;
        let shares = tunes && share_samples && engine.mailbox().is_some();
        let (samples, mut inbox) = mpsc::channel();
        let outbox = (shares && engine.is_read_only())
            .then(|| std::mem::replace(&mut inbox, mpsc::channel().1));
        let mover = Mover::new(engine.clone(), health(Role::Mover), follow_every);
        let mover = Link::new(Role::Mover, mover);
        let limit = WarmLimit::new(&config);
        let counters = Counters::new(
            &config,
            limit.clone(),
            engine.clone(),
            mover.clone(),
            health(Role::Counters),
        );
        let counters = Link::new(Role::Counters, counters);
        let next = Reconfigurer::new(&config, counters.clone(), health(Role::Reconfigurer));
        let next = Link::new(Role::Reconfigurer, next);
        let admission = Admission::new(
            &config,
            limit,
            engine.clone(),
            inbox,
            next.clone(),
            health(Role::Admission),
        );
        let admission = Link::new(Role::Admission, admission);
        let threads = [&admission.thread, &next.thread, &counters.thread, &mover.thread];
        let threads = threads.map(Arc::clone);
        if engine.is_read_only() || engine.has_leftovers() {
            mover.tell(Wake);
        }
        let learns = tunes && (shares || !engine.is_read_only());
        let intake =
            Arc::new(Intake::new(state.clone(), samples, admission.clone(), learns, mailbox_bytes));
        let worker = SampleWorker {
            engine: engine.clone(),
            state: state.clone(),
            intake: intake.clone(),
            outbox,
        };
        let exchange = match shares {
            true => SampleExchange::start(worker, follow_every * POLLS_TO_A_SHARE),
            false => SampleExchange::none(),
        };
        let admission = tunes.then_some(admission);
        Self {
            state,
            intake,
            config,
            admission,
            mover,
            threads,
            owner: Process::current(),
            exchange,
        }
    }

    #[cfg(test)]
    pub fn started_threads(&self) -> usize {
        self.threads.iter().filter(|thread| thread.has_started()).count()
    }

    /// Pauses tuning for as long as the guard lives.
    pub fn take_turn(&self) -> MutexGuard<'_, ()> {
        self.state.turn.lock()
    }

    /// Tells the Mover that there is upkeep to do.
    pub fn wake_mover(&self) {
        let woken = &self.state.mover_woken;
        if !self.state.is_lockstep()
            && !woken.load(Ordering::Relaxed)
            && !woken.swap(true, Ordering::SeqCst)
        {
            self.mover.tell(Wake);
        }
    }

    /// Waits until every sample handed over so far has had its effect.
    pub fn settle(&self) -> Result<()> {
        if !self.owner.is_current() {
            return Err(Error::Failed(Process::FORKED.into()));
        }
        self.exchange.run_now();
        // A std channel, since blocking on a future can hang inside the caller's own runtime.
        let (reply, outcome) = mpsc::sync_channel(1);
        match &self.admission {
            Some(admission) => admission.tell(Settle(reply)),
            None => self.mover.tell(Settle(reply)),
        }
        outcome.recv().unwrap_or_else(|_| match self.state.is_stopping() {
            true => Err(Error::Closed),
            false => Err(Error::Failed("one of the store's actors has died".into())),
        })
    }

    /// Stops the actors after the message that each is on, and waits for their threads. A forked
    /// child has none to wait for.
    pub fn stop(&self) {
        self.state.stopping.store(true, Ordering::SeqCst);
        if self.owner.is_current() {
            self.exchange.stop();
            self.threads.iter().for_each(|thread| thread.stop());
        }
    }
}
