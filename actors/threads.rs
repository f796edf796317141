//! Starting and stopping the actors' threads.

use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use actix::{Actor, Addr, Context, System};

use super::Role;

/// Each actor has an actix system to itself, so none can stall another, and none is started on a
/// caller's thread, where a runtime may already be running.
#[derive(Default)]
pub(super) struct Threads(Vec<(System, JoinHandle<()>)>);

impl Threads {
    pub fn start<A: Actor<Context = Context<A>> + Send>(
        &mut self,
        role: Role,
        actor: A,
    ) -> Option<Addr<A>> {
        let (started, handles) = mpsc::sync_channel(1);
        let run = move || {
            // Writers may have to wait for the Mover, so it keeps their priority.
            if role != Role::Mover {
                crate::storage::lower_thread_priority();
            }
            let runner = System::new();
            let handles = runner.block_on(async { (System::current(), actor.start()) });
            if started.send(handles).is_ok() {
                let _ = runner.run();
            }
        };
        let thread = thread::Builder::new().name(format!("colocate-{}", role.name())).spawn(run);
        let thread = thread
            .inspect_err(|error| tracing::error!(%error, actor = role.name(), "could not start"))
            .ok()?;
        let (system, address) = handles.recv().ok()?;
        self.0.push((system, thread));
        Some(address)
    }

    pub fn stop(&mut self) {
        self.0.iter().for_each(|(system, _)| system.stop());
        for (_, thread) in self.0.drain(..) {
            // A panic has already shown as a dead actor.
            let _ = thread.join();
        }
    }
}
