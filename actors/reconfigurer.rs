//! Reconfigurer: MinHash, one step of MDS, and each query's group f(t).

use actix::{Actor, Addr, Context, Handler};

use super::counters::Counters;
use super::health::Pulse;
use super::messages::{Queries, Settle};
use crate::placement::{Config, Grouper, WarmQuery};

pub(super) struct Reconfigurer {
    grouper: Grouper,
    next: Addr<Counters>,
    pulse: Pulse,
}

impl Reconfigurer {
    pub fn new(config: &Config, next: Addr<Counters>, pulse: Pulse) -> Self {
        Self { grouper: Grouper::new(config), next, pulse }
    }
}

impl Actor for Reconfigurer {
    type Context = Context<Self>;
}

impl Handler<Queries<WarmQuery>> for Reconfigurer {
    type Result = ();

    fn handle(&mut self, Queries(queries): Queries<WarmQuery>, _: &mut Context<Self>) {
        let _beat = self.pulse.beat();
        let wanted = queries.into_iter().take_while(|_| !self.pulse.panel.is_stopping());
        self.next.do_send(Queries(
            wanted.map(|(query, ticket)| (self.grouper.group(query), ticket)).collect(),
        ));
        self.pulse.report_memory(self.grouper.memory_bytes());
    }
}

impl Handler<Settle> for Reconfigurer {
    type Result = ();

    fn handle(&mut self, settle: Settle, _: &mut Context<Self>) {
        let _beat = self.pulse.beat();
        self.next.do_send(settle);
    }
}
