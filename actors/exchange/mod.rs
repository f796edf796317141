//! Carries samples from read-only processes to the writer, through the back end's mailbox or, in a shared
//! store, by a courier.
//!
//! It waits on the network, so it has a thread of its own and is no actor. Like every sample,
//! these may be lost, and only speed depends on them.

mod format;

use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::locks::Mutex;

use self::format::{Encoder, SharedQuery};
use super::admission::Sources;
use super::intake::RawSample;
use super::{Intake, TunerState};
use crate::storage::Engine;
use crate::storage::backend::Mailbox;
use crate::storage::{Miss, Misses};

/// The writer reads this many batches a round, however many readers there are.
const BATCHES_A_ROUND: usize = 16;
/// Moves are budgeted by reads, so no one sample may claim more than this many.
const MAX_WEIGHT: u32 = 1 << 16;
/// The weight that marks a query's misses, as against a sample of all that it has read.
const MISSES: u32 = 0;
const WAIT_FOR_ROOM: Duration = Duration::from_millis(2);
/// A courier costs only a message on a socket, so it goes this often: from while queries flow to while none do.
const COURIER_WAITS: RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_millis(160);
/// How long the writer keeps a courier waiting for room.
pub(super) const COURIER_PATIENCE: Duration = Duration::from_millis(100);

/// Dropping its sender ends the thread.
type Running = (Sender<SyncSender<()>>, JoinHandle<()>);

pub(super) struct SampleExchange(Mutex<Option<Running>>);

impl SampleExchange {
    pub fn none() -> Self {
        Self(Mutex::new(None))
    }

    pub fn start(worker: SampleWorker, every: Duration) -> Self {
        let (requests, inbox) = mpsc::channel();
        let thread = thread::Builder::new().name("colocate-exchange".into());
        let thread = thread.spawn(move || worker.run(&inbox, every));
        let thread = thread.inspect_err(|error| tracing::error!(%error, "cannot share samples"));
        Self(Mutex::new(thread.ok().map(|thread| (requests, thread))))
    }

    /// Returns once a reader has posted its samples, or the writer has taken in those posted.
    pub fn run_now(&self) {
        let (reply, done) = mpsc::sync_channel(1);
        let running = self.0.lock();
        let asked = running.as_ref().is_some_and(|(requests, _)| requests.send(reply).is_ok());
        drop(running);
        if asked {
            let _ = done.recv();
        }
    }

    pub fn stop(&self) {
        if let Some((requests, thread)) = self.0.lock().take() {
            drop(requests);
            let _ = thread.join();
        }
    }
}

pub(super) struct SampleWorker {
    pub pupil: Pupil,
    /// A reader's samples. The writer's go to its own actors.
    pub outbox: Option<Sources>,
    pub courier: Option<Box<dyn Mailbox + Send>>,
}

