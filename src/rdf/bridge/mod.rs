//! The bridge to `spareval`, which evaluates the algebra around basic graph patterns.
//!
//! `spareval` asks a dataset for one triple pattern at a time. To give whole patterns to our own
//! engine, the algebra is rewritten into triple patterns over IRIs that stand for operations
//! ([`Op`]), chained by `LATERAL`. Those IRIs start with a space, so no query or datum can name one.

mod context;
mod dataset;
mod explain;
mod expression;
mod functions;
mod join;
mod order;
mod rewrite;
mod scope;
mod value;
pub mod walk;

use std::cell::RefCell;
use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use oxrdf::NamedNode;
use spareval::{QueryEvaluationError, QueryResults};
use spargebra::algebra::GraphPattern;

use self::context::Context;
use self::value::{Kind, Meter, Stop};
use super::bgp::{Bgp, Table, UNBOUND};
use super::output::{Sink, Solutions, Terms};
use super::session::{Dataset, Session};
use super::{Error, Result, stack};

/// What an operation's IRI stands for, with the triple patterns that call it.
#[derive(Clone, Debug)]
enum Op {
    /// `op ?next input`, once for each input (or with `op` itself if there is none): the last
    /// `?next` is bound to each row that matches.
    Match(Match),
    /// `?row op ?value`: one of that row's variables.
    Column(usize),
    /// `op op input`: yields once for each graph that a `GRAPH` clause may mean, making it active.
    Enter(Enter),
    /// `op op ?name`: the active graph of the given `Enter`.
    GraphName(usize),
    /// `op op op`: yields once, for rows that would otherwise cost nothing that is metered.
    Tick,
}

#[derive(Clone, Debug)]
struct Match {
    bgp: Bgp,
    /// The pattern's variables that are passed in.
    inputs: Vec<usize>,
    /// Those whose terms an expression will want.
    inspected: Vec<usize>,
    /// The `Enter` whose active graph is matched, if not the default graph.
    scope: Option<usize>,
}

#[derive(Clone, Debug)]
struct Enter {
    input: EnterInput,
    /// A pattern that a graph has to match.
    required: Option<Bgp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum EnterInput {
    Nothing,
    Name,
    /// A subject or an object that the graph must have.
    Node,
}

fn op_iri(op: usize) -> NamedNode {
    NamedNode::new_unchecked(format!(" {op}"))
}

fn op_of(iri: &NamedNode) -> Option<usize> {
    iri.as_str().strip_prefix(' ')?.parse().ok()
}

/// A rewritten pattern.
#[derive(Clone, Debug)]
pub struct Algebra {
    query: spargebra::Query,
    ops: Vec<Op>,
    depth: usize,
    /// The name in a `SERVICE` clause that is not silent.
    service: Option<String>,
}

impl Algebra {
    /// `pattern` has been tidied, and projects its variables.
    pub fn new(mut pattern: GraphPattern, base_iri: Option<&str>) -> Algebra {
        let (ops, service) = rewrite::rewrite(&mut pattern);
        let depth = walk::depth(&mut pattern);
        let base_iri = base_iri.and_then(|iri| iri.parse().ok());
        Algebra {
            query: spargebra::Query::Select { dataset: None, pattern, base_iri },
            ops,
            depth,
            service,
        }
    }

    pub fn is_deep(&self) -> bool {
        self.depth > stack::shallow(48)
    }

    pub fn run(
        &self,
        session: Session<'_>,
        dataset: &Dataset,
        width: usize,
        wanted: usize,
        sink: Sink<'_>,
    ) -> Result<()> {
        if let Some(name) = &self.service {
            return Err(Error::Refused(format!(
                "SERVICE {name} is refused: this database never calls other endpoints"
            )));
        }
        let meter = Meter::new(session.budget);
        let terms = RefCell::new(Terms::new(session));
        let context = Context::new(session, dataset, &self.ops, &meter, &terms);
        // Nothing that the closure touches is used again after it has unwound.
        match catch_unwind(AssertUnwindSafe(|| self.evaluate(&context, width, wanted, sink))) {
            Ok(result) => result,
            Err(payload) if payload.is::<Stop>() => meter.outcome(),
            Err(payload) => resume_unwind(payload),
        }
    }

    fn evaluate<'a>(
        &self,
        context: &'a Context<'a>,
        width: usize,
        wanted: usize,
        sink: Sink<'_>,
    ) -> Result<()> {
        let failed = |error: QueryEvaluationError| Error::Evaluation(error.to_string());
        let evaluator = functions::evaluator(Arc::clone(&context.meter.shared));
        let QueryResults::Solutions(mut rows) =
            evaluator.prepare(&self.query).execute(context).map_err(failed)?
        else {
            return Ok(());
        };
        let mut size = wanted.min(64);
        loop {
            let mut batch = Solutions::from(Table::with_capacity(width, size));
            let (mut cells, mut held) = (Vec::new(), context.session.budget.hold());
            for row in rows.by_ref().take(size) {
                let row = row.map_err(failed)?;
                let mut output = context.output.borrow_mut();
                let mut values = output.drain(..);
                for cell in row.values() {
                    cells.push(match cell.as_ref().and_then(|_| values.next()) {
                        Some(Kind::Stored(id)) => id,
                        Some(Kind::Computed(text)) => {
                            held.add(text.len())?;
                            batch.add_computed(text)
                        }
                        _ => UNBOUND,
                    });
                }
                batch.table.push(cells.drain(..));
            }
            context.meter.outcome()?;
            if batch.table.is_empty() || sink(&batch)?.is_break() || batch.table.len() < size {
                return Ok(());
            }
            size = (size * 4).min(context.session.budget.batch_rows().min(4096));
        }
    }
}

/// Failures do not travel through `spareval`, which drops some and reads on past others.
type Unfailing<T> = std::result::Result<T, Infallible>;
