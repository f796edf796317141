//! A plan at work: batches flow through its steps depth first, so memory stays bounded and a
//! reader can stop at any time.

use std::rc::Rc;

use super::stage::Stage;
use super::{IdTable, Plan};
use crate::rdf::Result;
use crate::rdf::layout::Id;
use crate::rdf::session::Session;

const MIN_BATCH: usize = 16;

pub struct PlanRun<'a> {
    session: Session<'a>,
    plan: Rc<Plan>,
    /// Made as rows first reach them.
    stages: Vec<Stage<'a>>,
    /// How many stages may still have rows to give.
    active: usize,
    start: Option<IdTable>,
    first_batch: usize,
    largest_batch: usize,
}

impl<'a> PlanRun<'a> {
    /// `inputs` has a row for each set of values that the plan's input variables take.
    /// `wanted` is how many rows the reader expects to take. It only sizes the first batches.
    pub fn new(
        session: Session<'a>,
        plan: Rc<Plan>,
        inputs: IdTable,
        wanted: usize,
    ) -> PlanRun<'a> {
        let bytes_per_row = (plan.steps.len() * plan.columns.len()).max(1) * size_of::<Id>();
        let fitting = session.budget.cache_bytes() / bytes_per_row;
        let largest_batch = session.budget.batch_rows().min(fitting).max(MIN_BATCH);
        PlanRun {
            session,
            stages: Vec::with_capacity(plan.steps.len()),
            plan,
            active: 0,
            start: Some(inputs),
            first_batch: wanted.clamp(MIN_BATCH, largest_batch),
            largest_batch,
        }
    }

    /// The next rows, never an empty table, with the plan's columns.
    pub fn next_batch(&mut self) -> Result<Option<IdTable>> {
        let mut rows = self.start.take();
        loop {
            if let Some(rows) = rows {
                let Some(&step) = self.plan.steps.get(self.active) else { return Ok(Some(rows)) };
                self.session.budget.check()?;
                if self.active == self.stages.len() {
                    self.stages.push(Stage::new(self.session, step, self.first_batch));
                }
                self.stages[self.active].feed(&self.plan.graphs, rows)?;
                self.active += 1;
            }
            let Some(last) = self.active.checked_sub(1) else { return Ok(None) };
            rows = self.stages[last].pull(&self.plan.graphs, self.largest_batch)?;
            if rows.is_none() {
                self.active = last;
            } else if self.active == self.plan.steps.len() {
                self.session.budget.check()?;
            }
        }
    }
}
