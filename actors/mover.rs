//! Mover: carries out plans, cleans, checkpoints, and keeps a read-only store up to date.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use actix::{Actor, AsyncContext, Context, Handler};

use super::executor::run_after;
use super::health::HealthHandle;
use super::messages::{KeepBundle, Move, Settle, Wake};
use crate::error::Result;
use crate::placement::Change;
use crate::storage::Engine;
use crate::storage::platform::trim_heap;

/// How long moves may stay out of the manifest, and unread files on the disk.
const PUBLISH_AFTER: Duration = Duration::from_secs(2);
/// The same in a shared store, whose readers see no move until it is in the manifest.
const PUBLISH_FOR_READERS_AFTER: Duration = Duration::from_millis(50);
/// How often it looks whether records have expired, in a store where some can.
const REAP_EVERY: Duration = Duration::from_secs(1);
/// After a plan of this many pages, freed memory is given back to the system.
const LARGE_PLAN_PAGES: usize = 1024;
/// Writers may make work as fast as it is done, so a settle does only so many slices of upkeep.
const MAX_SETTLE_SLICES: usize = 4096;
/// After an error that may pass, such as a lack of descriptors, background work rests this long.
/// Further errors lengthen the rest.
const FIRST_REST: Duration = Duration::from_millis(100);
const LONGEST_REST: Duration = Duration::from_secs(30);

pub(super) struct Mover {
    engine: Arc<Engine>,
    health: HealthHandle,
    follow_every: Duration,
    publishing_is_scheduled: bool,
    early_publishing_is_scheduled: bool,
    is_resting: bool,
    next_rest: Duration,
}

impl Mover {
    pub fn new(engine: Arc<Engine>, health: HealthHandle, follow_every: Duration) -> Self {
        Self {
            engine,
            health,
            follow_every,
            publishing_is_scheduled: false,
            early_publishing_is_scheduled: false,
            is_resting: false,
            next_rest: FIRST_REST,
        }
    }

    /// Does background work, unless the Mover is resting. Nobody waits for it, so a failure only
    /// starts a rest, after which upkeep is tried again. One that has latched ends the work.
    fn attempt<T: Default>(
        &mut self,
        context: &mut Context<Self>,
        work: impl FnOnce(&Self) -> Result<T>,
    ) -> T {
        if self.is_resting {
            return T::default();
        }
        let outcome = work(self);
        if outcome.is_ok() {
            self.next_rest = (self.next_rest / 2).max(FIRST_REST);
        } else if self.engine.failure().is_none() && !self.health.state.is_lockstep() {
            self.is_resting = true;
            run_after(context, self.next_rest, |this, context| {
                this.is_resting = false;
                context.notify(Wake);
            });
            // The next rest is four times as long. Each success halves it, so a step that fails between two that
            // succeed still makes it grow.
            self.next_rest = (self.next_rest * 4).min(LONGEST_REST);
        }
        logged(outcome)
    }

    fn schedule_publishing(&mut self, context: &mut Context<Self>) {
        // In lockstep nothing may depend on a clock, and publishing can seal a page.
        if self.health.state.is_lockstep()
            || std::mem::replace(&mut self.publishing_is_scheduled, true)
        {
            return;
        }
        run_after(context, PUBLISH_AFTER, |this, context| {
            let _busy = this.health.busy();
            this.publishing_is_scheduled = false;
            if !this.health.state.is_lockstep()
                && this.attempt(context, |this| this.engine.publish_and_collect())
            {
                this.schedule_publishing(context);
            }
            if !this.health.state.is_lockstep() {
                this.attempt(context, |this| this.engine.rest());
            }
        });
    }

    fn publish_early_if_shared(&mut self, context: &mut Context<Self>) {
        let state = &self.health.state;
        if state.learns_for_others.load(Ordering::Relaxed)
            && !state.is_lockstep()
            && !std::mem::replace(&mut self.early_publishing_is_scheduled, true)
        {
            run_after(context, PUBLISH_FOR_READERS_AFTER, |this, context| {
                let _busy = this.health.busy();
                this.early_publishing_is_scheduled = false;
                this.attempt(context, |this| this.engine.publish_and_collect());
            });
        }
    }

    /// Each wait begins when the last poll ends, so that slow polls cannot crowd out a settle.
    fn follow(&self, context: &mut Context<Self>, polls: u64) {
        run_after(context, self.follow_every, move |this, context| {
            let _busy = this.health.busy();
            logged(this.engine.follow(polls));
            this.follow(context, polls + 1);
        });
    }

