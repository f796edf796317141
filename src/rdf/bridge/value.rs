//! The terms that `spareval` handles, and how they meter it.
//!
//! Whatever `spareval` does, it copies terms, and whatever it keeps is made of them. So counting
//! copies bounds its time, and counting those alive bounds its memory, even inside a join or a
//! sort that never calls the dataset.

use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::functions::Shared;
use crate::rdf::bgp::{Plan, Table};
use crate::rdf::budget::Budget;
use crate::rdf::layout::Id;
use crate::rdf::{Error, Result};

/// A term's share of the tuple, vector or table that holds it.
const VALUE_BYTES: usize = 64;
const TICKS_PER_CHECK: u32 = 256;

/// The payload that unwinds out of `spareval` when the query has failed.
pub struct Stop;

pub struct Meter<'a> {
    pub budget: &'a Budget,
    pub shared: Arc<Shared>,
    ticks: Cell<u32>,
    failure: RefCell<Option<Error>>,
}

impl<'a> Meter<'a> {
    pub fn new(budget: &'a Budget) -> Meter<'a> {
        let shared = Arc::new(Shared::new(budget.memory_bytes()));
        Meter { budget, shared, ticks: Cell::new(0), failure: RefCell::new(None) }
    }

    #[inline]
    pub fn tick(&self) {
        self.ticks.set(self.ticks.get().wrapping_add(1));
        if self.ticks.get().is_multiple_of(TICKS_PER_CHECK) {
            self.or_stop(self.check());
        }
    }

    fn check(&self) -> Result<()> {
        self.budget.charge(self.shared.charged.swap(0, Relaxed));
        self.budget.check()
    }

    /// Ends the evaluation on an error. Unwinding is the only way to stop `spareval` at once; it
    /// runs no panic hook. A build that cannot unwind reads nothing more, and fails at the end.
    pub fn or_stop<T>(&self, result: Result<T>) -> Option<T> {
        result
            .map_err(|error| {
                self.failure.borrow_mut().get_or_insert(error);
                if cfg!(panic = "unwind") {
                    std::panic::resume_unwind(Box::new(Stop));
                }
            })
            .ok()
    }

    pub fn has_failed(&self) -> bool {
        self.failure.borrow().is_some()
    }

    pub fn outcome(&self) -> Result<()> {
        self.failure.take().map_or_else(|| self.check(), Err)
    }

    #[inline]
    pub fn value(&'a self, kind: Kind) -> Value<'a> {
        self.budget.charge(VALUE_BYTES);
        Value { meter: self, kind }
    }

    pub fn computed(&'a self, text: &[u8]) -> Value<'a> {
        self.shared.longest.fetch_max(text.len(), Relaxed);
        self.budget.charge(text.len());
        let value = self.value(Kind::Computed(text.into()));
        if text.len() > 4096 {
            self.or_stop(self.check());
        }
        value
    }
}

/// One batch of a pattern's matches.
pub struct Matches {
    pub plan: Rc<Plan>,
    pub table: Table,
}

#[derive(Clone)]
pub enum Kind {
    Stored(Id),
    /// The text of a term that the dictionary lacks.
    Computed(Rc<[u8]>),
    Op(usize),
    /// A `Match`, and the inputs that it has been given so far.
    Call(usize, Rc<Vec<Id>>),
    Row(Rc<Matches>, usize),
}

pub struct Value<'a> {
    meter: &'a Meter<'a>,
    pub kind: Kind,
}

impl Value<'_> {
    pub fn id(&self) -> Option<Id> {
        if let Kind::Stored(id) = self.kind { Some(id) } else { None }
    }
}

impl Clone for Value<'_> {
    #[inline]
    fn clone(&self) -> Self {
        self.meter.tick();
        self.meter.value(self.kind.clone())
    }
}

impl Drop for Value<'_> {
    #[inline]
    fn drop(&mut self) {
        let text = match &self.kind {
            Kind::Computed(text) if Rc::strong_count(text) == 1 => text.len(),
            _ => 0,
        };
        self.meter.budget.refund(VALUE_BYTES + text);
    }
}

impl PartialEq for Value<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (&self.kind, &other.kind) {
            (Kind::Stored(a), Kind::Stored(b)) => a == b,
            (Kind::Computed(a), Kind::Computed(b)) => a == b,
            (Kind::Op(a), Kind::Op(b)) => a == b,
            (Kind::Call(_, a), Kind::Call(_, b)) => Rc::ptr_eq(a, b),
            (Kind::Row(a, i), Kind::Row(b, j)) => Rc::ptr_eq(a, b) && i == j,
            _ => false,
        }
    }
}

impl Eq for Value<'_> {}

impl Hash for Value<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match &self.kind {
            Kind::Stored(id) => id.hash(state),
            Kind::Computed(text) => text.hash(state),
            Kind::Op(number) | Kind::Call(number, _) | Kind::Row(_, number) => number.hash(state),
        }
    }
}