impl SampleWorker {
    fn run(self, requests: &Receiver<SyncSender<()>>, every: Duration) {
        let Pupil { engine, state, intake } = &self.pupil;
        let courier = self.courier.as_deref().map(|courier| courier as &dyn Mailbox);
        let Some(mailbox) = courier.or_else(|| engine.mailbox()) else { return };
        let mut wait = if courier.is_some() { *COURIER_WAITS.end() } else { every };
        loop {
            let request = requests.recv_timeout(wait);
            let is_last = matches!(request, Err(RecvTimeoutError::Disconnected));
            if state.is_lockstep() && !is_last && request.is_err() {
                continue;
            }
            let outcome = match &self.outbox {
                Some(outbox) => self.post(mailbox, outbox),
                None if is_last => Ok(false),
                None => self.collect(mailbox, every).map(|()| false),
            };
            match outcome {
                Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                    tracing::warn!(%error, "no more samples will be shared");
                    if self.outbox.is_some() {
                        intake.stop_learning();
                    }
                    return;
                }
                Err(error) => tracing::warn!(%error, "could not share samples"),
                Ok(_) if courier.is_none() => {}
                Ok(true) => {
                    wait = *COURIER_WAITS.start();
                    // Earlier misses may have led to moves by now. A failure meets the next poll too.
                    let _ = engine.follow(0);
                }
                Ok(false) => wait = (2 * wait).min(*COURIER_WAITS.end()),
            }
            if is_last {
                return;
            }
        }
    }

    /// One batch, or for a courier and in lockstep as many as it takes. Returns whether there was any.
    fn post(&self, mailbox: &dyn Mailbox, outbox: &Sources) -> io::Result<bool> {
        let mut batches = vec![Encoder::new()];
        let mut add = |weight: u32, hashes: Vec<u64>| {
            let fits = |batch: &Encoder| batch.has_room(hashes.len());
            if (self.courier.is_some() || self.pupil.state.is_lockstep())
                && !batches.last().is_some_and(fits)
            {
                batches.push(Encoder::new());
            }
            match batches.last_mut().filter(|batch| fits(batch)) {
                Some(batch) => batch.push(weight, hashes.into_iter()),
                None => drop(self.pupil.state.samples_dropped.fetch_add(1, Ordering::Relaxed)),
            }
        };
        for (_, parcel, _ticket) in outbox.misses.collect() {
            parcel.queries().for_each(|misses| {
                add(MISSES, misses.iter().map(|miss| miss.address.hash).collect())
            });
        }
        for RawSample { touches, weight, .. } in outbox.samples.try_iter().collect::<Vec<_>>() {
            add(weight, touches.iter().map(|touch| touch.hash).collect());
        }
        let hash_key = self.pupil.engine.geometry().hash_key;
        let mut batches = batches.into_iter().filter_map(|batch| batch.finish(hash_key));
        batches.try_fold(false, |_, batch| mailbox.post(batch.into()).map(|()| true))
    }

    fn collect(&self, mailbox: &dyn Mailbox, patience: Duration) -> io::Result<()> {
        let Pupil { engine, state, .. } = &self.pupil;
        if state.paused.load(Ordering::Relaxed) || engine.failure().is_some() {
            return Ok(());
        }
        let most = if state.is_lockstep() { usize::MAX } else { BATCHES_A_ROUND };
        let mut batches = mailbox.collect(most)?;
        // The order must not depend on where in the mailbox each happened to land.
        batches.sort_unstable();
        let deadline = Instant::now() + patience;
        batches
            .iter()
            .try_for_each(|batch| self.pupil.learn(batch, deadline))
            .map_err(io::Error::other)
    }
}

/// The writer's side, which learns from other processes' samples.
#[derive(Clone)]
pub(super) struct Pupil {
    pub engine: Arc<Engine>,
    pub state: Arc<TunerState>,
    pub intake: Arc<Intake>,
}

impl Pupil {
    /// Until `deadline` it waits for room in the actors' mailboxes, which a whole batch would overfill.
    pub fn learn(&self, batch: &[u8], deadline: Instant) -> crate::Result<()> {
        let Some(queries) = format::decode(batch, self.engine.geometry().hash_key) else {
            tracing::warn!("skipping samples that are damaged or in a newer format");
            return Ok(());
        };
        for query in queries {
            while !self.state.has_room(query.hashes.len() * size_of::<Miss>())
                && Instant::now() < deadline
                && !self.state.is_stopping()
            {
                thread::sleep(WAIT_FOR_ROOM);
            }
            self.teach(query)?;
        }
        Ok(())
    }

    /// Hands on a reader's query as if this process had run it.
    fn teach(&self, query: SharedQuery) -> crate::Result<()> {
        // Page numbers differ between processes, and a record may have moved or gone.
        let addresses = self.engine.addresses(&query.hashes)?.into_iter().flatten();
        if query.weight == MISSES && self.intake.is_adapting() {
            let mut misses = Misses::default();
            addresses.for_each(|address| {
                _ = misses.push(address, self.engine.touch_at(address).page, true, &[])
            });
            self.intake.offer_misses(&mut misses);
            return Ok(());
        }
        self.intake.pass_over(query.weight.clamp(1, MAX_WEIGHT) - 1);
        if self.intake.wants_sample(Some(query.hashes.len())) {
            self.intake.offer(addresses.map(|address| self.engine.touch_at(address)).collect());
        }
        Ok(())
    }
}
