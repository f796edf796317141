//! Counters: the utilisation counters and the query log, and the plans made from them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use actix::{Actor, Addr, AsyncContext, Context, Handler};

use super::health::HealthHandle;
use super::layout::StoreLayout;
use super::messages::{Move, Queries, Settle, Wake};
use super::mover::Mover;
use super::store_if_changed;
use super::threads::Link;
use crate::placement::{Config, GroupedQuery, Planner, Work};
use crate::storage::Engine;

/// Goes to the Mover with a plan, and is dropped when the Mover has finished with that.
struct PlanGuard {
    is_moving: Arc<AtomicBool>,
    counters: Addr<Counters>,
}

impl Drop for PlanGuard {
    fn drop(&mut self) {
        self.is_moving.store(false, Ordering::Release);
        self.counters.do_send(Wake);
    }
}

pub(super) struct Counters {
    planner: Planner,
    mover: Link<Mover>,
    health: HealthHandle,
    /// A `Wake` for the next slice of planning is in the mailbox.
    is_woken: bool,
    /// The Mover has a plan, and the next has to wait for the layout that it leaves.
    is_moving: Arc<AtomicBool>,
    settling: Vec<Settle>,
    /// Queries that came after a `Settle`. They wait, or a busy store would never settle.
    deferred: Vec<Queries<GroupedQuery>>,
}

impl Counters {
    pub fn new(
        config: &Config,
        engine: Arc<Engine>,
        mover: Link<Mover>,
        health: HealthHandle,
    ) -> Self {
        let (settling, deferred) = Default::default();
        Self {
            planner: Planner::new(config, Arc::new(StoreLayout { engine, is_temporary: false })),
            mover,
            health,
            is_woken: false,
            is_moving: Arc::default(),
            settling,
            deferred,
        }
    }

    fn observe(
        &mut self,
        Queries(queries, _tickets): Queries<GroupedQuery>,
        context: &mut Context<Self>,
    ) {
        let is_live = !self.health.state.is_lockstep();
        queries.into_iter().for_each(|query| self.planner.observe(query, is_live));
        self.report();
        if is_live {
            self.plan(context);
        }
    }

    /// Does one slice of planning. One follows each message, since a `Wake` may wait behind many samples,
    /// which would all tell of the very layout that the plan is to mend.
    fn plan(&mut self, context: &mut Context<Self>) {
        if self.is_moving.load(Ordering::Acquire) {
            return;
        }
        let state = &self.health.state;
        let held_back = state.is_lockstep() && self.settling.is_empty();
        let rests = held_back || state.is_paused() || state.is_stopping() || !self.mover.is_alive();
        match if rests { Work::Idle } else { self.planner.work() } {
            Work::More => {
                self.report();
                if !std::mem::replace(&mut self.is_woken, true) {
                    context.address().do_send(Wake);
                }
            }
            Work::Change(change) => {
                self.is_moving.store(true, Ordering::Relaxed);
                let guard =
                    PlanGuard { is_moving: self.is_moving.clone(), counters: context.address() };
                self.mover.tell(Move(change, Box::new(guard)));
            }
            Work::Idle => {
                self.report();
                self.settling.drain(..).for_each(|settle| self.mover.tell(settle));
                std::mem::take(&mut self.deferred)
                    .into_iter()
                    .for_each(|queries| self.observe(queries, context));
            }
        }
    }

    fn report(&self) {
        let state = &self.health.state;
        store_if_changed(&state.one_in, self.planner.wants_one_in() as usize);
        state.saved_in_memory.store(self.planner.saved_pages(), Ordering::Relaxed);
        state.needs_still_layout.store(self.planner.needs_still_layout(), Ordering::Relaxed);
        self.health
            .report_memory_with_lists(self.planner.memory_bytes(), self.planner.warm_bytes());
    }
}

impl Drop for Counters {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.planner.flush();
        }
    }
}

impl Actor for Counters {
    type Context = Context<Self>;
}

impl Handler<Queries<GroupedQuery>> for Counters {
    type Result = ();

    fn handle(&mut self, queries: Queries<GroupedQuery>, context: &mut Context<Self>) {
        let _busy = self.health.busy();
        if !self.settling.is_empty() {
            self.deferred.push(queries);
        } else if !self.health.state.is_stopping() {
            self.observe(queries, context);
        }
    }
}

impl Handler<Wake> for Counters {
    type Result = ();

    fn handle(&mut self, _: Wake, context: &mut Context<Self>) {
        let _busy = self.health.busy();
        self.is_woken = false;
        self.plan(context);
    }
}

impl Handler<Settle> for Counters {
    type Result = ();

    fn handle(&mut self, settle: Settle, context: &mut Context<Self>) {
        let _busy = self.health.busy();
        // This one must also cover the queries that an earlier one held back.
        std::mem::take(&mut self.deferred)
            .into_iter()
            .for_each(|queries| self.observe(queries, context));
        self.settling.push(settle);
        self.plan(context);
    }
}
