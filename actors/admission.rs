//! Admission: decides which missed records move at once and which sampled ones are warm, and ages
//! what the cache has counted.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use actix::{Actor, Context, Handler};

use super::executor::run_after;
use super::health::HealthHandle;
use super::inboxes::Inboxes;
use super::intake::RawSample;
use super::messages::{Move, Queries, Settle, Ticket, Wake};
use super::mover::Mover;
use super::reconfigurer::Reconfigurer;
use super::store_if_changed;
use super::threads::Link;
use super::time_account::{Period, TimeAccount};
use crate::placement::{
    Change, Conditions, Config, FirstTier, Placement, Sample, Screen, WarmSet, Wear,
};
use crate::storage::platform::cores;
use crate::storage::{Carried, Engine, Loan};

/// Each poll wakes a thread, which costs as much as a few reads from a disk.
const POLL: Duration = Duration::from_millis(2);
/// After this many polls that find nothing, it sleeps until a query wakes it.
const IDLE_POLLS: u32 = 10;
/// The loan for the mailboxes follows their peak, which fades over about this many polls. The cache can make
/// no use of memory that it has for a poll or two, and taking it back from the allocator is slow.
const PEAK_POLLS: usize = 32;
/// About how many records go on to the next actor in one message.
const GROUP_RECORDS: usize = 4096;
/// The first tier's moves go to the Mover once they fill this many pages, or queries have stopped.
const GROUP_PAGES: usize = 8;

/// Where queries leave what they have to teach.
pub(super) struct Sources {
    pub samples: Receiver<RawSample>,
    pub misses: Arc<Inboxes>,
}

pub(super) struct Admission {
    config: Config,
    engine: Arc<Engine>,
    /// `None` in a read-only store, whose lessons go to its writer.
    sources: Option<Sources>,
    screen: Screen,
    warm: WarmSet,
    first: FirstTier,
    wear: Wear,
    account: TimeAccount,
    booked_at: Instant,
    /// The store's moved bytes when `wear` was last brought up to date.
    bytes_moved: u64,
    misses_since_a_sample: usize,
    /// For what is on its way through the actors.
    mailbox_loan: Loan,
    /// The most that has lately been on its way, which is the size of that loan.
    peak_in_flight: usize,
    next: Link<Reconfigurer>,
    mover: Link<Mover>,
    health: HealthHandle,
}

fn conditions(config: &Config, engine: &Engine, wear: Wear, may_move: bool) -> Conditions {
    let units = config.units(engine.mean_record_bytes(), engine.request_bytes());
    let cache_pages = engine.cache().budget() / engine.geometry().page_bytes;
    // A cache that is still filling cannot tell what its bytes are worth. In most, reads fall in
    // proportion as it grows.
    let worth_of_a_byte = match engine.cache().worth_of_a_byte() {
        0.0 => (engine.cache().budget().max(1) as f32).recip(),
        measured => measured,
    };
    let borrowed_bytes = if engine.cache().lends() { engine.bytes_for_moving() } else { 0 };
    let memory_price = worth_of_a_byte * borrowed_bytes as f32;
    Conditions { units, cache_pages, memory_price, wear, may_move }
}

impl Admission {
    pub fn new(
        config: &Config,
        engine: Arc<Engine>,
        sources: Option<Sources>,
        (next, mover): (Link<Reconfigurer>, Link<Mover>),
        health: HealthHandle,
    ) -> Self {
        Self {
            config: config.clone(),
            sources,
            screen: Screen::new(config.budget_bytes),
            warm: WarmSet::new(config),
            first: FirstTier::new(config, conditions(config, &engine, Wear::default(), true)),
            wear: Wear::default(),
            account: TimeAccount::new(),
            booked_at: Instant::now(),
            bytes_moved: 0,
            misses_since_a_sample: 0,
            mailbox_loan: engine.lend(0),
            peak_in_flight: 0,
            engine,
            next,
            mover,
            health,
        }
    }

