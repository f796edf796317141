//! What the steps of one running plan share.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::computed::{self, Computed};
use crate::rdf::bgp::{IdTable, UNBOUND};
use crate::rdf::layout::Id;
use crate::rdf::output::Solutions;
use crate::rdf::session::Session;
use crate::rdf::value::{Functions, TermValue};
use crate::rdf::{Error, Result};

/// Each step that a row is passing through has frames on the stack.
const MAX_ACTIVE_STEPS: usize = 20_000;
/// The fewest rows worth a batch.
const MIN_BATCH: usize = 16;
/// How many texts one read fetches. A read keeps their pages in memory.
const TEXTS_PER_READ: usize = 4096;

pub struct Context<'a> {
    pub session: Session<'a>,
    pub functions: &'a Functions<'a>,
    computed: RefCell<Computed>,
    /// What the budget has been charged for `computed`.
    charged: Cell<usize>,
    serial: Cell<u64>,
    active_steps: Cell<usize>,
}

impl<'a> Context<'a> {
    /// Runs `work` with a new context, and then gives its memory back to the budget.
    pub fn with<T>(
        session: Session<'_>,
        base_iri: Option<&str>,
        work: impl for<'c> FnOnce(&'c Context<'c>) -> Result<T>,
    ) -> Result<T> {
        let functions = &Functions::new(session.budget, base_iri);
        let (computed, charged, serial, active_steps) = Default::default();
        let context = Context { session, functions, computed, charged, serial, active_steps };
        let outcome = work(&context);
        session.budget.refund(context.charged.get());
        outcome
    }

    /// The most rows in a batch. A plan has about as many steps as columns, each with a batch.
    pub fn batch_rows(&self, width: usize) -> usize {
        let budget = self.session.budget;
        let fitting = budget.cache_bytes() / ((width * width).max(1) * size_of::<Id>());
        budget.batch_rows().min(fitting).max(MIN_BATCH)
    }

    pub(super) fn nested<T>(&self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        let active = self.active_steps.replace(self.active_steps.get() + 1);
        if active >= MAX_ACTIVE_STEPS {
            let limit = format!("the query is past the limit of {MAX_ACTIVE_STEPS} steps in a row");
            return Err(Error::Limit(limit));
        }
        let outcome = step();
        self.active_steps.set(active);
        outcome
    }

    /// The first of `count` numbers that nothing else in this query gets. None is [`UNBOUND`].
    pub(super) fn serials(&self, count: usize) -> u64 {
        self.serial.replace(self.serial.get() + count as u64) + 1
    }

    fn recharge(&self) -> Result<()> {
        let bytes = self.computed.borrow().bytes();
        self.session.budget.refund(self.charged.replace(bytes));
        self.session.budget.charge(bytes);
        self.session.budget.check_memory()
    }

    /// An id for a term that the store lacks. It lasts until it is released.
    pub fn absent(&self, text: &[u8]) -> Result<Id> {
        let id = self.computed.borrow_mut().intern(text);
        self.recharge().map(|()| id)
    }

    /// An id for each value, which lasts until it is released. With `shared`, a term that the store
    /// has gets its stored id, so that it can be joined. Without, the store is not asked.
    pub fn intern(&self, values: &[Option<&TermValue>], shared: bool) -> Result<Vec<Id>> {
        let (mut ids, mut text) = (Vec::with_capacity(values.len()), Vec::new());
        for value in values {
            ids.push(
                match (value, value.and_then(|v| computed::inline(v.as_computed_integer()?))) {
                    (_, Some(id)) => id,
                    (None, _) => UNBOUND,
                    (Some(value), _) => {
                        text.clear();
                        value.write(&mut text);
                        self.absent(&text)?
                    }
                },
            );
        }
        if shared {
            self.prefer_stored(&mut ids)?;
        }
        Ok(ids)
    }

    fn prefer_stored(&self, ids: &mut [Id]) -> Result<()> {
        let mut own: Vec<Id> = ids.iter().copied().filter(|&id| id != UNBOUND).collect();
        own.sort_unstable();
        own.dedup();
        let texts: Vec<_> = own.iter().map(|&id| self.computed.borrow().text(id)).collect();
        let stored = self.session.reader.ids(&Vec::from_iter(texts.iter().map(|text| &**text)))?;
        for id in ids {
            if let Some(found) = own.binary_search(id).ok().and_then(|place| stored[place]) {
                self.computed.borrow_mut().release(std::mem::replace(id, found));
            }
        }
        self.recharge()
    }

    /// Makes the computed terms among `ids` outlast the batch that they came in.
    #[inline]
    pub(super) fn keep(&self, ids: &[Id]) {
        for &id in ids.iter().filter(|&&id| computed::is_listed(id)) {
            self.computed.borrow_mut().keep(id);
        }
    }

    /// Undoes one [`keep`](Context::keep) or [`intern`](Context::intern). The budget hears of it
    /// when the next term is computed.
    #[inline]
    pub(super) fn release(&self, ids: &[Id]) {
        for &id in ids.iter().filter(|&&id| computed::is_listed(id)) {
            self.computed.borrow_mut().release(id);
        }
    }

    /// Calls `each` with the value of every id, in order.
    pub(super) fn values(
        &self,
        ids: &[Id],
        mut each: impl FnMut(Option<TermValue>) -> Result<()>,
    ) -> Result<()> {
        let mut stored = Vec::new();
        for ids in ids.chunks(TEXTS_PER_READ) {
            stored.clear();
            stored.extend(ids.iter().filter(|&&id| Solutions::is_stored(id)));
            let mut rest = ids.iter().copied();
            self.session.reader.texts(&stored, |text| {
                for id in rest.by_ref().take_while(|&id| !Solutions::is_stored(id)) {
                    each(self.unstored_value(id)?)?;
                }
                each(Some(TermValue::parse(text)?))
            })?;
            rest.try_for_each(|id| each(self.unstored_value(id)?))?;
        }
        Ok(())
    }

    /// Appends a term's text for people to read, or nothing if it cannot be read.
    pub fn write_term(&self, id: Id, out: &mut Vec<u8>) {
        let _ = self.values(&[id], |value| {
            value.iter().for_each(|value| value.write(out));
            Ok(())
        });
    }

    /// The text of a term that the query made up.
    pub(super) fn computed_text(&self, id: Id) -> Rc<[u8]> {
        self.computed.borrow().text(id)
    }

    fn unstored_value(&self, id: Id) -> Result<Option<TermValue>> {
        match computed::integer(id) {
            Some(integer) => Ok(Some(TermValue::integer(integer))),
            None if id == UNBOUND => Ok(None),
            None => TermValue::parse(&self.computed.borrow().text(id)).map(Some),
        }
    }

    /// Rows in the form that results are written from.
    pub fn solutions(&self, rows: IdTable) -> Solutions {
        let computed = self.computed.borrow();
        Solutions::new(rows, |id| computed.text(id))
    }
}
