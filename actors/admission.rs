//! Admission: decides which records are warm, and keeps room in the cache.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use actix::{Actor, Context, Handler};

use super::executor::run_after;
use super::health::HealthHandle;
use super::intake::RawSample;
use super::messages::{Queries, Settle, Wake};
use super::reconfigurer::Reconfigurer;
use super::threads::Link;
use crate::placement::{Access, Config, Sample, WarmLimit, WarmSet};
use crate::storage::{Engine, Touch};

const POLL: Duration = Duration::from_millis(1);
/// After this many polls that find nothing, it sleeps until a query wakes it.
const IDLE_POLLS: u32 = 20;
/// About how many records go on in one message.
const GROUP_RECORDS: usize = 8192;

pub(super) struct Admission {
    warm: WarmSet,
    engine: Arc<Engine>,
    inbox: Receiver<RawSample>,
    next: Link<Reconfigurer>,
    health: HealthHandle,
}

impl Admission {
    pub fn new(
        config: &Config,
        limit: WarmLimit,
        engine: Arc<Engine>,
        inbox: Receiver<RawSample>,
        next: Link<Reconfigurer>,
        health: HealthHandle,
    ) -> Self {
        Self { warm: WarmSet::new(config, limit), engine, inbox, next, health }
    }

    /// Handles the samples that are waiting now. Returns whether there was anything to do.
    fn drain(&mut self) -> bool {
        let _busy = self.health.busy();
        let evicts = self.engine.cache().wants_room();
        if evicts {
            self.engine.cache().make_room();
        }
        let waiting: Vec<RawSample> = self.inbox.try_iter().collect();
        let (any, mut group, mut records) = (!waiting.is_empty(), Vec::new(), 0);
        for RawSample { touches, weight, ticket } in waiting {
            if !self.next.is_alive() || self.health.state.is_stopping() {
                self.health.state.samples_dropped.fetch_add(1, Ordering::Relaxed);
                continue;
            }
            records += touches.len();
            let access =
                |Touch { hash, page, bytes, missed }| Access { record: hash, page, bytes, missed };
            let sample = Sample {
                accesses: touches.into_iter().map(access).collect(),
                weight,
                counts_pages: self.health.state.is_lockstep(),
            };
            group.extend(self.warm.admit(sample).map(|query| (query, ticket)));
            if records >= GROUP_RECORDS && !group.is_empty() {
                self.next.tell(Queries(std::mem::take(&mut group)));
                records = 0;
            }
        }
        if !group.is_empty() {
            self.next.tell(Queries(group));
        }
        self.health.report_memory(self.warm.memory_bytes());
        any || evicts
    }

    fn poll(&mut self, context: &mut Context<Self>, idle_polls: u32) {
        let idle_polls = if self.drain() { 0 } else { idle_polls + 1 };
        if idle_polls < IDLE_POLLS {
            run_after(context, POLL, move |this, context| this.poll(context, idle_polls));
        } else {
            self.health.state.admission_awake.swap(false, Ordering::SeqCst);
            // A sample sent just before that woke nobody.
            self.drain();
        }
    }
}

impl Actor for Admission {
    type Context = Context<Self>;
}

impl Handler<Wake> for Admission {
    type Result = ();

    fn handle(&mut self, _: Wake, context: &mut Context<Self>) {
        self.poll(context, 0);
    }
}

impl Handler<Settle> for Admission {
    type Result = ();

    fn handle(&mut self, settle: Settle, _: &mut Context<Self>) {
        self.drain();
        self.next.tell(settle);
    }
}
