//! Counters: the utilisation counters and the query log, and the plans made from them.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use actix::{Actor, ActorFutureExt, Addr, AsyncContext, Context, Handler, WrapFuture};

use super::health::Pulse;
use super::messages::{Move, Queries, Settle, Wake};
use super::mover::Mover;
use crate::placement::{Config, GroupedQuery, Layout, Planner, Work};
use crate::storage::Engine;

impl Layout for Engine {
    fn page_of(&self, record: u64) -> Option<u64> {
        self.touch_of(record).map(|touch| touch.page)
    }
}

#[derive(PartialEq)]
enum Phase {
    Idle,
    /// A `Wake` for the next slice is in the mailbox, behind the samples that came before it.
    Planning,
    Moving,
}

pub(super) struct Counters {
    planner: Planner,
    engine: Arc<Engine>,
    mover: Addr<Mover>,
    pulse: Pulse,
    phase: Phase,
    settling: Vec<Settle>,
    /// Queries that came after a `Settle`. They wait, or a busy store would never settle.
    deferred: Vec<Queries<GroupedQuery>>,
}

impl Counters {
    pub fn new(config: &Config, engine: Arc<Engine>, mover: Addr<Mover>, pulse: Pulse) -> Self {
        let (settling, deferred) = Default::default();
        Self {
            planner: Planner::new(config),
            engine,
            mover,
            pulse,
            phase: Phase::Idle,
            settling,
            deferred,
        }
    }

    fn observe(&mut self, Queries(queries): Queries<GroupedQuery>, context: &mut Context<Self>) {
        queries.into_iter().for_each(|(query, _ticket)| self.planner.observe(query));
        self.report();
        if !self.pulse.panel.is_lockstep() {
            self.plan(context);
        }
    }

    fn plan(&mut self, context: &mut Context<Self>) {
        if self.phase == Phase::Idle {
            self.phase = Phase::Planning;
            context.address().do_send(Wake);
        }
    }

    fn report(&self) {
        let panel = &self.pulse.panel;
        let one_in = self.planner.wants_one_in() as usize;
        // Every query reads this, so its cache line is written only for a change.
        if panel.one_in.load(Ordering::Relaxed) != one_in {
            panel.one_in.store(one_in, Ordering::Relaxed);
        }
        panel.saved_pages.store(self.planner.saved_pages(), Ordering::Relaxed);
        self.pulse.report_memory(self.planner.memory_bytes());
    }
}

impl Actor for Counters {
    type Context = Context<Self>;
}

impl Handler<Queries<GroupedQuery>> for Counters {
    type Result = ();

    fn handle(&mut self, queries: Queries<GroupedQuery>, context: &mut Context<Self>) {
        let _beat = self.pulse.beat();
        if !self.settling.is_empty() {
            self.deferred.push(queries);
        } else if !self.pulse.panel.is_stopping() {
            self.observe(queries, context);
        }
    }
}

impl Handler<Wake> for Counters {
    type Result = ();

    fn handle(&mut self, _: Wake, context: &mut Context<Self>) {
        let _beat = self.pulse.beat();
        let panel = &self.pulse.panel;
        let held_back = panel.is_lockstep() && self.settling.is_empty();
        let rests = held_back
            || panel.paused.load(Ordering::Relaxed)
            || panel.is_stopping()
            || !self.mover.connected();
        self.phase = Phase::Idle;
        match if rests { Work::Idle } else { self.planner.work(&*self.engine) } {
            Work::More => self.plan(context),
            Work::Move(plan) => {
                self.phase = Phase::Moving;
                context.spawn(self.mover.send(Move(plan)).into_actor(self).map(
                    |_, this, context| {
                        this.phase = Phase::Idle;
                        this.plan(context);
                    },
                ));
            }
            Work::Idle => {
                self.report();
                self.settling.drain(..).for_each(|settle| self.mover.do_send(settle));
                std::mem::take(&mut self.deferred)
                    .into_iter()
                    .for_each(|queries| self.observe(queries, context));
            }
        }
    }
}

impl Handler<Settle> for Counters {
    type Result = ();

    fn handle(&mut self, settle: Settle, context: &mut Context<Self>) {
        let _beat = self.pulse.beat();
        // This one must also cover the queries that an earlier one held back.
        std::mem::take(&mut self.deferred)
            .into_iter()
            .for_each(|queries| self.observe(queries, context));
        self.settling.push(settle);
        self.plan(context);
    }
}
