//! Where misses wait to be collected. Each caller has an inbox, so that its order is kept apart.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::locks::Mutex;

use super::TunerState;
use super::messages::Ticket;
use crate::storage::{Miss, Misses, Striped};

/// More threads than this share inboxes.
pub(super) const CALLERS: usize = u64::BITS as usize;

/// Outside lockstep, an inbox of this size takes no more. It lies in its caller's heap, and an allocator keeps for
/// each thread the most that it has held.
const FULL_BYTES: usize = 512 << 10;

/// The misses of some queries of one caller.
#[derive(Default)]
pub(super) struct Parcel {
    pub misses: Misses,
    /// How many each query has.
    queries: Vec<u32>,
}

impl Parcel {
    pub fn queries(&self) -> impl Iterator<Item = &[Miss]> {
        let mut rest = &self.misses.list[..];
        self.queries.iter().map(move |&len| rest.split_off(..len as usize).unwrap_or_default())
    }
}

pub(super) struct Inboxes {
    state: Arc<TunerState>,
    parcels: Striped<Mutex<Parcel>, CALLERS>,
    /// A bit for each inbox that may have something.
    filled: AtomicU64,
}

impl Inboxes {
    pub fn new(state: Arc<TunerState>) -> Self {
        Self { state, parcels: Striped::default(), filled: 0.into() }
    }

    /// The calling thread's number.
    pub fn caller(&self) -> usize {
        self.parcels.index()
    }

    /// The misses count against the mailboxes' budget from now on. Returns how many the inbox has.
    pub fn post(&self, caller: usize, misses: &mut Misses) -> usize {
        let mut parcel = self.parcels.at(caller).lock();
        if parcel.misses.bytes() >= FULL_BYTES && !self.state.is_lockstep() {
            self.state.samples_dropped.fetch_add(1, Ordering::Relaxed);
            return parcel.misses.list.len();
        }
        self.state.in_flight_bytes.fetch_add(misses.bytes(), Ordering::Relaxed);
        if parcel.queries.is_empty() {
            self.filled.fetch_or(1 << caller, Ordering::SeqCst);
        }
        parcel.queries.push(misses.list.len() as u32);
        parcel.misses.append(misses);
        parcel.misses.list.len()
    }

    /// Empties the inboxes, and gives each parcel with its caller's number.
    pub fn collect(&self) -> impl Iterator<Item = (usize, Parcel, Ticket)> {
        let filled = self.filled.swap(0, Ordering::SeqCst);
        (0..CALLERS).filter(move |caller| filled >> caller & 1 == 1).map(|caller| {
            let parcel = std::mem::take(&mut *self.parcels.at(caller).lock());
            self.state.samples_taken.fetch_add(parcel.queries.len() as u64, Ordering::Relaxed);
            let ticket = Ticket::taking_over(&self.state, parcel.misses.bytes());
            (caller, parcel, ticket)
        })
    }
}
