//! What the actors send each other.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::SyncSender;

use actix::Message;

use super::TunerState;
use crate::error::Result;
use crate::placement::Change;
use crate::storage::SealedBundle;

/// A sample's share of the mailbox budget. Actix's own mailboxes have no bound.
pub(super) struct Ticket {
    state: Arc<TunerState>,
    bytes: usize,
}

impl Ticket {
    pub fn new(state: &Arc<TunerState>, bytes: usize) -> Self {
        state.in_flight_bytes.fetch_add(bytes, Ordering::Relaxed);
        Self { state: state.clone(), bytes }
    }

    /// For bytes that have been counted already.
    pub fn taking_over(state: &Arc<TunerState>, bytes: usize) -> Self {
        Self { state: state.clone(), bytes }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.state.in_flight_bytes.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// Queries at one stage of the pipeline. They travel in groups, since a message wakes a thread.
pub(super) struct Queries<T>(pub Vec<T>, pub Vec<Ticket>);

impl<T> Message for Queries<T> {
    type Result = ();
}

/// There is something to do.
pub(super) struct Wake;

impl Message for Wake {
    type Result = ();
}

/// Follows the samples down the pipeline. A dead actor drops it, which its sender notices.
pub(super) struct Settle(pub SyncSender<Result<()>>);

impl Message for Settle {
    type Result = ();
}

/// The second field is for the sender, who learns from its drop that the Mover has finished.
pub(super) struct Move(pub Change, pub Box<dyn Send>);

impl Message for Move {
    type Result = ();
}

pub(super) struct KeepBundle(pub SealedBundle, pub Ticket);

impl Message for KeepBundle {
    type Result = ();
}
