//! Mover: carries out plans, cleans, checkpoints, and keeps a read-only store up to date.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use actix::{Actor, AsyncContext, Context, Handler};

use super::health::Pulse;
use super::messages::{Move, Settle, Wake};
use crate::error::Result;
use crate::storage::Engine;

/// How long moves may stay out of the manifest, and unread files on the disk.
const TIDY_AFTER: Duration = Duration::from_secs(2);
/// A stop is noticed between this many pages of a plan.
const SLICE_PAGES: usize = 1024;
/// Writers may make work as fast as it is done, so a settle does only so many slices of upkeep.
const MAX_SETTLE_SLICES: usize = 4096;

pub(super) struct Mover {
    engine: Arc<Engine>,
    pulse: Pulse,
    follow_every: Duration,
    tidy_is_scheduled: bool,
}

impl Mover {
    pub fn new(engine: Arc<Engine>, pulse: Pulse, follow_every: Duration) -> Self {
        Self { engine, pulse, follow_every, tidy_is_scheduled: false }
    }

    fn schedule_tidy(&mut self, context: &mut Context<Self>) {
        // In lockstep nothing may depend on a clock, and a tidy can seal a page.
        if self.pulse.panel.is_lockstep() || std::mem::replace(&mut self.tidy_is_scheduled, true) {
            return;
        }
        context.run_later(TIDY_AFTER, |this, context| {
            let _beat = this.pulse.beat();
            this.tidy_is_scheduled = false;
            if !this.pulse.panel.is_lockstep() && logged(this.engine.tidy()) {
                this.schedule_tidy(context);
            }
        });
    }

    /// Each wait begins when the last poll ends, so that slow polls cannot crowd out a settle.
    fn follow(&self, context: &mut Context<Self>, polls: u64) {
        context.run_later(self.follow_every, move |this, context| {
            let _beat = this.pulse.beat();
            logged(this.engine.follow(polls));
            this.follow(context, polls + 1);
        });
    }

    fn settle(&self) -> Result<()> {
        self.engine.refresh()?;
        for _ in 0..MAX_SETTLE_SLICES {
            if self.pulse.panel.is_stopping() || !self.engine.upkeep()? {
                break;
            }
        }
        // Readers of a bucket see a move only once it is published.
        if self.engine.mailbox().is_some() {
            self.engine.tidy()?;
        }
        self.engine.collect_garbage();
        Ok(())
    }
}

/// Nobody waits for background work. A failure that matters has latched for the next write.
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
        } else if !self.pulse.panel.is_lockstep() && self.engine.has_leftovers() {
            context.notify(Wake);
        }
    }
}

impl Handler<Move> for Mover {
    type Result = ();

    fn handle(&mut self, Move(plan): Move, context: &mut Context<Self>) {
        let _beat = self.pulse.beat();
        let mut slices =
            plan.pages.chunks(SLICE_PAGES).take_while(|_| !self.pulse.panel.is_stopping());
        logged(slices.try_for_each(|pages| self.engine.relocate(pages)));
        if !self.pulse.panel.is_lockstep() && self.engine.wants_upkeep() {
            context.address().do_send(Wake);
        }
        self.schedule_tidy(context);
    }
}

impl Handler<Wake> for Mover {
    type Result = ();

    fn handle(&mut self, _: Wake, context: &mut Context<Self>) {
        let _beat = self.pulse.beat();
        let panel = &self.pulse.panel;
        panel.mover_woken.store(false, Ordering::SeqCst);
        if !panel.is_stopping()
            && !panel.is_lockstep()
            && logged(self.engine.upkeep())
            && !panel.mover_woken.swap(true, Ordering::SeqCst)
        {
            context.address().do_send(Wake);
        }
        self.schedule_tidy(context);
    }
}

impl Handler<Settle> for Mover {
    type Result = ();

    fn handle(&mut self, Settle(reply): Settle, context: &mut Context<Self>) {
        let beat = self.pulse.beat();
        let outcome = self.settle();
        self.schedule_tidy(context);
        drop(beat);
        let _ = reply.send(outcome);
    }
}
