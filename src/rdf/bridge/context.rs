//! The state of one evaluation, and its calls into our engine.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;
use oxrdf::Term;

use super::value::{Kind, Matches, Meter};
use super::{Enter, EnterInput, Match, Op};
use crate::rdf::Result;
use crate::rdf::bgp::{Node, Plan, Run, Table};
use crate::rdf::layout::list::Header;
use crate::rdf::layout::{DEFAULT_GRAPH, Id, Key, term};
use crate::rdf::output::Terms;
use crate::rdf::session::{Dataset, Session};

/// `spareval` does not say how many rows it wants, so batches start small.
const FIRST_BATCH: usize = 32;
const MAX_PLANS: usize = 4096;

/// `None` if nothing can match.
type SharedPlan = Option<Rc<Plan>>;

/// Hides the lifetime of [`Terms`], which has a destructor, from values that borrow the context.
pub trait TermCache {
    fn prefetch(&self, ids: &[Id]) -> Result<()>;
    fn get(&self, id: Id) -> Result<Term>;
}

impl TermCache for RefCell<Terms<'_>> {
    fn prefetch(&self, ids: &[Id]) -> Result<()> {
        self.borrow_mut().read_ids(ids)
    }

    fn get(&self, id: Id) -> Result<Term> {
        self.prefetch(&[id])?;
        term::parse(self.borrow().cell(0))
    }
}

pub(super) struct Context<'a> {
    pub session: Session<'a>,
    dataset: &'a Dataset,
    pub ops: &'a [Op],
    pub meter: &'a Meter<'a>,
    pub terms: &'a dyn TermCache,
    /// By operation. `LATERAL` finishes with one graph before it asks an `Enter` for the next.
    pub active_graphs: Vec<Cell<Id>>,
    /// By operation and graph.
    plans: RefCell<HashMap<(usize, Id), SharedPlan>>,
    /// The values of the solution that `spareval` is handing over.
    pub output: RefCell<Vec<Kind>>,
}

impl<'a> Context<'a> {
    pub fn new(
        session: Session<'a>,
        dataset: &'a Dataset,
        ops: &'a [Op],
        meter: &'a Meter<'a>,
        terms: &'a dyn TermCache,
    ) -> Context<'a> {
        Context {
            session,
            dataset,
            ops,
            meter,
            terms,
            active_graphs: vec![Cell::new(DEFAULT_GRAPH); ops.len()],
            plans: RefCell::default(),
            output: RefCell::default(),
        }
    }

    fn graph(&self, scope: Option<usize>) -> Id {
        scope.map_or(DEFAULT_GRAPH, |enter| self.active_graphs[enter].get())
    }

    fn plan(&self, graph: Id, nodes: &[[Node; 3]], inputs: &[usize]) -> Result<SharedPlan> {
        let graphs = if graph == DEFAULT_GRAPH { &self.dataset.default[..] } else { &[graph] };
        Ok(Plan::new(self.session, graphs, nodes, inputs)?.map(Rc::new))
    }

    /// The rows of a basic graph pattern.
    pub fn matches(&'a self, op: usize, call: &'a Match, inputs: &[Id]) -> Result<Rows<'a>> {
        let key = (op, self.graph(call.scope));
        let mut plans = self.plans.borrow_mut();
        if !plans.contains_key(&key) {
            if plans.len() >= MAX_PLANS {
                plans.clear();
            }
            let nodes = call.bgp.resolve(self.session)?;
            let plan = nodes.map(|nodes| self.plan(key.1, &nodes, &call.inputs)).transpose()?;
            plans.insert(key, plan.flatten());
        }
        Ok(self.rows(plans.get(&key).cloned().flatten(), inputs, &call.inspected))
    }

    /// The rows of one triple pattern, for a property path. Its variables are 0, 1 and 2.
    pub fn triples(&'a self, pattern: [Node; 3], scope: Option<usize>) -> Result<Rows<'a>> {
        Ok(self.rows(self.plan(self.graph(scope), &[pattern], &[])?, &[], &[]))
    }

    fn rows(&'a self, plan: SharedPlan, inputs: &[Id], inspected: &'a [usize]) -> Rows<'a> {
        let run = plan.map(|plan| {
            (Run::new(self.session, Rc::clone(&plan), Table::of_row(inputs), FIRST_BATCH), plan)
        });
        Rows { context: self, run, inspected, batch: None, next: 0 }
    }

    /// The named graphs that a `GRAPH` clause has to try.
    pub fn graphs(&self, enter: &Enter, input: Option<Id>) -> Result<Vec<Id>> {
        let reader = self.session.reader;
        let mut keys = match (enter.input, input) {
            (EnterInput::Nothing, _) => vec![Key::graphs()],
            (_, None) => return Ok(Vec::new()),
            (EnterInput::Node, Some(node)) => vec![Key::graphs_with_node(node)],
            (EnterInput::Name, Some(name)) => {
                let exists = self.dataset.allows(name) && reader.contains(Key::graphs(), name)?;
                return Ok(Vec::from_iter(exists.then_some(name)));
            }
        };
        if let Some(bgp) = &enter.required {
            let terms: Vec<_> = bgp.terms().collect();
            for (id, (_, is_predicate)) in
                self.session.catalog.ids(&reader, &terms)?.into_iter().zip(terms)
            {
                let Some(id) = id else { return Ok(Vec::new()) };
                keys.push(if is_predicate {
                    Key::graphs_with_predicate(id)
                } else {
                    Key::graphs_with_node(id)
                });
            }
        }
        let records = reader.get_many(&keys)?;
        let mut fewest = (u64::MAX, 0);
        for (index, record) in records.iter().enumerate() {
            let len = record
                .map_or(Ok(0), |mut bytes| Header::read(&mut bytes).map(|header| header.len))?;
            fewest = fewest.min((len, index));
        }
        let mut graphs = Vec::new();
        reader.whole(keys[fewest.1], records.get(fewest.1), &mut graphs)?;
        graphs.retain(|&graph| self.dataset.allows(graph));
        Ok(graphs)
    }
}

/// Matches one by one, each as its batch and its index there.
pub(super) struct Rows<'a> {
    context: &'a Context<'a>,
    run: Option<(Run<'a>, Rc<Plan>)>,
    inspected: &'a [usize],
    batch: Option<Rc<Matches>>,
    next: usize,
}

impl Rows<'_> {
    fn next_batch(&mut self) -> Result<Option<Rc<Matches>>> {
        let Some((run, plan)) = self.run.as_mut().filter(|_| !self.context.meter.has_failed())
        else {
            return Ok(None);
        };
        let Some(table) = run.next_batch()? else { return Ok(None) };
        if table.len() > 1 && !self.inspected.is_empty() {
            let columns: Vec<_> =
                self.inspected.iter().map(|&variable| plan.column(variable)).collect();
            self.context.terms.prefetch(table.project(&columns).cells())?;
        }
        Ok(Some(Rc::new(Matches { plan: Rc::clone(plan), table })))
    }
}

impl Iterator for Rows<'_> {
    type Item = (Rc<Matches>, usize);

    fn next(&mut self) -> Option<Self::Item> {
        if self.batch.as_ref().is_none_or(|batch| self.next == batch.table.len()) {
            self.batch = self.context.meter.or_stop(self.next_batch()).flatten();
            self.next = 0;
        }
        self.next += 1;
        Some((self.batch.clone()?, self.next - 1))
    }
}
