//! Where queries hand over their misses and samples. Nothing here waits for an actor.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::sync::mpsc::Sender;

use super::admission::Admission;
use super::inboxes::Inboxes;
use super::messages::{KeepBundle, Ticket, Wake};
use super::mover::Mover;
use super::threads::Link;
use super::{TunerState, store_if_changed};
use crate::placement::Placement;
use crate::storage::{Engine, Interest, MAX_SAMPLE, Misses, SealedBundle, Striped, Touch};

/// What a sample costs besides its records.
const SAMPLE_OVERHEAD: usize = 192;
/// Fewer misses than this would not fill a page, so they wait. A store that is hardly read then starts no thread.
const MISSES_TO_WAKE: usize = 16;
/// Where nothing misses, a smaller batch gains no time from sharing pages.
const LARGE_BATCH: usize = 64;
/// The same for the cache of a disk, where each page of moved records has to be written and fetched again.
const LARGE_CACHED_BATCH: usize = 256;
/// A caller that waits for tuning has time for it. So this many samples after each wait may be of
/// batches between those two sizes. They are too few to slow a program that waits only now and then.
const SAMPLES_A_WAIT: u32 = 16;
/// A signed query does much besides reading, so once its records are cached, fewer pages gain it about a
/// tenth. Learning from every one would cost more than that, so only one in this many is sampled.
const SIGNED_ONE_IN: usize = 8;
/// While a thread's queries miss, only their misses are learnt from. A miss costs about as much as 64
/// reads from memory, and is remembered for at most 32 queries.
const READS_A_MISS: u64 = 64;
const QUERIES_A_MISS: u64 = 32;

fn sample_bytes(records: usize) -> usize {
    records * size_of::<Touch>() + SAMPLE_OVERHEAD
}

/// The fewest records that a query which finds them all in the cache must have, to be learnt from.
fn smallest_sample_in_cache_of(engine: &Engine) -> usize {
    if engine.cache().has_filled() {
        // Such a cache keeps scattered records by themselves, and serves them as fast wherever their pages are.
        // The memory for warm records would only cost reads.
        usize::MAX
    } else if engine.live().bytes > engine.cache().budget() as u64 {
        // It will fill some day, and then moves that gained nothing may cost reads. So this holds in lockstep too.
        LARGE_BATCH
    } else {
        0
    }
}

pub(super) struct RawSample {
    pub touches: Vec<Touch>,
    pub weight: u32,
    pub ticket: Ticket,
}

/// What is kept for each thread. Threads that share one may lose a count.
#[derive(Default)]
struct Caller {
    /// Queries since its last sample.
    passed_over: AtomicU32,
    /// The reads from memory that it has to make before its latest misses no longer matter.
    reads_owed: AtomicU64,
}

pub(crate) struct Intake {
    state: Arc<TunerState>,
    samples: Sender<RawSample>,
    pub(super) inboxes: Arc<Inboxes>,
    admission: Link<Admission>,
    mover: Link<Mover>,
    learns: AtomicBool,
    /// Under `Adaptive` misses go to the first tier, and only queries that have few are sampled.
    is_adaptive: bool,
    is_in_memory: bool,
    /// What `smallest_sample_in_cache_of` gave at the last miss.
    smallest_cached_sample: AtomicUsize,
    /// What is left of `SAMPLES_A_WAIT`.
    spare_samples: AtomicU32,
    callers: Striped<Caller>,
}

impl Intake {
    /// `placement` is `Static` if nothing is to be learnt.
    pub(super) fn new(
        state: Arc<TunerState>,
        samples: Sender<RawSample>,
        inboxes: Arc<Inboxes>,
        (admission, mover): (Link<Admission>, Link<Mover>),
        placement: Placement,
        is_in_memory: bool,
    ) -> Self {
        let (learns, is_adaptive) =
            ((placement != Placement::Static).into(), placement == Placement::Adaptive);
        Self {
            state,
            samples,
            inboxes,
            admission,
            mover,
            learns,
            is_adaptive,
            is_in_memory,
            smallest_cached_sample: AtomicUsize::new(0),
            spare_samples: AtomicU32::new(0),
            callers: Striped::default(),
        }
    }

    pub(super) fn stop_learning(&self) {
        self.learns.store(false, Ordering::Relaxed);
    }

    #[inline]
    fn is_learning(&self) -> bool {
        self.learns.load(Ordering::Relaxed) && !self.state.is_paused()
    }

    /// Whether misses and bundles are of any use. Unlike `interest`, it holds during a rest too.
    #[inline]
    pub fn is_adapting(&self) -> bool {
        self.is_adaptive && self.is_learning()
    }

    /// What a query that begins now should tell of its misses.
    #[inline]
    pub fn interest(&self) -> Interest {
        match self.is_adapting() && !self.state.is_resting.load(Ordering::Relaxed) {
            false => Interest::None,
            true if self.state.wants_records.load(Ordering::Relaxed) => Interest::Records,
            true => Interest::Addresses,
        }
    }

    /// Takes a query's misses out of `misses`.
    pub fn offer_misses(&self, misses: &mut Misses) {
        // The queries that were under way when a rest began could cost many times the spell before it.
        if self.state.is_resting.load(Ordering::Relaxed) {
            return;
        }
        if self.state.has_room(misses.bytes()) {
            if self.inboxes.post(self.inboxes.caller(), misses) >= MISSES_TO_WAKE {
                self.wake();
            }
        } else {
            self.state.samples_dropped.fetch_add(1, Ordering::Relaxed);
            self.wake();
        }
    }

