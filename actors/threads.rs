//! The actors' threads, each of which starts with the first message to its actor.
//!
//! A store that is only opened, written and read by single keys therefore has none. A running one
//! holds no descriptor, and sleeps while its mailbox is empty.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use actix::dev::channel;
use actix::{Actor, Addr, Context, Handler, Message};

use super::{Role, executor};
use crate::locks::Mutex;
use crate::storage::Process;

/// Actix lets `do_send` past any capacity. What bounds a mailbox is the tickets that its messages carry.
const MAILBOX_CAPACITY: usize = 16;

thread_local! {
    /// A thread inherits the priority of the one that starts it, and cannot raise its own.
    static HAS_LOW_PRIORITY: Cell<bool> = const { Cell::new(false) };
}

enum Stage {
    /// Holds what the thread will run.
    Unstarted(Box<dyn FnOnce(&AtomicBool) + Send>),
    /// Setting the flag ends the thread.
    Running(Arc<AtomicBool>, JoinHandle<()>),
    Ended,
}

/// One actor's thread. No actor can stall another, and none runs on a caller's thread.
pub(super) struct ActorThread {
    role: Role,
    owner: Process,
    is_unstarted: AtomicBool,
    stage: Mutex<Stage>,
}

impl ActorThread {
    /// Does not wait for the thread. If it cannot be spawned, the actor is dropped and so is dead.
    fn start(&self) {
        let mut stage = self.stage.lock();
        *stage = match std::mem::replace(&mut *stage, Stage::Ended) {
            Stage::Unstarted(run) => {
                let stop = Arc::new(AtomicBool::new(false));
                let stopped = stop.clone();
                let actor = self.role.name();
                // Writers may have to wait for the Mover, so it keeps their priority.
                let (wants_low, inherits_low) = (self.role != Role::Mover, HAS_LOW_PRIORITY.get());
                let run = move || {
                    if wants_low && !inherits_low {
                        crate::storage::lower_thread_priority();
                    }
                    HAS_LOW_PRIORITY.set(wants_low || inherits_low);
                    run(&stopped)
                };
                (thread::Builder::new().name(format!("colocate-{actor}")).spawn(run))
                    .inspect_err(|error| tracing::error!(%error, actor, "could not start"))
                    .map_or(Stage::Ended, |thread| Stage::Running(stop, thread))
            }
            other => other,
        };
        self.is_unstarted.store(false, Ordering::Release);
    }

    pub fn has_started(&self) -> bool {
        !self.is_unstarted.load(Ordering::Acquire)
    }

    /// Ends the thread after the message that it is on, and waits for it.
    pub fn stop(&self) {
        let stage = std::mem::replace(&mut *self.stage.lock(), Stage::Ended);
        if let Stage::Running(stop, thread) = stage {
            stop.store(true, Ordering::Release);
            thread.thread().unpark();
            // A panic has already shown as a dead actor.
            let _ = thread.join();
        }
    }
}

impl Drop for ActorThread {
    fn drop(&mut self) {
        if self.owner.is_current()
            && let Stage::Running(stop, thread) = self.stage.get_mut()
        {
            stop.store(true, Ordering::Release);
            thread.thread().unpark();
        }
    }
}

/// The way to an actor.
pub(super) struct Link<A: Actor> {
    address: Addr<A>,
    pub thread: Arc<ActorThread>,
}

impl<A: Actor> Clone for Link<A> {
    fn clone(&self) -> Self {
        Self { address: self.address.clone(), thread: self.thread.clone() }
    }
}

impl<A: Actor<Context = Context<A>> + Send> Link<A> {
    pub fn new(role: Role, actor: A) -> Self {
        let (sender, mailbox) = channel::channel(MAILBOX_CAPACITY);
        let run = move |stop: &AtomicBool| {
            executor::run(Context::with_receiver(mailbox).into_future(actor), stop);
        };
        let thread = ActorThread {
            role,
            owner: Process::current(),
            is_unstarted: true.into(),
            stage: Mutex::new(Stage::Unstarted(Box::new(run))),
        };
        Self { address: Addr::new(sender), thread: Arc::new(thread) }
    }

    /// Starts the actor's thread, unless it has been. Returns false in a forked child, which has none.
    pub fn start(&self) -> bool {
        let is_own = self.thread.owner.is_current();
        if is_own && !self.thread.has_started() {
            self.thread.start();
        }
        is_own
    }

    /// A message that cannot be delivered is dropped.
    pub fn tell<M: Message<Result = ()> + Send + 'static>(&self, message: M)
    where
        A: Handler<M>,
    {
        if self.start() {
            self.address.do_send(message);
        }
    }

    pub fn is_alive(&self) -> bool {
        self.address.connected()
    }
}
