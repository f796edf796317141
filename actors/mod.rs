//! The four actors that tune a store off its query path, each on a thread of its own.
//!
//! A sample goes Admission → Reconfigurer → Counters, and plans go on to the Mover. The algorithms
//! are in `placement`; the actors only own them and pass messages.

mod admission;
mod counters;
mod exchange;
mod executor;
mod health;
mod inboxes;
mod intake;
mod layout;
mod messages;
mod mover;
mod reconfigurer;
#[cfg(feature = "s3")]
mod temporary;
mod threads;
mod time_account;

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

pub(crate) use health::Role;
pub use health::{ActorState, ActorStats};
pub(crate) use intake::Intake;
pub(crate) use layout::StoreLayout;
pub(crate) use mover::carry_out;

use self::admission::{Admission, Sources};
use self::counters::Counters;
use self::exchange::{Pupil, SampleExchange, SampleWorker};
use self::health::{HealthHandle, Vitals};
use self::messages::{Settle, Wake};
use self::mover::Mover;
use self::reconfigurer::Reconfigurer;
use self::threads::{ActorThread, Link};
use crate::error::{Error, Result};
use crate::locks::{Mutex, MutexGuard};
use crate::placement::Config;
use crate::storage::backend::Mailbox;
use crate::storage::{Engine, Process};
use inboxes::Inboxes;

pub(crate) struct Setup {
    pub config: Config,
    pub mailbox_bytes: usize,
    pub lockstep: bool,
    /// How often a read-only store catches up with its writer.
    pub follow_every: Duration,
    /// Whether readers' samples go to the writer, where the back end can carry them.
    pub share_samples: bool,
    /// In a shared store, what takes a reader's samples to the writer in place of the back end.
    pub courier: Option<Box<dyn Mailbox + Send>>,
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
    /// The same, as Admission's screen sees it. The larger of the two counts.
    screened_one_in: AtomicUsize,
    in_flight_bytes: AtomicUsize,
    pub samples_taken: AtomicU64,
    pub samples_dropped: AtomicU64,
    /// The page reads that the first tier and the fast tier have saved, by their estimates.
    saved_reads: AtomicU64,
    saved_in_memory: AtomicU64,
    /// The first tier is moving records, so misses should bring their bytes.
    wants_records: AtomicBool,
    /// Learning has spent its time for now, so queries do not report their misses.
    is_resting: AtomicBool,
    /// Members of a shared store have sent it their misses.
    learns_for_others: AtomicBool,
    /// A refinement is under way, which the first tier's moves would only disturb.
    needs_still_layout: AtomicBool,
    /// The limit on `in_flight_bytes`.
    mailbox_bytes: usize,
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

    /// Something larger than the whole budget gets in alone, or such queries would never be learnt.
    #[inline]
    fn has_room(&self, bytes: usize) -> bool {
        let in_flight = self.in_flight_bytes();
        in_flight == 0 || in_flight + bytes <= self.mailbox_bytes || self.is_lockstep()
    }

    pub fn saved_pages(&self) -> u64 {
        self.saved_reads.load(Ordering::Relaxed) + self.saved_in_memory.load(Ordering::Relaxed)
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

/// For a number that every query reads. Its cache line is written only for a change.
#[inline]
fn store_if_changed(shared: &AtomicUsize, value: usize) {
    if shared.load(Ordering::Relaxed) != value {
        shared.store(value, Ordering::Relaxed);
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
    pupil: Pupil,
}

impl Tuner {
    pub fn start(engine: &Arc<Engine>, setup: Setup) -> Self {
        let Setup { config, mailbox_bytes, lockstep, follow_every, share_samples, courier } = setup;
        let state = Arc::new(TunerState {
            lockstep: lockstep.into(),
            one_in: 1.into(),
            mailbox_bytes,
            ..TunerState::default()
        });
        let health =
            |role| HealthHandle::new(state.clone(), role, engine.lend(0), config.budget_bytes);
        let tunes = config.placement != crate::Placement::Static;
        let shares = tunes && share_samples && (courier.is_some() || engine.mailbox().is_some());
        let (samples, inbox) = mpsc::channel();
        let inboxes = Arc::new(Inboxes::new(state.clone()));
        let mut sources = Some(Sources { samples: inbox, misses: inboxes.clone() });
        let outbox = sources.take_if(|_| engine.is_read_only());
        let mover = Mover::new(engine.clone(), health(Role::Mover), follow_every);
        let mover = Link::new(Role::Mover, mover);

        let counters =
            Counters::new(&config, engine.clone(), mover.clone(), health(Role::Counters));
        let counters = Link::new(Role::Counters, counters);
        let next = Reconfigurer::new(&config, counters.clone(), health(Role::Reconfigurer));
        let next = Link::new(Role::Reconfigurer, next);
        let admission = Admission::new(
            &config,
            engine.clone(),
            sources,
            (next.clone(), mover.clone()),
            health(Role::Admission),
        );
        let admission = Link::new(Role::Admission, admission);
        let threads = [&admission.thread, &next.thread, &counters.thread, &mover.thread];
        let threads = threads.map(Arc::clone);
        if engine.is_read_only() || engine.has_leftovers() || engine.wants_watching() {
            mover.tell(Wake);
        }
        let learns = tunes && (shares || !engine.is_read_only());
        let placement = if learns { config.placement } else { crate::Placement::Static };
        let intake = Arc::new(Intake::new(
            state.clone(),
            samples,
            inboxes,
            (admission.clone(), mover.clone()),
            placement,
            engine.is_resident(),
        ));
        let pupil = Pupil { engine: engine.clone(), state: state.clone(), intake: intake.clone() };
        let worker = SampleWorker { pupil: pupil.clone(), outbox, courier };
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
            pupil,
        }
    }

    /// Whether its placement is one that learns.
    pub fn learns(&self) -> bool {
        self.admission.is_some()
    }

    #[cfg(test)]
    pub fn started_threads(&self) -> usize {
        self.threads.iter().filter(|thread| thread.has_started()).count()
    }

    /// Pauses tuning for as long as the guard lives.
    pub fn take_turn(&self) -> MutexGuard<'_, ()> {
        self.state.turn.lock()
    }

    /// Learns from a batch of samples that a member of a shared store has sent.
    pub fn learn(&self, batch: &[u8]) -> Result<()> {
        self.state.learns_for_others.store(true, Ordering::Relaxed);
        self.pupil.learn(batch, Instant::now() + exchange::COURIER_PATIENCE)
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
        self.intake.note_wait();
        self.intake.start_mover();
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