    /// Handles all that is waiting now. Returns whether there was anything. In lockstep, misses wait
    /// for a settle, so that nothing depends on when a poll comes.
    fn drain(&mut self, is_settling: bool) -> bool {
        let _busy = self.health.busy();
        let state = self.health.state.clone();
        let ages = !state.is_lockstep() && self.engine.cache().wants_ageing();
        if ages {
            self.engine.cache().age();
        }
        let had_samples = self.admit_samples();
        if state.is_lockstep() && !is_settling {
            return had_samples;
        }
        // In lockstep the mailboxes have no bound, and so are no part of the budget.
        let in_flight = if state.is_lockstep() { 0 } else { state.in_flight_bytes() };
        let had_misses = self.take_in_misses();
        if is_settling {
            self.first.flush();
        }
        self.pass_on(is_settling || !had_misses);
        state.wants_records.store(self.first.is_moving(), Ordering::Relaxed);
        state.saved_reads.store(self.first.saved_reads, Ordering::Relaxed);
        self.peak_in_flight = in_flight.max(self.peak_in_flight - self.peak_in_flight / PEAK_POLLS);
        self.mailbox_loan.set(self.peak_in_flight);
        let warm_bytes = self.warm.memory_bytes();
        self.health.report_memory_with_lists(
            warm_bytes + self.screen.memory_bytes() + self.first.memory_bytes(),
            warm_bytes,
        );
        ages || had_samples || had_misses
    }

    fn admit_samples(&mut self) -> bool {
        let waiting: Vec<RawSample> =
            self.sources.iter().flat_map(|it| it.samples.try_iter()).collect();
        let (any, mut group, mut records) =
            (!waiting.is_empty(), Queries(Vec::new(), Vec::new()), 0);
        let state = self.health.state.clone();
        // Lockstep and `TunableLsh` move records whether or not that saves time.
        let screens = self.config.placement == Placement::Adaptive && !state.is_lockstep();
        for RawSample { mut touches, weight, ticket } in waiting {
            if !self.next.is_alive() || state.is_stopping() {
                state.samples_dropped.fetch_add(1, Ordering::Relaxed);
                continue;
            }
            if screens && !self.screen.passes(&mut touches) {
                continue;
            }
            (records, self.misses_since_a_sample) = (records + touches.len(), 0);
            group.0.extend(self.warm.admit(Sample { touches, weight }));
            group.1.push(ticket);
            if records >= GROUP_RECORDS {
                self.next.tell(std::mem::replace(&mut group, Queries(Vec::new(), Vec::new())));
                records = 0;
            }
        }
        if !group.0.is_empty() {
            self.next.tell(group);
        }
        store_if_changed(&state.screened_one_in, self.screen.wants_one_in());
        any
    }

    /// The share of the processors that callers may be using.
    fn busy_share(&self) -> f32 {
        (self.first.callers() as f32 / cores() as f32).min(1.0)
    }

    fn take_in_misses(&mut self) -> bool {
        let Some(inboxes) = self.sources.as_ref().map(|it| it.misses.clone()) else { return false };
        let may_move =
            !self.health.state.needs_still_layout.load(Ordering::Relaxed) || !self.next.is_alive();
        self.first.set_conditions(conditions(&self.config, &self.engine, self.wear, may_move));
        let (mut misses, waiting_moves) = (0, self.first.moves.len());
        for (caller, parcel, _ticket) in inboxes.collect() {
            misses += parcel.misses.list.len();
            parcel.queries().for_each(|query| self.first.observe(caller, &parcel.misses, query));
        }

        let (live, moved) = (self.engine.live(), self.engine.bytes_moved());
        if misses > 0 {
            self.account.book(Period {
                length: std::mem::replace(&mut self.booked_at, Instant::now()).elapsed(),
                misses,
                moves: self.first.moves.len() - waiting_moves,
                saved_share: self.first.net_saved_share(),
                busy_share: self.busy_share(),
                is_promising: self.first.is_promising(),
                gain: self.first.gain(),
                records: live.records,
            });
        }
        let newly_moved = moved - std::mem::replace(&mut self.bytes_moved, moved);
        self.wear.add(
            newly_moved as f32 / live.bytes.max(1) as f32,
            misses as f32 / live.records.max(1) as f32,
        );
        self.misses_since_a_sample = self.misses_since_a_sample.saturating_add(misses);
        self.release_warm_set_if_idle();
        misses > 0
    }

