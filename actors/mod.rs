//! The four actors that tune a store off its query path, each on a thread of its own.
//!
//! A sample goes Admission → Reconfigurer → Counters, and plans go on to the Mover. The algorithms
//! are in `placement`; the actors only own them and pass messages.

mod admission;
mod counters;
mod fleet;
mod health;
mod intake;
mod messages;
mod mover;
mod reconfigurer;
mod threads;

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use actix::Addr;
pub(crate) use health::Role;
pub use health::{ActorState, ActorStats};
pub(crate) use intake::Intake;
use parking_lot::Mutex;

use self::admission::Admission;
use self::counters::Counters;
use self::fleet::{Courier, Fleet};
use self::health::{Pulse, Vitals};
use self::messages::{Settle, Wake};
use self::mover::Mover;
use self::reconfigurer::Reconfigurer;
use self::threads::Threads;
use crate::error::{Error, Result};
use crate::placement::Config;
use crate::storage::Engine;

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
pub(crate) struct Panel {
    pub lockstep: AtomicBool,
    pub paused: AtomicBool,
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

impl Panel {
    fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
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

/// The running actors. One whose thread could not start is simply dead.
pub(crate) struct Tuner {
    pub panel: Arc<Panel>,
    pub intake: Arc<Intake>,
    admission: Option<Addr<Admission>>,
    mover: Option<Addr<Mover>>,
    threads: Mutex<Threads>,
    fleet: Fleet,
}

impl Tuner {
    pub fn start(engine: &Arc<Engine>, setup: Setup) -> Self {
        let Setup { config, mailbox_bytes, lockstep, follow_every, share_samples } = setup;
        let panel =
            Arc::new(Panel { lockstep: lockstep.into(), one_in: 1.into(), ..Panel::default() });
        let pulse = |role| Pulse::new(panel.clone(), role);
        let tunes = config.placement != crate::Placement::Static;
        let shares = tunes && share_samples && engine.mailbox().is_some();
        let (samples, mut inbox) = mpsc::channel();
        let outbox = (shares && engine.is_read_only())
            .then(|| std::mem::replace(&mut inbox, mpsc::channel().1));
        let mut threads = Threads::default();
        let mover = threads
            .start(Role::Mover, Mover::new(engine.clone(), pulse(Role::Mover), follow_every));
        let counters = mover.clone().and_then(|mover| {
            threads.start(
                Role::Counters,
                Counters::new(&config, engine.clone(), mover, pulse(Role::Counters)),
            )
        });
        let reconfigurer = counters.and_then(|counters| {
            threads.start(
                Role::Reconfigurer,
                Reconfigurer::new(&config, counters, pulse(Role::Reconfigurer)),
            )
        });
        let admission = reconfigurer.and_then(|next| {
            threads.start(
                Role::Admission,
                Admission::new(&config, engine.clone(), inbox, next, pulse(Role::Admission)),
            )
        });
        let learns = tunes && (shares || !engine.is_read_only());
        let intake =
            Arc::new(Intake::new(panel.clone(), samples, admission.clone(), learns, mailbox_bytes));
        let courier = Courier {
            engine: engine.clone(),
            panel: panel.clone(),
            intake: intake.clone(),
            outbox,
        };
        let fleet = match shares {
            true => Fleet::start(courier, follow_every * POLLS_TO_A_SHARE),
            false => Fleet::none(),
        };
        Self { panel, intake, admission, mover, threads: Mutex::new(threads), fleet }
    }

    /// Tells the Mover that there is upkeep to do.
    pub fn wake_mover(&self) {
        let woken = &self.panel.mover_woken;
        if !self.panel.is_lockstep()
            && !woken.load(Ordering::Relaxed)
            && !woken.swap(true, Ordering::SeqCst)
        {
            self.mover.iter().for_each(|mover| mover.do_send(Wake));
        }
    }

    /// Waits until every sample handed over so far has had its effect.
    pub fn settle(&self) -> Result<()> {
        self.fleet.exchange();
        // A std channel, since blocking on a future can hang inside the caller's own runtime.
        let (reply, outcome) = mpsc::sync_channel(1);
        if let Some(admission) = &self.admission {
            admission.do_send(Settle(reply));
        } else {
            drop(reply);
        }
        outcome.recv().unwrap_or_else(|_| match self.panel.is_stopping() {
            true => Err(Error::Closed),
            false => Err(Error::Failed("one of the store's actors has died".into())),
        })
    }

    /// Stops the actors after the message that each is on, and waits for their threads.
    pub fn stop(&self) {
        self.panel.stopping.store(true, Ordering::SeqCst);
        self.fleet.stop();
        self.threads.lock().stop();
    }
}