    fn watch_expiry(&self, context: &mut Context<Self>) {
        run_after(context, REAP_EVERY, |this, context| {
            if !this.health.state.is_lockstep() && this.engine.look_for_expired() {
                context.notify(Wake);
            }
            this.watch_expiry(context);
        });
    }

    /// One step of each kind of upkeep. Returns whether there may be more.
    fn upkeep(&self) -> Result<bool> {
        // Cleaning goes on when reaping fails, since it may make the room that reaping lacks.
        let reaped = self.engine.reap_step();
        Ok(self.engine.upkeep()? | reaped?)
    }

    fn settle(&self) -> Result<()> {
        self.engine.refresh()?;
        self.engine.reap(false)?;
        for _ in 0..MAX_SETTLE_SLICES {
            if self.health.state.is_stopping() || !self.engine.upkeep()? {
                break;
            }
        }
        // Readers of a bucket see a move only once it is published.
        if self.engine.mailbox().is_some() {
            self.engine.publish_and_collect()?;
        }
        self.engine.collect_garbage();
        self.engine.rest()
    }
}

/// Ends early on `is_stopped`.
pub(crate) fn carry_out(
    engine: &Engine,
    change: &Change,
    is_stopped: impl Fn() -> bool,
) -> Result<()> {
    // An allocator keeps what one thread frees for that thread, so the planner's peak and the
    // Mover's would add up.
    let is_large = match change {
        Change::Move(plan) => plan.pages.len() >= LARGE_PLAN_PAGES,
        Change::Append(_) => false,
        Change::Copy(_) | Change::DropCopies => true,
    };
    let trim = || (is_large && !engine.is_resident()).then(trim_heap);
    trim();
    let outcome = match change {
        Change::Move(plan) => engine.relocate(&plan.pages, plan.memory_bytes, is_stopped),
        Change::Append(records) => engine.append_moved(records),
        Change::Copy(plan) => engine.duplicate(&plan.pages, plan.memory_bytes, is_stopped),
        Change::DropCopies => {
            engine.discard_copies()?;
            for _ in 0..MAX_SETTLE_SLICES {
                if is_stopped() || !engine.upkeep()? {
                    break;
                }
            }
            Ok(())
        }
    };
    trim();
    outcome
}

fn logged<T: Default>(outcome: Result<T>) -> T {
    outcome
        .inspect_err(|error| tracing::warn!(%error, "background work failed"))
        .unwrap_or_default()
}

impl Actor for Mover {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        if self.engine.is_read_only() {
            self.follow(context, 0);
        } else if self.engine.begin_watching() {
            self.watch_expiry(context);
        }
    }
}

impl Handler<Move> for Mover {
    type Result = ();

    fn handle(&mut self, Move(change, _guard): Move, context: &mut Context<Self>) {
        let _busy = self.health.busy();
        self.attempt(context, |this| {
            carry_out(&this.engine, &change, || this.health.state.is_stopping())
        });
        if !self.health.state.is_lockstep() && self.engine.wants_upkeep() {
            context.address().do_send(Wake);
        }
        self.publish_early_if_shared(context);
        self.schedule_publishing(context);
    }
}

impl Handler<KeepBundle> for Mover {
    type Result = ();

    fn handle(&mut self, KeepBundle(bundle, _ticket): KeepBundle, context: &mut Context<Self>) {
        let _busy = self.health.busy();
        self.attempt(context, |this| this.engine.keep_bundle(bundle));
    }
}

impl Handler<Wake> for Mover {
    type Result = ();

    fn handle(&mut self, _: Wake, context: &mut Context<Self>) {
        let _busy = self.health.busy();
        if self.engine.is_read_only() {
            return;
        }
        if self.engine.begin_watching() {
            self.watch_expiry(context);
        }
        let state = self.health.state.clone();
        state.mover_woken.store(false, Ordering::SeqCst);
        if !state.is_stopping()
            && !state.is_lockstep()
            && self.attempt(context, Self::upkeep)
            && !state.mover_woken.swap(true, Ordering::SeqCst)
        {
            context.address().do_send(Wake);
        }
        self.schedule_publishing(context);
    }
}

impl Handler<Settle> for Mover {
    type Result = ();

    fn handle(&mut self, Settle(reply): Settle, context: &mut Context<Self>) {
        let busy = self.health.busy();
        let outcome = self.settle();
        self.schedule_publishing(context);
        drop(busy);
        let _ = reply.send(outcome);
    }
}