    /// In lockstep the caller stores the bundle itself, so that page counts repeat.
    pub fn offer_bundle(&self, engine: &Engine, bundle: SealedBundle) {
        let bytes = bundle.memory_bytes();
        if self.state.is_lockstep() {
            // Only speed depends on it.
            let _ = engine.keep_bundle(bundle);
        } else if self.state.has_room(bytes) {
            self.mover.tell(KeepBundle(bundle, Ticket::new(&self.state, bytes)));
        }
    }

    /// Whether a query that was to be sampled still is, now that it has given its signature.
    pub fn keeps_signed_sample(&self) -> bool {
        !self.is_adaptive || self.state.is_lockstep() || fastrand::usize(..SIGNED_ONE_IN) == 0
    }

    /// Notes how many records a query has read, and how many pages it had to fetch.
    #[inline]
    pub fn note_query(&self, records: u64, misses: u64, engine: &Engine) {
        let owed = &self.callers.mine().reads_owed;
        let before = owed.load(Ordering::Relaxed);
        if self.is_adaptive && before + misses > 0 {
            store_if_changed(&self.smallest_cached_sample, smallest_sample_in_cache_of(engine));
            let added = (before + misses * READS_A_MISS).min(records * QUERIES_A_MISS).max(before);
            owed.store(added.saturating_sub(records), Ordering::Relaxed);
        }
    }

    /// Counts queries that another process ran and did not sample.
    pub(super) fn pass_over(&self, queries: u32) {
        self.callers.mine().passed_over.fetch_add(queries, Ordering::Relaxed);
    }

    /// Whether sharing pages would do a query of this many records any good, in memory.
    #[inline]
    fn can_gain(&self, records: Option<usize>) -> bool {
        let smallest =
            self.smallest_sample().max(self.smallest_cached_sample.load(Ordering::Relaxed));
        records.unwrap_or(MAX_SAMPLE) >= smallest
            && self.callers.mine().reads_owed.load(Ordering::Relaxed) == 0
    }

    #[inline]
    fn smallest_sample(&self) -> usize {
        if !self.is_adaptive || self.state.is_lockstep() {
            // One record says nothing of what is read together.
            2
        } else if self.is_in_memory || self.spare_samples.load(Ordering::Relaxed) > 0 {
            LARGE_BATCH
        } else {
            LARGE_CACHED_BATCH
        }
    }

    /// A caller is waiting for tuning to catch up.
    pub(super) fn note_wait(&self) {
        self.spare_samples.store(SAMPLES_A_WAIT, Ordering::Relaxed);
    }

    /// Asked as a query of this many `keys` begins, so that one that will not be sampled collects nothing.
    #[inline]
    pub fn wants_sample(&self, keys: Option<usize>) -> bool {
        let state = &*self.state;
        if !self.is_learning() || !self.can_gain(keys) {
            return false;
        }
        if state.is_lockstep() {
            return true;
        }
        // At random, since a fixed stride can fall in step with a repeating workload.
        let one_in =
            state.one_in.load(Ordering::Relaxed).max(state.screened_one_in.load(Ordering::Relaxed));
        let chosen = one_in <= 1 || fastrand::usize(..one_in) == 0;
        if chosen && state.has_room(1) {
            return true;
        }
        if chosen {
            state.samples_dropped.fetch_add(1, Ordering::Relaxed);
        }
        self.pass_over(1);
        false
    }

    pub fn offer(&self, touches: Vec<Touch>) {
        if !self.can_gain(Some(touches.len())) {
            return;
        }
        let bytes = sample_bytes(touches.capacity());
        let sent = self.state.has_room(bytes) && {
            let weight =
                self.callers.mine().passed_over.swap(0, Ordering::Relaxed).saturating_add(1);
            self.samples
                .send(RawSample { touches, weight, ticket: Ticket::new(&self.state, bytes) })
                .is_ok()
        };
        if sent {
            let spend = |left: u32| left.checked_sub(1);
            let _ = self.spare_samples.fetch_update(Ordering::Relaxed, Ordering::Relaxed, spend);
            self.state.samples_taken.fetch_add(1, Ordering::Relaxed);
            self.wake();
        } else {
            self.state.samples_dropped.fetch_add(1, Ordering::Relaxed);
            self.pass_over(1);
        }
    }

    /// The cache has work for Admission. In lockstep the readers do it, so that page counts repeat.
    pub fn wake_for_cache(&self) {
        if !self.state.is_lockstep() {
            self.wake();
        }
    }

    /// If another actor started it, it would inherit that one's low priority.
    pub(super) fn start_mover(&self) {
        if self.learns.load(Ordering::Relaxed) {
            self.mover.start();
        }
    }

    /// While queries keep coming Admission polls, so that they pay for no system call.
    fn wake(&self) {
        let is_awake = &self.state.admission_awake;
        if !is_awake.load(Ordering::SeqCst) && !is_awake.swap(true, Ordering::SeqCst) {
            self.start_mover();
            self.admission.tell(Wake);
        }
    }
}