    /// The warm records give their memory back once it could have held all the pages that a full cache has missed
    /// since their last sample. Other processes may go on sending samples when this one's queries have stopped.
    fn release_warm_set_if_idle(&mut self) {
        let pages = (self.warm.memory_bytes() + self.screen.memory_bytes())
            .div_ceil(self.engine.geometry().page_bytes);
        if (1..=self.misses_since_a_sample).contains(&pages) && self.engine.cache().has_filled() {
            self.warm.release_memory();
            self.screen = Screen::new(self.config.budget_bytes);
            self.next.tell(Queries(vec![self.warm.pass_on(Default::default())], Vec::new()));
        }
    }

    /// Hands on what the first tier has for the other actors, if there is enough or `at_once`. What
    /// they have no room for is dropped.
    fn pass_on(&mut self, at_once: bool) {
        let state = &self.health.state;
        let bytes: usize = self.first.moves.iter().map(|it| it.address.bytes()).sum();
        if bytes > 0 && (at_once || bytes >= GROUP_PAGES * self.engine.geometry().page_bytes) {
            let moves = std::mem::take(&mut self.first.moves);
            let bytes = bytes + moves.len() * size_of::<Carried>();
            if state.has_room(bytes) && !state.is_paused() && !state.is_stopping() {
                self.mover.tell(Move(Change::Append(moves), Box::new(Ticket::new(state, bytes))));
            }
        }
        let bytes: usize = self.first.lessons.iter().map(|lesson| lesson.memory_bytes()).sum();
        if bytes > 0 && (at_once || bytes >= GROUP_RECORDS * size_of::<u64>()) {
            let lessons = self.first.lessons.drain(..).map(|lesson| self.warm.pass_on(lesson));
            if state.has_room(bytes) {
                self.next.tell(Queries(lessons.collect(), vec![Ticket::new(state, bytes)]));
            }
        }
    }

    /// In lockstep it never rests, since nothing may depend on a clock. Nor does it where it learns for other
    /// processes, which would go on sending their misses.
    fn rest_if_out_of_time(&self, context: &mut Context<Self>) {
        let state = &self.health.state;
        if let Some(rest) = self.account.rest().filter(|_| !state.is_lockstep())
            && !state.learns_for_others.load(Ordering::Relaxed)
            && !state.is_resting.swap(true, Ordering::Relaxed)
        {
            run_after(context, rest, |this, _| this.end_rest());
        }
    }

    fn end_rest(&mut self) {
        self.account.end_rest();
        self.booked_at = Instant::now();
        self.health.state.is_resting.store(false, Ordering::Relaxed);
    }

    fn poll(&mut self, context: &mut Context<Self>, idle_polls: u32) {
        let idle_polls = if self.drain(false) { 0 } else { idle_polls + 1 };
        self.rest_if_out_of_time(context);
        if idle_polls < IDLE_POLLS {
            run_after(context, POLL, move |this, context| this.poll(context, idle_polls));
        } else {
            self.health.state.admission_awake.swap(false, Ordering::SeqCst);
            self.peak_in_flight = 0;
            // What was sent just before that woke nobody.
            self.drain(false);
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
        self.drain(true);
        self.account.renew_stake();
        self.end_rest();
        self.next.tell(settle);
    }
}
