//! A member's background thread. It shows the others that the process runs, and sees that there is a holder.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};

use super::Member;
use super::turns::{BEAT, TurnId};

pub(super) struct Keeper {
    /// Dropping it ends the thread.
    running: Sender<()>,
    thread: JoinHandle<()>,
}

impl Keeper {
    pub fn start(member: Arc<Member>) -> io::Result<Self> {
        let (running, stopped) = mpsc::channel();
        let thread = thread::Builder::new().name("colocate-keeper".into()).spawn(move || {
            let mut tried_after_term = None;
            while stopped.recv_timeout(BEAT) == Err(RecvTimeoutError::Timeout) {
                member.turns.beat();
                let is_holder = member.account_for_writer().is_some();
                let term = Some(member.board.terms().load(SeqCst));
                // One try for each vacancy, since recovery is dear and a failure would only repeat.
                if !is_holder
                    && member.has_joined()
                    && tried_after_term != term
                    && !member.turns.is_held_by_another(TurnId::HOLDER)
                {
                    tried_after_term = term;
                    Self::fill_vacancy(member.clone());
                }
            }
        })?;
        Ok(Self { running, thread })
    }

    /// A write would do this too. But without a holder nobody tunes, nor syncs what the last one was sent.
    fn fill_vacancy(member: Arc<Member>) {
        // On a thread of its own, since the beats must go on meanwhile.
        let _ = thread::Builder::new().name("colocate-elect".into()).spawn(move || {
            if let Err(error) = member.try_to_hold() {
                tracing::debug!(%error, "could not take over as the shared store's writer");
            }
        });
    }

    pub fn stop(self) {
        drop(self.running);
        let _ = self.thread.join();
    }
}
