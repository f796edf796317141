//! Reconfigurer: MinHash, one step of MDS, and each query's group f(t).

use actix::{Actor, Context, Handler};

use super::counters::Counters;
use super::health::HealthHandle;
use super::messages::{Queries, Settle};
use super::threads::Link;
use crate::placement::{Config, Grouper, WarmQuery};

pub(super) struct Reconfigurer {
    grouper: Grouper,
    next: Link<Counters>,
    health: HealthHandle,
}

impl Reconfigurer {
    pub fn new(config: &Config, next: Link<Counters>, health: HealthHandle) -> Self {
        Self { grouper: Grouper::new(config), next, health }
    }
}

impl Actor for Reconfigurer {
    type Context = Context<Self>;
}

impl Handler<Queries<WarmQuery>> for Reconfigurer {
    type Result = ();

    fn handle(&mut self, Queries(queries, tickets): Queries<WarmQuery>, _: &mut Context<Self>) {
        let _busy = self.health.busy();
        let wanted = queries.into_iter().take_while(|_| !self.health.state.is_stopping());
        self.next.tell(Queries(wanted.map(|query| self.grouper.group(query)).collect(), tickets));
        self.health.report_memory(self.grouper.memory_bytes());
    }
}

impl Handler<Settle> for Reconfigurer {
    type Result = ();

    fn handle(&mut self, settle: Settle, _: &mut Context<Self>) {
        let _busy = self.health.busy();
        self.next.tell(settle);
    }
}
