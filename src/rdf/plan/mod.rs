//! From algebra to a pipeline of steps, by the statistics of one snapshot.
//!
//! The rows found so far are sent into whatever comes next, wherever that means the same as
//! joining with it. Where it does not, that part is evaluated alone and hash-joined.

mod conditions;
mod disjunction;
mod entry;
mod equalities;
mod estimate;
mod expression;
mod graphs;
mod group;
mod in_order;
mod inventory;
mod joins;
mod nested;
mod origin;
mod path;
mod restrictions;
mod schema;
mod seeds;
mod select;
mod subquery;
mod thinning;
mod triples;

use std::cell::RefCell;
use std::rc::Rc;

use super::Result;
use super::algebra::{Element, Form, Request, Symbols, Var, VarSet};
use super::bgp::IdTable;
use super::exec::{Context, Pipeline, Step};
use super::layout::Id;
use super::output::Sink;
use super::session::{Dataset, Session};
use inventory::Inventory;
use restrictions::Restriction;
use schema::{ACTIVE_GRAPH, Schema};

/// The fewest rows that a step's first batch may have.
const MIN_WANTED: usize = 16;

/// A request to be solved in one dataset.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub session: Session<'a>,
    pub dataset: &'a Dataset,
    pub request: &'a Request,
    pub form: &'a Form,
    pub strategy: Strategy,
}

/// How a plan is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    Cheapest,
    /// For tests: everything is evaluated as it was written.
    Literal,
    /// For tests: every shortcut is taken and steps spill, however little data there is.
    Eager,
}

impl Task<'_> {
    /// `wanted` is how many solutions the sink is sure to take, if there are that many.
    pub fn run(self, wanted: usize, sink: Sink<'_>) -> Result<()> {
        self.plan(wanted, None, |cx, mut pipeline| {
            pipeline.run(IdTable::of_row(&[]), &mut |rows| sink(&cx.solutions(rows))).map(drop)
        })
    }

    pub fn explain(self) -> Result<String> {
        let notes = RefCell::default();
        self.plan(usize::MAX, Some(&notes), |_, _| Ok(()))?;
        Ok(notes.into_inner())
    }

    fn plan(
        self,
        wanted: usize,
        notes: Option<&RefCell<String>>,
        work: impl for<'c> FnOnce(&'c Context<'c>, Pipeline<'c>) -> Result<()>,
    ) -> Result<()> {
        self.session.budget.check()?;
        let Request { symbols, select, .. } = self.request;
        if self.strategy == Strategy::Eager {
            self.session.budget.feign_shortages(symbols.constants());
        }
        Context::with(self.session, symbols.base_iri.as_deref(), |cx| {
            let inventory = &Inventory::new(cx, self)?;
            let planner = Planner {
                cx,
                symbols,
                inventory,
                dataset: self.dataset,
                optimise: self.strategy != Strategy::Literal,
                eager: self.strategy == Strategy::Eager,
                notes,
                graphs: self.dataset.default[..].into(),
                graph_varies: false,
                fixed: None,
                restrictions: Rc::new([]),
                siblings: &[],
                weighs: false,
                may_split: true,
                may_scan: true,
                as_set: matches!(self.form, Form::Ask) && select.offset == 0,
                wanted: wanted.max(MIN_WANTED),
                depth: 0,
            };
            let mut draft = planner.draft(Schema::unit());
            planner.select(select, &mut draft)?;
            work(cx, draft.pipeline)
        })
    }
}

/// What planning one part of a query needs to know of the parts around it.
#[derive(Clone)]
struct Planner<'a> {
    cx: &'a Context<'a>,
    symbols: &'a Symbols,
    inventory: &'a Inventory,
    dataset: &'a Dataset,
    optimise: bool,
    eager: bool,
    /// The plan in words, if that is wanted.
    notes: Option<&'a RefCell<String>>,
    /// The active graph is the merge of these.
    graphs: Rc<[Id]>,
    /// Set if it is instead one of the pooled graphs, which may differ from row to row.
    graph_varies: bool,
    /// The variables that an `EXISTS` or a `LATERAL` has given values, which hold at any depth.
    fixed: Option<Rc<VarSet>>,
    restrictions: Rc<[Restriction<'a>]>,
    /// The elements of the group at hand.
    siblings: &'a [Element],
    /// Solving a pattern for each side of `||`, or in the order of an index, plans it again. Each is
    /// unset inside such a plan, so that nesting does not multiply them.
    may_split: bool,
    may_scan: bool,
    /// Whether it makes no difference how often a solution is repeated.
    as_set: bool,
    /// Whether a row may stand for several solutions, with columns of weights that say how many.
    weighs: bool,
    /// How many rows are likely to be taken. It only sizes the first batches.
    wanted: usize,
    depth: usize,
}

/// A pipeline in the making, and the columns that it gives so far.
struct PlanDraft<'a> {
    pipeline: Pipeline<'a>,
    schema: Schema,
}

impl<'a> PlanDraft<'a> {
    /// Adds a step that gives at most one row for each.
    fn add(&mut self, step: Step<'a>) {
        self.pipeline.add(step);
    }

    /// Adds a step that may give several.
    fn add_join(&mut self, step: Step<'a>) {
        self.pipeline.add(step);
        (self.schema.single, self.schema.solution) = (false, None);
    }
}

impl<'a> Planner<'a> {
    fn draft(&self, schema: Schema) -> PlanDraft<'a> {
        PlanDraft { pipeline: Pipeline::new(self.cx), schema }
    }

    fn is_fixed(&self, var: Var) -> bool {
        self.fixed.as_ref().is_some_and(|fixed| fixed.contains(&var))
    }

    /// Whether a variable has the value in these rows that it will end with, or will stay unbound.
    fn is_final(&self, var: Var, schema: &Schema) -> bool {
        schema.is_certain(var) || schema.has(var) && !self.inventory.is_shared(var)
    }

    fn note(&self, line: impl FnOnce() -> String) {
        if let Some(notes) = self.notes {
            notes.borrow_mut().extend(["  ".repeat(self.depth), line(), "\n".into()]);
        }
    }

    /// A planner for the parts under a heading.
    fn under(&self, heading: impl FnOnce() -> String) -> Planner<'a> {
        self.note(heading);
        Planner { depth: self.depth + 1, ..self.clone() }
    }

    fn labels(&self, vars: impl IntoIterator<Item = Var>) -> String {
        vars.into_iter().flat_map(|var| [" ".into(), self.label(var)]).collect()
    }

    fn label(&self, var: Var) -> String {
        if var == ACTIVE_GRAPH { "the graph".into() } else { self.symbols.label(var) }
    }
}
