//! Where queries hand over their samples. Nothing here waits.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::mpsc::Sender;

use super::TunerState;
use super::admission::Admission;
use super::messages::{Ticket, Wake};
use super::threads::Link;
use crate::storage::{Striped, Touch};

/// What a sample costs besides its records.
const SAMPLE_OVERHEAD: usize = 192;

fn sample_bytes(records: usize) -> usize {
    records * size_of::<Touch>() + SAMPLE_OVERHEAD
}

pub(super) struct RawSample {
    pub touches: Vec<Touch>,
    pub weight: u32,
    pub ticket: Ticket,
}

pub(crate) struct Intake {
    state: Arc<TunerState>,
    samples: Sender<RawSample>,
    admission: Link<Admission>,
    learns: AtomicBool,
    mailbox_bytes: usize,
    /// Queries since this thread's last sample.
    passed_over: Striped<AtomicU32>,
}

impl Intake {
    pub(super) fn new(
        state: Arc<TunerState>,
        samples: Sender<RawSample>,
        admission: Link<Admission>,
        learns: bool,
        mailbox_bytes: usize,
    ) -> Self {
        let learns = learns.into();
        Self { state, samples, admission, learns, mailbox_bytes, passed_over: Striped::default() }
    }

    pub(super) fn stop_learning(&self) {
        self.learns.store(false, Ordering::Relaxed);
    }

    /// Counts queries that another process ran and did not sample.
    pub(super) fn pass_over(&self, queries: u32) {
        self.passed_over.mine().fetch_add(queries, Ordering::Relaxed);
    }

    /// A sample larger than the whole budget gets in alone, or such queries would never be learnt.
    pub(super) fn has_room(&self, records: usize) -> bool {
        let in_flight = self.state.in_flight_bytes();
        in_flight == 0
            || in_flight + sample_bytes(records) <= self.mailbox_bytes
            || self.state.is_lockstep()
    }

    /// Asked as a query begins, so that one that will not be sampled collects nothing.
    #[inline]
    pub fn wants_sample(&self) -> bool {
        let state = &*self.state;
        if !self.learns.load(Ordering::Relaxed) || state.is_paused() {
            return false;
        }
        if state.is_lockstep() {
            return true;
        }
        // At random, since a fixed stride can fall in step with a repeating workload.
        let one_in = state.one_in.load(Ordering::Relaxed);
        let chosen = one_in <= 1 || fastrand::usize(..one_in) == 0;
        if chosen && state.in_flight_bytes() < self.mailbox_bytes {
            return true;
        }
        if chosen {
            state.samples_dropped.fetch_add(1, Ordering::Relaxed);
        }
        self.passed_over.mine().fetch_add(1, Ordering::Relaxed);
        false
    }

    pub fn offer(&self, touches: Vec<Touch>) {
        // One record says nothing of what is read together.
        if touches.len() < 2 {
            return;
        }
        let bytes = sample_bytes(touches.capacity());
        let sent = self.has_room(touches.capacity()) && {
            let weight = self.passed_over.mine().swap(0, Ordering::Relaxed).saturating_add(1);
            self.samples
                .send(RawSample { touches, weight, ticket: Ticket::new(&self.state, bytes) })
                .is_ok()
        };
        if sent {
            self.state.samples_taken.fetch_add(1, Ordering::Relaxed);
            self.wake();
        } else {
            self.state.samples_dropped.fetch_add(1, Ordering::Relaxed);
            self.passed_over.mine().fetch_add(1, Ordering::Relaxed);
        }
    }

    /// While queries keep coming Admission polls, so that they pay for no system call.
    pub fn wake(&self) {
        if !self.state.admission_awake.swap(true, Ordering::SeqCst) {
            self.admission.tell(Wake);
        }
    }
}
